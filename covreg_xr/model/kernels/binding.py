"""From a kernel to its terms: products of kernels that are bound to the predictors."""

from __future__ import annotations

from itertools import chain, combinations

import numpy as np

from covreg_xr.errors import CovRegError
from covreg_xr.model.geometry.axes import Axis
from covreg_xr.model.geometry.coordinates import line
from covreg_xr.model.kernels.base import (
    Bound,
    Kernel,
    Term,
    contrasts_of,
    expand,
    geometries_of,
    has_formula,
    leaves,
)
from covreg_xr.model.kernels.custom import Formula
from covreg_xr.model.kernels.stationary import BoundKernel


def _bound(leaf: Kernel, axes: tuple[Axis, ...], x: np.ndarray) -> Bound | None:
    return Formula.of(leaf, axes, x) if has_formula(leaf) else leaf._bind(axes, x)


def _parts(term: Term) -> list[Term]:
    """As in an analysis of variance, k × Groups is k, the groups' levels, and their curves."""
    contrasts = list(dict.fromkeys(contrasts_of(term)))
    smooth = tuple(kernel for kernel in term if kernel not in contrasts)
    subsets = (combinations(contrasts, n + 1) for n in range(len(contrasts)))
    return [smooth, *(some + own for own in chain(*subsets) for some in ((), smooth))]


def bind(kernel: Kernel, axes: tuple[Axis, ...], x: np.ndarray) -> tuple[Term, ...]:
    """The kernel's products, without the constant one and predictors that never change."""
    bound, terms = {id(leaf): _bound(leaf, axes, x) for leaf in leaves(kernel)}, list[Term]()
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
