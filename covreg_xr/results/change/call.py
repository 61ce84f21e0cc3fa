"""`Fit.change`: from its arguments to its Dataset."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from covreg_xr.data.labels import coords_on, listed
from covreg_xr.data.layout import Layout
from covreg_xr.data.points import At, points_at
from covreg_xr.data.selection import Selection, select
from covreg_xr.errors import CovRegError
from covreg_xr.results import tiles
from covreg_xr.results.change.contrasts import PART, Difference, Range
from covreg_xr.results.change.discoveries import discoveries
from covreg_xr.results.change.samples import Samples, has_sample_value
from covreg_xr.results.contents import FitContents
from covreg_xr.results.indices.weights import Weights
from covreg_xr.results.quantities.query import dims_of_curves, summarise
from covreg_xr.results.quantities.request import Indexers, is_indexer, read_request
from covreg_xr.results.quantities.statistics import PROB, Statistic, require_probability
from covreg_xr.results.quantities.table import QUANTITIES

FDR = 0.05
_POINT = "<selected>"


class Changes:
    _state: FitContents

    def change(
        self,
        quantity: str = "correlation",
        before: Indexers = None,
        after: Indexers = None,
        *,
        fdr: float = FDR,
        prob: float = PROB,
        of: Weights = None,
        against: Weights = None,
        at: At = None,
        method: str | None = None,
        indexers: Indexers = None,
        **indexers_kwargs: Any,
    ) -> xr.Dataset:
        """How a quantity differs between two periods, or anywhere along x, and where that is clear.

        Args:
            quantity: The name of a method that takes the arguments of `covariance`.
            before: Indexers on the sample dimensions or the parts of their dates, such as
                `{"time": slice("1950", "1975")}` or `{"time.season": "MAM"}`.
            after: Those of the second period. Each draw is averaged over each period's points.
            fdr: The most that false findings are expected to make up of those called `clear`.
            prob: The probability inside `hdi`.
            of: As for `covariance`, as are `against`, `at`, `method` and the indexers.

        Returns:
            The posterior means `before`, `after` and `difference` (after less before), the
            difference's `hdi` on a dimension `bound`, `prob_increase`, `observed` and `clear`.
            `observed` is the difference of the plain sample values, which is not shrunk. `clear`
            tests it, favouring the elements where the posterior shows change; where there is none
            to test, `clear` rests on the posterior alone. Without periods: `range`, the mean of
            each draw's highest value less its lowest, and `clear`.
        """
        contents = self._state
        if not isinstance(quantity, str) or quantity not in QUANTITIES:
            raise CovRegError(f"quantity must be one of {listed(QUANTITIES)}, not {quantity!r}.")
        named = {"of": of, "against": against, "at": at, "method": method} | indexers_kwargs
        periods = {"before": before, "after": after}
        for name, value in periods.items():
            if is_indexer(contents, at, name, value):
                named[name], periods[name] = value, None
        if is_indexer(contents, at, "fdr", fdr) and not (isinstance(fdr, float) and 0 < fdr < 1):
            named["fdr"], fdr = fdr, FDR
        fdr, prob = require_probability("fdr", fdr, FDR), require_probability("prob", prob, PROB)
        if periods["before"] is None and periods["after"] is None:
            periods = {}
            if prob != PROB:
                raise CovRegError("prob is for the difference between before and after. Give them.")
        contents, selection = read_request(contents, quantity, indexers, named)
        dims_of_curves(selection)
        points = {k: points_in(contents.layout, k, v, at, method) for k, v in periods.items()}
        selection, inside = flattened(selection, points)
        samples = None
        if at is None and has_sample_value(QUANTITIES[quantity]):
            rows = selection.numbers[1].values.reshape(-1, inside.shape[1])[0]
            samples = Samples(self._state, contents.groups, rows % contents.layout.n_points)
        statistic: Statistic = Range("range", *contents.shape, samples=samples)
        if periods:
            statistic = Difference(
                "difference", *contents.shape, prob, periods=inside, samples=samples
            )
        _require_room([n for one in selection.numbers[2:] for n in one.shape], statistic.size)
        return _dataset(summarise(contents, quantity, selection, statistic).compute(), fdr, prob)


def _require_room(shape: list[int], parts: int) -> None:
    """Whether one element is clear depends on all others, so they cannot come chunk by chunk."""
    if tiles.is_large([*shape, parts]):
        raise CovRegError(
            f"That is {np.prod(shape, dtype=float):,.0f} elements, too many to hold. Choose "
            "a second series with an indexer, or an index with against=."
        )


def _dataset(table: xr.DataArray, fdr: float, prob: float) -> xr.Dataset:
    name = table.attrs["long_name"]
    units = {"units": table.attrs["units"]} if "units" in table.attrs else {}
    parts = {part: table.variable.isel({PART: i}) for i, part in enumerate(table[PART].values)}
    dims, known = table.dims[:-1], table.variable.isel({PART: 0}).notnull().values
    tails = np.where(known, 1 - parts["evidence"].values, np.nan)
    titles = {
        "before": f"{name} before",
        "after": f"{name} after",
        "difference": f"change in {name}",
        "observed": f"change in the sample {name}",
        "range": f"range of {name}",
    }
    variables: dict[str, Any] = {
        part: (dims, parts[part].values, {"long_name": title} | units)
        for part, title in titles.items()
        if part in parts
    }
    result = table.coords.to_dataset().drop_dims(PART)
    taken = {*result.coords, *dims}
    if "difference" in parts:
        ends = np.stack([parts["lower"].values, parts["higher"].values], axis=-1)
        attrs = {"long_name": titles["difference"], "prob": prob} | units
        # A variable cannot share its name with one of its dimensions.
        bound = "bound" + "_" * ("bound" in taken)
        variables["hdi"] = ((*dims, bound), ends, attrs)
        result = result.assign_coords({bound: np.array(["lower", "higher"], dtype=object)})
        rises = np.where(known, parts["prob_increase"].values, np.nan)
        variables["prob_increase"] = (dims, rises, {"long_name": "probability of an increase"})
    clear = discoveries(tails, fdr, parts["score"].values if "score" in parts else 0)
    variables["clear"] = (dims, clear, {"long_name": "clear change", "fdr": fdr})
    result = result.assign({key + "_" * (key in taken): one for key, one in variables.items()})
    return result.assign_attrs(quantity=table.name)


def points_in(layout: Layout, name: str, period: Any, at: At, method: str | None) -> np.ndarray:
    """The numbers of the points that a period's indexers select."""
    points = points_at(layout, at)
    dims = [dim for dim in points.sizes if dim not in layout.by]
    on_points = [n for n, c in points.coords.coords.items() if c.ndim == 1 and c.dims[0] in dims]
    known = dict.fromkeys([*dims, *on_points])
    if not isinstance(period, Mapping) or not period:
        raise CovRegError(
            f"{name} takes indexers, such as {{{next(iter(known), 'time')!r}: slice(a, b)}}, "
            f"not {period!r:.60}. Give both before and after, or neither."
        )
    if unknown := [k for k in period if k not in known and str(k).rpartition(".")[0] not in known]:
        raise CovRegError(f"{name} selects points by {listed(known)}, not by {listed(unknown)}.")
    return select(layout, matrix=False, at=at, indexers=period, method=method).numbers[1].values


def flattened(
    selection: Selection, periods: Mapping[str, np.ndarray]
) -> tuple[Selection, np.ndarray]:
    """The selection with its points on one dimension, and (periods, points): which lie in each.

    Points that lie in no period are dropped. Without periods, all are kept.
    """
    groups, points, *series = selection.numbers
    shared = {dim: size for dim, size in points.sizes.items() if dim in groups.dims}
    if not points.size:
        raise CovRegError("The indexers select no points. Widen them.")
    numbers = points.transpose(*shared, ...).values.reshape(*shared.values(), -1)
    first = numbers.reshape(-1, numbers.shape[-1])[0]
    inside = np.array([np.isin(first, one) for one in periods.values()]).reshape(-1, len(first))
    for name, own in zip(periods, inside, strict=True):
        if not own.any():
            raise CovRegError(f"{name} selects none of the points. Check it against their labels.")
    kept = inside.any(axis=0) if periods else slice(None)
    points = xr.Variable((*shared, _POINT), numbers[..., kept])
    coords = coords_on(selection.coords, {dim for one in (groups, *series) for dim in one.dims})
    return Selection([groups, points, *series], selection.x, coords), inside[:, kept]
