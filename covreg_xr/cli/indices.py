"""Flags that name a fit's cells. An index is a box, labels, or a file of weights."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from covreg_xr.cli.selection import indexer, labels_of, read_groupby, split_pairs, typed
from covreg_xr.data.labels import geographic_kind, listed
from covreg_xr.errors import CovRegError
from covreg_xr.fit import Fit
from covreg_xr.io.files import open_data
from covreg_xr.io.stores import find_store
from covreg_xr.io.tables.sheet.source import read_grid

_TRUTH = {"true": True, "false": False}


def read_flags(fit: Fit, flags: dict[str, Any]) -> dict[str, Any]:
    """The flags, with those that name series, points or periods as the fit's calls take them."""
    indices = {k: _read_index(fit, f"--{k}", flags[k]) for k in ("of", "against") if k in flags}
    sources = [fit.data, *(one for one in indices.values() if not isinstance(one, dict))]
    if (lags := fit.settings.get("lags")) is not None:
        steps = next(iter(lags.values())) if isinstance(lags, dict) else lags
        sources.append(xr.Dataset(coords={"lag": steps}))
    found = flags | indices
    for name, value in flags.items():
        match name:
            case "sel" | "before" | "after":
                pairs = split_pairs(f"--{name}", value).items()
                found[name] = {k: indexer(k, v, labels_of(sources, k)) for k, v in pairs}
            case "at":
                pairs = split_pairs("--at", value).items()
                found[name] = {k: [typed(t, k, labels_of(sources, k)) for t in v] for k, v in pairs}
            case "given":
                found[name] = [_read_index(fit, "--given", (text,)) for text in value]
            case "groupby":
                found[name] = read_groupby(value)
            case "nearest":
                found[name] = "nearest"
    return found


def _read_index(fit: Fit, flag: str, texts: tuple[str, ...]) -> Any:
    """The value of `of=` or `against=`."""
    if len(texts) == 1 and ("=" not in texts[0] or Path(texts[0]).exists()):
        path = Path(texts[0])
        if not path.exists():
            raise CovRegError(
                f"There is no file {path}. {flag} takes a file of weights, or a box such as "
                "lat=-5..5,lon=-170..-120."
            )
        return _from_table(fit, path) if find_store(path) is None else _from_store(fit, path)
    pairs = tuple(pair for text in texts for pair in re.split(r",(?=\w+=)", text))
    places = {name for name, one in fit.data.coords.items() if geographic_kind(one)}
    return {
        name: indexer(name, own, labels_of([fit.data], name), box=name in places)
        for name, own in split_pairs(flag, pairs).items()
    }


def _from_store(fit: Fit, path: Path) -> xr.Dataset | xr.DataArray:
    """A lone variable weights the fit's series whatever its name. Several are matched by name."""
    with open_data(path) as stored:
        bounds = [one.attrs.get("bounds") for one in stored.coords.values()]
        weights = stored.drop_vars(bounds, errors="ignore").load()
    assert isinstance(weights, xr.Dataset)
    first, *others = weights.data_vars
    return weights if others or first in fit._state.layout.variables else weights[first]


def _from_table(fit: Fit, path: Path) -> xr.DataArray:
    """A header, columns of labels, and a last column of numbers or of true and false."""
    header, *rows = read_grid(path).cells.tolist() or [[]]
    if len(header) < 2 or not rows or len(set(header)) < len(header):
        columns = ",".join([*map(str, fit.series_dims), "weight"])
        raise CovRegError(f"{path} needs a header such as {columns}, and a row for each series.")
    *given, texts = zip(*rows, strict=True)
    if {text.lower() for text in texts} <= set(_TRUTH):
        values = np.array([_TRUTH[text.lower()] for text in texts])
    else:
        values = np.array([typed(text or "0", header[-1], pd.Index([0.5])) for text in texts]) * 1.0
    # Stations that are numbered in the fit may be given by name.
    names = fit._state.layout.series.names
    names = {dim: names[dim] for dim in header[:-1] if dim in names and dim not in fit.data.indexes}
    labels = {
        dim: [typed(text, dim, names.get(dim, labels_of([fit.data], dim))) for text in column]
        for dim, column in zip(header[:-1], given, strict=True)
    }
    index = pd.DataFrame(labels).set_index(header[:-1]).index
    if not index.is_unique:
        raise CovRegError(f"{path} repeats {listed(index[index.duplicated()])}. Give each once.")
    weights = pd.Series(values, index).to_xarray().fillna(0).astype(values.dtype)
    for dim, known in names.items():
        if unknown := set(labels[dim]) - set(known):
            raise CovRegError(f"{path} names {listed(unknown)}. The fit has {listed(known)}.")
        weights = weights.reindex({dim: known}, fill_value=False).drop_vars(dim)
    return weights
