"""Every series of a Dataset under one running number, and the labels that results give them."""

import math
from collections.abc import Hashable
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from covreg_xr.data.labels import canonical_order, coords_on, dim_labels, label_text, names_along


class SeriesIndex:
    """Numbers the series variable by variable, each in the C order of its own dimensions.

    Attributes:
        own_dims: Each variable's series dimensions.
        flat: Whether the variables' dimensions differ, so that results have one `series` dimension.
        dims: The series dimensions of results.
        input_dims: Those of any variable.
        units: Those that all series share, if they do.
    """

    def __init__(
        self, data: xr.Dataset, variables: tuple[Hashable, ...], other_dims: tuple[str, ...]
    ) -> None:
        self._data = data
        self.variables = variables
        self._units = [str(data[name].attrs.get("units") or "") for name in variables]
        self.own_dims = {
            name: tuple(str(dim) for dim in data[name].dims if dim not in other_dims)
            for name in variables
        }
        first = self.own_dims[variables[0]]
        self.flat = any(set(own) != set(first) for own in self.own_dims.values())
        if self.flat:
            self.dims: tuple[str, ...] = ("series",)
        else:
            self.own_dims = dict.fromkeys(variables, first)
            self.dims = first if len(variables) == 1 else ("variable", *first)
        self.input_dims = tuple(dict.fromkeys(d for own in self.own_dims.values() for d in own))
        self.units = (self._units[0] or None) if len(set(self._units)) == 1 else None
        counts = [math.prod(self._sizes(name).values()) for name in variables]
        self._starts = np.cumsum([0, *counts])
        self.size = int(self._starts[-1])

    def _sizes(self, variable: Hashable) -> dict[str, int]:
        return {dim: self._data.sizes[dim] for dim in self.own_dims[variable]}

    def numbers(self, variable: Hashable) -> np.ndarray:
        """The numbers of one variable's series, on its own series dimensions."""
        start, stop = self._starts[self.variables.index(variable) :][:2]
        return np.arange(start, stop).reshape([*self._sizes(variable).values()])

    def all_numbers(self) -> xr.Variable:
        """The numbers of all series, on the series dimensions of results."""
        shape = [-1] * (len(self.variables) > 1) + [*self._sizes(self.variables[0]).values()]
        return xr.Variable(self.dims, np.arange(self.size).reshape(-1 if self.flat else shape))

    def canonical_order(self) -> np.ndarray:
        parts = [
            self.numbers(name).ravel()[canonical_order(self._data, self.own_dims[name])]
            for name in sorted(self.variables, key=str)
        ]
        return np.concatenate(parts)

    def label(self, number: int) -> str:
        """A series in words: `New York`, or `sst[2.5, 230]` among several variables."""
        return self._written(number, self._labels)

    def name(self, number: int) -> str:
        """As `label`, but with a station's name in place of its position."""
        return self._written(number, self.names)

    def locate(self, number: int) -> tuple[Hashable, dict[str, int]]:
        """A series' variable, and its position on each of that variable's series dimensions."""
        which = int(np.searchsorted(self._starts, number, side="right")) - 1
        name = self.variables[which]
        where = np.unravel_index(number - self._starts[which], [*self._sizes(name).values()])
        return name, dict(zip(self.own_dims[name], map(int, where), strict=True))

    def _written(self, number: int, labels: dict[str, pd.Index]) -> str:
        name, where = self.locate(number)
        place = label_text(tuple(labels[dim][i] for dim, i in where.items()))
        if not place:
            return str(name)
        return place if len(self.variables) == 1 else f"{name}[{place}]"

    @cached_property
    def _labels(self) -> dict[str, pd.Index]:
        return {dim: dim_labels(self._data, dim) for dim in self.input_dims}

    @cached_property
    def names(self) -> dict[str, pd.Index]:
        """What to call the entries of each series dimension: labels, names or positions."""
        named = {dim: names_along(self._data, dim) for dim in self.input_dims}
        return self._labels | {dim: one.to_index() for dim, one in named.items() if one is not None}

    @cached_property
    def coords(self) -> xr.Dataset:
        """The coordinates on the series dimensions of results."""
        coords = coords_on(self._data, self.input_dims)
        coords = coords.drop_vars([name for name, c in coords.coords.items() if not c.ndim])
        if len(self.variables) == 1:
            return coords
        names = pd.Index(self.variables, tupleize_cols=False).to_numpy()
        each: dict[str, np.ndarray] = {"variable": names}
        if len(set(self._units)) > 1 and "units" not in {*self._data.coords, *self._data.dims}:
            each["units"] = np.array(self._units, dtype=object)
        if not self.flat:
            return coords.assign_coords({name: ("variable", v) for name, v in each.items()})
        flat = {name: ("series", v.repeat(np.diff(self._starts))) for name, v in each.items()}
        labels = np.array([self.label(number) for number in range(self.size)], dtype=object)
        spread = {
            name: self._spread(coords[name] if name in coords else self._data[name])
            for name in dict.fromkeys([*self.input_dims, *coords.coords])
            if not isinstance(coords.indexes.get(name), pd.MultiIndex)
        }
        return xr.Dataset(coords={**spread, **flat, "series": labels})

    def _spread(self, coord: xr.DataArray) -> xr.Variable:
        """A coordinate along the flat dimension: blank for the variables that lack it."""
        values, taken = coord.values.ravel(), np.full(self.size, -1)
        positions = xr.Variable(coord.dims, np.arange(coord.size).reshape(coord.shape))
        for name, own in self.own_dims.items():
            if set(coord.dims) <= set(own):
                taken[self.numbers(name)] = positions.set_dims(self._sizes(name)).values
        if pd.api.types.infer_dtype(values) == "string":
            spread = np.where(taken < 0, "", values[taken]).astype(object)
        else:
            spread = pd.api.extensions.take(values, taken, allow_fill=True)
        return xr.Variable("series", spread, coord.attrs)
