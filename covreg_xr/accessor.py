"""`.covreg`, on Dataset and DataArray."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, Literal

import numpy as np
import xarray as xr

from covreg_xr.comparison import compare
from covreg_xr.data.checks import reading
from covreg_xr.data.checks.suitability import has_bare_lengths, require_few_predictors
from covreg_xr.data.layout import Labelled, Layout, Names, build_layout
from covreg_xr.data.stacking import stack_fitted
from covreg_xr.errors import CovRegError, CovRegWarning, require_count
from covreg_xr.fit import Fit
from covreg_xr.fitting import sample_state
from covreg_xr.model.settings import Settings
from covreg_xr.model.spec import Model
from covreg_xr.results.checks.walks import random_walks

Progress = bool | Callable[[int, int], None]
_CHEAP_TO_READ = 2**26


@xr.register_dataset_accessor("covreg")
@xr.register_dataarray_accessor("covreg")
class CovRegAccessor:
    """Covariance regression of this object's series."""

    def __init__(self, obj: Labelled) -> None:
        self._obj = obj

    def fit(
        self,
        dims: Names,
        *,
        x: Names | None = None,
        by: Names | None = None,
        model: Model | None = None,
        draws: int = 500,
        tune: int | Literal["auto"] = "auto",
        chains: int = 4,
        thin: int | Literal["auto"] = "auto",
        seed: int | None = None,
        sampler: Literal["collapsed", "gibbs"] = "collapsed",
        start: Literal["data", "prior"] = "data",
        cores: int | None = None,
        client: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
        progress: Progress = True,
    ) -> Fit:
        """Fit a mean and a covariance that change with the predictors.

        Args:
            dims: The sample dimensions. Each point along them is one observation of all series.
                Every other dimension, and a Dataset's variables, index the series.
            x: The predictors: coordinates or variables on `dims`, or parts of a date such as
                `"time.dayofyear"`. Default: the coordinates of `dims`.
            by: Dimensions to fit independently, one fit for each label.
            model: What is assumed. Default: `Model()`.
            draws: Draws kept in each chain.
            tune: Iterations of warm-up. `"auto"` takes 300, and more if the chains disagree.
            chains: The number of chains.
            thin: Iterations for each kept draw. `"auto"` doubles it until the fit has converged,
                up to 16, or less for large data.
            seed: The same seed gives the same draws, whatever `cores` and `client` are.
            sampler: `"collapsed"`, or `"gibbs"` for the paper's six steps.
            start: Whether chains start from an estimate from the `"data"`, or from the `"prior"`.
            cores: The most threads to use. Default: all.
            client: A `dask.distributed.Client` on which to run chains and groups.
            checkpoint: A path at which progress is saved. The same call resumes from it.
            progress: Whether to show progress bars, or a function to call with the iterations
                done and their total.

        Raises:
            CovRegError: For bad input, before any sampling.

        Warns:
            CovRegWarning: For each of `Fit.warnings`.
        """
        model = _require_model(Model() if model is None else model)
        settings = Settings(draws, tune, chains, thin, seed, sampler, start)
        layout = self._layout(dims, x, by, [model], settings)
        running = {"cores": cores, "client": client, "checkpoint": checkpoint, "progress": progress}
        walks = tuple(random_walks(layout))
        for text in walks:
            warnings.warn(text, CovRegWarning, stacklevel=2)
        fit = Fit(sample_state(layout, stack_fitted(layout), model, settings, "", **running))
        said = (*reading.doubts(layout), *walks)
        for text in (text for text in _doubts(fit) if text not in said):
            warnings.warn(text, CovRegWarning, stacklevel=2)
        return fit

    def compare(
        self,
        models: Mapping[Any, Model],
        dims: Names,
        folds: int = 5,
        *,
        x: Names | None = None,
        by: Names | None = None,
        block: int | None = None,
        draws: int = 200,
        tune: int = 300,
        chains: int = 2,
        thin: int = 1,
        seed: int | None = None,
        sampler: Literal["collapsed", "gibbs"] = "collapsed",
        start: Literal["data", "prior"] = "data",
        cores: int | None = None,
        client: Any = None,
        progress: Progress = True,
    ) -> xr.Dataset:
        """Compare models by blocked cross-validation. Arguments not listed are those of `fit`.

        With `Model(kernel=Constant())` among the models, this tells whether anything changes: it
        does if that model's `difference` is below −2 × `difference_se`.

        Args:
            models: The models, by name.
            folds: How many times each model is fitted. Every point is held out once.
            block: The number of neighbouring points that are held out together. It should exceed
                the reach of any serial correlation. Default: ten blocks for each fold, or fewer
                and longer ones if the rows' memory needs that.

        Returns:
            On `model`: `score`, the mean log predictive density of a held-out observation;
            `difference`, the score less the best one; and `difference_se`.

        Warns:
            CovRegWarning: If a model's chains are far from converged in any fold.
        """
        if not isinstance(models, Mapping) or not models:
            raise CovRegError(
                "models must be a dict of models by name, such as {'changing': cx.Model(), "
                "'constant': cx.Model(kernel=cx.Constant())}."
            )
        named: dict[Hashable, Model] = {name: _require_model(one) for name, one in models.items()}
        folds = require_count("folds", folds, 2)
        block = None if block is None else require_count("block", block, 1)
        settings = Settings(draws, tune, chains, thin, seed, sampler, start)
        layout = self._layout(dims, x, by, named.values(), settings)
        return compare(layout, named, folds, block, settings, progress, cores=cores, client=client)

    def _layout(
        self,
        dims: Names,
        x: Names | None,
        by: Names | None,
        models: Iterable[Model],
        settings: Settings,
    ) -> Layout:
        from covreg_xr.memory import usable_memory
        from covreg_xr.sampling.setup.limits import check_memory, estimate_memory

        def require_room(points: int, series: int, groups: int) -> None:
            for model in models:
                # Reading may show many series to be empty, as land is. So where it costs little
                # and could change the answer, the sampler's own check decides.
                hopeless = sum(estimate_memory(points, 1, model, settings)) > usable_memory()
                if hopeless or points * series * groups > _CHEAP_TO_READ:
                    check_memory(points, series, model, settings, groups)

        bare = any(map(has_bare_lengths, models))
        layout = build_layout(self._obj, dims, x, by, require_room, bare_lengths=bare)
        for model in models:
            require_few_predictors(model, layout.x)
        for text in reading.doubts(layout):
            warnings.warn(text, CovRegWarning, stacklevel=3)
        return layout


def _doubts(fit: Fit) -> tuple[str, ...]:
    """The fit's warnings. Draws that took minutes are not to be lost to the checks on them."""
    try:
        return fit.warnings
    except (KeyboardInterrupt, MemoryError, np.linalg.LinAlgError) as error:
        return (
            f"The fit could not be checked ({error!r}), so do not trust it yet. Reading "
            "fit.warnings runs the checks again.",
        )


def _require_model(model: object) -> Model:
    if not isinstance(model, Model):
        raise CovRegError(
            f"A model must be a cx.Model, such as cx.Model(kernel=cx.Periodic('1 year')), not "
            f"{model!r}."
        )
    return model
