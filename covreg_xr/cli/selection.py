"""`--sel NAME=LABEL`: text from the command line as labels of the data."""

import contextlib
import functools
import itertools
import re
from collections.abc import Callable
from typing import Any, TypeVar

import click
import numpy as np
import pandas as pd
import xarray as xr
from xarray.groupers import Grouper, SeasonGrouper, UniqueGrouper

from covreg_xr.data.conventions import read_labels, times
from covreg_xr.data.conventions.places import between
from covreg_xr.data.labels import geographic_kind, holds_dates, label_text, listed, names_along
from covreg_xr.errors import CovRegError

Data = TypeVar("Data", bound=xr.Dataset | xr.DataArray)
_LONGITUDE = "<longitude>"


def sel_option(help: str) -> Callable[[Any], Any]:
    return click.option("--sel", multiple=True, metavar="NAME=LABEL", help=help)


def split_pairs(flag: str, texts: tuple[str, ...]) -> dict[str, list[str]]:
    pairs: dict[str, list[str]] = {}
    for text in texts:
        name, equals, value = text.partition("=")
        if not (name and equals and value):
            raise CovRegError(f"{flag} takes NAME=VALUE, such as time=2020-01-31, not {text!r}.")
        pairs.setdefault(name, []).append(value)
    return pairs


def typed(text: str, name: str, labels: pd.Index) -> Any:
    """Text as a number where the labels are numbers. xarray reads dates from text by itself."""
    if labels.dtype.kind not in "fiu":
        return text
    try:
        return int(text) if text.lstrip("-").isdecimal() else float(text)
    except ValueError:
        if labels.equals(pd.RangeIndex(len(labels))):  # Positions, whose entries may have names.
            return text
        raise CovRegError(f"{name!r} holds numbers, and {text!r} is not one.") from None


def indexer(name: str, texts: list[str], labels: pd.Index, box: bool = False) -> slice | list[Any]:
    """Labels, a whole year or month, or `FIRST..LAST`, where either end may be left out.

    Longitudes run from west to east, in either range. A `box` keeps its limits as a slice.
    """
    dated = labels.dtype.kind == "M" or hasattr(next(iter(labels), None), "calendar")
    if len(texts) == 1 and dated and re.fullmatch(r"\d{4}(-\d\d)?", texts[0]):
        return slice(texts[0], texts[0])
    if len(texts) == 1 and ".." in texts[0] and texts[0] not in labels.astype(str):
        ends = [typed(end, name, labels) if end else None for end in texts[0].split("..", 1)]
        if labels.name == _LONGITUDE and None not in ends and not box:
            return _longitudes(name, labels, *ends)
        if labels.dtype.kind in "fiu" and None not in ends and not box:
            ends.sort(reverse=len(labels) > 1 and labels.is_monotonic_decreasing)
        return slice(*ends)
    given = [typed(text, name, labels) for text in texts]
    if labels.name == _LONGITUDE:
        same = [labels[between(labels.values, "longitude", x, x)].tolist() for x in given]
        return [x if x in own or not own else own[0] for x, own in zip(given, same, strict=True)]
    return given


def _longitudes(name: str, labels: pd.Index, west: Any, east: Any) -> list[Any]:
    if not (inside := between(labels.values, "longitude", west, east)).any():
        raise CovRegError(
            f"No {name!r} lies from {west} east to {east}. Its labels are "
            f"{listed(map(label_text, labels), most=4)}."
        )
    return labels[inside].unique().tolist()


def _named(labels: pd.Index, coord: xr.DataArray) -> pd.Index:
    """Labels that say by their name whether they are longitudes."""
    return labels.rename(_LONGITUDE if geographic_kind(coord) == "longitude" else None)


def labels_of(sources: list[Any], name: str) -> pd.Index:
    """The labels of a coordinate, or of its twin that ends in `2`, in the first that has it."""
    for source, key in itertools.product(sources, (name, name.removesuffix("2"))):
        with contextlib.suppress(AttributeError, KeyError):
            return _named(pd.Index(source[key].values.ravel()), source[key])
    return pd.Index([], dtype=object)


