"""The columns of charts' tables that say where each number belongs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from covreg_xr.plotting.source import measure
from covreg_xr.plotting.source.index import Index, Side
from covreg_xr.plotting.source.periods import Average
from covreg_xr.plotting.source.reader import Group, Point, Reader

Columns = dict[str, Any]
_RESERVED = ("plot", "quantity", "value", "lower", "higher", "clear")


def long_table(
    keys: Sequence[Mapping[Any, Any]], quantity: Any, value: Any, interval: np.ndarray | None = None
) -> pd.DataFrame:
    """A row for each value, after the `keys`. One of those whose name is taken ends in `_`."""
    columns: Columns = {}
    for name, values in (item for one in keys for item in one.items()):
        is_taken = str(name) in (*_RESERVED, *columns)
        columns[str(name) + "_" * is_taken] = str(values) if isinstance(values, tuple) else values
    ends = {} if interval is None else {"lower": interval[:, 0], "higher": interval[:, 1]}
    return pd.DataFrame(columns | {"quantity": quantity, "value": value} | ends)


def point_columns(reader: Reader, point: Point | Average, group: Group) -> Columns:
    """The labels of a `by` group, and the predictors that are held still or what is averaged."""
    if isinstance(point, Average):
        return reader.select(group) | {"at": point.name} | dict[Any, Any](point.labels)
    held = zip(reader.predictors, point, strict=False)
    return reader.select(group) | {one.name: one.column[at] for one, at in held if at is not None}


def side_columns(reader: Reader, *sides: Side | None) -> Columns:
    """The name of each of a pair and, unless it is an index, its coordinates."""
    found: Columns = {}
    for suffix, side in zip(("", "2"), sides, strict=False):
        if isinstance(side, Index):
            found[f"series{suffix}"] = measure.name_of(reader, side)
        elif side is not None:
            found |= {k: v[0] for k, v in reader.catalog.columns([side], suffix).items()}
    return found
