"""Predictors in the coordinates that a length scale is stated in, which span about 1."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from covreg_xr.model.geometry import sphere
from covreg_xr.model.geometry.axes import EARTH_RADIUS_KM, Axis, length_on

# Within this angle of their centre, points flatten onto a plane with distances out by under 9%.
_FLAT_RADIANS = 0.7


@dataclass(frozen=True)
class Geometry:
    """Maps one predictor, or latitude and longitude, to coordinates with one length scale.

    Attributes:
        shape: A `"line"` runs over [0, 1]; a `"circle"` has circumference 1; a `"plane"` is part of
            the sphere, flattened into the unit square; a `"sphere"` has diameter 1.
        columns: The columns of the predictor matrix that it reads.
        origin: What is subtracted from each coordinate, before dividing by `span`.
        extent: How far the data reach along each coordinate.
        reported: Converts a length in these coordinates to `units`.
        distinct: The number of distinct points.
        length: The length scale in these coordinates, or `None` to learn it.
        centre: The latitude and longitude at which a plane touches the sphere.
    """

    name: str
    shape: Literal["line", "circle", "plane", "sphere"]
    columns: tuple[int, ...]
    origin: tuple[float, ...]
    span: float
    extent: tuple[float, ...]
    reported: float
    units: str
    distinct: int
    length: float | None
    centre: tuple[float, ...] = ()

    @property
    def dimension(self) -> int:
        return len(self.columns)

    @property
    def bounded(self) -> bool:
        """Whether there are places beyond the data's ends."""
        return self.shape in ("line", "plane")

    def coordinates(self, x: np.ndarray) -> np.ndarray:
        values = x[:, list(self.columns)]
        if self.shape == "sphere":
            return sphere.unit_vectors(values) / 2
        if self.shape == "plane":
            values = sphere.flatten(values, self.centre) * EARTH_RADIUS_KM
        values = (values - self.origin) / self.span
        # Rounding lets equal phases compare equal.
        return np.round(values % 1, 9) % 1 if self.shape == "circle" else values


def line(
    axis: Axis, column: int, values: np.ndarray, span: float, length: float | None
) -> Geometry:
    units = "days" if axis.kind == "time" else axis.units
    origin, extent = (float(values.min()),), (float(np.ptp(values)) / span,)
    return Geometry(
        axis.name, "line", (column,), origin, span, extent, span, units, len(values), length
    )


def plain_length(axis: Axis, length: float | str) -> float:
    """A length along one axis, where a lone latitude or longitude stays in degrees."""
    value = length_on(axis, length)
    on_sphere = axis.kind in ("latitude", "longitude")
    return float(np.degrees(value / EARTH_RADIUS_KM)) if on_sphere else value


def surface(
    pair: tuple[int, int], length: float | str | None, axes: tuple[Axis, ...], x: np.ndarray
) -> list[Geometry]:
    kilometres = None if length is None else length_on(axes[pair[0]], length)
    places = np.unique(x[:, list(pair)], axis=0)
    centre = sphere.centre(places)
    flat = sphere.flatten(places, centre)
    if np.ptp(flat, axis=0).max() < 1e-12:
        return []
    shape: Literal["plane", "sphere"] = "sphere"
    span, origin, extent = 2 * EARTH_RADIUS_KM, np.zeros(2), np.ones(2)
    if kilometres is None and np.hypot(*flat.T).max() < _FLAT_RADIANS:
        flat *= EARTH_RADIUS_KM
        shape, span, origin = "plane", float(np.ptp(flat, axis=0).max()), flat.min(axis=0)
        extent = np.ptp(flat, axis=0) / span
    name = "_".join(axes[column].name for column in pair)
    return [
        Geometry(
            name, shape, pair, tuple(origin.tolist()), span, tuple(extent.tolist()), span, "km",
            len(places), kilometres and kilometres / span, centre,
        )
    ]  # fmt: skip
