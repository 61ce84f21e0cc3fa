"""The autoregression's coefficients, by ridge regressions whose priors are learned.

Coefficients share a prior if they have the same lag and harmonic, and are all of a score's own past
or all of the others'. Each may also stand out from its group. Gaps are drawn under the estimate so
far, which is stochastic EM.
"""

import dataclasses
import math

import numpy as np

from covreg_xr.model.persistence.autoregression import (
    Autoregression,
    Clock,
    Lattice,
    Smoother,
    power,
)

# The most harmonics of the season for the first lag, and for the second and the slow means.
_HARMONICS = 6, 1
# The most lags, and entries of the state; and the t ratio that a lag beyond the second needs.
_MOST_LAGS, _MOST_STATE, _CLEAR = 12, 72, 4.5
# The prior variances that are tried, and the chance of each, given that of the group. That has a
# half-Cauchy's tail.
_VARIANCES = np.geomspace(1e-7, 3, 22)
_SCATTER = np.exp(-np.abs(np.log(_VARIANCES / _VARIANCES[:, None])))
_SCATTER /= _SCATTER.sum(axis=1, keepdims=True)
_PRIOR_ROUNDS, _MOST_FILLINGS, _PAIRS_OF_DRAWS = 5, 4, 8


def _states(u: np.ndarray, lattice: Lattice, clock: Clock, lags: int) -> np.ndarray:
    """(nodes, lags + 2, K): s_(t−1), with zeros before the start of a run."""
    from scipy.linalg import solve_banded

    def earlier(values: np.ndarray) -> np.ndarray:
        return np.roll(values, 1, axis=0) * ~lattice.starts[:, None]

    parts = [earlier(u)]
    for _ in range(lags - 1):
        parts.append(earlier(parts[-1]))
    for scale in clock.slow:
        bands = [np.ones(len(u)), np.roll(~lattice.starts, -1) * (1 / scale - 1)]
        parts.append(solve_banded((1, 0), bands, parts[1] / scale))
    return np.stack(parts, axis=1)


