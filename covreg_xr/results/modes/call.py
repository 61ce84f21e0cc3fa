"""The calls of `Fit` on modes."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from covreg_xr.data.grouping import GroupBy, grouped
from covreg_xr.data.layout import Labelled
from covreg_xr.data.points import At
from covreg_xr.data.selection import is_date_part
from covreg_xr.data.stacking import stack_fitted
from covreg_xr.data.weights import Weights
from covreg_xr.results.modes import patterns
from covreg_xr.results.modes import scores as projection
from covreg_xr.results.prediction.call import Predictions
from covreg_xr.results.quantities.request import Indexers, read_request, taken
from covreg_xr.results.quantities.statistics import Stat, Statistic


class Modes(Predictions):
    def modes(
        self,
        n: int = 3,
        at: At = None,
        *,
        groupby: GroupBy = None,
        weights: Weights = None,
        stat: Stat = "mean",
        prob: float = 0.95,
        q: Any = None,
        method: str | None = None,
        indexers: Indexers = None,
        **indexers_kwargs: Any,
    ) -> xr.Dataset:
        """The leading eigenvectors of W^½ Σ(x) W^½, for weights W: EOFs that change with x.

        Each mode keeps its sign and its number along x, also where two cross. They are numbered
        from 1, by their mean share of variance. There are no more modes than series.

        Args:
            n: The number of modes.
            at: Values of the predictors. Default: the data's own.
            groupby: As for `covariance`, as are `method` and the indexers of points. The modes are
                then those of each group's average Σ, in the order of their variance in that group.
            weights: What each series' variance counts for: `"area"`, or a DataArray such as
                cos(latitude), not its root. Default: all alike.
            stat: `"mean"` gives the modes of the posterior mean of Σ(x). The others, with `prob`
                and `q` as for `covariance`, summarise the modes of each draw.

        Returns:
            `pattern`, of unit length, `eigenvalue` and `variance_share`.
        """
        contents = self._state
        statistic = Statistic.of(stat, prob, q, contents.shape)
        if isinstance(at, Mapping) and at and all(is_date_part(contents.layout, key) for key in at):
            indexers_kwargs, at = {str(k): v for k, v in at.items()} | indexers_kwargs, None
        named = {"at": at, "method": method, "groupby": groupby} | indexers_kwargs
        groupby = taken(contents, named, "groupby")
        selection = read_request(contents, "variance", indexers, named).selection
        selection = grouped(contents.layout, selection, groupby, at)
        return patterns.modes(contents, selection, n, weights, statistic)

    def project(
        self, data: Labelled | None = None, n: int = 3, weights: Weights = None
    ) -> xr.DataArray:
        """Principal components: each observation's weighted departure from μ(x), on its modes.

        Gaps are filled as by `impute`. An observation with no values has no scores.

        Args:
            data: New data. Default: the fitted data.
            n: The number of modes. Their order and signs are those of `modes(n, weights=weights)`.
            weights: As for `modes`.
        """
        stack = stack_fitted(self._state.layout) if data is None else self._stack(data)
        return projection.project(self._state, stack, n, weights)

    def reconstruct(self, scores: xr.DataArray) -> Labelled:
        """μ(x) and the modes times these scores, in the data's structure and units.

        The scores are those of `project`, or some of their modes or points. They carry its weights.
        """
        return self._state.layout.as_input(projection.reconstruct(self._state, scores))
