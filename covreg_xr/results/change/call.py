"""`Fit.change` and `Fit.contrast`: from their arguments to their Dataset."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from covreg_xr.data.conventions.units import conversion
from covreg_xr.data.grouping import GroupBy
from covreg_xr.data.labels import listed
from covreg_xr.data.points import At
from covreg_xr.errors import CovRegError
from covreg_xr.results import tiles
from covreg_xr.results.change.draws import DIFFERENCE, Average, Difference, Range, difference_of
from covreg_xr.results.change.inference import compare
from covreg_xr.results.change.question import Block, Place, Question
from covreg_xr.results.contents import FitContents
from covreg_xr.results.indices.weights import Weights
from covreg_xr.results.quantities.latent import labelled_as_scores
from covreg_xr.results.quantities.request import Indexers, is_indexer
from covreg_xr.results.quantities.statistics import PROB, require_probability

FDR = 0.05
_RANGE = "range", "p_value"
_COMPARISON = *DIFFERENCE, "observed", "observed lower", "observed higher", "p_value"

# A block's table, (*series, the posterior's parts); its tests, (the other parts, distinct
# elements); and the place of each element among those.
Answer = tuple[np.ndarray, np.ndarray, np.ndarray]


class Changes:
    _state: FitContents

    def change(
        self,
        quantity: str = "correlation",
        before: Indexers = None,
        after: Indexers = None,
        *,
        groupby: GroupBy = None,
        fdr: float = FDR,
        prob: float = PROB,
        of: Weights = None,
        against: Weights = None,
        given: Weights | Sequence[Weights] = None,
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
            groupby: Asks the question within each group of points, such as each `"time.season"`.
            fdr: The most that false findings are expected to make up of those called `clear`.
            prob: The probability inside `hdi` and `observed_interval`.
            of: As for `covariance`, as are `against`, `at`, `method` and the indexers.
            given: As for `partial_correlation`.

        Returns:
            From the posterior: the means `before`, `after` and `difference` (after less before),
            the difference's `hdi` on a dimension `bound`, and `prob_increase`. From each element's
            own rows: the difference of the sample values, `observed`, its `observed_interval` and
            its `p_value`, which is NaN if the rows are too few. `clear` is Benjamini and Hochberg's
            rule on the p-values of the distinct pairs. Without periods: `range`, the mean of each
            draw's highest value less its lowest, `p_value` and `clear`.
        """
        named: dict[str, Any] = {"of": of, "against": against, "given": given, "groupby": groupby}
        named |= {"at": at, "method": method} | indexers_kwargs
        ends = {"before": before, "after": after}
        for name, value in ends.items():
            if is_indexer(self._state, at, name, value):
                named[name], ends[name] = value, None
        fdr, prob = _levels(self._state, named, fdr, prob)
        is_anywhere = ends["before"] is None and ends["after"] is None
        if is_anywhere and prob != PROB:
            raise CovRegError("prob is for the difference between before and after. Give them.")
        asked, shape = Question(self._state, quantity, indexers, named), self._state.shape
        periods = [] if is_anywhere else [asked.period(*one) for one in ends.items()]

        def answer(place: Place) -> Answer | None:
            block = asked.block(place)
            inside = np.array([np.isin(block.points, one) for one in periods])
            if not (len(block.points) and all(one.any() for one in inside)):
                return None
            pairs, which = np.unique(asked.pairs(block, asked.series_sizes), False, True, axis=1)
            sample = asked.sample(block, pairs)
            if is_anywhere:
                table = asked.summary(block, Range("range", *shape))
                return table.values, sample.constancy(asked.rows(block))[None], which
            estimates = sample.estimates([asked.rows(block, one) for one in inside])
            kept = inside.any(axis=0)
            weights = (inside * block.weights / (inside @ block.weights)[:, None])[:, kept]
            statistic = Difference("difference", *shape, prob, periods=weights)
            table = asked.summary(block._replace(points=block.points[kept]), statistic)
            return table.values, compare(asked.entry, estimates, prob), which

        parts = _RANGE if is_anywhere else _COMPARISON
        table = _table(answer, asked.block_sizes, asked.series_sizes, parts, fdr)
        return _dataset(table, asked, asked.selection.coords, fdr, prob)

    def contrast(
        self,
        other: Changes,
        quantity: str = "correlation",
        *,
        groupby: GroupBy = None,
        fdr: float = FDR,
        prob: float = PROB,
        of: Weights = None,
        against: Weights = None,
        given: Weights | Sequence[Weights] = None,
        at: At = None,
        method: str | None = None,
        indexers: Indexers = None,
        **indexers_kwargs: Any,
    ) -> xr.Dataset:
        """How a quantity differs between two records, and where that is clear.

        The records are taken as independent. They may differ in dates and length.

        Args:
            other: Another fit. Series and groups are matched by label, and those that only one
                fit has are left out.
            quantity: As for `change`, as are the other arguments. Each applies to each fit on its
                own, so a box in `of=` or `against=` gives an index on each grid.

        Returns:
            The Dataset of `change`, with this fit's average as `before` and the other's as `after`.
        """
        if not isinstance(other, Changes):
            raise CovRegError(
                f"contrast takes another fit, not {type(other).__name__}. Fit the other record "
                "with .covreg.fit first, or open its fit with cx.load."
            )
        named: dict[str, Any] = {"of": of, "against": against, "given": given, "groupby": groupby}
        named |= {"at": at, "method": method} | indexers_kwargs
        fdr, prob = _levels(self._state, named, fdr, prob)
        both = [Question(fit._state, quantity, indexers, named) for fit in (self, other)]
        _require_same_units(*both)
        coords, sizes = _matched(*both), both[0].series_sizes
        most = tiles.CHUNK_SIZE / max(math.prod(one.fitted.shape) for one in both)

        def draws(asked: Question, block: Block, tile: tiles.Tile) -> np.ndarray:
            where, weights = dict(zip(sizes, tile, strict=True)), np.outer([0, 1], block.weights)
            series = [one.isel(where, missing_dims="ignore") for one in block.series]
            statistic = Average("average", *asked.fitted.shape, periods=weights)
            return (
                asked.summary(block._replace(series=series), statistic).transpose(*sizes, ...).data
            )

        def answer(place: Place) -> Answer | None:
            blocks = [(one, one.block(place)) for one in both]
            if not all(len(block.points) for _, block in blocks):
                return None
            table = np.empty((*sizes.values(), len(DIFFERENCE)))
            for tile in tiles.tiles(table.shape[:-1], tiles.halved(table.shape[:-1], most)):
                first, second = (draws(*one, tile) for one in blocks)
                # Fits with one seed share their random numbers, draw by draw.
                table[tile] = difference_of(first, second[..., ::-1], prob)
            pairs = [asked.pairs(block, sizes) for asked, block in blocks]
            _, distinct, which = np.unique(pairs[0], True, True, axis=1)
            estimates = [
                asked.sample(block, own[:, distinct]).estimates([asked.rows(block)])[0]
                for (asked, block), own in zip(blocks, pairs, strict=True)
            ]
            return table, compare(both[0].entry, estimates, prob), which

        table = _table(answer, both[0].block_sizes | both[1].block_sizes, sizes, _COMPARISON, fdr)
        result = _dataset(table, both[0], coords, fdr, prob)
        return result.assign_attrs(other_model=repr(other._state.model))