def groupby_option() -> Callable[[Any], Any]:
    return click.option(
        "--groupby",
        multiple=True,
        metavar="NAME",
        help="Average each draw over groups: time.month, time.season, seasons of your own such as "
        "time=DJF,JJAS, or all for one group.",
    )


def read_groupby(texts: tuple[str, ...]) -> dict[str, Grouper]:
    """The value of `groupby=`."""
    groupers: dict[str, Grouper] = {}
    for name, _, seasons in (text.partition("=") for text in texts if texts != ("all",)):
        groupers[name] = SeasonGrouper(seasons.split(",")) if seasons else UniqueGrouper()
    return groupers


def _labels(data: xr.Dataset | xr.DataArray, name: str, texts: list[str]) -> pd.Index:
    """A dimension's labels as they are read, or as they are stored if `texts` are numbers."""
    if name not in data.dims:
        raise CovRegError(f"--sel names {name!r}, which is not among {listed(data.dims)}.")
    whole = data if isinstance(data, xr.Dataset) else data.coords.to_dataset()
    decoded = read_labels(whole, [], [name])
    if name not in decoded.dims:
        return data[name].to_index()
    are_numbers = all(re.fullmatch(r"(-?\d+(\.\d+)?)?(\.\.(-?\d+(\.\d+)?)?)?", t) for t in texts)
    source = str(decoded[name].attrs.get(times.SOURCE, ""))
    is_year = source.startswith("YYYY") and not any(re.search(r"\d{5}", text) for text in texts)
    if are_numbers and not is_year:
        return _named((data if source else decoded)[name].to_index(), decoded[name])
    if name not in decoded.coords:
        dates = [one for one in decoded.coords.values() if one.dims == (name,) and holds_dates(one)]
        other = dates[0] if dates else names_along(decoded, name)
        return (decoded[name] if other is None else other).to_index()
    return decoded[name].to_index()


def _positions(name: str, texts: list[str], labels: pd.Index, labelled: bool = True) -> np.ndarray:
    numbered = xr.DataArray(np.arange(len(labels)), {name: labels.rename(name)}, [name])
    chosen = indexer(name, texts, labels)
    try:
        if not labelled:
            return numbered.values[chosen]
        return numbered.sel({name: chosen}).values
    except (LookupError, TypeError, ValueError):
        raise CovRegError(
            f"Cannot select {listed(texts)} from {name!r}, whose labels are "
            f"{listed(map(label_text, labels), most=4)}. Give labels, or FIRST..LAST."
        ) from None


def _taken(data: Data, name: str, positions: np.ndarray) -> Data:
    """A file reads a slice far faster than a list of positions."""
    is_run = len(positions) and (np.diff(positions) == 1).all()
    result: Any = data.isel({name: slice(positions[0], positions[-1] + 1) if is_run else positions})
    return result


def select(data: Data, texts: tuple[str, ...]) -> Data:
    for name, values in split_pairs("--sel", texts).items():
        labels = _labels(data, name, values)
        labelled = name in data.coords or labels.dtype.kind not in "iu"
        data = _taken(data, name, _positions(name, values, labels, labelled))
    return data


def select_across(
    files: dict[str, xr.Dataset], texts: tuple[str, ...]
) -> tuple[dict[str, xr.Dataset], tuple[str, ...]]:
    """The files' selected parts, still unread, and the selections that must wait for their join."""
    if len(files) == 1:
        return {file: select(data, texts) for file, data in files.items()}, ()
    later = []
    for name, values in split_pairs("--sel", texts).items():
        if not all(name in data.dims and name in data.coords for data in files.values()):
            later += [f"{name}={value}" for value in values]
            continue
        own = {file: _labels(data, name, values) for file, data in files.items()}
        every = functools.reduce(lambda a, b: a if a.equals(b) else a.union(b), own.values())
        wanted = every[_positions(name, values, every)]
        if not len(wanted):
            raise CovRegError(f"No file has any {name!r} in {listed(values)}. Widen --sel.")
        kept = {file: np.flatnonzero(labels.isin(wanted)) for file, labels in own.items()}
        files = {file: _taken(files[file], name, at) for file, at in kept.items() if len(at)}
    return files, tuple(later)
