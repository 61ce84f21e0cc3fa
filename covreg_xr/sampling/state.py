"""What a chain changes."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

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
    """The settings of one Hamiltonian update. All but `momentum` change in warm-up only.

    Attributes:
        age: Adaptation steps since it last started afresh.
        hyper_mass: The average curvature in each hyperparameter.
        headroom: The average distance of each from its lower bound.
        information: (rows, groups): the average information on the functions' values, times their
            prior variance.
        variance: (size,) each weight's average share of that variance.
        held: (rows, groups): the information, for an update that may not compute it afresh.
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
        loadings: (columns, series).
        local_shrinkage: φ, shaped like the loadings.
        column_shrinkage: δ, one for each column.
        noise_precision: (series,).
        weights: β for each process, shaped (rows, columns, size).
        hyper: Each process's log length scales and log amplitudes.
        row_weight: (rows,) Student's gamma weights; 1 for Gaussian tails, and 0 on the padding.
        coupling_scale: s: how much more the mean's loadings may be along Θ than across it.
        others: Those of any other part, by name.
    """

    loadings: np.ndarray = field(default_factory=_nothing)
    local_shrinkage: np.ndarray = field(default_factory=_nothing)
    column_shrinkage: np.ndarray = field(default_factory=_nothing)
    noise_precision: np.ndarray = field(default_factory=_nothing)
    weights: dict[str, np.ndarray] = field(default_factory=dict)
    hyper: dict[str, np.ndarray] = field(default_factory=dict)
    row_weight: np.ndarray = field(default_factory=_nothing)
    dof: float = 0.0
    coupling_scale: float = 1.0
    others: dict[str, np.ndarray] = field(default_factory=dict)

    def copy(self) -> Parameters:
        def copied(value: Any) -> Any:
            if isinstance(value, dict):
                return {name: one.copy() for name, one in value.items()}
            return value.copy() if isinstance(value, np.ndarray) else value

        return Parameters(**{name: copied(value) for name, value in vars(self).items()})


@dataclass
class Mover:
    """The randomness and tuning that updates use, and the statistics that they report."""

    rng: np.random.Generator
    tuning: dict[str, Tuning] = field(default_factory=dict)
    adapting: bool = False
    stats: dict[str, float] = field(default_factory=dict)


@dataclass
class Chain:
    """A state, and how it came to be.

    Attributes:
        history: What warm-up has seen since the plan was last revised.
        failures: The sweeps after warm-up that failed in floating point, and were undone.
    """

    state: Parameters
    mover: Mover
    iteration: int = 0
    history: list[dict[str, np.ndarray]] = field(default_factory=list)
    failures: int = 0