def _levels(
    contents: FitContents, named: dict[str, Any], fdr: Any, prob: Any
) -> tuple[float, float]:
    """`fdr` and `prob`. An `fdr` that is a label of a dimension of that name goes into `named`."""
    if is_indexer(contents, named["at"], "fdr", fdr) and not (
        isinstance(fdr, float) and 0 < fdr < 1
    ):
        named["fdr"], fdr = fdr, FDR
    return require_probability("fdr", fdr, FDR), require_probability("prob", prob, PROB)


def _matched(first: Question, second: Question) -> xr.Dataset:
    """Cuts both selections down to the labels that they share, and gives those."""
    advice = "Give both the same labels, or compare an index of each, with of= and against=."
    if first.series_sizes.keys() != second.series_sizes.keys():
        raise CovRegError(
            f"This fit's series lie on {listed(first.series_sizes) or 'no dimension'}, and the "
            f"other's on {listed(second.series_sizes) or 'none'}. {advice}"
        )
    frames = [
        one.coords.assign({f"<{k}>": numbers for k, numbers in enumerate(one.numbers)})
        for one in (first.selection, second.selection)
    ]
    try:
        frames = list(xr.align(*frames, join="inner"))
    except ValueError as error:
        raise CovRegError(f"The two fits cannot be matched: {error}. {advice}") from None
    for asked, frame in zip((first, second), frames, strict=True):
        numbers = [frame.variables[f"<{k}>"] for k in range(len(asked.selection.numbers))]
        asked.selection = replace(asked.selection, numbers=numbers)
        if empty := [dim for dim, size in asked.selection.sizes.items() if not size]:
            raise CovRegError(f"The two fits share no label along {listed(empty)}. {advice}")
    own, others = (frame.coords.to_dataset() for frame in frames)
    return own.merge(others, compat="minimal", join="exact", combine_attrs="override")


