"""From a kernel to its terms: products of kernels that are bound to the predictors."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import chain, combinations
from typing import Any

import numpy as np

from covreg_xr.errors import CovRegError
from covreg_xr.model.geometry.axes import Axis
from covreg_xr.model.geometry.coordinates import line
from covreg_xr.model.kernels.base import (
    Bound,
    Kernel,
    Term,
    UnknownKernelError,
    contrasts_of,
    expand,
    geometries_of,
    has_formula,
    kernel_to_json,
    leaves,
)
from covreg_xr.model.kernels.stationary import BoundKernel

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


def _parts(term: Term) -> list[Term]:
    """As in an analysis of variance, k × Groups is k, the groups' levels, and their curves."""
    contrasts = list(dict.fromkeys(contrasts_of(term)))
    smooth = tuple(kernel for kernel in term if kernel not in contrasts)
    subsets = (combinations(contrasts, n + 1) for n in range(len(contrasts)))
    return [smooth, *(some + own for own in chain(*subsets) for some in ((), smooth))]


def bind(kernel: Kernel, axes: tuple[Axis, ...], x: np.ndarray) -> tuple[Term, ...]:
    """The kernel's products, without the constant one and predictors that never change."""
    bound, terms = dict[int, Bound | None](), list[Term]()
    for leaf in leaves(kernel):
        bound[id(leaf)] = Formula.of(leaf, axes, x) if has_formula(leaf) else leaf._bind(axes, x)
    for product in expand(kernel):
        term = tuple(filter(None, (bound[id(leaf)] for leaf in product)))
        own = [leaf for leaf in product if has_formula(leaf)]
        if own and any(geometry.length is None for geometry in geometries_of(term)):
            raise CovRegError(
                f"A kernel that multiplies {own[0]!r} must be given its length_scale."
            )
        terms.append(term)
    whole = [term for term in terms if not contrasts_of(term)]
    parts = dict.fromkeys(part for term in terms if contrasts_of(term) for part in _parts(term))
    return tuple(filter(None, whole + [part for part in parts if part not in whole]))


def bind_paper(kappa: float | None, axes: tuple[Axis, ...], x: np.ndarray) -> tuple[Term, ...]:
    """exp(−κd²) on predictors scaled to (0, 1], as 1..n is by dividing by n."""
    length = None if kappa is None else float(1 / np.sqrt(2 * kappa))
    geometries = []
    for column, axis in enumerate(axes):
        if axis.kind == "category":
            raise CovRegError(
                f"The paper's model has no place for the labels of {axis.name!r}. Use cx.Model(), "
                "or make it a dimension and name that in by=."
            )
        values = np.unique(x[:, column])
        if axis.kind != "calendar" and len(values) > 1:
            span = float(np.ptp(values)) * len(values) / (len(values) - 1)
            geometries.append(line(axis, column, values, span, length))
    return ((BoundKernel(tuple(geometries), tied=True),),) if geometries else ()
