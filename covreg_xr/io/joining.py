"""Several files of one data set as one: split by time, by place, by member or by variable."""

import itertools
from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

from covreg_xr.data import conventions
from covreg_xr.data.conventions.roles import numbers_members
from covreg_xr.data.conventions.units import checked_conversion
from covreg_xr.data.labels import geographic_kind, holds_dates, label_text, listed, names_along
from covreg_xr.data.variables import measurements
from covreg_xr.errors import CovRegError

Parts = dict[str, xr.Dataset]


def join_tables(tables: Mapping[str, xr.DataArray]) -> xr.DataArray:
    """Tables with more rows, or more series, or both. Where they overlap they must agree."""
    parts = [part.drop_vars("row", errors="ignore").to_dataset(name="") for part in tables.values()]
    if len({part[""].dims for part in parts}) > 1:
        raise CovRegError(f"Only some of {listed(tables)} have times. Name the column with time=.")
    series = list(dict.fromkeys(label for part in parts for label in part["series"].values))
    try:
        if "time" in parts[0].dims:
            joined = xr.merge(parts, compat="no_conflicts", join="outer")
        else:
            joined = xr.concat(parts, "row", coords="minimal", compat="equals", join="outer")
    except (ValueError, TypeError) as error:
        raise CovRegError(
            f"Cannot join {listed(tables)}: they disagree where they overlap, or repeat a time "
            f"({str(error).splitlines()[0].split('. You')[0]}). Give each series its own name, or "
            "leave a file out."
        ) from None
    return joined[""].sel(series=series).rename(None)


def join_datasets(files: Mapping[str, xr.Dataset], notes: list[str]) -> xr.Dataset:
    """Each is decoded first, as each may have its own packing, codes and units."""
    kinds: dict[frozenset[Hashable], Parts] = {}
    first: dict[Hashable, tuple[str, xr.Variable]] = {}
    said: dict[str, list[str]] = {}
    for file, data in files.items():
        own: list[str] = []
        data = conventions.read_values(conventions.read_labels(data, own), own)
        for name in measurements(data):
            variable = data.variables[name]
            where, model = first.setdefault(name, (file, variable))
            if step := checked_conversion(f"{name} of {file}", variable, model, where):
                values = variable.values.astype(float) * step.scale + step.offset
                data = data.assign({name: (variable.dims, values, model.attrs)})
                own.append(f"{name!r} is converted to {model.attrs['units']}.")
        for note in own:
            said.setdefault(note, []).append(file)
        kinds.setdefault(frozenset(measurements(data)), {})[file] = data.drop_encoding()
    for note, (file, *others) in said.items():
        where = f"{file} and {len(others)} more" if others else file
        notes.append(note if len(others) == len(files) - 1 else f"{where}: {note}")
    try:
        return _merged([_concatenated(_with_indexes(parts)) for parts in kinds.values()])
    except CovRegError:
        raise
    except (ValueError, TypeError) as error:
        raise CovRegError(
            f"Cannot join {listed(files, most=3)}: {str(error).splitlines()[0].split('. You')[0]}. "
            "They must share a grid and a calendar. Name fewer files, or regrid them first."
        ) from None


def _merged(parts: list[xr.Dataset]) -> xr.Dataset:
    """Different variables, which may cover different times. A level that differs is dropped."""
    scalars = {name for part in parts for name, one in part.coords.items() if not one.ndim}
    differing = [name for name in scalars if _differs(parts, name)]
    parts = [part.drop_vars(differing, errors="ignore") for part in parts]
    dated = {dim for part in parts for dim in part.indexes if holds_dates(part[dim])}
    xr.align(*parts, join="exact", exclude=dated)
    for dim, (one, other) in itertools.product(dated, itertools.combinations(parts, 2)):
        shared = dim in one.indexes and dim in other.indexes
        apart = shared and not set(measurements(one)) & set(measurements(other))
        if apart and not one.indexes[dim].isin(other.indexes[dim]).any():
            raise CovRegError(
                f"{listed(measurements(one), 3)} and {listed(measurements(other), 3)} have no "
                f"{dim!r} in common. Give them the same times, or the same name."
            )
    return xr.merge(parts, compat="no_conflicts", join="outer", combine_attrs="drop_conflicts")


