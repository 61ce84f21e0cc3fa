"""How long, and how, the chains are to run."""

from __future__ import annotations

import secrets
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from covreg_xr.errors import CovRegError, require_count

Length = int | Literal["auto"]
# The iterations with which `tune="auto"` begins.
_FIRST_TUNE = 200


class Schedule(NamedTuple):
    """The lengths of a chain's stages, as they stand.

    Attributes:
        adapt: The iterations in which the sampler is tuned. They are the first of `tune`.
    """

    adapt: int
    tune: int
    thin: int
    draws: int

    @property
    def iterations(self) -> int:
        return self.tune + self.draws * self.thin


@dataclass(frozen=True)
class Settings:
    """Everything beside the job that decides the draws. `seed=None` asks for a fresh one."""

    draws: int = 500
    tune: Length = "auto"
    chains: int = 4
    thin: Length = "auto"
    seed: int | None = None
    sampler: Literal["collapsed", "gibbs"] = "collapsed"
    start: Literal["data", "prior"] = "data"

    def __post_init__(self) -> None:
        for name, least in (("draws", 1), ("tune", 0), ("chains", 1), ("thin", 1)):
            value, may_adapt = getattr(self, name), name in ("tune", "thin")
            if not (may_adapt and isinstance(value, str) and value == "auto"):
                count = require_count(name, value, least, "'auto' or " * may_adapt)
                object.__setattr__(self, name, count)
        if self.seed is not None:
            object.__setattr__(self, "seed", require_count("seed", self.seed, 0))
        if self.sampler not in ("collapsed", "gibbs"):
            raise CovRegError(f"sampler must be 'collapsed' or 'gibbs', not {self.sampler!r}.")
        if self.start not in ("data", "prior"):
            raise CovRegError(f"start must be 'data' or 'prior', not {self.start!r}.")

    @property
    def first_schedule(self) -> Schedule:
        tune = _FIRST_TUNE if self.tune == "auto" else self.tune
        return Schedule(tune, tune, 1 if self.thin == "auto" else self.thin, self.draws)

    def seeded(self) -> Settings:
        """These settings, with a fresh seed if they have none."""
        return replace(self, seed=secrets.randbits(63)) if self.seed is None else self
