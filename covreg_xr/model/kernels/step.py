"""A jump at a given place, or at one that is learned."""

import dataclasses
import datetime
import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from covreg_xr.errors import CovRegError
from covreg_xr.model.geometry.axes import Axis
from covreg_xr.model.kernels.base import Contrasts, Discrete, Term, contrasts_of

# A learned place has at least this share of the rows, and this many, on each side.
_LEAST_SHARE, _FEWEST_ROWS = 0.025, 3


def sides(values: np.ndarray, places: Any) -> np.ndarray:
    """(points, places): −1 before a place, and 1 from it on."""
    return np.where(values[:, None] >= np.atleast_1d(places), 1.0, -1.0)


@dataclass(frozen=True)
class Jumps(Contrasts):
    """One contrast for each place.

    Attributes:
        learned: If so, the one place is only a reference, and each draw has its own.
    """

    name: str
    column: int
    places: tuple[float, ...]
    learned: bool

    @property
    def width(self) -> int:
        return len(self.places)

    def features(self, x: np.ndarray) -> np.ndarray:
        return sides(x[:, self.column], self.places) / math.sqrt(self.width)

    def flips(self, x: np.ndarray, places: Any) -> np.ndarray:
        """(places, points): what multiplies the features if the step is moved to each place."""
        return (sides(x[:, self.column], places) * self.features(x)).T

    def candidates(self, x: np.ndarray) -> np.ndarray:
        """The places that may be learned. Each is the first value after the jump."""
        values, before = np.unique(np.sort(x[:, self.column]), return_index=True)
        least = max(_FEWEST_ROWS, _LEAST_SHARE * len(x))
        if not (allowed := (before >= least) & (len(x) - before >= least)).any():
            raise CovRegError(
                f"No value of {self.name!r} has {math.ceil(least)} rows on each side, so a step's "
                "place cannot be learned. Give it with at=, or leave the step out."
            )
        return values[allowed]


def learned_step(*terms: Term) -> Jumps | None:
    found = (one for term in terms for one in contrasts_of(term) if isinstance(one, Jumps))
    return next((one for one in found if one.learned), None)


def with_place(term: Term, place: float) -> Term:
    """The term with this reference for its learned step, if it has one."""
    return tuple(dataclasses.replace(k, places=(place,)) if learned_step((k,)) else k for k in term)


def _plain(place: Any) -> float | str:
    """A place as a number or as text, which can be stored."""
    if getattr(place, "shape", None) == ():
        place = np.asarray(place)[()]
    if isinstance(place, datetime.timedelta | np.timedelta64):
        return f"{np.timedelta64(place, 'ns').astype(int)} ns"
    if isinstance(place, np.datetime64):
        return str(np.datetime_as_string(place, "auto"))
    if hasattr(place, "isoformat"):
        return str(place.isoformat()).removesuffix("T00:00:00")
    if isinstance(place, str):
        return str(place)
    if isinstance(place, Real) and not isinstance(place, bool) and math.isfinite(place):
        return int(float(place)) if float(place).is_integer() else float(place)
    raise CovRegError(
        f"Step takes a number, a date such as '1998-06-01' or a list of them in at=, not {place!r}."
    )


@dataclass(frozen=True, repr=False)
class Step(Discrete):
    """A jump. Added to another kernel it shifts the level; times one, it starts a new curve.

    Each function is f − d before the place, and f + d from it on, with d's variance learned.

    Args:
        at: The first value after the jump, or a list of them, in the predictor's own terms. `None`
            learns one place, and whether there is a jump at all: see `Fit.steps`.
        on: The predictor. Default: the only one, or the only date.
    """

    at: Any = None
    on: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.at is not None:
            places = tuple(map(_plain, self.at)) if np.ndim(self.at) else _plain(self.at)
            if places == ():
                raise CovRegError("at= is empty. Give a place, or None to learn one.")
            object.__setattr__(self, "at", places)

    @property
    def given(self) -> list[float | str]:
        """The places in `at`."""
        return list(self.at) if isinstance(self.at, tuple) else [self.at] * (self.at is not None)

    def _bind(self, axes: tuple[Axis, ...], x: np.ndarray) -> Jumps:
        column = self._only_column(axes)
        axis, values = axes[column], x[:, column]
        if self.at is None:
            return Jumps(axis.name, column, (float(np.median(values)),), True)
        places = np.asarray(axis.read(self.given) if axis.read else self.given, dtype=float)
        for place, given in zip(places, self.given, strict=True):
            if not values.min() < place <= values.max():
                raise CovRegError(
                    f"The step at {given!r} has no values of {axis.name!r} "
                    f"{'after' if place > values.max() else 'before'} it. Give a place within the "
                    "data, in the predictor's own terms."
                )
        return Jumps(axis.name, column, tuple(np.unique(places).tolist()), False)