def _differs(parts: list[xr.Dataset], name: Hashable) -> bool:
    found = [part.variables[name] for part in parts if name in part.variables]
    return not all(found[0].equals(one) for one in found)


def _with_indexes(parts: Parts) -> Parts:
    """Give labels to what the files differ in: a scalar coordinate, or a dimension without any."""
    every = list(parts.values())
    first = every[0]
    common = [n for n in first.coords if all(n in part.coords for part in every)]
    differing = [name for name in common if _differs(every, name)]
    for dim in (dim for dim in first.dims if dim not in first.coords):
        own = [name for name in differing if first[name].dims == (dim,)]
        names = names_along(first, dim)
        keys = [name for name in own if holds_dates(first[name])]
        keys += [names.name] if names is not None and names.name in own else []
        if keys:
            parts = {f: p.assign_coords({dim: p.variables[keys[0]]}) for f, p in parts.items()}
    # Of a station's name and place, or of a step and its valid time, one is the dimension.
    scalars = [name for name in differing if not first[name].ndim]
    scalars.sort(key=lambda name: (bool(geographic_kind(first[name])), name == "valid_time"))
    keys = [tuple(tuple(i) for i in part.indexes.values()) for part in parts.values()]
    for name in scalars:
        labels = [label_text(part[name].values[()]) for part in parts.values()]
        is_named = "cf_role" in first[name].attrs or numbers_members(first[name])
        if is_named or len(set(zip(keys, labels, strict=True))) > len(set(keys)):
            keys = list(zip(keys, labels, strict=True))
            parts = {file: _expanded(part, name) for file, part in parts.items()}
    return parts


def _expanded(data: xr.Dataset, name: Hashable) -> xr.Dataset:
    series = data[measurements(data)].expand_dims([name])
    return data.drop_vars([name, *series]).assign(series)


def _concatenated(parts: Parts) -> xr.Dataset:
    """Files of the same variables, joined along each dimension in whose labels they differ."""
    every = list(parts.values())
    if len(every) == 1:
        return every[0]
    differing = [dim for dim in every[0].dims if dim in every[0].coords and _differs(every, dim)]
    if not differing:
        raise CovRegError(
            f"{listed(parts, most=3)} hold the same variables, and no times, places or members "
            "tell them apart. Name each file once, or give them such a coordinate."
        )
    dim = min(differing, key=lambda dim: holds_dates(every[0][dim]))
    groups: dict[tuple[Hashable, ...], Parts] = {}
    for file, part in parts.items():
        groups.setdefault(tuple(part.indexes[dim]), {})[file] = part
    pieces = {next(iter(group)): _concatenated(group) for group in groups.values()}
    _require_apart(pieces, dim)
    # Stations may each have their own times, but all else must match.
    dated = {d for d in differing if d == dim or holds_dates(every[0][d])}
    aligned = xr.align(*pieces.values(), join="exact", exclude=dated)
    aligned = xr.align(*aligned, join="outer", exclude=[dim])
    fixed = [n for n, one in aligned[0].coords.items() if one.ndim and dim not in one.dims]
    if moved := [name for name in fixed if _differs(list(aligned), name)]:
        raise ValueError(f"their {listed(moved)} differ")
    joined = xr.concat(
        aligned, dim, data_vars="different", coords="different", compat="equals", join="exact"
    )
    falling = all(p.sizes[dim] > 1 and p.indexes[dim].is_monotonic_decreasing for p in aligned)
    is_text = joined.indexes[dim].inferred_type == "string"
    return joined if is_text else joined.sortby(dim, ascending=not falling)


def _require_apart(pieces: Parts, dim: Hashable) -> None:
    labels = {file: piece.indexes[dim] for file, piece in pieces.items()}
    owners: dict[Hashable, str] = {}
    for file, own in labels.items():
        for label in own:
            if owners.setdefault(label, file) != file:
                raise CovRegError(
                    f"{owners[label]} and {file} both hold {dim} {label_text(label)}, so they "
                    "cannot be joined. Leave one out, or cut the overlap from it."
                )
    if all(own.dtype.kind == "f" and len(own) > 1 for own in labels.values()):
        ends = np.array(sorted((own.min(), own.max()) for own in labels.values()))
        if (ends[1:, 0] < ends[:-1, 1]).any():
            raise ValueError(f"their {dim!r} differ")
