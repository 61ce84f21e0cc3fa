"""The place of a learned step in the covariance, and whether there is a jump at all.

It is found before the scales, which need it. Each square of a series, and each product of two
patterns, is a regression on the step and on the kernel's other terms, which are integrated out.
Cumulative sums give its Bayes factor at every place at once.
"""

from __future__ import annotations

import numpy as np
from scipy.special import gammaln, logsumexp, softmax

from covreg_xr.model.kernels.base import Term
from covreg_xr.model.kernels.step import learned_step, with_place
from covreg_xr.model.stages import REPLICATES
from covreg_xr.sampling.mean.step import StepEvidence
from covreg_xr.sampling.stages.factors import Components, varimax
from covreg_xr.sampling.stages.rows import SCALES, Rows
from covreg_xr.sampling.stages.shrinkage import RATIOS, Prior, log_prior, spread_of

# A jump's prior variance, as a multiple of its sampling variance, and the weight of each.
_SIZES, _SIZE_PRIOR = np.array([4.0, 16, 64, 400]), np.array([0.3, 0.3, 0.25, 0.15])
# The share of the patterns' products that a jump may touch. It is as likely to touch just one.
_SHARES = (0.1, 0.4, 0.9)
# The rows' worth of prior belief that the two sides agree, for each pattern.
_PRIOR_ROWS = np.array([1.0, 4, 16, 64])
# The A² of the smooth terms that compete with the jump.
_SMOOTH_SCALE = 0.7
_BLOCK = 2**21


def _log_factors(
    signals: np.ndarray, before: np.ndarray, smooth: Prior, inflation: np.ndarray
) -> np.ndarray:
    """(places, signals), for rows in order, of which `before` lie before each place."""
    rows, basis = len(signals), smooth.basis
    signals = (signals - signals.mean(axis=0)) / (signals.std(axis=0) + 1e-30) / np.sqrt(inflation)
    size = np.sqrt(before * (1 - before / rows))[:, None]
    step = np.cumsum(signals, axis=0)[before - 1] / size
    overlap = np.cumsum(smooth.values, axis=0)[before - 1] / size / np.sqrt(rows)
    estimate = smooth.values.T @ signals / np.sqrt(rows)
    signal = RATIOS[:, None] * basis.share
    kept = signal / (1 + signal)
    chance = (
        log_prior(_SMOOTH_SCALE)[:, None]
        + (kept @ estimate**2 - np.log1p(signal).sum(1)[:, None]) / 2
    )
    chance -= logsumexp(chance, axis=0)
    total = np.full(step.shape, -np.inf)
    for own, prior in zip(kept, chance, strict=True):
        score, left = step - overlap * own @ estimate, (1 - overlap**2 @ own).clip(1e-9)[:, None]
        for size, weight in zip(_SIZES, _SIZE_PRIOR, strict=True):
            logs = (size * score**2 / (1 + size * left) - np.log1p(size * left)) / 2
            np.logaddexp(total, logs + prior + np.log(weight), out=total)
    return total


def _two_covariances(scores: np.ndarray, before: np.ndarray, power: float) -> np.ndarray:
    """(places,) the log Bayes factor of two covariances against one, each inverse Wishart."""
    sums, rank = power * np.cumsum(scores[:, :, None] * scores[:, None], axis=0), scores.shape[1]

    def evidence(scatter: np.ndarray, rows: np.ndarray, prior: float) -> np.ndarray:
        def log_constant(dof: np.ndarray, matrix: np.ndarray) -> np.ndarray:
            gammas = gammaln((np.asarray(dof)[..., None] - np.arange(rank)) / 2).sum(axis=-1)
            return gammas - dof / 2 * np.linalg.slogdet(matrix)[1]

        dof, centre = np.array(prior + rank + 1), prior * np.eye(rank)
        return log_constant(dof + power * rows, centre + scatter) - log_constant(dof, centre)

    first, rows = sums[before - 1], np.array(len(scores))
    logs = [
        evidence(first, before, prior)
        + evidence(sums[-1] - first, rows - before, prior)
        - evidence(sums[-1], rows, prior)
        for prior in _PRIOR_ROWS * rank
    ]
    return np.asarray(logsumexp(logs, axis=0) - np.log(len(logs)))


