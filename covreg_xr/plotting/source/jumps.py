"""The jumps of a fit with a `Step` kernel, as places on a predictor's axis."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from covreg_xr.model.kernels import Step
from covreg_xr.model.kernels.base import leaves
from covreg_xr.plotting.source.reader import Group, Reader, remembered


class JumpPlaces(NamedTuple):
    """`learned` is the likeliest place and its interval's ends, or empty unless it is clear."""

    given: np.ndarray
    learned: np.ndarray


@remembered
def jumps(reader: Reader, group: Group, along: int) -> JumpPlaces:
    model, predictor, given, learned = reader.fit.model, reader.predictors[along], [], []
    if any(isinstance(one, Step) for one in leaves(model.kernel, model.mean_kernel)):
        found = reader.fit.steps().isel(dict(zip(reader.groups, group, strict=True)))
        for i in np.flatnonzero(found["predictor"] == predictor.name):
            step = found.isel(step=i)
            if not step["learned"]:
                given.append(step["likeliest"].values[()])
            elif step["clear"]:
                learned = [step["likeliest"].values[()], *step["interval"].values]
    return JumpPlaces(predictor.places(given), predictor.places(learned))
