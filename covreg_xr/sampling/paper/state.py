"""What a chain of the paper's sampler changes."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np


def _nothing() -> np.ndarray:
    return np.zeros((0, 0, 0), np.float32)


@dataclass
class Momentum:
    """What one trajectory hands to the next.

    Attributes:
        values: Standard normal, for the weights and then the hyperparameters.
        threshold: Uniform on (−1, 1). A move is accepted if its density ratio passes its size.
    """

    values: np.ndarray
    threshold: float


@dataclass
class Tuning:
    """The settings of the Hamiltonian update. All but `momentum` change in warm-up only.

    Attributes:
        age: Adaptation steps since it last started afresh.
        hyper_mass: The average curvature in each hyperparameter.
        headroom: The average distance of each from its lower bound.
        information: (rows, groups): the average information on the functions' values, times their
            prior variance.
        variance: (size,) each weight's average share of that variance.
        held: (rows, groups): the average information itself, which centres the weights.
        root: (rows, size, size): roots of the weights' inverse mass matrices, or empty.
    """

    log_step: float = -2.0
    age: int = 0
    hyper_mass: np.ndarray = field(default_factory=_nothing)
    headroom: np.ndarray = field(default_factory=_nothing)
    information: np.ndarray = field(default_factory=_nothing)
    variance: np.ndarray = field(default_factory=_nothing)
    held: np.ndarray = field(default_factory=_nothing)
    root: np.ndarray = field(default_factory=_nothing)
    momentum: Momentum | None = None


@dataclass
class Parameters:
    """One draw of the parameters. The latent factors are drawn anew in each sweep.

    Attributes:
        loadings: (columns, series): Θᵀ, and then any intercept.
        local_shrinkage: φ, shaped like the loadings.
        column_shrinkage: δ, one for each column.
        noise_precision: (series,).
        weights: β, shaped (rows, factors, size): the rows of ξ, and then ψ if the mean varies.
        hyper: Any log length scale, and the log amplitude, which is fixed at 0.
    """

    loadings: np.ndarray
    local_shrinkage: np.ndarray
    column_shrinkage: np.ndarray
    noise_precision: np.ndarray
    weights: np.ndarray
    hyper: np.ndarray

    def copy(self) -> Parameters:
        return Parameters(**{name: value.copy() for name, value in vars(self).items()})

    @property
    def is_finite(self) -> bool:
        are_finite = all(np.isfinite(one.sum()) for one in vars(self).values())
        return are_finite and self.noise_precision.min() > 0
