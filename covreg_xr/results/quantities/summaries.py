"""The calls of `Fit` that summarise Σ(x) and μ(x). They share their arguments."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, Literal, TypeVar

import xarray as xr

from covreg_xr.data.points import At
from covreg_xr.results.contents import FitContents
from covreg_xr.results.indices.weights import Weights
from covreg_xr.results.quantities.band import SimultaneousBand
from covreg_xr.results.quantities.query import summarise
from covreg_xr.results.quantities.request import Indexers, read_request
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
        request = read_request(self._state, quantity, indexers, named)
        if isinstance(stat, str) and stat == "band":
            statistic = SimultaneousBand.with_prob(prob, q, self._state.shape)
        else:
            statistic = Statistic.of(stat, prob, q, self._state.shape)
        return summarise(request.contents, quantity, request.selection, statistic)

    def covariance(
        self,
        indexers: Indexers = None,
        *,
        of: Weights = None,
        against: Weights = None,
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
                anything is computed. The second series' dimensions end in `2`.
            of: An index in place of the first series. A numeric DataArray gives its weights. A
                boolean one, or labels such as `{"lat": slice(-5, 5)}`, give the mean of those
                series, weighted by area where they have latitudes. Other dimensions are kept.
            against: An index in place of the second series.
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
        options |= {"of": of, "against": against}
        return self._summarise("covariance", indexers, **options, **indexers_kwargs)

    correlation = _like(covariance, "correlation", "The correlation of each draw of Σ(x).")
    """The correlation of each draw of Σ(x), summarised. Arguments: see `covariance`."""
    partial_correlation = _like(covariance, "partial_correlation", "Correlation given all others.")
    """The correlation of two series given all others. Arguments: see `covariance`."""
    regression = _like(covariance, "regression", "cov(y, z) / var(z), for z the second series.")
    """cov(y, z) / var(z), for z the index `against` or the second series. See `covariance`."""
    variance = _like(covariance, "variance", "The diagonal of Σ(x), without a second series.")
    """The diagonal of Σ(x). Arguments: see `covariance`."""
    mean = _like(covariance, "mean", "μ(x), in the data's units, without a second series.")
    """μ(x), in the data's units. Arguments: see `covariance`."""
