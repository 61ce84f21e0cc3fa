"""What every chart is: the numbers for one focus, which can be drawn, redrawn or tabulated."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from covreg_xr.plotting.charts.drawing import INTERVAL, Drawing
from covreg_xr.plotting.source.periods import Average
from covreg_xr.plotting.source.reader import Reader

FEW_DRAWS = 200


@dataclass(frozen=True)
class Focus:
    """Where in a fit to look. Every field is an index.

    Attributes:
        point: A position on each predictor.
        a: The chosen series.
        b: The series that it is compared with.
        group: A label on each `by` dimension.
        along: The predictor that curves run along, while the others stay at `point`.
        average: The points that a map or a matrix is averaged over, in place of `point`.
    """

    point: tuple[int, ...]
    a: int
    b: int
    group: tuple[int, ...] = ()
    along: int = 0
    average: Average | None = None

    @property
    def where(self) -> tuple[int, ...] | Average:
        return self.average or self.point

    @property
    def track(self) -> tuple[int | None, ...]:
        """`point`, with `None` for the predictor that curves run along."""
        return tuple(None if i == self.along else at for i, at in enumerate(self.point))


class Chart(ABC):
    """A plot's numbers.

    Rendering a HoloViews object takes longer than a slider step may. So two charts of the same
    `shape` differ only in `title`, `y_axis`, the numbers of their marks and tooltips, and the
    limits of a map's `scale`, which can be put into a rendered figure.
    """

    title: str
    shape: Hashable
    #: The label and limits of the vertical axis, where they follow the data.
    y_axis: tuple[str, float, float] | None = None

    @abstractmethod
    def drawing(self) -> Drawing:
        """What to show, for either back end."""

    @abstractmethod
    def table(self) -> pd.DataFrame:
        """The plotted numbers."""

    def draw(self) -> Any:
        """The HoloViews object."""
        from covreg_xr.plotting.interactive import render

        return render.overlay(self.drawing())


def with_few_draws(reader: Reader) -> tuple[Reader, str]:
    """A reader for intervals that all the draws would make slow, and what to call those."""
    if reader.fit.chains * reader.fit.draws <= FEW_DRAWS:
        return reader, INTERVAL
    few = reader.thinned(FEW_DRAWS)
    return few, f"{INTERVAL} of {few.fit.chains * few.fit.draws} draws,"


def limits(*values: np.ndarray) -> tuple[float, float]:
    """Limits that hold the finite values, with a margin."""
    every = np.concatenate(values)
    every = every[np.isfinite(every)]
    low, high = (float(every.min()), float(every.max())) if every.size else (0.0, 0.0)
    margin = 0.05 * (high - low) or 0.05 * abs(high) or 1.0
    return low - margin, high + margin
