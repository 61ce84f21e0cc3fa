"""Directions, whose 359° and 1° are neighbours."""

from __future__ import annotations

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

_NAME = re.compile(r"direction|azimuth|bearing|heading|dir(?![a-z])|(?<![a-z])(m?wd|drct)(?![a-z])")
_DEGREES = re.compile(r"°|deg(ree)?s?([ _]?(t|true|.*north))?")


def full_turn(name: Hashable, variable: xr.Variable) -> float | None:
    """360 or 2π, if the variable is a direction."""
    units, standard, long = (
        str(variable.attrs.get(key, "")).lower() for key in ("units", "standard_name", "long_name")
    )
    is_angle = _DEGREES.fullmatch(units) or units.startswith("rad")
    if _NAME.search(f"{name} {standard} {long}".lower() if is_angle else "") or (
        not units and standard.endswith("_direction")
    ):
        return 2 * np.pi if units.startswith("rad") else 360.0
    return None


def about_mean(
    angles: xr.Variable, fitted: xr.Variable, dims: list[str], turn: float
) -> xr.Variable:
    """Each angle within half a turn of the mean direction, arg Σ exp(iθ), of `fitted` on `dims`.

    A series has no mean direction, and is left, if |mean exp(iθ)| < ½ and turning would not halve
    its variance. So is a number that is no angle, such as 999.
    """
    fitted = fitted.where(abs(fitted) <= 1.5 * turn)
    resultant: Any = np.exp(2j * np.pi * fitted / turn)
    resultant = resultant.mean(dims)
    mean = resultant.copy(data=np.angle(resultant.values) * turn / (2 * np.pi))
    mean = mean + turn * ((fitted - mean) / turn).round().mean(dims).round()
    turns = ((fitted - mean) / turn).round()
    halves = (fitted - turn * turns).var(dims) <= fitted.var(dims) / 2
    has_mean = (abs(resultant) >= 0.5) | halves | (abs(turns).sum(dims) == 0)
    turns = ((angles - mean) / turn).round().where(abs(angles) <= 1.5 * turn) * has_mean
    return angles - turn * turns.fillna(0)
