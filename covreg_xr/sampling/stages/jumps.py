"""The place of a learned step in the covariance, and whether there is a jump at all.

It is found before the scales, which need it. Each square of a series, and each product of two
patterns, is a regression on the step and on the kernel's other terms, which are integrated out.
Cumulative sums give its Bayes factor at every place at once.
"""

import numpy as np
from scipy.fft import dct
from scipy.special import gammaln, log_softmax, logsumexp, softmax

from covreg_xr.model.kernels.base import Term, geometries_of
from covreg_xr.model.kernels.step import learned_step, with_place
from covreg_xr.model.stages import REPLICATES
from covreg_xr.sampling.mean.step import StepEvidence
from covreg_xr.sampling.stages.factors import Components, varimax
from covreg_xr.sampling.stages.rows import SCALES, Rows
from covreg_xr.sampling.stages.shrinkage import RATIOS, Prior, log_prior, spread_of

# A jump's prior variance, as a multiple of its sampling variance, and the weight of each.
_SIZES, _SIZE_PRIOR = np.array([4.0, 16, 64, 400]), np.array([0.3, 0.3, 0.25, 0.15])
# The shares of the patterns' products that a jump may touch; and the chance that it touches one
# product, one component, one series, each of those shares, or half of the components.
_SHARES, _KINDS = (0.1, 0.4, 0.9), np.array([0.1, 0.35, 0.1, 0.1, 0.1, 0.1, 0.15])
# The rows' worth of prior belief that the two sides agree, for each pattern.
_PRIOR_ROWS = np.array([1.0, 4, 16, 64])
# The values of A² for the smooth terms that compete with the jump, and the λ²/v of a first fit.
_SMOOTH_SCALES, _FIRST_RATIO = np.geomspace(0.0007, 7, 9), 100.0
# A side's variance is doubled if it has only this many independent rows.
_SKEWED_ROWS = 4
# The places that are tried, to learn whether a model needs a step.
_SCREENED = 150
# Those waves' numbers; and what their median square seldom exceeds by chance, where 0.45 is usual.
_WAVES, _MEDIAN_WAVE = (8, 48), 0.6


