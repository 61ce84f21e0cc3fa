"""Blocked cross-validation of models."""

import dataclasses
import warnings
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from covreg_xr.data.checks.suspects import as_given
from covreg_xr.data.folds import assign_folds, cut_blocks
from covreg_xr.data.labels import listed
from covreg_xr.data.layout import Layout
from covreg_xr.data.scaling import ranked_series
from covreg_xr.data.stacking import Stack, stack_fitted
from covreg_xr.data.variables import require_free
from covreg_xr.errors import CovRegError, CovRegWarning, require_count
from covreg_xr.fitting import sample_groups, scale
from covreg_xr.model.settings import Settings
from covreg_xr.model.spec import Model
from covreg_xr.results.checks import diagnostics
from covreg_xr.results.contents import FitContents
from covreg_xr.results.prediction.classes import class_boundaries, class_scores
from covreg_xr.results.prediction.predictive import log_densities

_LONG_NAMES = {
    "score": "mean log predictive density of a held-out observation",
    "difference": "score less that of the best model",
    "difference_se": "standard error of the difference, over blocks",
}
# A score averages over everything, so it suffers only where most quantities have not converged.
_MOST_MEDIAN_RHAT = 1.1


def contrast(scores: np.ndarray, blocks: np.ndarray, dependent: bool = False) -> np.ndarray:
    """Each model's mean score, its difference from the best, and that difference's error.

    Neighbouring rows are not independent, so the error treats each block as one observation.

    Args:
        scores: (models, points), NaN where a point was not scored.
        blocks: The block of each point.
        dependent: Whether rows are. Any positive covariance of neighbouring blocks is then added,
            and as the blocks may be few, the error is widened until two of it hold what two of a
            normal's do.
    """
    scored = ~np.isnan(scores).any(axis=0)
    if not scored.any():
        return np.full((3, len(scores)), np.nan)
    scores, blocks = scores[:, scored], np.unique(blocks[scored], return_inverse=True)[1]
    means = scores.mean(axis=1)
    best, count = means.argmax(), blocks.max() + 1
    centred = scores - scores[best] - (means - means[best])[:, None]
    sums = np.array([np.bincount(blocks, row) for row in centred])
    variance = np.square(sums).sum(axis=1) * (count / (count - 1) if count > 1 else np.nan)
    if dependent and count > 1:
        from scipy.special import ndtr, stdtrit

        variance += 2 * (sums[:, 1:] * sums[:, :-1]).sum(axis=1).clip(0)
        variance *= (stdtrit(count - 1, ndtr(2)) / 2) ** 2
    return np.array([means, means - means[best], np.sqrt(variance) / len(blocks)])


def _rows_per_point(layout: Layout, stack: Stack, model: Model) -> float:
    """How many rows count as one under a model, in the most persistent group."""
    from covreg_xr.sampling.stages.residuals import fit_means

    found = fit_means(list(scale(layout, stack, model)[1].values()))[1]
    return max(one.memory.typical for one in found)


def _training(stack: Stack, test: np.ndarray) -> Stack:
    # Emptying the rows, where dropping them would do, keeps every fold's bases on the same range.
    return dataclasses.replace(stack, y=np.where(test[:, None], np.nan, stack.y))


def _part(progress: Any, before: int, count: int) -> Any:
    """The `progress` of one of `count` fits. A function hears of the progress of them all."""
    if not callable(progress):
        return progress
    return lambda done, total: progress(before * total + done, count * total)


def _is_unsettled(contents: FitContents) -> bool:
    rhat = diagnostics.diagnostics(diagnostics.watched(contents))["rhat"]
    return bool((rhat.fillna(1).median("quantity") > _MOST_MEDIAN_RHAT).any())


def require_valid(models: object, folds: object, block: object) -> None:
    if not isinstance(models, Mapping) or not models:
        raise CovRegError(
            "models must be a dict of models by name, such as {'changing': cx.Model(), "
            "'constant': cx.Model(kernel=cx.Constant())}."
        )
    require_count("folds", folds, 2)
    require_count("block", 1 if block is None else block, 1)


def compare(
    layout: Layout,
    models: Mapping[Hashable, Model],
    folds: int,
    block: int | None,
    settings: Settings,
    progress: Any,
    **running: Any,
) -> xr.Dataset:
    require_free(["model", *_LONG_NAMES], layout.by, "in a comparison")
    stack = stack_fitted(layout)
    ranked = {one.margins: ranked_series(layout, one) for one in models.values()}
    in_classes = np.flatnonzero(np.any(list(ranked.values()), axis=0)).tolist()
    widest = max(ranked, key=lambda margins: ranked[margins].sum())
    memory = _rows_per_point(layout, stack, Model(margins=widest))
    blocks = cut_blocks(layout, ~np.isnan(stack.y).all(axis=(0, 2)), folds, block, memory)
    fold_of = assign_folds(blocks, folds)
    scores = np.full((layout.n_groups, len(models), layout.n_points), np.nan)
    unsettled: dict[str, None] = {}
    # Every model meets the first fold before any meets the second, so a bad one fails early.
    for fold in range(folds):
        test = fold_of == fold
        for m, (name, model) in enumerate(models.items()):
            running["progress"] = _part(progress, fold * len(models) + m, folds * len(models))
            given = stack if model.suspects == "omit" else stack_fitted(as_given(layout))
            title, training = f"{name}, fold {fold + 1}/{folds}", _training(given, test)
            contents = sample_groups(layout, training, model, settings, title, **running)
            if contents.partial:
                raise KeyboardInterrupt
            settings = contents.settings
            if _is_unsettled(contents):
                unsettled[str(name)] = None
            for g, group in enumerate(contents.groups):
                held_out = group, stack.x[g, test], stack.y[g, test]
                classes = {j: class_boundaries(training.y[g, :, j]) for j in in_classes}
                scores[g, m, test] = (
                    class_scores(*held_out, classes) if classes else log_densities(*held_out)
                )
    if unsettled:
        warnings.warn(
            f"The chains of {listed(unsettled)} have not converged in some folds (median R-hat "
            f"over {_MOST_MEDIAN_RHAT}), so the scores are uncertain. Run longer, with "
            f"tune={max(300, 2 * settings.tune)} and draws={max(200, 2 * settings.draws)}.",
            CovRegWarning,
            stacklevel=3,
        )
    found = np.array([contrast(own, blocks, memory > 1) for own in scores]).swapaxes(0, 1)
    variables: dict[Hashable, xr.Variable] = {
        name: contents.per_group(values, "model", long_name=long_name).transpose("model", ...)
        for (name, long_name), values in zip(_LONG_NAMES.items(), found, strict=True)
    }
    if in_classes:
        variables["score"].attrs["long_name"] += ", with ranked series scored by class of value"
    result = contents.summary(variables, model=np.fromiter(models, dtype=object))
    return result.assign_attrs(folds=int(folds), blocks=int(blocks.max()) + 1, seed=settings.seed)
