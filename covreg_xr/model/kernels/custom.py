"""A user's own kernel, which is known only by its formula."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from covreg_xr.errors import CovRegError
from covreg_xr.model.geometry.axes import Axis
from covreg_xr.model.kernels.base import Bound, UnknownKernelError, kernel_to_json

_PROBES = 12


@dataclass(frozen=True, eq=False)
class Formula(Bound):
    """It keeps its `values` at a few `probes`, so that a stored fit notices a changed formula."""

    kernel: Any
    columns: tuple[int, ...]
    probes: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, kernel: Any, axes: tuple[Axis, ...], x: np.ndarray) -> Formula:
        kernel_to_json(kernel)  # refuses what could not be saved
        columns = kernel._columns(axes)
        probes = x[:: len(x) // _PROBES + 1, columns]
        values = np.asarray(kernel.correlation(probes, probes), dtype=float)
        is_square = values.shape == (len(probes),) * 2 and np.allclose(values, values.T)
        if not (is_square and np.allclose(values.diagonal(), 1)) or (
            np.linalg.eigvalsh(values)[0] < -1e-6
        ):
            raise CovRegError(
                f"{kernel!r}.correlation(x, x) must give a correlation matrix, with a row for each "
                "of x's: symmetric, positive semi-definite, and 1 on the diagonal. Correct it."
            )
        return cls(kernel, tuple(columns), probes, values)

    def __post_init__(self) -> None:
        if not np.allclose(self.kernel.correlation(self.probes, self.probes), self.values):
            raise UnknownKernelError(
                f"The formula of {self.kernel!r} is not the one that was fitted. Restore its "
                "definition, or fit again."
            )

    def correlation(self, x1: np.ndarray, x2: np.ndarray) -> np.ndarray:
        own = list(self.columns)
        return np.asarray(self.kernel.correlation(x1[:, own], x2[:, own]), dtype=float)
