"""Kernels: small immutable values that compose with `+` and `*`. Each owns its formula."""

from covreg_xr.model.kernels.base import Constant, Kernel
from covreg_xr.model.kernels.groups import Groups
from covreg_xr.model.kernels.stationary import Matern, Periodic, SquaredExponential

__all__ = ["Constant", "Groups", "Kernel", "Matern", "Periodic", "SquaredExponential"]
