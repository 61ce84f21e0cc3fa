"""What a part of the model provides: its prior, its start, its steps and its stored draws."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from enum import Enum, IntEnum, auto
from typing import NamedTuple

import numpy as np

from covreg_xr.sampling.design import Design, FirstGuess
from covreg_xr.sampling.likelihood.context import Sweep
from covreg_xr.sampling.state import Parameters


class Stage(IntEnum):
    """The order of a sweep. Steps of one stage run in the order of their parts.

    Up to `VOLATILITY` the latent factors are integrated out. Later steps condition on them.
    """

    DESIGN = auto()  # may replace the sweep's design, as by imputing its data
    PLACE = auto()  # moves the design's step
    DICTIONARY = auto()
    MEAN = auto()
    VOLATILITY = auto()
    FACTORS = auto()
    COUPLING = auto()  # from here to `LAST`, Γ′ stands in the place of Γ
    LOADINGS = auto()
    NOISE = auto()
    RIDGES = auto()
    AMPLITUDE = auto()
    SCALE = auto()
    SHRINKAGE = auto()
    LAST = auto()


class Method(Enum):
    """How ξ is updated, and whether there are moves along the ridges."""

    COLLAPSED = auto()  # with the factors integrated out; with those moves
    GIBBS = auto()  # given the factors; without them
    MIXED = auto()  # with the factors integrated out; without them


Step = Callable[[Sweep], object]
Steps = Iterable[tuple[Stage, Step]]
Draw = dict[str, np.ndarray]


class Part(NamedTuple):
    """Parameters of the model, and all that the sampler does with them.

    Attributes:
        steps: Its transitions, each of which must keep the posterior.
        from_prior: Sets its parameters to a draw from their prior, given those of earlier parts.
        from_guess: Then moves them near the first guess, where a chain starts.
        record: The arrays that a fit keeps of them.
        is_used: Whether a design has this part.
    """

    steps: Callable[[Design, Method], Steps] = lambda *_: ()
    from_prior: Callable[[Design, Parameters, np.random.Generator], None] = lambda *_: None
    from_guess: Callable[[Design, FirstGuess, Parameters, np.random.Generator], None] = lambda *_: (
        None
    )
    record: Callable[[Design, Parameters], Draw] = lambda *_: {}
    is_used: Callable[[Design], object] = lambda _: True
