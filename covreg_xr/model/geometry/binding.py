"""A kernel bound to particular predictors: its geometry, in coordinates that span about 1."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.spatial.distance import cdist

from covreg_xr.errors import CovRegError
from covreg_xr.model.geometry import sphere
from covreg_xr.model.geometry.axes import EARTH_RADIUS_KM, Axis, follows_calendar, length_on
from covreg_xr.model.kernels import Kernel, Matern, Periodic, Stationary, expand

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


@dataclass(frozen=True)
class BoundKernel:
    """One stationary kernel over one or more geometries.

    Attributes:
        nu: The Matérn smoothness; 0 stands for the squared exponential.
        tied: Whether the geometries share one length scale, as the paper's κ has it.
    """

    geometries: tuple[Geometry, ...]
    nu: float = 0.0
    tied: bool = False

    def correlation(self, x1: np.ndarray, x2: np.ndarray) -> np.ndarray:
        """The dense kernel matrix. Every length must be fixed."""
        first = self.geometries[0]
        if first.shape == "circle":
            length = min(first.length or 0, 3.0)
            gap = first.coordinates(x1) - first.coordinates(x2).T
            laps = range(-int(6 * length) - 2, int(6 * length) + 3)
            peak = sum(np.exp(-0.5 * (lap / length) ** 2) for lap in laps)
            total = sum(np.exp(-0.5 * ((gap + lap) / length) ** 2) for lap in laps)
            return np.asarray(total / peak)
        a, b = (np.hstack([c.coordinates(x) / c.length for c in self.geometries]) for x in (x1, x2))
        if self.nu == 0:
            return np.exp(-0.5 * cdist(a, b, "sqeuclidean"))
        d = np.sqrt(2 * self.nu) * cdist(a, b)
        return np.exp(-d) * (1 + d * (self.nu > 1) + d**2 / 3 * (self.nu > 2))


Term = tuple[BoundKernel, ...]


def geometries_of(term: Term) -> list[Geometry]:
    return [geometry for factor in term for geometry in factor.geometries]


def bind(kernel: Kernel, axes: tuple[Axis, ...], x: np.ndarray) -> tuple[Term, ...]:
    """The kernel's products, without the constant one and predictors that never change."""
    terms = (tuple(_bind(leaf, axes, x) for leaf in product) for product in expand(kernel))
    changing = (tuple(factor for factor in term if factor.geometries) for term in terms)
    return tuple(term for term in changing if term)


def bind_paper(kappa: float | None, axes: tuple[Axis, ...], x: np.ndarray) -> tuple[Term, ...]:
    """exp(−κd²) on predictors scaled to (0, 1], as 1..n is by dividing by n."""
    length = None if kappa is None else float(1 / np.sqrt(2 * kappa))
    geometries = []
    for column, axis in enumerate(axes):
        values = np.unique(x[:, column])
        if axis.kind != "calendar" and len(values) > 1:
            span = float(np.ptp(values)) * len(values) / (len(values) - 1)
            geometries.append(_line(axis, column, values, span, length))
    return ((BoundKernel(tuple(geometries), tied=True),),) if geometries else ()


def _line(
    axis: Axis, column: int, values: np.ndarray, span: float, length: float | None
) -> Geometry:
    units = "days" if axis.kind == "time" else axis.units
    origin, extent = (float(values.min()),), (float(np.ptp(values)) / span,)
    return Geometry(
        axis.name, "line", (column,), origin, span, extent, span, units, len(values), length
    )


def _chosen_columns(leaf: Stationary, axes: tuple[Axis, ...]) -> list[int]:
    available = {axis.name: i for i, axis in enumerate(axes) if axis.kind != "calendar"}
    names = [leaf.on] if isinstance(leaf.on, str) else list(leaf.on or available)
    for name in names:
        if name not in available:
            raise CovRegError(
                f"{leaf!r} acts on {name!r}, which is not among the predictors {list(available)}. "
                "Name it in x=, or correct on=."
            )
    return [available[name] for name in names]


def _bind(leaf: Stationary, axes: tuple[Axis, ...], x: np.ndarray) -> BoundKernel:
    columns = _chosen_columns(leaf, axes)
    if isinstance(leaf, Periodic):
        geometry = _circle(leaf, columns, axes, x)
        return BoundKernel((geometry,) if geometry.distinct > 1 else ())
    given = leaf.length_scale
    lengths: list[Any] = list(given) if isinstance(given, tuple) else [given] * len(columns)
    if len(lengths) != len(columns):
        raise CovRegError(
            f"{leaf!r} has {len(lengths)} length scales for the predictors "
            f"{[axes[c].name for c in columns]}. Give one, or one for each."
        )
    length_of = dict(zip(columns, lengths, strict=True))
    kinds = {axes[column].kind: column for column in columns}
    geometries = []
    if "latitude" in kinds and "longitude" in kinds:
        pair = kinds["latitude"], kinds["longitude"]
        length = length_of.pop(pair[0])
        if length != length_of.pop(pair[1]):
            raise CovRegError(
                f"{leaf!r}: latitude and longitude lie on the sphere and share one length scale. "
                "For one each, multiply two kernels, each with its own on=."
            )
        geometries += _surface(pair, length, axes, x)
    for column, length in length_of.items():
        axis, values = axes[column], np.unique(x[:, column])
        fixed = None if length is None else _plain_length(axis, length)
        if span := float(np.ptp(values)):
            geometries.append(_line(axis, column, values, span, fixed and fixed / span))
    return BoundKernel(tuple(geometries), leaf.nu if isinstance(leaf, Matern) else 0.0)


def _plain_length(axis: Axis, length: float | str) -> float:
    """A length along one axis, where a lone latitude or longitude stays in degrees."""
    value = length_on(axis, length)
    on_sphere = axis.kind in ("latitude", "longitude")
    return float(np.degrees(value / EARTH_RADIUS_KM)) if on_sphere else value


def _circle(leaf: Periodic, columns: list[int], axes: tuple[Axis, ...], x: np.ndarray) -> Geometry:
    dates = [column for column in columns if axes[column].kind == "time"]
    if len(columns) != 1 and (leaf.on is not None or len(dates) != 1):
        raise CovRegError(
            f"{leaf!r} acts on one predictor, but there are {[axes[c].name for c in columns]}. "
            "Say which with on=, or give one with x=."
        )
    column = (dates or columns)[0]
    axis = axes[column]
    reported = period = _plain_length(axis, leaf.period)
    length = leaf.length_scale and _plain_length(axis, leaf.length_scale) / period
    if axis.kind == "time" and follows_calendar(leaf.period):
        for other, candidate in enumerate(axes):
            if (candidate.name, candidate.kind) == (axis.name, "calendar"):
                column, period = other, length_on(candidate, leaf.period)
    distinct = len(np.unique(np.round(x[:, column] / period % 1, 9) % 1))
    units = "days" if axis.kind == "time" else axis.units
    return Geometry(
        axis.name, "circle", (column,), (0.0,), period, (1.0,), reported, units, distinct,
        float(length) if length else None,
    )  # fmt: skip


def _surface(
    pair: tuple[int, int], length: float | str | None, axes: tuple[Axis, ...], x: np.ndarray
) -> list[Geometry]:
    kilometres = None if length is None else length_on(axes[pair[0]], length)
    places = np.unique(x[:, list(pair)], axis=0)
    if np.abs(places[:, 0]).max() > 90:
        raise CovRegError(
            f"The latitude {axes[pair[0]].name!r} has values beyond ±90. Check that latitude and "
            "longitude are not swapped, and are in degrees."
        )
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
