"""`.covreg`, on Dataset and DataArray."""

import os
from collections.abc import Callable, Mapping
from typing import Any, Literal

import xarray as xr

from covreg_xr import comparison, fitting
from covreg_xr.data.lags import Lags, with_lags
from covreg_xr.data.layout import Labelled, Names
from covreg_xr.data.time_limit import Duration, TimeLimit
from covreg_xr.fit import Fit
from covreg_xr.model.settings import Settings
from covreg_xr.model.spec import Model

Progress = bool | Callable[[int, int], None]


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
        lags: Lags = None,
        model: Model | None = None,
        draws: int = 500,
        tune: int | Literal["auto"] = "auto",
        chains: int = 4,
        thin: int | Literal["auto"] = "auto",
        seed: int | None = None,
        sampler: Literal["collapsed", "gibbs"] = "collapsed",
        start: Literal["data", "prior"] = "data",
        time_limit: Duration = None,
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
                `"time.dayofyear"`. Text gives `Groups`. Default: the coordinates of `dims`.
            by: Dimensions to fit independently, one fit for each label.
            lags: Also fit the series this many steps later, as in `[0, 3, 6]`, or
                `{"time": [0, 3, 6]}` to name the dimension. Results gain `lag` and `lag2`.
            model: What is assumed. Default: `Model()`.
            draws: Draws kept in each chain.
            tune: Iterations of warm-up. `"auto"` takes 200, and more if the chains disagree.
            chains: The number of chains.
            thin: Iterations for each kept draw. `"auto"` doubles it until the fit has converged,
                up to 16, or less for large data.
            seed: The same seed gives the same draws, whatever `cores` and `client` are.
            sampler: `"collapsed"` moves the whole dictionary at once. `"gibbs"` is the paper's six
                steps for `Model.paper`, and otherwise moves one row of the dictionary at a time.
            start: Whether chains start from an estimate from the `"data"`, or from the `"prior"`.
            time_limit: Seconds, a `timedelta`, or text such as `"5 min"`, for the whole call but
                any compiling. `tune`, `thin` and `draws` are then the most, and are cut to fit.
            cores: The most cores to use. Default: all.
            client: A `dask.distributed.Client` on which to run chains and groups.
            checkpoint: A path at which progress is saved. The same call resumes from it.
            progress: Whether to show progress bars, or a function to call with the iterations
                done and their total.

        Raises:
            CovRegError: For bad input, before any sampling.

        Warns:
            CovRegWarning: For each of `Fit.warnings`.
        """
        limit = TimeLimit.from_now(time_limit)
        settings = Settings(draws, tune, chains, thin, seed, sampler, start)
        model = Model() if model is None else model
        layout = with_lags(fitting.read(self._obj, dims, x, by, [model], settings), lags)
        running = {"cores": cores, "client": client, "checkpoint": checkpoint, "progress": progress}
        return Fit._checked(fitting.fit(layout, model, settings, limit=limit, **running))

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
        comparison.require_valid(models, folds, block)
        settings = Settings(draws, tune, chains, thin, seed, sampler, start)
        layout = fitting.read(self._obj, dims, x, by, list(models.values()), settings)
        running = {"cores": cores, "client": client}
        return comparison.compare(layout, models, folds, block, settings, progress, **running)
