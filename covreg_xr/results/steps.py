"""Where the jumps are, in the predictors' own terms."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from covreg_xr.data.labels import flat_index, label_text
from covreg_xr.data.predictors import Predictor
from covreg_xr.errors import CovRegError
from covreg_xr.model.kernels import Step
from covreg_xr.model.kernels.base import leaves
from covreg_xr.results.contents import FitContents
from covreg_xr.results.quantities.statistics import Statistic

# The posterior probability from which a jump counts as clear.
CLEAR = 0.95


class _Found(NamedTuple):
    """One step. `number` is (groups, draws): each draw's place among `values`, or −1."""

    predictor: str
    values: np.ndarray
    number: np.ndarray
    probability: np.ndarray
    learned: bool


def _reader(contents: FitContents, kernel: Step) -> Predictor:
    layout = contents.layout
    name = layout.axes[kernel._only_column(layout.axes)].name
    return next(one for one in layout.predictors if one.name == name)


def _learned(contents: FitContents, predictor: Predictor) -> _Found:
    source = contents.layout.data[predictor.source]
    column, first = np.unique(predictor.columns(source)[0].values, return_index=True)
    values = column if predictor.field else predictor.adopt(flat_index(source)).values[first]
    number = np.full((len(contents.groups), np.prod(contents.shape)), -1)
    probability = np.full(len(contents.groups), np.nan)
    for g, posterior in contents.posteriors.items():
        if (draws := posterior.step) is not None:
            number[g] = np.searchsorted(column, draws[..., 1].ravel())
            probability[g] = draws[..., 2].mean()
    return _Found(predictor.name, np.asarray(values), number, probability, True)


def _found(contents: FitContents) -> Iterator[_Found]:
    kernels = leaves(contents.model.kernel, contents.model.mean_kernel)
    steps = [(_reader(contents, one), one) for one in kernels if isinstance(one, Step)]
    for predictor in dict.fromkeys(predictor for predictor, one in steps if one.at is None):
        yield _learned(contents, predictor)
    number = np.zeros((len(contents.groups), np.prod(contents.shape)), dtype=int)
    for predictor, at in dict.fromkeys((p, at) for p, one in steps for at in one.given):
        values = np.asarray(predictor.own_values([at]).values)
        yield _Found(predictor.name, values, number, np.full(len(number), np.nan), False)


def _interval(number: np.ndarray, prob: float) -> np.ndarray:
    """(groups, 2): the ends of the shortest run of places that holds `prob` of the draws."""
    number, count = np.sort(number), int(np.ceil(prob * number.shape[1]))
    start = (number[:, count - 1 :] - number[:, : number.shape[1] - count + 1]).argmin(axis=1)
    return np.take_along_axis(number, start[:, None] + [0, count - 1], axis=1)


def _values(found: list[_Found], numbers: list[np.ndarray]) -> np.ndarray:
    """The places that each step's numbers stand for, along a second axis."""
    parts = [
        pd.api.extensions.take(one.values, number.ravel(), allow_fill=True)
        for one, number in zip(found, numbers, strict=True)
    ]
    if len({part.dtype.kind in "fiu" or part.dtype.kind for part in parts}) > 1:
        parts = [pd.Index(part).to_numpy(object) for part in parts]
    return np.stack([part.reshape(numbers[0].shape) for part in parts], axis=1)


def steps(contents: FitContents, prob: float) -> xr.Dataset:
    Statistic.of("hdi", prob, None, contents.shape)
    if not (found := list(_found(contents))):
        raise CovRegError(
            "The model has no step. Fit one with, say, "
            "cx.Model(cx.SquaredExponential() + cx.Step())."
        )
    draws = _values(found, [one.number.reshape(-1, *contents.shape) for one in found])
    modes = [np.array([np.bincount(n + 1).argmax() - 1 for n in one.number]) for one in found]
    ends = _values(found, [_interval(one.number, prob) for one in found])
    probability = np.column_stack([one.probability for one in found])
    variables: dict[Any, xr.Variable] = {
        "location": contents.per_group(draws, "step", "chain", "draw"),
        "likeliest": contents.per_group(_values(found, modes), "step"),
        "interval": contents.per_group(ends, "step", "hdi", prob=prob),
        "probability": contents.per_group(probability, "step"),
        "clear": contents.per_group(probability >= CLEAR, "step"),
    }
    return contents.summary(
        variables,
        chain=np.arange(contents.shape[0]),
        draw=np.arange(contents.shape[1]),
        hdi=["lower", "higher"],
        predictor=("step", [one.predictor for one in found]),
        learned=("step", [one.learned for one in found]),
    ).transpose("chain", "draw", ...)


def in_words(contents: FitContents) -> str:
    """What was learned of a step, if the model has one to learn."""
    if not any(one.step is not None for one in contents.posteriors.values()):
        return ""
    found = steps(contents, 0.95).isel(step=0)
    if contents.layout.by:
        return f"a clear jump in {int(found['clear'].sum())} of {found['clear'].size} groups"
    chance = f"probability {float(found['probability']):.2f}"
    if not found["clear"]:
        return f"no clear jump ({chance}, where {CLEAR} is needed)"
    places = pd.Index(np.append(found["likeliest"].values, found["interval"].values))
    at, low, high = map(label_text, places)
    return (
        f"a clear jump ({chance}) at {found['predictor'].item()} {at}, 95% within {low} to {high}"
    )
