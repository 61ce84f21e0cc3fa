"""`Fit`: what `.covreg.fit` and `load` return."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from covreg_xr import fitting
from covreg_xr.data.checks.suspects import as_given
from covreg_xr.data.labels import without_slashes
from covreg_xr.data.lags import LAG, without_lags
from covreg_xr.data.layout import Labelled
from covreg_xr.data.time_limit import Duration, TimeLimit
from covreg_xr.errors import require_count
from covreg_xr.io.stores import FilePath
from covreg_xr.model.spec import Model
from covreg_xr.results import findings, methods, report, steps, tiles
from covreg_xr.results.change.call import Changes
from covreg_xr.results.checks import diagnostics, residuals
from covreg_xr.results.checks.verdict import Checks
from covreg_xr.results.contents import FitContents
from covreg_xr.results.modes.call import Modes
from covreg_xr.results.quantities.request import Indexers
from covreg_xr.results.quantities.summaries import Summaries
from covreg_xr.results.storage import files
from covreg_xr.results.storage.tree import arviz_groups

if TYPE_CHECKING:
    from covreg_xr.plotting.accessor import PlotAccessor


class Fit(Summaries, Changes, Modes):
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
        """The fitted DataArray or Dataset, in memory and read-only. Suspect values are in it."""
        layout = as_given(without_lags(self._state.layout))
        data = layout.data.copy()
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
        """The `rank`, `mean_rank`, `factors`, `background` and `sweeps` that were used.

        In the default model the last three are the rank, 0 and 1. `effective_points` is how many
        independent rows the record is worth, for a variance.
        """
        return diagnostics.sizes(self._state)

    @property
    def converged(self) -> bool:
        """Whether the run ended with enough draws from chains that agree.

        Every R-hat is at most 1.05, every bulk and tail ESS at least 100, and the median bulk ESS
        at least 400, among the `diagnostics` that depend on the chain. In the default model those
        are of the kinds `pattern` and `correlation`.
        """
        return self._checks.converged

    @property
    def warnings(self) -> tuple[str, ...]:
        """What is doubtful about this fit, and what to do about it."""
        return self._checks.warnings

    def length_scales(self) -> xr.Dataset:
        """Draws of each length scale, in the units that its `units` attribute names."""
        return diagnostics.length_scales(self._state)

    def steps(self, prob: float = 0.95) -> xr.Dataset:
        """Each jump of the model's `Step` kernels, along `step`. A learned one comes first.

        Returns:
            `location`: draws of the first value after the jump, in the predictor's own terms;
            `likeliest`, their mode; and `interval`, the shortest that holds `prob` of them. For a
            learned place, `probability` is that of there being a jump at all, and `clear` says
            whether it reaches 0.95. Without a jump, the location is anywhere.
        """
        return steps.steps(self._state, prob)

    def suspects(self) -> xr.Dataset:
        """Each suspect `value`, along `suspect`, with the labels of its `series` and its point."""
        return findings.suspects(self._state)

    def shifts(self) -> xr.Dataset:
        """Each shift that was found in one series' level, along `shift`.

        Returns:
            The label of its `series`; its `size`, in the data's units, and that one's `size_sd`;
            and as coordinates the first point after it, which is sure to within `rows_sd` rows.
        """
        return findings.shifts(self._state)

    def overlap(
        self, indexers: Indexers = None, *, method: str | None = None, **indexers_kwargs: Any
    ) -> xr.DataArray:
        """The number of rows in which each pair of series is observed together.

        The arguments are those of `covariance`. Indexers on the sample dimensions choose the rows
        that are counted.
        """
        return findings.overlap(self._state, indexers, indexers_kwargs | {"method": method})

    def diagnostics(self) -> xr.Dataset:
        """`rhat`, `ess_bulk` and `ess_tail` of a spread of identified quantities."""
        return self._checks.diagnostics.copy(deep=True)

    def check(self, data: Labelled | None = None) -> xr.Dataset:
        """The standardised residuals' `coverage`, tails and `serial_correlation`.

        Args:
            data: New data, whose series are matched by label. Default: the fitted data.
        """
        if data is None:
            return self._checks.residuals.copy(deep=True)
        return residuals.check(self._state, self._stack(data))

    def methods(self) -> str:
        """A paragraph for a paper's methods section, from this fit, and then its references."""
        return methods.paragraph(self._checks)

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

        A fit that was stopped in warm-up ends that first. Ctrl-C keeps the draws so far, and does
        not make a whole fit `partial`. The other arguments are those of `.covreg.fit`.

        Raises:
            CovRegError: For a fit from `thin` or of format 1, which hold no chains' states, and for
                one of the default model of formats 2 and 3.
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

        An earlier fit or an empty file is replaced. It takes `overwrite` to replace any other
        file, a fit to which something was added, or a fuller fit with a partial or thinned one.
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
