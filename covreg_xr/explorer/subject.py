"""A fit made ready for the explorer. It holds nothing that a page changes, so pages share it."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from covreg_xr.plotting.source.reader import Reader
from covreg_xr.plotting.summary import count_draws

if TYPE_CHECKING:
    from covreg_xr import Fit

#: The most points on a curve: about as many as it has pixels.
CURVE_POINTS = 1000
_DRAWS = (40, 200)
_SERIES_TIMES_DRAWS = 500_000


class Subject:
    """A fit, the subset of its draws that the views use, and where it came from.

    Args:
        draws: The most draws to use. Default: 200, or fewer where there are thousands of series.
        origin: Python lines that make `fit`, where they are known.
    """

    def __init__(
        self, fit: Fit, boundaries: Any = None, draws: int | None = None, origin: Sequence[str] = ()
    ) -> None:
        self.fit, self.boundaries, self.origin = fit, boundaries, tuple(origin)
        #: What pages call the fit, and what its downloads are named after.
        self.name = "fit"
        #: Whether the fit is a glimpse of chains that are still running.
        self.provisional = False
        self.lag_dim = "lag" if fit.settings.get("lags") else None
        if draws is None:
            draws = int(
                np.clip(_SERIES_TIMES_DRAWS // Reader(fit.thin(fit.chains)).catalog.size, *_DRAWS)
            )
        self.thinning = draws if draws < count_draws(fit) else None
        self.reader = Reader(fit.thin(draws) if self.thinning else fit, boundaries, CURVE_POINTS)

    def provisionally(self, fit: Fit) -> Subject:
        """This subject with other draws of the same fit, which is still running."""
        twin = copy.copy(self)
        twin.fit, twin.provisional = fit, True
        twin.reader = self.reader.with_draws(fit.thin(_DRAWS[0]))
        return twin

    @cached_property
    def whole(self) -> Reader:
        """A reader of every draw, for diagnostics."""
        return Reader(self.fit) if self.thinning else self.reader

    @cached_property
    def numbers(self) -> dict[str, int]:
        """Each series by its name. Of series that share a name, the first."""
        names = self.reader.catalog.names(np.arange(self.reader.catalog.size))
        return {name: number for number, name in reversed(list(enumerate(names)))}
