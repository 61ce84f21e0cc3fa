"""Partial pooling across the labels of a categorical predictor."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from covreg_xr.errors import CovRegError
from covreg_xr.model.geometry.axes import Axis
from covreg_xr.model.kernels.base import Contrasts, Discrete

MOST_LABELS = 1000


@dataclass(frozen=True)
class Labels(Contrasts):
    """Helmert's contrasts among G groups. Their products are δ(g, g′) − 1/G.

    Attributes:
        codes: The numbers of the labels that the fit saw, in order.
    """

    name: str
    column: int
    codes: tuple[int, ...]

    @property
    def width(self) -> int:
        return len(self.codes) - 1

    @cached_property
    def _helmert(self) -> np.ndarray:
        group, k = np.arange(len(self.codes))[:, None], np.arange(1, len(self.codes))
        return ((group < k) - k * (group == k)) / np.sqrt(k * (k + 1))

    def features(self, x: np.ndarray) -> np.ndarray:
        group = np.searchsorted(self.codes, x[:, self.column]).clip(max=self.width)
        return self._helmert[group] * (self.unseen(x) == 0)[:, None]

    def unseen(self, x: np.ndarray) -> np.ndarray:
        """A new group differs from the average of G others by a variance of 1 + 1/G."""
        return ~np.isin(x[:, self.column], self.codes) * (1 + 1 / len(self.codes))


@dataclass(frozen=True, repr=False)
class Groups(Discrete):
    """Groups that share a learned part of their mean and covariance: partial pooling.

    Each function is f + d_g, where f is shared, and the groups' own d_g are independent, with a
    learned variance. Times another kernel, the groups' curves are pooled in the same way.

    Args:
        on: The predictor whose values are the groups' labels. They may be numbers. Default: the
            only predictor that holds text or categories.
    """

    on: str | None = None

    def _bind(self, axes: tuple[Axis, ...], x: np.ndarray) -> Labels | None:
        names = {axis.name: i for i, axis in enumerate(axes) if axis.kind == "category"}
        if self.on is None and len(names) != 1:
            raise CovRegError(
                f"Groups acts on one categorical predictor, but there are {list(names) or 'none'}. "
                "Name it in x=, and say which it is with on=."
            )
        name = next(iter(names)) if self.on is None else self.on
        if name not in names:
            raise self._unknown(name, axes)
        codes = np.unique(x[:, names[name]]).astype(int).tolist()
        if len(codes) > MOST_LABELS:
            raise CovRegError(
                f"{name!r} has {len(codes):,} labels, and Groups takes at most {MOST_LABELS:,}. "
                "Merge some, or fit part of them."
            )
        return Labels(name, names[name], tuple(codes)) if len(codes) > 1 else None
