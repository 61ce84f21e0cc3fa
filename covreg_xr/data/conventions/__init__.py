"""The one place that decides what a variable is: the CF conventions, and those of raster tools.

Reading takes two steps. `read_labels` settles the dimensions, the labels and the coordinates while
large lazy variables are still unread. `read_values` settles the numbers once they are in memory.
Both leave what is already decoded as it is, and add to `notes` a sentence for each change.
"""

from collections.abc import Collection, Hashable, Mapping

import xarray as xr

from covreg_xr.data.conventions import gaps, places, roles, stations, text, times
from covreg_xr.data.labels import replaced


def read_labels(
    data: xr.Dataset,
    notes: list[str],
    dims: Collection[str] | None = None,
    x: Collection[Hashable] = (),
    counted: Collection[Hashable] = (),
) -> xr.Dataset:
    """Text, dates and coordinates.

    Args:
        dims: The sample dimensions, along which numbers may be dates. `None` stands for any.
        x: Variables that are not to become coordinates, such as those named as predictors.
        counted: Times that are to stay the numbers that they are.
    """
    data = text.decode(data)
    data = roles.with_coordinates(places.mark(data), dims or (), x, notes)
    small = {
        name: variable.compute()
        for name, variable in data.variables.items()
        if variable.ndim <= 1 and variable.dtype.kind in "fiu"
        if name in data.coords or name in x or times.is_named_as_date(name, variable)
    }
    data = replaced(data, {name: one for name, one in small.items() if data[name].chunks})
    data = gaps.decode(data, small, notes)
    along = [name for name in small if dims is None or set(data[name].dims) & set(dims)]
    return times.decode(data, [name for name in along if name not in counted], notes)


def read_values(data: xr.Dataset, notes: list[str], kept: Collection[Hashable] = ()) -> xr.Dataset:
    """Gaps, packed values and places, for data in memory that still have their encoding.

    Args:
        kept: Dimensions that have a role, and so must stay.
    """
    data = data.copy()
    for one in data.variables.values():  # xarray may move these to the encoding, which a fit drops.
        for key in [key for key in ("bounds", "cell_measures") if key in one.encoding]:
            one.attrs[key] = one.encoding.pop(key)
    if (decoded := gaps.decode(data, data.variables, notes)) is not data:
        # A code for the whole file is spent too: it must not be applied to unpacked values.
        data, spent = decoded, gaps.codes_in(data.attrs)
        data.attrs = {key: value for key, value in data.attrs.items() if key not in spent}
    data = data if "expver" in kept else _as_one_version(data, notes)
    return places.without_repeats(places.in_degrees(data, notes), notes)


def _as_one_version(data: xr.Dataset, notes: list[str]) -> xr.Dataset:
    """ERA5 holds its final values and its latest ones in two slices of `expver`."""
    parts = [name for name, one in data.data_vars.items() if "expver" in one.dims]
    copies = [data[name].count("expver").values for name in parts]
    if data.sizes.get("expver", 0) < 2 or any((n > 1).sum() > (n == 1).sum() for n in copies):
        return data
    data = data.sortby("expver")
    first = {n: data[n].isel(expver=data[n].notnull().argmax("expver")).variable for n in parts}
    notes.append("The versions along 'expver' are joined into one record.")
    return replaced(data, first).drop_dims("expver", errors="ignore")


def read_stations(data: xr.Dataset, dims: tuple[str, ...], notes: list[str]) -> xr.Dataset:
    """Time series that a file stores one after another, side by side on their common times."""
    if (found := stations.find(data, dims)) is None:
        return data
    data = times.decode(read_values(data.compute(), notes), [found.time], notes)
    return stations.align(data, found, dims[0], notes)


def read_new(data: xr.Dataset, fitted: Mapping[Hashable, xr.Variable]) -> xr.Dataset:
    """New data for a fit, in memory. Their times are left to the fit's predictors.

    Args:
        fitted: The fit's own variable for each that is to stay a variable.
    """
    dims = {dim for one in fitted.values() for dim in one.dims}
    known = {n: gaps.as_fitted(data.variables[n], fitted[n]) for n in fitted if n in data.data_vars}
    return read_values(read_labels(replaced(data, known), [], (), fitted), [], dims)
