"""From a kernel to its terms: products of kernels that are bound to the predictors."""

from __future__ import annotations

import numpy as np

from covreg_xr.errors import CovRegError
from covreg_xr.model.geometry.axes import Axis
from covreg_xr.model.geometry.coordinates import line
from covreg_xr.model.kernels.base import Kernel, Term, expand, geometries_of, has_formula
from covreg_xr.model.kernels.custom import Formula
from covreg_xr.model.kernels.stationary import BoundKernel


def _term(product: tuple[Kernel, ...], axes: tuple[Axis, ...], x: np.ndarray) -> Term:
    own = [leaf for leaf in product if has_formula(leaf)]
    bound = (Formula.of(leaf, axes, x) if leaf in own else leaf._bind(axes, x) for leaf in product)
    term = tuple(filter(None, bound))
    if own and any(geometry.length is None for geometry in geometries_of(term)):
        raise CovRegError(f"A kernel that multiplies {own[0]!r} must be given its length_scale.")
    return term


def bind(kernel: Kernel, axes: tuple[Axis, ...], x: np.ndarray) -> tuple[Term, ...]:
    """The kernel's products, without the constant one and predictors that never change."""
    return tuple(filter(None, (_term(product, axes, x) for product in expand(kernel))))


def bind_paper(kappa: float | None, axes: tuple[Axis, ...], x: np.ndarray) -> tuple[Term, ...]:
    """exp(−κd²) on predictors scaled to (0, 1], as 1..n is by dividing by n."""
    length = None if kappa is None else float(1 / np.sqrt(2 * kappa))
    geometries = []
    for column, axis in enumerate(axes):
        values = np.unique(x[:, column])
        if axis.kind != "calendar" and len(values) > 1:
            span = float(np.ptp(values)) * len(values) / (len(values) - 1)
            geometries.append(line(axis, column, values, span, length))
    return ((BoundKernel(tuple(geometries), tied=True),),) if geometries else ()
