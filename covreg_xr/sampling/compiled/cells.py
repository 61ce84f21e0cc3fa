"""Single passes over every cell of the data, shaped (series, rows).

`group` holds each row's group, also where each row is its own.
"""

from __future__ import annotations

import numpy as np

from covreg_xr.sampling.compiled.jit import typed_kernel
from covreg_xr.sampling.compiled.lanes import WIDTH, full, load, store
from covreg_xr.sampling.compiled.tiles import exponential

_CELLS, _GROUP = "f8[:, ::1]", "u4[::1]"


@typed_kernel("void(f8[:, :, ::1], f8[::1])")
def exponentiate(values: np.ndarray, factor: np.ndarray) -> None:
    """values ← factor·exp(values), for (series, 1, groups) and (series,)."""
    for j in range(len(values)):
        for t in range(0, values.shape[2], WIDTH):
            result = exponential(values, load(values, j, 0, t)) * full(values, factor[j])
            store(values, j, 0, t, result)


@typed_kernel(f"void({_CELLS}, {_CELLS}, f8[::1], {_GROUP}, {_CELLS})")
def add_squares(
    fitted: np.ndarray, y: np.ndarray, weight: np.ndarray, group: np.ndarray, total: np.ndarray
) -> None:
    """Add Σ weight·(y − fitted)² over each group's rows to `total`, (series, groups)."""
    for j in range(len(y)):
        for n in range(len(group)):
            total[j, group[n]] += weight[n] * (y[j, n] - fitted[j, n]) ** 2


@typed_kernel(f"{_CELLS}({_CELLS}, {_CELLS}, {_GROUP})")
def weigh(precision: np.ndarray, y: np.ndarray, group: np.ndarray) -> np.ndarray:
    """precision·y, for a precision shaped (series, groups)."""
    result = np.empty(y.shape)
    for j in range(len(y)):
        for n in range(len(group)):
            result[j, n] = precision[j, group[n]] * y[j, n]
    return result


@typed_kernel(f"f8[::1]({_CELLS}, {_CELLS}, {_CELLS}, {_GROUP})")
def squared_norms(
    precision: np.ndarray, mean: np.ndarray, y: np.ndarray, group: np.ndarray
) -> np.ndarray:
    """Σ precision·(y − mean)² over the series, for the first two shaped (series, groups)."""
    result = np.zeros(y.shape[1])
    for j in range(len(y)):
        for n in range(len(group)):
            result[n] += precision[j, group[n]] * (y[j, n] - mean[j, group[n]]) ** 2
    return result
