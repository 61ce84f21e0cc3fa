"""The calls of `Fit` that fill, score and simulate observations."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from covreg_xr.data.lags import LAG, at_lag_zero
from covreg_xr.data.layout import Labelled
from covreg_xr.data.points import At, points_at
from covreg_xr.data.stacking import Stack, stack_blank, stack_fitted, stack_new
from covreg_xr.errors import CovRegWarning, require_count
from covreg_xr.results.contents import FitContents
from covreg_xr.results.prediction import predictive as prediction
from covreg_xr.results.prediction.records import simulated_records
from covreg_xr.results.quantities.statistics import Stat, Statistic


class Predictions:
    _state: FitContents

    def impute(
        self,
        data: Labelled | None = None,
        stat: Stat = "mean",
        *,
        prob: float = 0.95,
        q: Any = None,
        seed: int | None = None,
    ) -> Labelled:
        """The data with each gap filled, given the series observed at the same point.

        Where rows are dependent, their neighbours are used too, and so are any `lags`. So rows of
        NaN after the record's end are a forecast. A series that was never negative stays so.

        Intervals are predictive: they are for the missing value, not for its mean. Observed values
        are unchanged, with no spread.

        Args:
            data: New, partly observed data. Default: the fitted data.
            stat: As for `covariance`, as are `prob` and `q`. Draws are joint over all gaps.
            seed: Of the predictive draws. Default: the fit's own, so that a call can be repeated.
        """
        contents = self._state
        statistic = Statistic.of(stat, prob, q, contents.shape)
        seed = require_count("seed", (contents.settings.seed or 0) if seed is None else seed, 0)
        stack = stack_fitted(contents.layout) if data is None else self._stack(data)
        filled = prediction.impute(contents, stack, statistic, seed)
        filled = stack.in_own_units(filled, is_spread=stat == "sd")
        if data is None or LAG not in data.coords:
            filled = at_lag_zero(contents.layout, filled)
        if not isinstance(data, xr.DataArray):
            return contents.layout.as_input(filled) if data is None else filled
        return filled[next(iter(stack.numbers))].rename(data.name)

    def log_score(self, data: Labelled) -> xr.DataArray:
        """The log posterior predictive density of each observation's observed series.

        It is in the data's units, and NaN for an observation with none. Series are matched by
        label. Those left out of the fit, as empty or constant, are not scored. Where rows are
        dependent, the density is given the neighbouring rows of the fitted data. Series with rank
        margins have no density, and are refused.
        """
        scores = prediction.log_score(self._state, self._stack(data, later=False))
        is_added = self._state.layout.lagged_dim and LAG not in data.coords
        return scores.drop_vars(LAG) if is_added else scores

    def _stack(self, data: Labelled, later: bool = True) -> Stack:
        stack = stack_new(self._state.layout, data, later)
        if names := prediction.unknown_series(self._state, stack):
            message = (
                f"The fit has no use for the new values of {names}, which were empty or constant "
                "in the fitted data. Drop those series, or fit them again with these values."
            )
            warnings.warn(message, CovRegWarning, stacklevel=3)
        return stack

    def sample_predictive(
        self, at: At = None, draws: int = 100, seed: int | None = None
    ) -> Labelled:
        """Simulated records, in the data's structure after a first dimension `draw`.

        Each has the data's persistence, within and between series and by season. A series that was
        never negative stays so, and keeps its skew and its share of zeros.

        Args:
            at: Values of the predictors. Default: the data's own.
            draws: The number of records. Each comes from one draw of the posterior.
            seed: Fixes the result.
        """
        contents, layout = self._state, self._state.layout
        stack = stack_blank(layout, points_at(layout, at), require_count("draws", draws, 1))
        seed = int(np.random.default_rng().integers(2**63)) if seed is None else seed
        result = simulated_records(contents, stack, draws, require_count("seed", seed, 0))
        first = {name: result.variables[name].transpose("draw", ...) for name in stack.numbers}
        return layout.as_input(result.assign(first))
