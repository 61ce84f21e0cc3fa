"""What is asked of a sampler. `paper/sampler.py` has one, and `default.py` the other."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

import numpy as np

from covreg_xr.model.geometry.axes import Axis
from covreg_xr.model.posterior import Draws, Posterior
from covreg_xr.model.settings import Schedule
from covreg_xr.model.spec import Model


@dataclass(frozen=True)
class Job:
    """One independent fit.

    Attributes:
        y: (points, series) float64, NaN where missing, already standardised if the model says so.
            Every series has data and varies. A row may be empty.
        x: (points, len(axes)) float64, finite.
        label: Names the `by` group in progress bars and messages; empty without one.
        places: Where the rows lie, as in `model.dependence.places`. Default: evenly, in order.
        ranked: The columns of `y` with rank margins, of which only the order counts.
    """

    y: np.ndarray
    x: np.ndarray
    axes: tuple[Axis, ...]
    model: Model
    label: str = ""
    places: np.ndarray | None = None
    ranked: tuple[int, ...] = ()


@dataclass
class Mover:
    """The randomness and tuning that updates use, and the statistics that they report."""

    rng: np.random.Generator
    tuning: dict[str, Any] = field(default_factory=dict)
    adapting: bool = False
    stats: dict[str, float] = field(default_factory=dict)


@dataclass
class Chain:
    """A sampler's state, and how it came to be.

    Attributes:
        history: What warm-up has seen since the plan was last revised.
        failures: The sweeps after warm-up that failed in floating point, and were undone.
    """

    state: Any
    mover: Mover
    iteration: int = 0
    history: list[dict[str, np.ndarray]] = field(default_factory=list)
    failures: int = 0


class Transition(Protocol):
    """What moves a chain. It never changes, and is pickled for other processes and for clusters."""

    @property
    def plan(self) -> Any:
        """The small part of it that warm-up revises, or `None`. Checkpoints store it."""

    def under(self, plan: Any) -> Transition:
        """The same, with another plan."""

    def iterate(self, chain: Chain, schedule: Schedule) -> None:
        """One iteration in place, which it counts. It never raises on floating-point trouble."""

    def record(self, state: Any, rng: np.random.Generator) -> Draws:
        """The arrays that a fit keeps of one draw. It may consume random numbers."""


class Sampler(Protocol):
    """One job, made ready for its chains. It never changes, and stays in this process."""

    @property
    def transition(self) -> Transition: ...

    @property
    def sweeps(self) -> int:
        """Those that make one iteration after warm-up."""

    @property
    def work(self) -> float:
        """Roughly, the operations in one iteration after warm-up."""

    @property
    def signature(self) -> list[float]:
        """Numbers that tell whether what `extend` builds again from the data is as it was."""

    def start(self, rng: np.random.Generator, how: Literal["data", "prior"]) -> Any:
        """A chain's first state."""

    def pauses(self, schedule: Schedule) -> list[int]:
        """The iterations of warm-up at which the chains wait for each other, to be `revised`."""

    def revised(self, chains: list[Chain]) -> tuple[Sampler, list[Chain]]:
        """With a plan that suits what the chains have seen, and new chains under that plan."""

    def under(self, plan: Any) -> Sampler:
        """With the plan of a checkpoint or of a posterior, whose chains are to go on."""

    def doubts(self, arrays: Draws, revised: bool) -> tuple[str, ...]:
        """What the user should be warned of in these draws, which are past warm-up."""

    def posterior(self, arrays: Draws, stats: Draws) -> Posterior:
        """Of these draws, with any notes that do not depend on them."""
