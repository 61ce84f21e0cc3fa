"""Kernels: small immutable values that compose with `+` and `*`. Each owns its formula."""

from covreg_xr.model.kernels.base import Constant, Kernel
from covreg_xr.model.kernels.groups import Groups
from covreg_xr.model.kernels.stationary import Matern, Periodic, SquaredExponential
from covreg_xr.model.kernels.step import Step

__all__ = ["Constant", "Groups", "Kernel", "Matern", "Periodic", "SquaredExponential", "Step"]
