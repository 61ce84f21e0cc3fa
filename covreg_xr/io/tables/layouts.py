"""Series side by side in a DataArray: from a wide table, a long one, or several files."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from covreg_xr.data.labels import label_text, listed
from covreg_xr.errors import CovRegError
from covreg_xr.io.tables.dates import zones
from covreg_xr.io.tables.sheet import limits
from covreg_xr.io.tables.structure.table import Column, Values

_STEPS = ("1s", "1min", "5min", "10min", "15min", "30min", "1h", "3h", "6h", "1D", "7D", "30D")
Coordinates = dict[str, np.ndarray]


@dataclass
class Contents:
    """A table's columns, read."""

    times: np.ndarray | None
    x: Values  # The predictors.
    numbers: Values  # The columns that may be series.
    labels: Values  # The others, which describe the rows.


def _array(
    values: np.ndarray, times: Any, names: Any, on_rows: Coordinates, on_series: Coordinates
) -> xr.DataArray:
    dim = "row" if times is None else "time"
    coords = ({} if times is None else {"time": times}) | {"series": np.array(names, dtype=str)}
    for on, extra in ((dim, on_rows), ("series", on_series)):
        for name, one in extra.items():
            while name in coords or name == dim:
                name += "_"
            coords[name] = (on, one)
    return xr.DataArray(values, coords, (dim, "series"))


def wide(contents: Contents) -> xr.DataArray:
    """One column for each series."""
    names, units = np.array([(column.name, column.units) for column in contents.numbers]).T
    values = np.column_stack(list(contents.numbers.values()))
    on_rows = {column.name: own for column, own in (contents.x | contents.labels).items()}
    on_series = {"units": np.array(units.tolist())} if any(units) else {}
    return _array(values, contents.times, names.tolist(), on_rows, on_series)


def is_fixed(values: np.ndarray, groups: np.ndarray) -> bool:
    return bool(pd.Series(values).groupby(groups).nunique(dropna=False).max() == 1)


def long(contents: Contents, keys: list[Column], value: list[Column], in_utc: bool) -> xr.DataArray:
    """One row for each time and series."""
    times, lines = contents.times, keys[0].lines
    if not (places := list(contents.x.values()) if times is None else [times]):
        raise CovRegError("A long table needs dates or predictors. Name them in time= or x=.")
    for key in keys:
        key.require_filled()
    rows = pd.MultiIndex.from_arrays(places).factorize(sort=times is not None)[0]
    series, names = pd.MultiIndex.from_arrays([key.labels() for key in keys]).factorize()
    if (again := pd.Index(cells := rows * len(names) + series).duplicated()).any():
        pair, when, fix = np.flatnonzero(cells == cells[again][0])[:2], "one time or place", ""
        if times is not None and times.dtype.kind == "M":
            when = zones.written(times[pair[1]]) + " UTC" * in_utc
            fix = f"{zones.ADVICE} " * (not in_utc and zones.clocks_went_back(times, pair[1:]))
        both = f"Lines {lines[pair[0]]} and {lines[pair[1]]} both give"
        raise CovRegError(
            f"{both} {listed(names[series[pair[0]]])} at {when}. {fix}Remove one, or add the "
            "column that tells them apart to series=."
        )
    value = value or list(contents.numbers) * (len(contents.numbers) == 1)
    others = (contents.labels | contents.numbers).items()
    fixed = {c: own for c, own in others if c not in keys + value and is_fixed(own, series)}
    if not (value := value or [column for column in contents.numbers if column not in fixed]):
        raise CovRegError("No column of numbers changes within a series. Name one in value=.")
    fixed |= {key: key.labels() for key in keys if len(keys) > 1}
    if bad := [column.name for column, own in contents.x.items() if not is_fixed(own, rows)]:
        raise CovRegError(f"{bad[0]!r} differs between series at one time. Leave it out of x=.")
    table = limits.empty_array(rows.max() + 1, len(names) * len(value))
    for i, column in enumerate(value):
        table[rows, series * len(value) + i] = contents.numbers[column]
    first_row, first_series = (np.unique(one, return_index=True)[1] for one in (rows, series))
    return _array(
        table,
        None if times is None else times[first_row],
        [label_text(name + (c.name,) * (len(value) > 1)) for name in names for c in value],
        {column.name: values[first_row] for column, values in contents.x.items()},
        {column.name: values[first_series].repeat(len(value)) for column, values in fixed.items()},
    )


