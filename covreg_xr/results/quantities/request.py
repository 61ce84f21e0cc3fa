"""The arguments that say which cells of a quantity are wanted."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import xarray as xr

from covreg_xr.data.labels import listed
from covreg_xr.data.points import At, points_at
from covreg_xr.data.selection import Selection, select
from covreg_xr.errors import CovRegError
from covreg_xr.results.contents import FitContents
from covreg_xr.results.indices.moments import with_indices
from covreg_xr.results.indices.weights import SERIES, weights_of
from covreg_xr.results.quantities.table import QUANTITIES, WITH_GIVEN

Indexers = Mapping[Any, Any] | None


class Request(NamedTuple):
    contents: FitContents  # with any indices as further series
    selection: Selection


def is_indexer(contents: FitContents, at: At, name: str, value: Any) -> bool:
    """Whether a keyword selects on a dimension or coordinate of the same name."""
    if value is None or isinstance(value, Mapping):  # A Dataset is one, and neither is a label.
        return False
    data = contents.layout.data
    points = data if at is None else points_at(contents.layout, at).coords
    return any(name in one.coords or name in one.dims for one in (data, points))


def taken(contents: FitContents, named: dict[str, Any], name: str) -> Any:
    """An argument, out of the keywords, unless it selects on a coordinate of its name."""
    is_label = is_indexer(contents, named.get("at"), name, named.get(name))
    return None if is_label else named.pop(name, None)


def read_request(
    contents: FitContents,
    quantity: str,
    indexers: Indexers,
    named: Mapping[str, Any],
    given: Any = None,
) -> Request:
    """`named` holds `of`, `against`, `at`, `method` and the indexers that came as keywords."""
    layout, entry, named = contents.layout, QUANTITIES[quantity], dict(named)
    at, method = named.pop("at", None), named.pop("method", None)
    if indexers is not None and not isinstance(indexers, Mapping):
        dim = (*layout.series.dims, *layout.dims)[0]
        raise CovRegError(
            f"Indexers name their dimension, as in .sel: fit.{quantity}({dim}={indexers!r:.60})."
            + " Weights go in of= or against=." * isinstance(indexers, xr.DataArray)
        )
    if given is not None:
        if quantity not in WITH_GIVEN:
            raise CovRegError(f"given goes with {listed(WITH_GIVEN)}, not with {quantity}.")
        entry, given = WITH_GIVEN[quantity], given if isinstance(given, list | tuple) else [given]
        if not given:
            raise CovRegError("given is empty. Name what to hold fixed, or leave it out.")
        given = [weights_of(contents, "given", one, method) for one in given]
    sides: list[xr.DataArray | None] = []
    for side, name in enumerate(("of", "against")):
        value = None if is_indexer(contents, at, name, named.get(name)) else named.pop(name, None)
        if value is not None and entry.given_others:
            raise CovRegError(
                f"Given all other series, an index has nothing left to vary. Leave out {name}."
                " For an index, name what to hold fixed with partial_correlation's given=."
            )
        if value is not None and side >= len(entry.powers):
            raise CovRegError(f"A {quantity} has no second series. Give the index as of=.")
        sides.append(None if value is None else weights_of(contents, name, value, method))
    if twice := set(indexers or ()) & set(named):
        raise CovRegError(f"{twice.pop()!r} is selected twice. Give it once.")
    first, second = sides
    if first is not None and second is not None:
        shared = {*first.dims, *first.coords} & {*second.dims, *second.coords}
        sides[1] = second.rename({name: f"{name}2" for name in shared - {*layout.by, SERIES}})
    contents, indices = with_indices(contents, sides, given)
    matrix, chosen = len(entry.powers) == 2, {**(indexers or {}), **named}
    selection = select(
        layout, matrix=matrix, at=at, indexers=chosen, method=method, indices=indices
    )
    return Request(contents, selection)