def _log_evidence(
    terms: tuple[Term, ...], z: np.ndarray, rank: int, rows: Rows, axis: int, places: np.ndarray
) -> np.ndarray:
    """The log Bayes factor of a jump at each of the `places`, along this `axis` of x."""
    found, some, values = Components.of(z, rank), spread_of(z.shape[1]), rows.x[:, axis]
    rotation = varimax(found.directions * np.sqrt(found.variances)[:, None])
    scores = z @ (rotation / np.sqrt(found.variances) @ found.directions).T
    z = np.where(rows.seen[:, some], z[:, some], np.sqrt(2 / np.pi))
    # The functions whose coefficients may jump: the constant, and any that the step multiplies.
    beside = (tuple(k for k in one if not learned_step((k,))) for one in terms if learned_step(one))
    changing = rows.kernel(tuple(filter(None, beside)), SCALES).wide
    curves = np.column_stack([np.ones(len(z)), changing.values[:, changing.basis.share > 0.1]])
    smooth = rows.kernel(tuple(one for one in terms if not learned_step(one)), SCALES).wide

    order, (row, column) = np.argsort(values, kind="stable"), np.tril_indices(scores.shape[1])
    before, own = np.searchsorted(values[order], places), rows.memory.of(scores)
    smooth = smooth._replace(values=smooth.values[order])
    inflation = rows.memory.inflation(own[:, row] * own[:, column])
    # One extreme row must not pass for a jump near the record's end.
    bounded, tau = scores.clip(-3, 3), inflation(curves)
    signals = np.column_stack([bounded[:, row] * bounded[:, column], np.abs(z).clip(max=3)])
    signals -= signals.mean(axis=0)
    tau = np.hstack([tau, np.repeat(tau[:, row == column].mean(1)[:, None], z.shape[1], 1)])
    size = max(1, _BLOCK // len(values))
    factors = np.array(
        [
            np.hstack(
                [
                    _log_factors(
                        (signals[:, j : j + size] * curve[:, None])[order],
                        before,
                        smooth,
                        own[j : j + size],
                    )
                    for j in range(0, len(own), size)
                ]
            )
            for curve, own in zip(curves.T, tau, strict=True)
        ]
    )
    products = factors[..., : len(row)]
    kinds = [logsumexp(factors, axis=2) - np.log(factors.shape[2])]
    kinds += [np.logaddexp(np.log(1 - s), np.log(s) + products).sum(axis=2) for s in _SHARES]
    logs = logsumexp(kinds, axis=(0, 1)) - np.log(len(kinds) * len(factors))

    # Products place a large jump only roughly. The patterns' own likelihood does so to the row, but
    # would take a trend for a jump. So it shares out the evidence among the likely places.
    sharp = _two_covariances(scores[order], before, 1 / float(tau[0, : len(row)].mean()))
    likely = logs >= logs.max() - 5 - abs(logs.max()) / 4
    located = np.logaddexp(logs, np.where(likely, sharp, -np.inf))
    return np.asarray(located + logsumexp(logs) - logsumexp(located))


def placed(
    terms: tuple[Term, ...], in_mean: StepEvidence | None, z: np.ndarray, rank: int, rows: Rows
) -> tuple[tuple[Term, ...], np.ndarray | None]:
    """The terms with any learned step at its likeliest place, or without it; and `Stages.step`."""
    step, evidence = learned_step(*terms), [in_mean.log_evidence] if in_mean else []
    if step:
        places = step.candidates(rows.x)
        evidence.insert(0, own := _log_evidence(terms, z, rank, rows, step.column, places))
    elif in_mean:
        places, own = in_mean.places, np.zeros(len(in_mean.places))
    else:
        return terms, None
    # A jump in the covariance, in the mean and in both are equally likely. Together they are as
    # likely as none.
    evidence += [evidence[0] + evidence[1]] if len(evidence) > 1 else []
    either = logsumexp(evidence, axis=0) - np.log(len(evidence))
    chances, count = softmax(np.r_[either, np.log(len(places))]), len(places)
    number = rows.rng.choice(count + 1, REPLICATES, p=chances)
    reported = places[np.where(number < count, number, rows.rng.integers(count, size=REPLICATES))]
    of_mean = np.logaddexp(0, in_mean.log_evidence) if in_mean else np.zeros(count)
    found = StepEvidence(places, own + of_mean - logsumexp(of_mean) + np.log(count))
    kept = (one for one in terms if found.log_odds > 0 or not learned_step(one))
    terms = tuple(with_place(one, float(places[found.mode])) for one in kept)
    return terms, np.column_stack([found.near_mode(REPLICATES, rows.rng), reported, number < count])
