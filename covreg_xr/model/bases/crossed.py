"""The basis of a term that has contrasts: each contrast times each feature of the smooth part."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from covreg_xr.errors import CovRegError
from covreg_xr.model.bases.eigen import Pair, eigen_basis
from covreg_xr.model.bases.fourier import fourier_basis
from covreg_xr.model.kernels.base import Term, contrasts_of

# However many the contrasts, each has this many features, if its lengths are learned or fixed.
_FEWEST_LEARNED, _FEWEST_FIXED = 8, 24
# The most contrasts that multiply a smooth kernel.
MOST_CURVES = 100


def _row_products(*parts: np.ndarray) -> np.ndarray:
    return reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), parts)


@dataclass(frozen=True, eq=False)
class CrossedBasis:
    """Features in the order (contrast, smooth feature).

    Attributes:
        smooth: The basis of the term's other kernels, or `None` if it has none.
    """

    term: Term
    smooth: Any

    @property
    def learned(self) -> bool:
        return bool(self.smooth and self.smooth.learned)

    @property
    def capped(self) -> bool:
        return bool(self.smooth and self.smooth.capped)

    @property
    def shortest(self) -> tuple[float, ...]:
        return tuple(self.smooth.shortest)

    @property
    def size(self) -> int:
        return _width(self.term) * (self.smooth.size if self.smooth else 1)

    @property
    def squared_frequencies(self) -> np.ndarray:
        return np.tile(self.smooth.squared_frequencies, _width(self.term))

    def _crossed(self, contrasts: list[np.ndarray], smooth: list[np.ndarray]) -> np.ndarray:
        # The variances of a learned basis sum to 1, and each contrast should have all of that.
        gain = math.sqrt(_width(self.term)) if self.learned else 1.0
        return gain * _row_products(*contrasts, *smooth)

    def features(self, x: np.ndarray) -> np.ndarray:
        contrasts = [one.features(x) for one in contrasts_of(self.term)]
        return self._crossed(contrasts, [self.smooth.features(x)] if self.smooth else [])

    def fading(self, x: np.ndarray, _: np.ndarray, lengths: np.ndarray) -> Pair:
        """The smooth part's. At a label that is new, the features miss all of the variance."""
        kept, missed = np.ones((1, len(x))), np.zeros((1, len(x)))
        if self.smooth:
            kept, missed = self.smooth.fading(x, self.smooth.features(x), lengths)
        unseen = np.max([one.unseen(x) for one in contrasts_of(self.term)], axis=0)
        return kept, np.where(unseen > 0, unseen, missed)

    def stand_in(self, x: np.ndarray) -> np.ndarray:
        contrasts = [
            np.where(one.unseen(x)[:, None] > 0, np.eye(1, one.width), one.features(x))
            for one in contrasts_of(self.term)
        ]
        return self._crossed(contrasts, [self.smooth.stand_in(x)] if self.smooth else [])


def _width(term: Term) -> int:
    return math.prod(one.width for one in contrasts_of(term))


def _basis(term: Term, limit: int, fewest: int, make: Callable[[Term, int], Any]) -> Any:
    contrasts, width = contrasts_of(term), _width(term)
    if not contrasts:
        return make(term, limit)
    smooth = tuple(kernel for kernel in term if kernel not in contrasts)
    if len(term) > 1 and width > MOST_CURVES:
        raise CovRegError(
            f"A product of kernels may have about {MOST_CURVES} groups or stretches, and the one "
            f"on {[one.name for one in contrasts]} has over {width:,}. Add the kernels instead of "
            "multiplying them, or fit each label apart with by=."
        )
    each = min(limit, max(fewest, limit // width))
    return CrossedBasis(term, make(smooth, each) if smooth else None)


def fixed_basis(term: Term, x: np.ndarray, limit: int) -> Any:
    """The basis of any term that has no length to learn."""
    return _basis(term, limit, _FEWEST_FIXED, lambda smooth, most: eigen_basis(smooth, x, most))


def wave_basis(
    term: Term, pads: np.ndarray, shortest: np.ndarray, limit: int, centred: bool
) -> Any:
    """The basis of any term that has one. Contrasts have a term of their own for the level."""
    centred = centred or bool(contrasts_of(term))

    def make(smooth: Term, most: int) -> Any:
        return fourier_basis(smooth, pads, shortest, most, centred)

    return _basis(term, limit, _FEWEST_LEARNED, make)
