"""Bayesian nonparametric covariance regression for xarray."""

from covreg_xr import accessor as accessor  # registers .covreg
from covreg_xr.errors import CovRegError, CovRegWarning
from covreg_xr.examples import datasets
from covreg_xr.examples.simulate import simulate
from covreg_xr.fit import Fit, load
from covreg_xr.io.tables import read_table
from covreg_xr.model.kernels import (
    Constant,
    Groups,
    Kernel,
    Matern,
    Periodic,
    SquaredExponential,
    Step,
)
from covreg_xr.model.spec import Model, Priors

__all__ = [
    "Constant",
    "CovRegError",
    "CovRegWarning",
    "Fit",
    "Groups",
    "Kernel",
    "Matern",
    "Model",
    "Periodic",
    "Priors",
    "SquaredExponential",
    "Step",
    "datasets",
    "load",
    "read_table",
    "simulate",
]
