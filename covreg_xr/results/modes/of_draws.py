"""The leading eigenvectors of each draw of Σ(x) = FF' + D, for their uncertainty."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from covreg_xr.results import tiles
from covreg_xr.results.modes.tracking import Eigen
from covreg_xr.results.modes.weighted import Weighted
from covreg_xr.results.quantities.statistics import Statistic

# Up to this many series every matrix is formed; up to the second number, those that are hard.
_FEW_SERIES, _DENSE_SERIES = 32, 400
_SPARE_VECTORS, _ROUNDS = 5, 12
# ‖Σv − λv‖ / λ at which an eigenvector is taken as found.
_TOLERANCE = 1e-4


Form = tuple[np.ndarray, np.ndarray]


def _weighted_form(own: Weighted, x: np.ndarray, draws: np.ndarray) -> Form:
    """F, (s, n, J, series), and D, for W^½ Σ W^½ in units of the largest of `own.scale`."""
    moments, columns = own.posterior.evaluate(x, None, draws), tiles.as_slice(own.columns)
    _, factors, noise, volatility, _ = moments.factored(own.directions, ridge=False)
    scale = np.sqrt(volatility)[..., None] * (own.scale / own.scale.max())
    return factors[..., columns] * scale[:, :, None], noise[..., columns] * scale**2


def _averaged_form(own: Weighted, x: np.ndarray, weights: np.ndarray, draws: np.ndarray) -> Form:
    """The same for one average over points, whose factors are stacked: n is 1."""
    factors, noise = _weighted_form(own, x, draws)
    factors *= np.sqrt(weights)[:, None, None]
    return factors.reshape(len(draws), 1, -1, factors.shape[3]), weights[None] @ noise


def summarised(
    own: Weighted, x: np.ndarray, averages: Any, mean: Eigen, statistic: Statistic
) -> np.ndarray:
    """(points, modes, series + 2, statistic): the pattern, then the eigenvalue and its share.

    Where a mode has the r-th largest eigenvalue of the posterior mean, its draws are the r-th
    eigenvectors of the draws of Σ(x), each with the sign that brings it nearer to the mean's.
    """
    group, size = own.group, len(own.series)
    result = np.empty((len(mean.values), own.count, size + 2, statistic.size))
    width = min(own.posterior.inverse_width, own.posterior.width + own.directions)
    cost = group.sampled.n_series * (3 * width + 4 * (own.count + _SPARE_VECTORS))
    most = min(tiles.HELD_SIZE / group.n_draws / own.count / size, tiles.BLOCK_SIZE / cost / 32)
    order = own.posterior.cheapest_order(np.arange(group.n_draws))

    def fill(place: slice, form: Callable[[np.ndarray], Form], points: int) -> None:
        compute = functools.partial(_block, form, Eigen(*(one[place] for one in mean)))
        blocks = [order[one] for one in tiles.spans(len(order), tiles.BLOCK_SIZE / cost / points)]
        found = statistic.reduce(tiles.mapped(compute, blocks))
        result[place] = found[..., np.argsort(order)] if statistic.name == "draws" else found

    if averages is None:
        for span in tiles.spans(len(x), most):
            fill(span, functools.partial(_weighted_form, own, x[span]), len(x[span]))
    else:
        for i, (points, weights) in enumerate(own.mixtures(x, averages)):
            form = functools.partial(_averaged_form, own, x[points], weights)
            fill(slice(i, i + 1), form, len(points))
    result[:, :, size] *= own.scale.max() ** 2
    return result


def _block(form: Callable[[np.ndarray], Form], mean: Eigen, draws: np.ndarray) -> np.ndarray:
    """(draws, points, modes, series + 2), in units of the largest of `own.scale`."""
    factors, noise = form(draws)
    factors = factors.mT
    totals = np.einsum("snpk,snpk->sn", factors, factors) + noise.sum(axis=-1)
    guess = np.broadcast_to(mean.vectors, (len(noise), *mean.vectors.shape))
    flat = (one.reshape(totals.size, *one.shape[2:]) for one in (factors, noise, guess))
    values, vectors = leading(*flat)
    ranks = np.argsort(np.argsort(-mean.values, axis=1), axis=1)[None, ..., None]
    values = np.take_along_axis(values.reshape(*totals.shape, -1, 1), ranks, axis=2)
    vectors = np.take_along_axis(vectors.reshape(guess.shape), ranks, axis=2)
    vectors *= np.where(np.einsum("snmp,nmp->snm", vectors, mean.vectors) < 0, -1, 1)[..., None]
    return np.concatenate([vectors, values, values / totals[..., None, None]], axis=-1)


def leading(
    factors: np.ndarray, noise: np.ndarray, guess: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The m largest eigenvalues (b, m), falling, and eigenvectors (b, m, p) of FF' + diag(noise).

    By subspace iteration with Rayleigh–Ritz projection, from `guess` (b, m, p) and a few random
    vectors. F is (b, p, k). A matrix on which that is slow, as when noise leads, is solved alone.
    """
    batch, count, size = guess.shape
    if size <= max(_FEW_SERIES, 2 * (count + _SPARE_VECTORS)):
        return _dense(factors, noise, count)
    values, vectors = np.empty((batch, count)), np.empty(guess.shape)
    spare = np.random.default_rng(0).standard_normal((_SPARE_VECTORS, size))
    image = np.concatenate([guess, np.broadcast_to(spare, (batch, *spare.shape))], axis=1)
    image, left = _times(image, factors, noise), np.arange(batch)
    for _ in range(_ROUNDS):
        image = _times(_times(image, factors, noise), factors, noise)
        basis = np.linalg.qr(image.mT)[0].mT
        image = _times(basis, factors, noise)
        found, turn = np.linalg.eigh(image @ basis.mT)
        found, turn = found[:, ::-1][:, :count], turn.mT[:, ::-1].copy()
        basis, image = turn[:, :count] @ basis, turn @ image
        values[left], vectors[left] = found, basis
        residual = np.linalg.norm(image[:, :count] / found[..., None] - basis, axis=-1)
        hard = residual.max(axis=1) > _TOLERANCE
        if not hard.all():
            left, factors, noise, image = left[hard], factors[hard], noise[hard], image[hard]
        if not len(left):
            break
    for i, one, diagonal in zip(left, factors, noise, strict=True):
        values[i], vectors[i] = _alone(one, diagonal, vectors[i])
    return values, vectors


def _times(rows: np.ndarray, factors: np.ndarray, noise: np.ndarray) -> np.ndarray:
    result = (rows.astype(factors.dtype, copy=False) @ factors) @ factors.mT
    result += rows * noise[..., None, :]
    return result


def _dense(factors: np.ndarray, noise: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    matrices = factors @ factors.mT.copy()
    np.einsum("...ii->...i", matrices)[...] += noise
    values, vectors = np.linalg.eigh(matrices)
    return values[..., ::-1][..., :count], vectors.mT[..., ::-1, :][..., :count, :]


def _alone(
    factors: np.ndarray, noise: np.ndarray, guess: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By Lanczos' method, where the matrix is too large to form."""
    from scipy.sparse.linalg import LinearOperator, eigsh

    count, size = guess.shape
    if size <= _DENSE_SERIES:
        return _dense(factors, noise, count)
    operator = LinearOperator(
        (size, size), lambda v: _times(v.reshape(1, -1), factors, noise), dtype=float
    )
    values, vectors = eigsh(operator, count, which="LA", v0=guess.sum(axis=0), tol=_TOLERANCE)
    return values[::-1], vectors.T[::-1]
