"""What the columns of a predictor matrix mean, and lengths in their terms."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

from covreg_xr.errors import CovRegError

EARTH_RADIUS_KM = 6371.0088

_DAYS = {"second": 1 / 86400, "minute": 1 / 1440, "hour": 1 / 24, "day": 1.0, "week": 7.0}
_YEARS = {"month": 1 / 12, "year": 1.0, "decade": 10.0}
_KILOMETRES = {"metre": 1e-3, "kilometre": 1.0, "mile": 1.609344}
_SPELLINGS = {
    "s": "second", "sec": "second", "min": "minute", "h": "hour", "hr": "hour", "d": "day",
    "w": "week", "wk": "week", "mo": "month", "y": "year", "yr": "year", "m": "metre",
    "meter": "metre", "km": "kilometre", "kilometer": "kilometre", "mi": "mile", "deg": "degree",
    "°": "degree",
}  # fmt: skip
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)?\s*([^\W\d]+|°)\s*", re.I)


@dataclass(frozen=True)
class Axis:
    """One column of the predictor matrix.

    A date gives two columns of the same name. `"time"` is elapsed days from any fixed origin.
    `"calendar"` is the year plus the fraction of it gone, such that a date has the same fraction in
    every year (28 and 29 February share one day). Latitude and longitude are in degrees, and have
    those kinds only when both are predictors. A `"category"` is its label's number, and −1 for a
    label that the data lack.

    Attributes:
        read: Turns a list of values, as the user gives them, into this column's numbers.
    """

    name: str
    kind: Literal["number", "time", "calendar", "latitude", "longitude", "category"] = "number"
    units: str = ""
    days_per_year: float = 365.2425
    read: Callable[[list[Any]], Any] | None = field(default=None, compare=False, repr=False)


def _unit(text: str) -> str | None:
    word = text.strip().lower()
    for candidate in (word, word.removesuffix("s") if len(word) > 2 else word):
        name = _SPELLINGS.get(candidate, candidate)
        if name in _DAYS or name in _YEARS or name in _KILOMETRES or name == "degree":
            return name
    return None


def parse_length(length: float | str) -> tuple[float, str | None]:
    """Split `"90 days"` into `(90.0, "day")`. A bare number has no unit."""
    match = _QUANTITY.fullmatch(length) if isinstance(length, str) else None
    unit = _unit(match[2]) if match else None
    try:
        value = float(match[1] or 1) if match and unit else float(length)
    except (TypeError, ValueError):
        raise CovRegError(
            f"Cannot read the length {length!r}. Give a number in the predictor's units, or a "
            "number and a unit such as '90 days', '1 year' or '300 km'."
        ) from None
    if not (math.isfinite(value) and value > 0):
        raise CovRegError(f"A length must be positive and finite, not {length!r}.")
    return value, unit


def follows_calendar(length: float | str) -> bool:
    """Whether a length is in months or years, whose number of days varies."""
    return parse_length(length)[1] in _YEARS


def length_on(axis: Axis, length: float | str) -> float:
    """A length in the units of `axis`; in kilometres on the sphere, where a number is degrees."""
    value, unit = parse_length(length)
    if axis.kind in ("latitude", "longitude"):
        if unit in (None, "degree"):
            return math.radians(value) * EARTH_RADIUS_KM
        own: str | None = "kilometre"
    else:
        if unit is None:
            return value
        own = {"time": "day", "calendar": "year"}.get(axis.kind) or _unit(axis.units.split("_")[0])
    days = _DAYS | {name: years * axis.days_per_year for name, years in _YEARS.items()}
    for table in (days, _KILOMETRES, {"degree": 1.0}):
        if unit in table and own in table:
            return value * table[unit] / table[own]
    has = f"is in {own}s" if own else "has no known units"
    raise CovRegError(
        f"The length {length!r} does not suit the predictor {axis.name!r}, which {has}. Give a "
        "plain number in the predictor's own units, set its 'units' attribute, or name another "
        "predictor with on=."
    )
