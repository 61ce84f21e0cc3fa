"""Series that have their own times, from several files or one long table, on one axis."""

from __future__ import annotations

from collections import Counter
from pathlib import PurePath

import numpy as np
import pandas as pd
import xarray as xr

from covreg_xr.data.labels import listed
from covreg_xr.errors import CovRegError
from covreg_xr.io.tables.layouts import labelled
from covreg_xr.io.tables.sheet import limits

_STEPS = ("1s", "1min", "5min", "10min", "15min", "30min", "1h", "3h", "6h", "1D", "7D", "30D")


def short_names(paths: list[str]) -> list[str]:
    """Each file's name without its suffix, or with as much more as tells them apart."""
    whole = [PurePath(path or f"file {i}") for i, path in enumerate(paths, 1)]
    bare = [p.with_suffix("") if p.suffix in (".gz", ".bz2", ".xz", ".zip") else p for p in whole]
    stems, folders = [p.stem for p in bare], [f"{p.parent.name}/{p.stem}" for p in bare]
    for names in (stems, folders, [p.name for p in whole], list(map(str, whole))):
        if len(set(names)) == len(names):
            return names
    twice = [path for path, count in Counter(paths).items() if count > 1]
    raise CovRegError(f"The files include {listed(twice or paths)} twice. Name each once.")


def join(arrays: dict[str, xr.DataArray]) -> xr.DataArray:
    """Files' series on all their times. Series of one name are one, unless their values clash."""
    _require_like_times(arrays)
    times = np.unique(np.concatenate([array["time"].values for array in arrays.values()]))
    rows = {file: np.searchsorted(times, array["time"].values) for file, array in arrays.items()}
    names = {file: array["series"].values.tolist() for file, array in arrays.items()}
    if (merged := _merged(arrays, rows, names, len(times))) is None:
        names = {file: [f"{file}, {one}" for one in own] for file, own in names.items()}
        merged = _merged(arrays, rows, names, len(times))
    assert merged is not None
    values, series = merged
    on_rows = _coordinates(arrays, "time", rows, pd.RangeIndex(len(times)))
    array = labelled(values, times, series, on_rows, _coordinates(arrays, "series", names, series))
    array["time"].attrs = next(iter(arrays.values()))["time"].attrs
    return array


def _require_like_times(arrays: dict[str, xr.DataArray]) -> None:
    kinds = {}
    for file, array in arrays.items():
        if "time" not in array.dims:
            raise CovRegError(
                f"{file!r} has no times by which to join it to the other files. Name its column "
                "of dates in time=, or read it alone."
            )
        if (again := array.indexes["time"].duplicated()).any():
            raise CovRegError(
                f"{file!r} has the time {array.indexes['time'][again][0]} twice, so it "
                "cannot be joined to the other files. Remove one, or give series= or time_zone=."
            )
        dates = "dates in UTC" if array["time"].attrs else "dates without a zone"
        kinds[{"M": dates, "m": "times of day"}.get(array["time"].dtype.kind, "numbers")] = file
    if len(kinds) > 1:
        found = ", and ".join(f"{file!r} has {kind}" for kind, file in kinds.items())
        raise CovRegError(f"For times, {found}. Write them alike, or read each file alone.")


def _merged(
    arrays: dict[str, xr.DataArray],
    rows: dict[str, np.ndarray],
    names: dict[str, list[str]],
    length: int,
) -> tuple[np.ndarray, pd.Index] | None:
    """The values and their series, or `None` if two files give one cell different values."""
    series = pd.Index([name for own in names.values() for name in own]).unique()
    values = limits.empty_array(length, len(series))
    for file, array in arrays.items():
        cells = np.ix_(rows[file], series.get_indexer(names[file]))
        old, new = values[cells], array.values
        if (np.abs(old - new) > 0).any():
            return None
        values[cells] = np.where(np.isnan(new), old, new)
    return values, series


def _coordinates(
    arrays: dict[str, xr.DataArray], dim: str, places: dict, index: pd.Index
) -> dict[str, np.ndarray]:
    """The coordinates along `dim`. Labels of rows that differ between files are left out."""
    parts: dict[str, list[pd.Series]] = {}
    for file, array in arrays.items():
        for name, coord in array.coords.items():
            if coord.dims == (dim,) and name != dim:
                part = pd.Series(coord.values, places[file])
                parts.setdefault(str(name), []).append(part[part != ""])
    found = {}
    for name, own in parts.items():
        by_place = pd.concat(own).groupby(level=0)
        values, clash = by_place.first().reindex(index), by_place.nunique() > 1
        is_text = pd.api.types.is_string_dtype(own[0].dtype)
        if not clash.any():
            found[name] = values.fillna("").to_numpy(object) if is_text else values.to_numpy()
        elif dim == "series" or not is_text:
            where = repr(clash.idxmax()) if dim == "series" else "one time"
            raise CovRegError(
                f"The files differ in {name!r} for {where}. Make them agree, or read each alone."
            )
    return found


def poor_overlap(array: xr.DataArray) -> list[str]:
    """A warning if a series is seldom observed with the fullest one, while both are recording."""
    seen = ~np.isnan(array.values)
    counts = seen.sum(axis=0)
    fullest = int(counts.argmax())
    first, last = seen.argmax(axis=0), len(seen) - 1 - seen[::-1].argmax(axis=0)
    before = np.concatenate([[0], seen[:, fullest].cumsum()])
    own = seen[first[fullest] : last[fullest] + 1].sum(axis=0)
    possible = np.minimum(own, before[last + 1] - before[first])
    together = seen[seen[:, fullest]].sum(axis=0)
    shared = seen.sum(axis=1) > 1
    poor = (counts > 0) & ((2 * together < possible) | ~seen[shared].any(axis=0))
    poor[fullest] = False
    if not poor.any():
        return []
    worst = int(np.flatnonzero(poor)[together[poor].argmin()])
    names, times = array["series"].values.tolist(), array["time"].values
    fix = "Round the times to a step that the series share"
    if times.dtype.kind == "M" and counts[fullest] > 1:
        step = pd.Timedelta(np.median(np.diff(times[seen[:, fullest]])))
        near = min(_STEPS, key=lambda one: abs(np.log(pd.Timedelta(one) / step)))
        fix += f", or average over it, as .resample(time={near.replace('30D', 'MS')!r}).mean() does"
    return [
        f"The series have their own times, and were aligned on all {len(times):,} of them. Only "
        f"{shared.sum():,} ({shared.mean():.0%}) have more than one series, and {names[fullest]!r} "
        f"and {names[worst]!r} overlap at {together[worst]:,}. A covariance needs series that are "
        f"observed together. {fix}."
    ]
