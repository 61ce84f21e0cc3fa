"""The calls of `Fit` that summarise Σ(x) and μ(x). They share their arguments."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import xarray as xr

from covreg_xr.data.points import At
from covreg_xr.data.selection import select
from covreg_xr.errors import CovRegError
from covreg_xr.results.contents import FitContents
from covreg_xr.results.quantities.query import MATRICES, summarise
from covreg_xr.results.quantities.statistics import Stat, Statistic

Indexers = Mapping[Any, Any] | None


class Summaries:
    _state: FitContents

    def _summarise(
        self,
        quantity: str,
        indexers: Indexers,
        named: dict[str, Any],
        at: At,
        method: str | None,
        *summary: Any,
    ) -> xr.DataArray:
        if indexers is not None and not isinstance(indexers, Mapping):
            dim = (*self._state.layout.series.dims, *self._state.layout.dims)[0]
            raise CovRegError(
                f"Indexers name their dimension, as in .sel: fit.{quantity}({dim}={indexers!r})."
            )
        if twice := set(indexers or ()) & set(named):
            raise CovRegError(f"{twice.pop()!r} is selected twice. Give it once.")
        stat, prob, q = summary
        statistic = Statistic.of(stat, prob, q, self._state.shape)
        selection = select(
            self._state.layout,
            matrix=quantity in MATRICES,
            at=at,
            indexers={**(indexers or {}), **named},
            method=method,
        )
        return summarise(self._state, quantity, selection, statistic)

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
        return self._summarise("covariance", indexers, indexers_kwargs, at, method, stat, prob, q)

    def correlation(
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
        """The correlation of each draw of Σ(x), summarised. Arguments: see `covariance`."""
        return self._summarise("correlation", indexers, indexers_kwargs, at, method, stat, prob, q)

    def partial_correlation(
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
        """The correlation of two series given all others. Arguments: see `covariance`."""
        return self._summarise(
            "partial_correlation", indexers, indexers_kwargs, at, method, stat, prob, q
        )

    def variance(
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
        """The diagonal of Σ(x). Arguments: see `covariance`."""
        return self._summarise("variance", indexers, indexers_kwargs, at, method, stat, prob, q)

    def mean(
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
        """μ(x), in the data's units. Arguments: see `covariance`."""
        return self._summarise("mean", indexers, indexers_kwargs, at, method, stat, prob, q)