def _require_same_units(first: Question, second: Question) -> None:
    """K and °C are the same but for a mean, and a correlation is the same in any units."""
    entry, own, other = first.entry, first.fitted.layout, second.fitted.layout
    pairs = [(name, name) for name in own.variables if name in other.variables]
    if len(own.variables) == len(other.variables) == 1:
        pairs = [(own.variables[0], other.variables[0])] * bool(sum(entry.powers))
    if entry.is_correlation:
        return
    if first.fitted.ranked.any() != second.fitted.ranked.any():
        raise CovRegError(
            f"With rank margins a {first.quantity} is that of latent scores, and only one of the "
            "fits has them. Compare correlations, or fit both with the same margins."
        )
    for name, twin in pairs * (not first.fitted.ranked.all()):
        attrs = other.data[twin].attrs, own.data[name].attrs
        step = conversion(twin, *attrs, "this fit")
        if step and (step.scale != 1 or entry.is_location):
            raise CovRegError(
                f"This fit is in {attrs[1]['units']!r}, and the other in {attrs[0]['units']!r}. "
                "Convert one record and fit it again, or compare correlations."
            )


def _table(
    answer: Callable[[Place], Answer | None],
    blocks: Mapping[Hashable, int],
    series: Mapping[Hashable, int],
    parts: tuple[str, ...],
    fdr: float,
) -> dict[str, xr.Variable]:
    """Each part of every element, and `clear`, which counts each distinct element once."""
    shape = *blocks.values(), *series.values()
    if tiles.is_large([*shape, len(parts)]):
        raise CovRegError(
            f"That is {np.prod(shape, dtype=float):,.0f} elements, too many to hold. Choose "
            "a second series with an indexer, or an index with against=."
        )
    table, distinct = np.full((*shape, len(parts)), np.nan), []
    for index in np.ndindex(*blocks.values()):
        if found := answer(dict(zip(blocks, index, strict=True))):
            posterior, tests, which = found
            own = tests.T[which.ravel()].reshape(*series.values(), len(tests))
            table[index] = np.concatenate([posterior, own], axis=-1)
            distinct.append(tests[-1][~np.isnan(tests[-1])])
    if not distinct:
        raise CovRegError(
            "No group has points on both sides. Group by a part of the dates they share."
        )
    # Benjamini and Hochberg: the largest p-value that is at most fdr × its rank / their number.
    p_values = np.sort(np.concatenate(distinct))
    limits = fdr * np.arange(1, len(p_values) + 1) / max(len(p_values), 1)
    largest = p_values[p_values <= limits].max(initial=-1)
    arrays = dict(zip(parts, np.moveaxis(table, -1, 0), strict=True))
    arrays["clear"] = arrays["p_value"] <= largest
    return {name: xr.Variable((*blocks, *series), one) for name, one in arrays.items()}


def _dataset(
    table: dict[str, xr.Variable], asked: Question, coords: xr.Dataset, fdr: float, prob: float
) -> xr.Dataset:
    attrs = {k: v for k, v in asked.labels.attrs.items() if k != "stat"}
    name, units = attrs.pop("long_name"), {k: attrs.pop(k) for k in {"units"} & set(attrs)}
    labels = xr.DataArray(table["clear"], coords.coords, attrs={"long_name": name})
    result = labelled_as_scores(
        labels, asked.fitted, asked.selection.numbers[2:]
    ).coords.to_dataset()
    taken = {*result.coords, *labels.dims}
    if "difference" in table:
        # A variable cannot share its name with one of its dimensions.
        bound = "bound" + "_" * ("bound" in taken)
        result = result.assign_coords({bound: np.array(["lower", "higher"], dtype=object)})
        for key, prefix in (("hdi", ""), ("observed_interval", "observed ")):
            ends = xr.Variable.concat([table[f"{prefix}lower"], table[f"{prefix}higher"]], bound)
            table[key] = ends.transpose(..., bound)
        table["prob_increase"] = table["prob_increase"].where(table["difference"].notnull())
    described = {
        "before": {"long_name": f"{name} before"} | units,
        "after": {"long_name": f"{name} after"} | units,
        "difference": {"long_name": f"change in {name}"} | units,
        "observed": {"long_name": f"change in the sample {name}"} | units,
        "range": {"long_name": f"range of {name}"} | units,
        "hdi": {"long_name": f"change in {name}", "prob": prob} | units,
        "observed_interval": {"long_name": f"change in the sample {name}", "prob": prob} | units,
        "prob_increase": {"long_name": "probability of an increase"},
        "p_value": {"long_name": "p-value of no change"},
        "clear": {"long_name": "clear change", "fdr": fdr},
    }
    for key in (key for key in described if key in table):
        result[key + "_" * (key in taken)] = table[key].dims, table[key].data, described[key]
    return result.assign_attrs(attrs, quantity=asked.quantity)
