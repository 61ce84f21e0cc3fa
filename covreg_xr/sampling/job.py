"""What is asked of the sampler."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from covreg_xr.model.geometry.axes import Axis
from covreg_xr.model.spec import Model


@dataclass(frozen=True)
class Job:
    """One independent fit.

    Attributes:
        y: (points, series) float64, NaN where missing, already standardised if the model says so.
            Every series has data and varies. A row may be empty.
        x: (points, len(axes)) float64, finite.
        label: Names the `by` group in progress bars and messages; empty without one.
        places: Where the rows lie, as in `model.dependence.places`. Default: evenly, in order.
        ranked: The columns of `y` with rank margins, of which only the order counts.
    """

    y: np.ndarray
    x: np.ndarray
    axes: tuple[Axis, ...]
    model: Model
    label: str = ""
    places: np.ndarray | None = None
    ranked: tuple[int, ...] = ()
