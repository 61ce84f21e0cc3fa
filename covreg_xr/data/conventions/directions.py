"""Directions, whose 359° and 1° are neighbours."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

_NAME = re.compile(r"direction|azimuth|bearing|heading|dir(?![a-z])|(?<![a-z])(m?wd|drct)(?![a-z])")
_DEGREES = re.compile(r"°|deg(ree)?s?\.?([ _]?(t|true|.*north))?")
# Names that are enough without units.
_PLAINLY = re.compile(
    r"(wind|wave|current).?dir|wdir|drct|_(from|to)_direction|dir\w* [(\[](deg|°)"
)


def full_turn(name: Hashable, attrs: Mapping[Any, Any]) -> float:
    """360 or 2π for a direction, and NaN for anything else."""
    units, standard, long = (
        str(attrs.get(key, "")).lower() for key in ("units", "standard_name", "long_name")
    )
    text = f"{name} {standard} {long}".lower()
    if units.startswith("rad"):
        return 2 * np.pi if _NAME.search(text) else np.nan
    is_named = _DEGREES.fullmatch(units) and _NAME.search(text) if units else _PLAINLY.search(text)
    return 360.0 if is_named else np.nan


def about_mean(
    angles: xr.Variable, fitted: xr.Variable, dims: list[str], turn: xr.Variable
) -> xr.Variable:
    """Each angle within half a turn of the mean direction, arg Σ exp(iθ), of `fitted` on `dims`.

    A series has no mean direction, and is left, if |mean exp(iθ)| < ½ and turning would not halve
    its variance. So is a number that is no angle, such as 999.
    """
    fitted = fitted.where(abs(fitted) <= 1.5 * turn)
    resultant: Any = np.exp(2j * np.pi * fitted / turn)
    resultant = resultant.mean(dims)
    mean = resultant.copy(data=np.angle(resultant.values)) * turn / (2 * np.pi)
    mean = mean + turn * ((fitted - mean) / turn).round().mean(dims).round()
    turns = ((fitted - mean) / turn).round()
    halves = (fitted - turn * turns).var(dims) <= fitted.var(dims) / 2
    has_mean = (abs(resultant) >= 0.5) | halves | (abs(turns).sum(dims) == 0)
    turns = ((angles - mean) / turn).round().where(abs(angles) <= 1.5 * turn) * has_mean
    return angles - (turn * turns).fillna(0)