def _log_factors(
    signals: np.ndarray, before: np.ndarray, smooth: Prior, inflation: np.ndarray
) -> np.ndarray:
    """(places, signals), for rows in order, of which `before` lie before each place."""
    rows, basis = len(signals), smooth.basis
    signals = signals - signals.mean(axis=0)
    estimate = smooth.values.T @ signals / np.sqrt(rows)
    noise = ((signals**2).sum(axis=0) - (estimate**2).sum(axis=0)) / max(rows - basis.size - 1, 1)
    noise = np.maximum(noise, signals.var(axis=0) / 2) * inflation
    # Spells of high and low variance raise the waves of middling length, which a jump hardly does.
    waves = dct(signals, axis=0, norm="ortho")[min(_WAVES[0], rows // 2) : _WAVES[1]]
    sd = np.sqrt(np.maximum(noise, np.median(waves**2, axis=0) / _MEDIAN_WAVE)) + 1e-30
    size, estimate = np.sqrt(before * (1 - before / rows))[:, None], estimate / sd
    step = np.cumsum(signals, axis=0)[before - 1] / size / sd
    overlap = np.cumsum(smooth.values, axis=0)[before - 1] / size / np.sqrt(rows)
    signal = RATIOS[:, None] * basis.share
    kept, priors = signal / (1 + signal), log_prior(_SMOOTH_SCALES)[..., None]
    chance = priors + (kept @ estimate**2 - np.log1p(signal).sum(axis=1, keepdims=True)) / 2
    # If most signals stand still, a large smooth change is as rare as a jump.
    chance = log_softmax(chance[logsumexp(chance, axis=1).sum(axis=1).argmax()], axis=0)
    # The average of a few squares is skewed, so a short side counts for less.
    total, skew = np.zeros(step.shape), 1 + _SKEWED_ROWS * inflation / size**2
    for own, prior in zip(kept, chance, strict=True):
        score, left = step - overlap * own @ estimate, (1 - overlap**2 @ own).clip(1e-9)[:, None]
        for size, weight in zip(_SIZES, _SIZE_PRIOR, strict=True):
            logs = (size * score**2 / skew / (1 + size * left) - np.log1p(size * left)) / 2
            total += np.exp((logs + prior + np.log(weight)).clip(-700, 690))
    return np.log(total)


def _log_variances(scores: np.ndarray, smooth: Prior) -> np.ndarray:
    """The working response of a gamma regression of their squares, which loses no information."""
    squares, logs = scores**2 + 1e-12, np.zeros(scores.shape)
    gain = np.r_[1, _FIRST_RATIO * smooth.basis.share / (1 + _FIRST_RATIO * smooth.basis.share)]
    functions = np.column_stack([np.ones(len(scores)), smooth.values])
    for _ in range(4):
        working = logs + (squares / np.exp(logs)).clip(max=12) - 1
        logs = functions * gain @ (functions.T @ working) / len(scores)
    return np.asarray(logs + (squares / np.exp(logs)).clip(max=12))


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
    # A cycle cannot stand in for a step, and would only make a large trend seem less likely.
    slow = (one for one in terms if all(g.shape != "circle" for g in geometries_of(one)))
    smooth = rows.kernel(tuple(one for one in slow if not learned_step(one)), SCALES).wide

    order, (row, column) = np.argsort(values, kind="stable"), np.tril_indices(scores.shape[1])
    before, own = np.searchsorted(values[order], places), rows.memory.of(scores)
    inflation = rows.memory.inflation(own[:, row] * own[:, column])
    # One extreme row must not pass for a jump near the record's end.
    bounded, tau = scores.clip(-3, 3), inflation(curves)
    typical = tau[:, row == column].mean(axis=1, keepdims=True)
    families = [
        (bounded[:, row] * bounded[:, column], tau),
        (_log_variances(scores @ rotation, smooth), typical),
        (np.abs(z).clip(max=3), typical),
    ]
    smooth = smooth._replace(values=smooth.values[order])
    factors = [
        np.array(
            [
                _log_factors(
                    ((signals - signals.mean(axis=0)) * curve[:, None])[order], before, smooth, own
                )
                for curve, own in zip(curves.T, taus, strict=True)
            ]
        )
        for signals, taus in families
    ]
    # One product, one component or one series may jump alone, or a share of the first two.
    kinds = [logsumexp(one, axis=2) - np.log(one.shape[2]) for one in factors]
    kinds += [np.logaddexp(np.log(1 - s), np.log(s) + factors[0]).sum(axis=2) for s in _SHARES]
    kinds += [np.logaddexp(0, factors[1]).sum(axis=2) - np.log(2) * factors[1].shape[2]]
    logs = logsumexp(kinds, axis=(0, 1), b=_KINDS[:, None, None] / curves.shape[1])

    # Products place a large jump only roughly. The patterns' own likelihood does so to the row, but
    # would take a trend for a jump. So it shares out the evidence among the likely places.
    sharp = _two_covariances(scores[order], before, 1 / float(tau[0, : len(row)].mean()))
    likely = logs >= logs.max() - 5 - abs(logs.max()) / 4
    located = np.logaddexp(logs, np.where(likely, sharp, -np.inf))
    return np.asarray(located + logsumexp(logs) - logsumexp(located))


def log_odds(term: Term, terms: tuple[Term, ...], z: np.ndarray, rank: int, rows: Rows) -> float:
    """Of a jump anywhere in a `term` that is a learned step, beside these other `terms`."""
    step = learned_step(term)
    assert step
    places = step.candidates(rows.x)
    places = places[spread_of(len(places), _SCREENED)]
    evidence = _log_evidence((*terms, term), z, rank, rows, step.column, places)
    return StepEvidence(places, evidence).log_odds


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
