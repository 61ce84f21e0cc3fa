"""Whether the standardised residuals look as the model says: standard normal.

Each posterior draw of a factor model whitens the data by its own μ(x) and Σ(x). If the model is
right, those residuals are standard normal although the data were used to fit it. Where rows are
dependent they are too, and every standard error grows by the root of the rows that count as one.

The default model's stages are drawn apart, and its Σ0 is made of these very residuals. The inverse
of a draw would magnify the first and flatter the second. So each residual is only divided by its
own standard deviation.

New data were not fitted, so their residuals are the normal scores of the predictive distribution.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from covreg_xr.data.layout import Layout
from covreg_xr.data.stacking import Stack, stack_fitted
from covreg_xr.errors import CovRegError
from covreg_xr.results import tiles
from covreg_xr.results.contents import FitContents, Group
from covreg_xr.results.prediction.given import conditionals

PROBS = np.array([0.5, 0.8, 0.95, 0.99])
QUANTILES = np.array([
    0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5,
    0.6, 0.7, 0.8, 0.9, 0.95, 0.975, 0.99, 0.995, 0.999,
])  # fmt: skip
LAGS = np.arange(1, 11)
# As many draws as these many residuals, or entries of small matrices, allow; at least one.
_MOST_DRAWS, _NEW_DRAWS = 20, 8
_WORK = 3_000_000
# More residuals than this are described by a sample.
_COUNTED = 3_000_000

_LONG_NAMES = {
    "coverage": "share of residuals inside the central interval",
    "residual_quantile": "quantile of the standardised residuals",
    "excess_kurtosis": "excess kurtosis of the standardised residuals",
    "serial_correlation": "correlation of a series' standardised residuals with its own later ones",
    "serial_correlation_se": "standard error of the serial correlation",
    "count": "number of observed values",
    "effective_count": "number of independent values that they are worth",
}
_DIMS = {
    "coverage": {"prob": PROBS},
    "residual_quantile": {"quantile": QUANTILES},
    "serial_correlation": {"lag": LAGS},
    "serial_correlation_se": {"lag": LAGS},
}


def whitened(group: Group, x: np.ndarray, y: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """(draws, points, fitted series). Student residuals are mapped to their normal scores."""
    from scipy.special import ndtri, stdtr

    y = group.scaling.standardize(y)
    result = np.empty((len(draws), *y.shape), dtype=np.float32)
    marginal = group.sampled.is_staged
    for block, points, given in conditionals(
        group, x, y, "whitened", draws=draws, marginal=marginal
    ):
        values = given.whitened
        if given.dof is not None:
            tail = np.maximum(stdtr(given.dof[..., None], -np.abs(values)), np.finfo(float).tiny)
            values = np.copysign(ndtri(tail), values)
        result[block, points] = values
    return result


def _orders(layout: Layout, stack: Stack) -> list[tuple[int, np.ndarray | None]]:
    """The size of each dimension of the points; and its order, unless it holds replicates."""
    orders = layout.ordered_dims(stack.data)
    return [(n, orders.get(str(dim))) for dim, n in stack.sizes.items() if dim not in layout.by]


def serial_correlation(residuals: np.ndarray, orders: list[tuple[int, Any]]) -> np.ndarray:
    """The correlation at each lag, pooled over series and ordered dimensions, and its error.

    The products of one pair of rows are summed before the error is taken, since a row's series
    may share what the model missed.
    """
    field = residuals.reshape(len(residuals), *(size for size, _ in orders), -1)
    totals, squares, counts = np.zeros((3, len(LAGS)))
    for axis, (_, order) in enumerate(orders, 1):
        if order is None:
            continue
        values = np.moveaxis(field, axis, 1)[:, order]
        seen = ~np.isnan(values[0])
        values[:, ~seen] = 0
        for i, lag in enumerate(LAGS[: len(order) - 1]):
            pairs = np.einsum("...p,...p->...", values[:, lag:], values[:, :-lag]).astype(float)
            totals[i] += pairs.mean(axis=0).sum()
            squares[i] += np.square(pairs).mean(axis=0).sum()
            counts[i] += np.count_nonzero(seen[lag:] & seen[:-lag])
    norm = np.where(counts > 0, counts, np.nan) * np.nanmean(np.square(residuals), dtype=float)
    return np.array([totals, np.sqrt(squares)]) / norm


def _describe(residuals: np.ndarray, orders: list[Any], rows_per_point: float) -> dict[str, Any]:
    from scipy.special import ndtri

    serial, error = serial_correlation(residuals, orders)
    values = residuals[~np.isnan(residuals)]
    count = len(values)
    values = values if count <= _COUNTED else np.random.default_rng(0).choice(values, _COUNTED)
    sizes, squares = np.abs(values), np.square(values, dtype=float)
    return {
        "coverage": [np.mean(sizes <= edge) for edge in ndtri((1 + PROBS) / 2)],
        "residual_quantile": np.quantile(values, QUANTILES),
        "excess_kurtosis": squares @ squares / len(squares) / np.mean(squares) ** 2 - 3,
        "serial_correlation": serial,
        "serial_correlation_se": error * np.sqrt(rows_per_point),
        "count": count // len(residuals),
        "effective_count": count / len(residuals) / rows_per_point,
    }


def check(contents: FitContents, new: Stack | None = None) -> xr.Dataset:
    """Of the fitted data, or of `new` data. A group without any has a count of zero."""
    from scipy.special import ndtr, ndtri

    found, fitted = {}, stack_fitted(contents.layout)
    stack = new or fitted
    orders = _orders(contents.layout, stack)
    for g, x, y in zip(stack.groups.tolist(), stack.x, stack.y, strict=True):
        group = contents.groups[g]
        if np.isnan(y[:, group.scaling.fitted]).all():
            continue
        work = len(contents.posteriors) * len(y)
        work *= len(group.scaling.fitted) + 2 * group.sampled.width**2
        is_new = not np.array_equal(y, fitted.y[g], equal_nan=True)
        count = int(
            np.clip(_WORK // work, _NEW_DRAWS if is_new else 1, min(_MOST_DRAWS, group.n_draws))
        )
        residuals = whitened(group, x, y, tiles.evenly(group.n_draws, count))
        if is_new:
            residuals = ndtri(ndtr(residuals).mean(axis=0, keepdims=True).clip(1e-7, 1 - 1e-7))
        found[g] = _describe(residuals, orders, group.rows_per_point)
    if not found:
        raise CovRegError(
            "The data have no value of a fitted series, so there is nothing to check."
        )
    variables: dict[Hashable, xr.Variable] = {}
    for name, long_name in _LONG_NAMES.items():
        dims = _DIMS.get(name, {})
        shape = (len(contents.groups), *map(len, dims.values()))
        values = np.full(shape, 0 if name == "count" else np.nan)
        values[list(found)] = [own[name] for own in found.values()]
        variables[name] = contents.per_group(values, *dims, long_name=long_name)
    normal = ("quantile", ndtri(QUANTILES))
    return contents.summary(
        variables, prob=PROBS, quantile=QUANTILES, normal_quantile=normal, lag=LAGS
    )
