"""Predictors whose values are labels."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import pandas as pd
import xarray as xr

from covreg_xr.data.labels import label_text

#: The label that stands in `at=` for one more group, of which nothing else is known.
POPULATION = "population"
# The attribute that lists the predictors that are read from a variable as labels, though they may
# be numbers or dates.
_ATTRIBUTE = "categorical_predictors"


def mark(data: xr.Dataset, sources: dict[str, str], grouped: Iterable[str]) -> xr.Dataset:
    """The data, marked where a predictor is `grouped` or has pandas' categorical type.

    Args:
        sources: The variable or dimension behind each predictor.
    """
    data, grouped = data.copy(), set(grouped)
    for name, source in sources.items():
        is_categorical = name == source and isinstance(data[name].dtype, pd.CategoricalDtype)
        if (name in grouped or is_categorical) and not is_marked(data[source], name):
            if source not in data.variables:
                data = data.assign_coords({source: data[source].values})
            names = data.variables[source].attrs.get(_ATTRIBUTE)
            data.variables[source].attrs[_ATTRIBUTE] = f"{names}\n{name}" if names else name
    return data


def is_marked(source: xr.DataArray, name: str) -> bool:
    return name in str(source.attrs.get(_ATTRIBUTE, "")).split("\n")


def distinct(values: pd.Index) -> tuple[Any, ...]:
    """The labels in order, so that their numbers do not depend on the order of the rows."""
    labels = values.dropna().unique()
    try:
        return tuple(sorted(labels))
    except TypeError:
        return tuple(sorted(labels, key=label_text))


def like(values: pd.Index, labels: tuple[Any, ...]) -> pd.Index:
    """The values, where one that is written as a label is that label: `"1"` for 1, and back."""
    known, by_text = set(labels), {label_text(one): one for one in labels}
    if known.issuperset(values):
        return values
    return pd.Index([v if v in known else by_text.get(label_text(v), v) for v in values])
