"""`--sel NAME=LABEL`: text from the command line as labels of the data."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import click
import pandas as pd
import xarray as xr

from covreg_xr.data.labels import label_text, listed
from covreg_xr.errors import CovRegError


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
        raise CovRegError(f"{name!r} holds numbers, and {text!r} is not one.") from None


def indexer(name: str, texts: list[str], labels: pd.Index) -> slice | list[Any]:
    """Labels, a whole year or month, or `FIRST..LAST`, where either end may be left out."""
    dated = labels.dtype.kind == "M" or hasattr(next(iter(labels), None), "calendar")
    if len(texts) == 1 and dated and re.fullmatch(r"\d{4}(-\d\d)?", texts[0]):
        return slice(texts[0], texts[0])
    if len(texts) == 1 and ".." in texts[0] and texts[0] not in labels.astype(str):
        ends = [typed(end, name, labels) if end else None for end in texts[0].split("..", 1)]
        if labels.dtype.kind in "fiu" and None not in ends:
            ends.sort(reverse=len(labels) > 1 and labels.is_monotonic_decreasing)
        return slice(*ends)
    return [typed(text, name, labels) for text in texts]


def select(data: xr.Dataset | xr.DataArray, texts: tuple[str, ...]) -> xr.Dataset | xr.DataArray:
    for name, values in split_pairs("--sel", texts).items():
        if name not in data.dims:
            raise CovRegError(f"--sel names {name!r}, which is not among {listed(data.dims)}.")
        labels = data[name].to_index()
        try:
            data = data.sel({name: indexer(name, values, labels)})
        except CovRegError:
            raise
        except (LookupError, TypeError, ValueError):
            raise CovRegError(
                f"Cannot select {listed(values)} from {name!r}, whose labels are "
                f"{listed(map(label_text, labels), most=4)}. Give labels, or FIRST..LAST."
            ) from None
    return data
