"""The `Groups` that a model gets for the categorical predictors that it does not name."""

import dataclasses
import operator
from functools import reduce

import numpy as np

from covreg_xr.model.geometry.axes import Axis
from covreg_xr.model.kernels.base import Constant, Kernel, leaves
from covreg_xr.model.kernels.groups import Groups
from covreg_xr.model.kernels.stationary import Stationary
from covreg_xr.model.spec import Model

# With more labels than this, groups differ in level but share their curves.
_MOST_WITH_CURVES = 40


def grouped_predictors(*models: Model) -> list[str]:
    """The predictors that a `Groups` names."""
    kernels = (leaf for one in models for leaf in leaves(one.kernel, one.mean_kernel))
    return [leaf.on for leaf in kernels if isinstance(leaf, Groups) and leaf.on]


def _pooled(kernel: Kernel, labels: dict[str, int], alone: bool) -> Kernel:
    parts = [leaf for leaf in leaves(kernel) if not isinstance(leaf, Constant)]
    if all(getattr(leaf, "on", None) is not None for leaf in parts):
        return kernel
    groups = {name: Groups(name) for name in labels}
    if alone and all(isinstance(leaf, Stationary) for leaf in parts):
        return reduce(operator.add, groups.values())
    if curves := [groups.pop(name) for name in labels if labels[name] <= _MOST_WITH_CURVES]:
        kernel = kernel * reduce(operator.add, curves)
    return sum(groups.values(), start=kernel)


def with_groups(model: Model, axes: tuple[Axis, ...], x: np.ndarray) -> Model:
    """A kernel without `on` acts on all predictors, and on categorical ones through `Groups`."""
    named = {one.on for one in leaves(model.kernel, model.mean_kernel) if isinstance(one, Groups)}
    labels = {
        axis.name: len(np.unique(x[:, column]))
        for column, axis in enumerate(axes)
        if axis.kind == "category" and not named & {None, axis.name}
    }
    if not labels:
        return model
    alone = all(axis.kind == "category" for axis in axes)
    mean_kernel = model.mean_kernel and _pooled(model.mean_kernel, labels, alone)
    kernel = _pooled(model.kernel, labels, alone)
    return dataclasses.replace(model, kernel=kernel, mean_kernel=mean_kernel)
