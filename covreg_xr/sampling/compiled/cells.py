"""A single pass over every cell of the data, shaped (series, rows)."""

from __future__ import annotations

import numpy as np

from covreg_xr.sampling.compiled.jit import typed_kernel

_CELLS, _GROUP = "f8[:, ::1]", "u4[::1]"


@typed_kernel(f"void({_CELLS}, {_CELLS}, f8[::1], {_GROUP}, {_CELLS})")
def add_squares(
    fitted: np.ndarray, y: np.ndarray, weight: np.ndarray, group: np.ndarray, total: np.ndarray
) -> None:
    """Add Σ weight·(y − fitted)² over each group's rows to `total`, (series, groups)."""
    for j in range(len(y)):
        for n in range(len(group)):
            total[j, group[n]] += weight[n] * (y[j, n] - fitted[j, n]) ** 2
