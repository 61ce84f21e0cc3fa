"""The calls of `Fit` that summarise Σ(x) and μ(x). They share their arguments."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, Literal, TypeVar

import xarray as xr

from covreg_xr.data.grouping import GroupBy, grouped
from covreg_xr.data.points import At
from covreg_xr.results.contents import FitContents
from covreg_xr.results.indices.weights import Weights
from covreg_xr.results.quantities.band import SimultaneousBand
from covreg_xr.results.quantities.query import summarise
from covreg_xr.results.quantities.request import Indexers, read_request, taken
from covreg_xr.results.quantities.statistics import PROB, Stat, Statistic

Method = TypeVar("Method", bound=Callable[..., xr.DataArray])


def _like(method: Method, quantity: str, definition: str) -> Method:
    """The method for another quantity, with the same signature and help."""
    call: Any = functools.wraps(method)(
        lambda self, *given, **options: self._summarise(quantity, *given, **options)
    )
    call.__name__, call.__qualname__ = quantity, f"Summaries.{quantity}"
    call.__doc__ = "\n".join([definition, *(method.__doc__ or "").splitlines()[1:]])
    return call


class Summaries:
    _state: FitContents

    def _summarise(self, quantity: str, /, indexers: Indexers = None, **named: Any) -> xr.DataArray:
        stat, prob, q = named.pop("stat", "mean"), named.pop("prob", PROB), named.pop("q", None)
        groupby, given = (taken(self._state, named, name) for name in ("groupby", "given"))
        contents, selection = read_request(self._state, quantity, indexers, named, given)
        selection = grouped(contents.layout, selection, groupby, named.get("at"))
        if isinstance(stat, str) and stat == "band":
            statistic = SimultaneousBand.with_prob(prob, q, self._state.shape)
        else:
            statistic = Statistic.of(stat, prob, q, self._state.shape)
        result = summarise(contents, quantity, selection, statistic)
        # With names of their own, a mean and its interval can share a Dataset.
        return result if stat in ("mean", "draws") else result.rename(f"{quantity}_{stat}")

    def covariance(
        self,
        indexers: Indexers = None,
        *,
        of: Weights = None,
        against: Weights = None,
        groupby: GroupBy = None,
        at: At = None,
        stat: Stat | Literal["band"] = "mean",
        prob: float = 0.95,
        q: Any = None,
        method: str | None = None,
        **indexers_kwargs: Any,
    ) -> xr.DataArray:
        """Σ(x), in the data's units.

        Args:
            indexers: Labels, lists or slices, as in `.sel`; also as keywords. They apply before
                anything is computed. The second series' dimensions end in `2`. Parts of dates
                select too: `{"time.month": [6, 7]}`.
            of: An index in place of the first series. A numeric DataArray gives its weights. A
                boolean one, or labels such as `{"lat": slice(-5, 5)}`, give the mean of those
                series, weighted by area where they have latitudes. Other dimensions are kept.
            against: An index in place of the second series.
            groupby: Average each draw over groups of the points, which then replace the sample
                dimensions. It takes what xarray's `groupby` takes: `"time.month"`, a list of names,
                a DataArray, or `{"time": SeasonGrouper(["DJF", "JJAS"])}`. `()` is one group.
            at: New values of the predictors, such as `{"time": dates}`. Default: the data's own.
            stat: `"mean"`, `"sd"`, `"hdi"`, `"quantile"`, `"draws"`, or `"band"`: an interval
                that holds the whole curve along the sample dimensions.
            prob: The probability inside the interval, for `"hdi"` and `"band"`.
            q: The levels, for `"quantile"`. Default: the median and the central `prob` interval.
            method: For inexact labels, as in `.sel`: `"nearest"`, `"pad"` or `"backfill"`.

        Returns:
            An array on the `by`, sample and series dimensions, the series dimensions again, and
            those of `stat`. It is backed by Dask if it is large.
        """
        options = {"at": at, "stat": stat, "prob": prob, "q": q, "method": method}
        options |= {"of": of, "against": against, "groupby": groupby}
        return self._summarise("covariance", indexers, **options, **indexers_kwargs)

    correlation = _like(covariance, "correlation", "The correlation of each draw of Σ(x).")
    """The correlation of each draw of Σ(x), summarised. Arguments: see `covariance`."""
    variance = _like(covariance, "variance", "The diagonal of Σ(x), without a second series.")
    """The diagonal of Σ(x). Arguments: see `covariance`."""
    mean = _like(covariance, "mean", "μ(x), in the data's units, without a second series.")
    """μ(x), in the data's units. Arguments: see `covariance`."""

    def partial_correlation(
        self,
        indexers: Indexers = None,
        *,
        of: Weights = None,
        against: Weights = None,
        given: Weights | Sequence[Weights] = None,
        groupby: GroupBy = None,
        at: At = None,
        stat: Stat | Literal["band"] = "mean",
        prob: float = 0.95,
        q: Any = None,
        method: str | None = None,
        **indexers_kwargs: Any,
    ) -> xr.DataArray:
        """The correlation of two series with others held fixed: by default, all the others.

        Args:
            given: What to hold fixed: a series or an index, written as for `against`, or a list of
                those. The other arguments are those of `covariance`.
        """
        options = {"at": at, "stat": stat, "prob": prob, "q": q, "method": method}
        options |= {"of": of, "against": against, "groupby": groupby, "given": given}
        return self._summarise("partial_correlation", indexers, **options, **indexers_kwargs)

    regression = _like(
        partial_correlation, "regression", "cov(y, z) / var(z), for z the second series or index."
    )
    """cov(y, z) / var(z), for z the second series or index. See `partial_correlation`."""
