"""`Fit`: what `.covreg.fit` and `load` return."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from covreg_xr import fitting
from covreg_xr.data.labels import without_slashes
from covreg_xr.data.lags import LAG, at_lag_zero
from covreg_xr.data.layout import Labelled
from covreg_xr.data.points import At, points_at
from covreg_xr.data.selection import select
from covreg_xr.data.stacking import Stack, stack_blank, stack_fitted, stack_new
from covreg_xr.data.time_limit import Duration, TimeLimit
from covreg_xr.data.weights import Weights
from covreg_xr.errors import CovRegWarning, require_count
from covreg_xr.io.stores import FilePath
from covreg_xr.model.spec import Model
from covreg_xr.results import report, tiles
from covreg_xr.results.change.call import Changes
from covreg_xr.results.checks import diagnostics
from covreg_xr.results.checks.verdict import Checks
from covreg_xr.results.contents import FitContents
from covreg_xr.results.modes import patterns
from covreg_xr.results.modes import scores as projection
from covreg_xr.results.prediction import predictive as prediction
from covreg_xr.results.quantities.statistics import Stat, Statistic
from covreg_xr.results.quantities.summaries import Summaries
from covreg_xr.results.storage import files
from covreg_xr.results.storage.tree import arviz_groups

if TYPE_CHECKING:
    from covreg_xr.plotting.accessor import PlotAccessor


class Fit(Summaries, Changes):
    """Posterior draws of μ(x) and Σ(x), with the data's labels.

    Get one from `.covreg.fit` or `cx.load`.
    """

    def __init__(self, contents: FitContents) -> None:
        self._state, self._checks = contents, Checks(contents)

    @classmethod
    def _checked(cls, checks: Checks) -> Fit:
        fit = cls(checks.contents)
        fit._checks = checks
        return fit

    @property
    def data(self) -> Labelled:
        """The fitted DataArray or Dataset, in memory and read-only."""
        layout = self._state.layout
        data = at_lag_zero(layout, layout.data).copy()
        for variable in data.variables.values():
            if not isinstance(variable, xr.IndexVariable) and isinstance(variable.data, np.ndarray):
                variable.data = variable.data.view()
                variable.data.flags.writeable = False
        return layout.as_input(data)

    @property
    def model(self) -> Model:
        """The model that was fitted, with any cycles that were chosen for it."""
        return self._state.model

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords with which `fit.data.covreg.fit(model=fit.model, ...)` repeats this fit."""
        layout = self._state.layout
        roles: dict[str, Any] = {"dims": layout.dims, "x": layout.x, "by": layout.by}
        if layout.lagged_dim:
            lags = layout.data[LAG].values.tolist()
            roles["lags"] = {layout.lagged_dim: lags} if len(layout.dims) > 1 else lags
        return roles | dataclasses.asdict(self._state.settings)

    @property
    def sample_dims(self) -> tuple[str, ...]:
        """The dimensions along which the series were observed."""
        return self._state.layout.dims

    @property
    def series_dims(self) -> tuple[str, ...]:
        """The dimensions that index the series in results."""
        return self._state.layout.series.dims

    @property
    def predictors(self) -> tuple[str, ...]:
        """The predictors' names, as `at=` takes them."""
        return self._state.layout.x

    @property
    def chains(self) -> int:
        """The number of chains."""
        return self._state.shape[0]

    @property
    def draws(self) -> int:
        """The number of draws held for each chain."""
        return self._state.shape[1]

    @property
    def seconds(self) -> float:
        """The time that sampling took."""
        return self._state.seconds

    @property
    def partial(self) -> bool:
        """Whether sampling was stopped early."""
        return self._state.partial

    @property
    def sizes(self) -> xr.Dataset:
        """The `rank`, `factors`, `background` and `mean_rank` used, and `sweeps` an iteration.

        `effective_points` is how many independent rows the record is worth, for a variance.
        """
        return diagnostics.sizes(self._state)

    @property
    def converged(self) -> bool:
        """Whether the run ended with enough draws from chains that agree.

        Every R-hat is at most 1.05, every bulk and tail ESS at least 100, and the median bulk ESS
        at least 400.
        """
        return self._checks.converged

    @property
    def warnings(self) -> tuple[str, ...]:
        """What is doubtful about this fit, and what to do about it."""
        return self._checks.warnings

    def modes(
        self,
        n: int = 3,
        at: At = None,
        *,
        weights: Weights = None,
        stat: Stat = "mean",
        prob: float = 0.95,
        q: Any = None,
    ) -> xr.Dataset:
        """The leading eigenvectors of W^½ Σ(x) W^½, for weights W: EOFs that change with x.

        Each mode keeps its sign and its number along x, also where two cross. They are numbered
        from 1, by their mean share of variance. There are no more modes than series.

        Args:
            n: The number of modes.
            at: Values of the predictors. Default: the data's own.
            weights: What each series' variance counts for: `"area"`, or a DataArray such as
                cos(latitude), not its root. Default: all alike.
            stat: `"mean"` gives the modes of the posterior mean of Σ(x). The others, with `prob`
                and `q` as for `covariance`, summarise the modes of each draw.

        Returns:
            `pattern`, of unit length, `eigenvalue` and `variance_share`.
        """
        contents = self._state
        statistic = Statistic.of(stat, prob, q, contents.shape)
        selection = select(contents.layout, matrix=False, at=at)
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

        Where rows are dependent, their neighbours are used too, and so are any `lags`.

        Intervals are predictive: they are for the missing value, not for its mean. Observed values
        are unchanged, with no spread.

        Args:
            data: New, partly observed data. Default: the fitted data.
            stat: As for `covariance`, as are `prob` and `q`. Draws are joint across series.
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
        array = filled[next(iter(stack.numbers))]
        array.name = data.name
        return array

    def log_score(self, data: Labelled) -> xr.DataArray:
        """The log posterior predictive density of each observation's observed series.

        It is in the data's units, and NaN for an observation with none. Series are matched by
        label. Those left out of the fit, as empty or constant, are not scored. Where rows are
        dependent, the density is given the neighbouring rows of the fitted data.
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
        """Simulated observations, in the data's structure after a first dimension `draw`.

        Args:
            at: Values of the predictors. Default: the data's own.
            draws: The number of data sets. Each comes from one draw of the posterior.
            seed: Fixes the result.
        """
        contents, layout = self._state, self._state.layout
        stack = stack_blank(layout, points_at(layout, at), require_count("draws", draws, 1))
        chosen = tiles.evenly(self.chains * self.draws, draws)
        seed = int(np.random.default_rng().integers(2**63)) if seed is None else seed
        coords, seed = {"draw": np.arange(draws)}, require_count("seed", seed, 0)
        result = prediction.simulate(contents, stack, chosen, coords, seed)
        first = {name: result.variables[name].transpose("draw", ...) for name in stack.numbers}
        return layout.as_input(result.assign(first))

    def length_scales(self) -> xr.Dataset:
        """Draws of each length scale, in the units that its `units` attribute names."""
        return diagnostics.length_scales(self._state)

    def diagnostics(self) -> xr.Dataset:
        """`rhat`, `ess_bulk` and `ess_tail` of a spread of identified quantities."""
        return self._checks.diagnostics.copy(deep=True)

    def check(self) -> xr.Dataset:
        """The whitened residuals' `coverage`, tails and `serial_correlation`."""
        return self._checks.residuals.copy(deep=True)

    def to_datatree(self) -> xr.DataTree:
        """The groups `posterior`, `sample_stats` and `observed_data`, as ArviZ reads them."""
        return xr.DataTree.from_dict(without_slashes(arviz_groups(self._checks)))

    def extend(
        self,
        draws: int = 500,
        *,
        time_limit: Duration = None,
        cores: int | None = None,
        client: Any = None,
        progress: bool | Callable[[int, int], None] = True,
    ) -> Fit:
        """A new fit with `draws` more from each chain, at the same thinning and with no warm-up.

        A fit that was stopped in warm-up ends that first. The other arguments are those of
        `.covreg.fit`.

        Raises:
            CovRegError: For a fit from `thin`, or of format 1, which hold no chains' states.
        """
        limit = TimeLimit.from_now(time_limit)
        running = {"limit": limit, "cores": cores, "client": client, "progress": progress}
        return Fit._checked(fitting.extend(self._state, draws, **running))

    def thin(self, draws: int) -> Fit:
        """This fit on an even subset of about `draws` draws in all, for quicker answers."""
        each = max(1, require_count("draws", draws, 1) // self.chains)
        return self if each >= self.draws else Fit(self._state.keep(tiles.evenly(self.draws, each)))

    def save(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write the fit as NetCDF (`.nc`) or Zarr (`.zarr`), for `cx.load`.

        An earlier fit or an empty file is replaced, and any other only with `overwrite`.
        """
        files.save(self._checks, path, overwrite)

    @cached_property
    def plot(self) -> PlotAccessor:
        """Plots, as HoloViews objects: `fit.plot.pair(a, b)` and others."""
        from covreg_xr.plotting.accessor import PlotAccessor

        return PlotAccessor(self)

    def explore(self, **options: Any) -> Any:
        """The explorer, as a Panel viewable."""
        from covreg_xr.explorer import explore

        return explore(self, **options)

    def __reduce__(self) -> tuple[type[Fit], tuple[FitContents]]:
        # What is cached holds locks, and can be made again.
        return Fit, (self._state,)

    def __repr__(self) -> str:
        return report.as_text(self._checks)

    def _repr_html_(self) -> str:
        return report.as_html(self._checks)


def load(path: FilePath, *, max_bytes: float | None = None) -> Fit:
    """Open a fit that `Fit.save` wrote. It is read into memory whole, and no code in it is run.

    Args:
        path: A NetCDF file or a Zarr folder.
        max_bytes: The most that the fit may take unpacked. Default: the free memory.

    Raises:
        CovRegError: If the file is damaged, is not a fit, or is from a newer release.
    """
    return Fit(files.read(path, max_bytes))
