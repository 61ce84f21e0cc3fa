"""The calls of `Fit` that summarise Σ(x) and μ(x). They share their arguments."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import xarray as xr

from covreg_xr.data.points import At
from covreg_xr.data.selection import select
from covreg_xr.errors import CovRegError
from covreg_xr.results.contents import FitContents
from covreg_xr.results.quantities.query import summarise
from covreg_xr.results.quantities.statistics import PROB, Stat, Statistic
from covreg_xr.results.quantities.table import QUANTITIES

Indexers = Mapping[Any, Any] | None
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
        contents = self._state
        defaults = {"at": None, "method": None, "stat": "mean", "prob": PROB, "q": None}
        at, method, stat, prob, q = (named.pop(*item) for item in defaults.items())
        if indexers is not None and not isinstance(indexers, Mapping):
            dim = (*contents.layout.series.dims, *contents.layout.dims)[0]
            raise CovRegError(
                f"Indexers name their dimension, as in .sel: fit.{quantity}({dim}={indexers!r})."
            )
        if twice := set(indexers or ()) & set(named):
            raise CovRegError(f"{twice.pop()!r} is selected twice. Give it once.")
        statistic = Statistic.of(stat, prob, q, contents.shape)
        matrix, chosen = len(QUANTITIES[quantity].powers) == 2, {**(indexers or {}), **named}
        selection = select(contents.layout, matrix=matrix, at=at, indexers=chosen, method=method)
        return summarise(contents, quantity, selection, statistic)

    def covariance(
        self,
        indexers: Indexers = None,
        *,
        at: At = None,
        stat: Stat = "mean",
        prob: float = 0.95,
        q: Any = None,
        method: str | None = None,
        **indexers_kwargs: Any,
    ) -> xr.DataArray:
        """Σ(x), in the data's units.

        Args:
            indexers: Labels, lists or slices, as in `.sel`; also as keywords. They apply before
                anything is computed. The second series' dimensions end in `2`.
            at: New values of the predictors, such as `{"time": dates}`. Default: the data's own.
            stat: `"mean"`, `"sd"`, `"hdi"`, `"quantile"` or `"draws"`.
            prob: The probability inside the interval, for `"hdi"`.
            q: The levels, for `"quantile"`. Default: the median and the central `prob` interval.
            method: For inexact labels, as in `.sel`: `"nearest"`, `"pad"` or `"backfill"`.

        Returns:
            An array on the `by`, sample and series dimensions, the series dimensions again, and
            those of `stat`. It is backed by Dask if it is large.
        """
        options = {"at": at, "stat": stat, "prob": prob, "q": q, "method": method}
        return self._summarise("covariance", indexers, **options, **indexers_kwargs)

    correlation = _like(covariance, "correlation", "The correlation of each draw of Σ(x).")
    """The correlation of each draw of Σ(x), summarised. Arguments: see `covariance`."""
    partial_correlation = _like(covariance, "partial_correlation", "Correlation given all others.")
    """The correlation of two series given all others. Arguments: see `covariance`."""
    variance = _like(covariance, "variance", "The diagonal of Σ(x), without a second series.")
    """The diagonal of Σ(x). Arguments: see `covariance`."""
    mean = _like(covariance, "mean", "μ(x), in the data's units, without a second series.")
    """μ(x), in the data's units. Arguments: see `covariance`."""
