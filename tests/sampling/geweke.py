"""The scores of Geweke's (2004) test, for any chain."""

import numpy as np


def rank_scores(name, prior, draws):
    """z-scores of the mean and the spread of the ranks of `draws`, (chains, length), in `prior`.

    `prior` holds sorted draws from the prior.
    """
    assert (np.ptp(draws, axis=1) > 0).mean() > 0.9, f"{name} hardly moves"
    rank, scores = np.searchsorted(prior, draws) / len(prior), {}
    for label, uniform in ((name, rank), (f"spread of {name}", abs(2 * rank - 1))):
        means = uniform.mean(axis=1)
        error = np.sqrt(means.var(ddof=1) / len(draws) + 1 / 12 / len(prior))
        scores[label] = (means.mean() - 0.5) / error
    return scores