def _order(u: np.ndarray, lattice: Lattice, clock: Clock, weights: np.ndarray) -> int:
    """The last lag that stands out in a regression without seasons."""
    rank, root = u.shape[1], np.sqrt(weights.mean(axis=1, keepdims=True))
    lags = int(max(2, min(_MOST_LAGS, _MOST_STATE // rank - 2, (root**2).sum() / rank / 8)))
    x, y = _states(u, lattice, clock, lags).reshape(len(u), -1) * root, u * root
    inverse = np.linalg.inv(x.T @ x + np.eye(x.shape[1]))
    influence = x @ inverse
    errors = np.sqrt(np.square(influence).T @ np.square(y - influence @ (x.T @ y))) + 1e-12
    ratios = np.abs(influence.T @ y / errors).reshape(lags + 2, -1).max(axis=1)
    return int(np.flatnonzero(ratios[:lags] > _CLEAR).max(initial=1)) + 1


def _noise(
    errors: np.ndarray, weights: np.ndarray, waves: np.ndarray, season: np.ndarray, told: np.ndarray
) -> np.ndarray:
    """R by season, given the covariance that the past has `told` of u in each.

    As u has a constant covariance, R should fall where that rises. What this leaves is expanded in
    the harmonics, whose coefficients are shrunk as those of A are.
    """
    rank, weights = errors.shape[1], weights / weights.mean(axis=0)
    errors, own = errors * np.sqrt(weights), np.eye(rank, dtype=bool)
    root, inverse = (power(errors.T @ errors / len(errors), half, 1e-6) for half in (0.5, -0.5))
    products = (errors @ inverse)[:, :, None] * (errors @ inverse)[:, None]
    products[:, own] -= weights
    result = inverse @ (told[season].mean(axis=0) - told) @ inverse
    slope = np.vdot(products, result[season]) / (np.square(result[season]).sum() + 1e-300)
    result *= np.clip(slope, 0, 1)
    products -= result[season]
    waves = waves[:, 1:] / np.sqrt(np.square(waves[:, 1:]).mean(axis=0))
    means = np.tensordot(waves[season].T, products, 1) / len(errors)
    chance = np.square(products).mean(axis=0) / len(errors) + 1e-12 + 0 * means
    if len(means):
        means *= _kept(means, chance, np.arange(len(means))[:, None, None] // 2 * 2 + own)
    return root @ power(own + result + np.tensordot(waves, means, 1), 1, 0.2) @ root


def _kept(estimate: np.ndarray, variance: np.ndarray, group: np.ndarray) -> np.ndarray:
    """The share of each `estimate` that its posterior mean keeps."""
    total = _VARIANCES + variance[..., None]
    logs = -(estimate[..., None] ** 2 / total + np.log(total)) / 2
    likelihood = np.exp(logs - logs.max(axis=-1, keepdims=True))
    marginal, evidence = likelihood @ _SCATTER.T, np.zeros((group.max() + 1, len(_VARIANCES)))
    np.add.at(evidence, group, np.log(marginal))
    chance = np.exp(evidence - evidence.max(axis=1, keepdims=True))[group]
    posterior = likelihood * (chance / marginal @ _SCATTER)
    return (posterior * _VARIANCES / total).sum(axis=-1) / posterior.sum(axis=-1)


def _waves(seasons: int) -> tuple[np.ndarray, np.ndarray]:
    """The constant and the harmonics, shaped (seasons, functions), and the number of each."""
    wave = np.arange(1, 1 + min(1 + 2 * _HARMONICS[0], seasons)) // 2
    angles = 2 * np.pi * np.arange(seasons)[:, None] * wave / seasons
    return np.where(np.arange(len(wave)) % 2 | (wave == 0), np.cos(angles), np.sin(angles)), wave


def _ridge(
    x: np.ndarray, y: np.ndarray, weights: np.ndarray, group: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each column of `y`: the coefficients' mean and covariance, and their effective number."""
    shared, rows = (weights == weights[:, :1]).all(), weights.sum(axis=0)
    scaled = (x * np.sqrt(one[:, None]) for one in weights.T[: 1 if shared else None])
    grams, across = np.array([one.T @ one for one in scaled]), (weights * y).T @ x
    prior, variance = np.where(group % 2, 0.1, 0.003), (weights * y**2).sum(axis=0) / rows / 2
    squares = x**2
    for _ in range(_PRIOR_ROUNDS):
        precision = grams / variance[:, None, None] + np.eye(x.shape[1]) / prior[:, None]
        covariance = np.linalg.inv(precision)
        mean = (covariance @ across[..., None])[..., 0] / variance[:, None]
        known = (1 - np.einsum("kii->ki", covariance) / prior).clip(1e-9, 1 - 1e-9)
        errors = weights * (y - x @ mean.T) ** 2
        variance = errors.sum(axis=0) / np.maximum(rows - known.sum(axis=1), rows / 4) + 1e-6
        # Each coefficient without its own prior. Its error is larger where large values cluster.
        sampling = prior * (1 - known) / known
        clustering = errors.T @ squares / (np.einsum("kii->ki", grams) * variance[:, None] + 1e-9)
        kept = 0.8 * _kept(mean / known, sampling * clustering.clip(1), group) + 0.2 * known
        prior = sampling * kept / (1 - kept)
    return mean, covariance, known.sum(axis=1)


def _regression(
    u: np.ndarray, lattice: Lattice, clock: Clock, weights: np.ndarray
) -> Autoregression:
    (waves, wave), rank, season = _waves(clock.seasons), u.shape[1], lattice.season
    lags = _order(u, lattice, clock, weights)
    states = _states(u, lattice, clock, lags).reshape(len(u), -1)
    most = np.array([*_HARMONICS, *[0] * (lags - 2), _HARMONICS[1], _HARMONICS[1]])
    function, entry = np.nonzero(wave[:, None] <= most.repeat(rank))
    x = states[:, entry] * waves[season][:, function]
    is_own = entry % rank == np.arange(rank)[:, None]
    group = 2 * (entry // rank * len(wave) + wave[function]) + is_own
    mean, covariance, count = _ridge(x, u, weights, group)

    # The errors of the equations are correlated, and so are those of their coefficients.
    errors, rows = u - x @ mean.T, weights.sum(axis=0)
    scaled = errors * np.sqrt(weights / (weights * errors**2 + 1e-12).sum(axis=0))
    normals = np.random.default_rng(0).standard_normal((_PAIRS_OF_DRAWS, *mean.shape))
    draws = np.linalg.cholesky(covariance) @ (power(scaled.T @ scaled, 0.5) @ normals)[..., None]
    draws = np.stack([draws[..., 0], -draws[..., 0]], axis=1).reshape(-1, *mean.shape)
    table = np.zeros((len(wave), 1 + len(draws), rank, states.shape[1]))
    table[function, :, :, entry] = np.moveaxis(mean + np.concatenate([0 * draws[:1], draws]), 2, 0)
    average = np.tensordot(waves, table, 1)[:, 0]
    told = average @ (states.T @ states / len(u)) @ average.mT
    errors /= np.sqrt((1 - count / rows).clip(0.25))
    noise = _noise(errors, weights, waves, season, told)
    return Autoregression(clock, waves, table, np.ones((0, 1 + len(draws))), noise)


def _stable(model: Autoregression, nodes: int, replicates: int | None = None) -> Autoregression:
    """Its first `replicates`, with every A shrunk until it forgets within half of the record."""
    limit = math.exp(-model.clock.seasons / max(nodes / 2, 2 * model.clock.slow[1]))
    rounds, shrinkage = model.shrinkage[:, :replicates], 0.002
    while True:
        model = dataclasses.replace(model, shrinkage=rounds)
        product = model.over_a_cycle(np.zeros((model.weights.shape[3],) * 2))[0]
        if (is_stable := np.abs(np.linalg.eigvals(product)).max(axis=1) < limit).all():
            return model
        rounds = np.vstack([rounds, np.where(is_stable, 1, 1 - shrinkage)])
        shrinkage = min(2 * shrinkage, 0.5)


def is_changing(clock: Clock, lattice: Lattice, likelihood: np.ndarray, roots: np.ndarray) -> bool:
    """Whether a plain autoregression of u is likelier than one of `roots` × u, the series."""
    rank, losses = roots.shape[1], []
    u = np.linalg.solve(np.eye(rank) + likelihood[..., :rank], likelihood[..., rank:])
    for y in (u[..., 0], (roots @ u)[..., 0]):
        x = _states(lattice.total(y), lattice, clock, 2)[lattice.node].reshape(len(y), -1)
        errors = y - x @ np.linalg.lstsq(x, y)[0]
        losses.append(np.linalg.slogdet(errors.T @ errors)[1])
    return bool(losses[0] + 2 * np.linalg.slogdet(roots)[1].mean() <= losses[1])


def fit_autoregression(
    clock: Clock, lattice: Lattice, likelihood: np.ndarray, seen: np.ndarray
) -> Autoregression:
    """From each row's `likelihood`, as `Smoother` takes it, and the share `seen` of each score."""
    rng, rank = np.random.default_rng(0), seen.shape[1]
    likelihood, seen = lattice.total(likelihood), lattice.total(seen).clip(0, 1) ** 4
    # A score's equation counts where it was seen, and most where the one before it was too.
    weights = seen * (0.9 * np.roll(seen, 1, axis=0) + 0.1) * ~lattice.starts[:, None] + 1e-6
    root = power(np.eye(rank) + likelihood[..., :rank], -0.5)
    u = (root @ (root @ likelihood[..., rank:] + rng.standard_normal((*seen.shape, 1))))[..., 0]
    lost = np.mean(np.square(root).sum(axis=1) * np.roll(seen, -1, axis=0).max(axis=1)[:, None])
    for _ in range(min(math.ceil(100 * lost - 0.1), _MOST_FILLINGS)):
        model = _stable(_regression(u, lattice, clock, weights), len(u), 1)
        smoother = Smoother(model, lattice, np.arange(len(u)), likelihood, apart=False)
        u = smoother.draw(np.zeros(1, int), 1, rng)[:, 0, :, 0]
    return _stable(_regression(u, lattice, clock, weights), len(u))