def join(arrays: dict[str, xr.DataArray], by_file: bool = False) -> xr.DataArray:
    """Files' series on all their times. Series of one name are one, unless their values clash."""
    kinds = {}
    for file, array in arrays.items():
        if "time" not in array.dims:
            raise CovRegError(f"{file!r} has no times to be joined by. Name them in time=.")
        if len(twice := array.indexes["time"][array.indexes["time"].duplicated()]):
            fault = f"{file!r} has the time {twice[0]} twice, so it cannot be joined."
            raise CovRegError(f"{fault} Remove one, or give series= or time_zone=.")
        dates = "dates in UTC" if array["time"].attrs else "dates without a zone"
        kinds[{"M": dates, "m": "times of day"}.get(array["time"].dtype.kind, "numbers")] = file
    if len(kinds) > 1:
        found = ", and ".join(f"{file!r} has {kind}" for kind, file in kinds.items())
        raise CovRegError(f"For times, {found}. Write them alike, or read each file alone.")
    own = [a.assign_coords(series=f"{file}, " * by_file + a.series) for file, a in arrays.items()]
    times = pd.Index(np.unique(np.concatenate([one["time"] for one in own])))
    series = pd.Index(np.concatenate([one["series"] for one in own])).unique()
    values = limits.empty_array(len(times), len(series))
    for array in own:
        cells = np.ix_(times.get_indexer(array["time"]), series.get_indexer(array["series"]))
        if (np.abs(values[cells] - array.values) > 0).any():
            return join(arrays, by_file=True)
        values[cells] = np.fmax(values[cells], array.values)
    on_rows, on_series = _coordinates(own, "time", times), _coordinates(own, "series", series)
    return _array(values, ("time", times, own[0]["time"].attrs), series, on_rows, on_series)


def _coordinates(arrays: list[xr.DataArray], dim: str, index: pd.Index) -> Coordinates:
    """The coordinates along `dim`. Labels of rows that differ between files are left out."""
    frames, found = [one[dim].coords.to_dataset().to_dataframe() for one in arrays], {}
    for name, own in pd.concat(frames).items():
        is_text, by_place = own.dtype.kind == "O", own[own != ""].groupby(level=0)
        values, clash = by_place.first().reindex(index), by_place.nunique() > 1
        if not clash.any():
            found[name] = values.fillna("").to_numpy(object) if is_text else values.to_numpy()
        elif dim == "series" or not is_text:
            where = repr(clash.idxmax()) if dim == "series" else "one time"
            raise CovRegError(f"The files differ in {name!r} for {where}. Make them agree.")
    return found


def poor_overlap(array: xr.DataArray) -> list[str]:
    """A warning if a series is seldom observed with the fullest one, while both are recording."""
    seen, names, times = ~np.isnan(array.values), array["series"].values.tolist(), array.time.values
    fullest, shared = seen.sum(axis=0).argmax(), seen.sum(axis=1) > 1
    recording = np.logical_or.accumulate(seen) & np.logical_or.accumulate(seen[::-1])[::-1]
    possible = np.minimum(seen[recording[:, fullest]].sum(0), recording[seen[:, fullest]].sum(0))
    together = seen[seen[:, fullest]].sum(axis=0)
    poor = seen.any(axis=0) & ((2 * together < possible) | ~seen[shared].any(axis=0))
    if not (others := [i for i in np.flatnonzero(poor) if i != fullest]):
        return []
    worst, fix = min(others, key=together.item), "Round the times to a step that the series share"
    if times.dtype.kind == "M" and together[fullest] > 1:
        step = pd.Timedelta(np.median(np.diff(times[seen[:, fullest]])))
        near = min(_STEPS, key=lambda one: abs(np.log(pd.Timedelta(one) / step)))
        fix += f", or average over it, as .resample(time={near.replace('30D', 'MS')!r}).mean() does"
    return [
        f"The series have their own times, and were aligned on all {len(times):,} of them. Only "
        f"{shared.sum():,} ({shared.mean():.0%}) have more than one series, and {names[fullest]!r} "
        f"and {names[worst]!r} overlap at {together[worst]:,}. {fix}."
    ]
