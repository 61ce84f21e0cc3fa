"""Directions, whose 359° and 1° are neighbours."""

from __future__ import annotations

import re
from collections.abc import Hashable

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

    A number that is no angle, such as 999, stays as it is.
    """
    radians = fitted.where(abs(fitted) <= 1.5 * turn) * (2 * np.pi / turn)
    mean = np.arctan2(np.sin(radians).sum(dims), np.cos(radians).sum(dims)) * turn / (2 * np.pi)
    mean = mean + turn * np.round(((fitted - mean) / turn).round().mean(dims).fillna(0))
    return angles - turn * ((angles - mean) / turn).round().where(abs(angles) <= 1.5 * turn, 0)
