"""Single passes over every cell of the data, shaped (series, rows).

A group's rows are consecutive: `starts` holds the first of each, and then the end of the last. It
is empty if each row is its own group.
"""

from __future__ import annotations

import numpy as np

from covreg_xr.sampling.compiled.jit import typed_kernel

_CELLS, _STARTS = "f8[:, ::1]", "i8[::1]"


@typed_kernel(f"{_CELLS}({_CELLS}, {_CELLS}, f8[::1], b1[:, ::1], {_STARTS})")
def sum_squares(
    fitted: np.ndarray, y: np.ndarray, weight: np.ndarray, seen: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """Σ weight·(y − fitted)² over each group's rows, where `seen`: (series, groups).

    It may be written over `fitted`.
    """
    result = np.zeros(seen.shape) if len(starts) else fitted
    for j in range(len(y)):
        if not len(starts):
            for n in range(y.shape[1]):
                result[j, n] = seen[j, n] * weight[n] * (y[j, n] - fitted[j, n]) ** 2
        for g in range(len(starts) - 1):
            total = 0.0
            for n in range(starts[g], starts[g + 1]):
                total += weight[n] * (y[j, n] - fitted[j, n]) ** 2
            result[j, g] = seen[j, g] * total
    return result


@typed_kernel(f"{_CELLS}({_CELLS}, {_CELLS}, {_STARTS})")
def weigh(precision: np.ndarray, y: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """precision·y, for a precision shaped (series, groups) and rows that are grouped."""
    result = np.zeros(y.shape)
    for j in range(len(y)):
        for g in range(len(starts) - 1):
            for n in range(starts[g], starts[g + 1]):
                result[j, n] = precision[j, g] * y[j, n]
    return result


@typed_kernel(f"f8[::1]({_CELLS}, {_CELLS}, {_CELLS}, {_STARTS})")
def squared_norms(
    precision: np.ndarray, mean: np.ndarray, y: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """Σ precision·(y − mean)² over the series, for the first two shaped (series, groups)."""
    result = np.zeros(y.shape[1])
    for j in range(len(y)):
        if not len(starts):
            for n in range(y.shape[1]):
                result[n] += precision[j, n] * (y[j, n] - mean[j, n]) ** 2
        for g in range(len(starts) - 1):
            for n in range(starts[g], starts[g + 1]):
                result[n] += precision[j, g] * (y[j, n] - mean[j, g]) ** 2
    return result
