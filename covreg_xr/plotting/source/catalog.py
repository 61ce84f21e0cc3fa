"""The fit's series, by the numbers that `data.series` gives them: their names and places."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from covreg_xr.data.labels import dim_labels, geographic_kind, label_text, listed, names_along
from covreg_xr.data.lags import LAG
from covreg_xr.data.series import SeriesIndex
from covreg_xr.errors import CovRegError
from covreg_xr.plotting.source.axis import evenly
from covreg_xr.plotting.source.text import with_units


def literal(label: Any) -> Any:
    """A label as plain Python, for generated code."""
    if isinstance(label, tuple):
        return tuple(map(literal, label))
    if isinstance(label, np.number | np.bool_ | np.str_):
        return label.item()
    return label if isinstance(label, str | int | float) else str(label)


def find_label(labels: pd.Index, label: Any, dim: Hashable, method: str | None = None) -> int:
    """The position of a label. A number may differ from it by rounding."""
    if labels.dtype.kind in "fiu" and isinstance(label, int | float | np.number):
        distance = np.abs(labels.to_numpy(dtype=float) - label)
        nearest = int(np.argmin(distance))
        if method == "nearest" or distance[nearest] <= 1e-6 * abs(float(label)):
            return nearest
        raise CovRegError(
            f"{label!r} is not a label of {dim!r}. The nearest is {literal(labels[nearest])!r}; "
            "give that, or method='nearest'."
        )
    try:
        (found,) = np.atleast_1d(np.arange(len(labels))[labels.get_loc(label)])
    except (KeyError, TypeError, ValueError, pd.errors.InvalidIndexError):
        raise CovRegError(
            f"{label!r} is not one label of {dim!r}, whose labels are {listed(labels, 4)}."
        ) from None
    return int(found)


class Catalog:
    """`template` holds the series' numbers, labelled as results label the series."""

    def __init__(self, index: SeriesIndex, is_lagged: bool = False) -> None:
        self.index, self.is_ragged = index, index.flat
        self.template = template = xr.DataArray(index.all_numbers(), index.coords.coords)
        self.dims, self.shape, self.size = template.dims, template.shape, template.size
        self.labels = {dim: dim_labels(template, dim) for dim in self.dims}
        self._coordinates = [one for one in template.coords.values() if one.ndim]
        #: The lag of each series, in a fit with lags.
        self.lags = self.flatten(template[LAG]) if is_lagged else None

    def flatten(self, coordinate: xr.DataArray) -> np.ndarray:
        """A coordinate's value for every series."""
        return coordinate.variable.set_dims(dict(self.template.sizes)).values.ravel()

    def unravel(self, series: int) -> dict[Hashable, int]:
        return dict(zip(self.dims, map(int, np.unravel_index(series, self.shape)), strict=True))

    def ravel(self, positions: Mapping[Hashable, int]) -> int:
        return int(np.ravel_multi_index([positions[dim] for dim in self.dims], self.shape))

    @cached_property
    def variables(self) -> np.ndarray | None:
        """The variable of each series, where there are several."""
        several = "variable" in self.template.coords and self.template["variable"].ndim
        return self.flatten(self.template["variable"]) if several else None

    def at_lag(self, series: Any, lag: Any) -> Any:
        """The same series at another of the fit's lags."""
        assert self.lags is not None
        known = np.unique(self.lags)
        ranks = np.argsort(np.argsort(self.lags, kind="stable")) % (self.size // len(known))
        own = np.flatnonzero(self.lags == known[find_label(pd.Index(known), lag, LAG)])
        return own[ranks[np.asarray(series)]].tolist()

    def neighbours(self, series: int, dims: Sequence[Hashable]) -> np.ndarray:
        """The series of the same variable that differ from this one only along `dims`."""
        where = tuple(slice(None) if d in dims else i for d, i in self.unravel(series).items())
        found = self.template.values[where]
        if self.is_ragged and self.lags is not None:
            found = found[self.lags[found] == self.lags[series]]
        if self.is_ragged and self.variables is not None:
            return found[self.variables[found] == self.variables[series]]
        return np.atleast_1d(found)

    def shared(self, series: np.ndarray) -> dict[Hashable, int]:
        """The dimensions along which the series all lie at one position, and that position."""
        if len(series) < 2:
            return {}
        found = zip(self.dims, np.unravel_index(series, self.shape), strict=True)
        return {dim: int(at[0]) for dim, at in found if not np.ptp(at)}

    def text_coordinates(self) -> Iterator[xr.DataArray]:
        return (c for c in self._coordinates if c.dtype.kind in "OU" and c.name != "variable")

    def _geographic(self, kind: str) -> xr.DataArray | None:
        # A map is drawn for `lat` and `lon` whatever their units say.
        bare = (xr.DataArray(one.values, dims=one.dims, name=one.name) for one in self._coordinates)
        every = [*self._coordinates, *bare]
        return next((one for one in every if geographic_kind(one) == kind), None)

    @cached_property
    def plane(self) -> tuple[xr.DataArray, xr.DataArray, tuple[str, str] | None] | None:
        """The coordinates across and up a map, and their labels unless they are degrees."""
        longitude, latitude = self._geographic("longitude"), self._geographic("latitude")
        if longitude is not None and latitude is not None:
            return longitude, latitude, None
        numeric = {str(c.name).lower(): c for c in self._coordinates if c.dtype.kind in "fiu"}
        for across, up in (("x", "y"), ("easting", "northing"), ("rlon", "rlat")):
            if across in numeric and up in numeric:
                x, y = numeric[across], numeric[up]
                labels = [with_units(str(c.name), str(c.attrs.get("units", ""))) for c in (x, y)]
                return x, y, (labels[0], labels[1])
        return None

    def _write(self, name: Hashable, label: Any) -> str:
        if isinstance(label, tuple):
            levels = zip(self.labels[name].names, label, strict=True)
            return ", ".join(self._write(*level) for level in levels)
        if not isinstance(label, int | float | np.number):
            return label_text(label)
        across, up, axes = self.plane or (None, None, ())
        if axes is None and up is not None and name == up.name:
            return f"{abs(label):g}°{'N' if label >= 0 else 'S'}"
        if axes is None and across is not None and name == across.name:
            east = (float(label) + 180) % 360 - 180
            return f"{abs(east):g}°{'E' if east >= 0 else 'W'}"
        return f"{name} {label_text(label)}"

    @cached_property
    def texts(self) -> dict[Hashable, list[str]]:
        """The labels of each dimension, as text."""
        if not self.is_ragged:
            shown: dict[Any, pd.Index] = self.labels | dict[Any, Any](self.index.names)
            return {dim: [self._write(dim, one) for one in shown[dim]] for dim in self.dims}
        parts = [
            ["" if pd.isna(one) or one == "" else self._write(c.name, one) for one in c.values]
            for c in sorted(self._coordinates, key=lambda c: c.name != "variable")
            if c.name not in self.dims
        ]
        return {self.dims[0]: [", ".join(filter(None, row)) for row in zip(*parts, strict=True)]}

    def names(self, series: Any) -> list[str]:
        if not self.dims:
            return [self.index.name(0)] * len(series)
        positions = np.unravel_index(series, self.shape)
        parts = [[self.texts[d][i] for i in at] for d, at in zip(self.dims, positions, strict=True)]
        if self.lags is not None and LAG in self.dims:
            parts.append(parts.pop(self.dims.index(LAG)))
        return [", ".join(row) for row in zip(*parts, strict=True)]

    def name(self, series: int) -> str:
        return self.names([series])[0]

    def columns(self, series: Any, suffix: str = "") -> dict[str, np.ndarray]:
        """The names and the coordinates of some series, for a table."""
        distinct, place = np.unique(series, return_inverse=True)
        found = {f"series{suffix}": np.array(self.names(distinct), dtype=object)[place]}
        for one in self._coordinates:
            # The levels of a MultiIndex are coordinates too.
            if one.name != "series" and not isinstance(self.labels.get(one.name), pd.MultiIndex):
                found[f"{one.name}{suffix}"] = self.flatten(one)[series]
        return found

    def without_lag(self, name: str) -> str:
        return name if self.lags is None else re.sub(rf", {LAG} -?\d+", "", name)

    def spec(self, series: int) -> Any:
        """Plain Python that `find` reads back."""
        found = {d: literal(self.labels[d][i]) for d, i in self.unravel(series).items()}
        return next(iter(found.values())) if len(found) == 1 else found

    def find(self, spec: Any, method: str | None = None) -> int:
        """The series named by a label, a tuple with one for each dimension, or a dict.

        Its lag may be left out, and is then 0.
        """
        if not isinstance(spec, Mapping):
            dims = [dim for dim in self.dims if self.lags is None or dim != LAG]
            labels = spec if len(self.dims) > 1 and isinstance(spec, tuple | list) else [spec]
            if len(labels) not in (len(self.dims), len(dims)):
                raise CovRegError(
                    f"{spec!r} does not name one series. Give a label for each of {self.dims}, "
                    f"such as {self.spec(0)!r}."
                )
            spec = dict(zip(dims if len(dims) == len(labels) else self.dims, labels, strict=True))
        matches = np.arange(self.size)
        for name, label in spec.items():
            if isinstance(label, str) and (names := names_along(self.template, name)) is not None:
                name = names.name
            if name in self.dims:
                wanted = find_label(self.labels[name], label, name, method)
                found = np.unravel_index(matches, self.shape)[self.dims.index(name)]
            elif name in self.template.coords and self.template[name].ndim:
                found, labels = pd.factorize(self.flatten(self.template[name])[matches])
                wanted = find_label(pd.Index(labels), label, name, method)
            else:
                raise CovRegError(f"{name!r} does not label the series. Use {list(self.dims)}.")
            matches = matches[found == wanted]
        if self.lags is not None and len(np.unique(self.lags[matches])) > 1:
            matches = matches[self.lags[matches] == 0]
        if len(matches) != 1:
            raise CovRegError(
                f"{dict(spec)!r} names {len(matches)} series, not one. Give a label for each of "
                f"{self.dims}, such as {self.spec(0)!r}."
            )
        return int(matches[0])

    def box(self, series: np.ndarray, suffix: str = "") -> tuple[dict[str, Any], np.ndarray]:
        """Indexers for the smallest block that holds the series, and their flat places in it."""
        indexers, places = {}, np.zeros(len(series), dtype=int)
        positions = np.unravel_index(series, self.shape) if self.dims else ()
        for dim, wanted in zip(self.dims, positions, strict=True):
            kept, inverse = np.unique(wanted, return_inverse=True)
            places = places * len(kept) + inverse
            if len(kept) < len(self.labels[dim]):
                indexers[f"{dim}{suffix}"] = list(self.labels[dim][kept])
        return indexers, places

    def spread(self, most: int) -> np.ndarray:
        """At most that many series: a block that is spread evenly over each dimension."""
        counts = list(self.shape)
        while np.prod(counts, dtype=float) > most:
            # Thin every dimension in proportion, but keep short ones, such as variables, whole.
            largest = max(counts)
            counts = [c - max(1, c // 50) if 3 * c > largest else c for c in counts]
        kept = np.ix_(*(evenly(n, max(c, 1)) for n, c in zip(self.shape, counts, strict=True)))
        return self.template.values[kept].ravel()
