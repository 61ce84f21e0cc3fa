"""The paper's recipe for κ: match the autocorrelation of a local estimate of Σ(x)."""

from __future__ import annotations

import numpy as np

_KNOTS = 20
_GRID = 100
# With more series a bin would span much of the record, so their leading components stand in.
_MOST_SERIES = 10
# The autocorrelation is fitted down to this value. Below it, sampling error swamps its logarithm.
_LOWEST_CORRELATION = 0.2


def _local_covariances(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """(grid, series, series): splines through the Cholesky factors of binned covariances."""
    (points, series), knots = y.shape, np.linspace(x.min(), x.max(), _KNOTS)
    width = min(points, max(2 * (series // 2 + 1) + 1, points // _KNOTS))
    roots = []
    for knot in knots:
        near = y[np.argsort(np.abs(x - knot), kind="stable")[:width]]
        local = np.atleast_2d(np.cov(near.T))
        roots.append(np.linalg.cholesky(local + 1e-9 * y.var() * np.eye(series)))
    from scipy.interpolate import CubicSpline  # few fits need it, and each process would load it

    smooth = CubicSpline(knots, np.array(roots))(np.linspace(x.min(), x.max(), _GRID))
    return smooth @ smooth.transpose(0, 2, 1)


def heuristic_kappa(y: np.ndarray, x: np.ndarray) -> float:
    """κ for which exp(−2κd²) best fits the most autocorrelated element of Σ(x).

    The paper writes exp(−κd²), but its proof gives the square of the kernel.

    Args:
        y: (points, series), NaN where missing.
        x: (points,) on the paper's unit scale.
    """
    seen = np.isfinite(y).any(axis=1)
    y, x = np.nan_to_num(y[seen] - np.nanmean(y, axis=0)), x[seen]
    if y.shape[1] > _MOST_SERIES:
        left, values, _ = np.linalg.svd(y, full_matrices=False)
        y = (left * values)[:, :_MOST_SERIES]
    elements = _local_covariances(y, x)[:, *np.triu_indices(y.shape[1])]
    elements -= elements.mean(axis=0)
    lags = np.arange(1, _GRID // 2)
    products = np.array([(elements[lag:] * elements[:-lag]).mean(axis=0) for lag in lags])
    correlation = products / ((elements**2).mean(axis=0) + 1e-300)
    used = np.cumprod(correlation > _LOWEST_CORRELATION, axis=0)
    used[0] = 1
    squared = used * (lags[:, None] * np.ptp(x) / (_GRID - 1)) ** 2
    decay = -np.log(correlation.clip(_LOWEST_CORRELATION, 1 - 1e-6))
    return float(((squared * decay).sum(axis=0) / (squared**2).sum(axis=0)).min() / 2)
