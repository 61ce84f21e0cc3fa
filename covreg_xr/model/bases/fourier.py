"""A basis that does not depend on the length scales, for learning them.

Each line is padded and closed into a circle, on which a stationary kernel is a Fourier series. The
length scales then set only the variances of the terms.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from covreg_xr.model.bases.eigen import Pair
from covreg_xr.model.geometry import sphere
from covreg_xr.model.geometry.coordinates import Geometry
from covreg_xr.model.kernels.base import Term, geometries_of

_CANDIDATES = 4096


def _circumferences(geometry: Geometry, pad: float) -> list[float]:
    """One for each of the geometry's column of wave numbers."""
    return [extent + pad for extent in geometry.extent] if geometry.bounded else [1.0]


def _squared_frequency(geometry: Geometry, circumference: float, index: np.ndarray) -> np.ndarray:
    if geometry.shape == "sphere":
        degree = np.sqrt(index).astype(int)
        return 4.0 * degree * (degree + 1)
    return (2 * np.pi * ((index + 1) // 2) / circumference) ** 2


@dataclass(frozen=True, eq=False)
class FourierBasis:
    """Products of waves, one from each coordinate of a term.

    Attributes:
        pads: For each geometry, the gap that closes its lines into circles.
        shortest: For each geometry, the shortest length scale that the waves resolve.
        waves: (size, coordinates). 0 is the constant; 2m − 1 and 2m are cos and sin of m cycles.
        capped: Whether the size limit, not the data, set `shortest`.
    """

    term: Term
    pads: tuple[float, ...]
    shortest: tuple[float, ...]
    waves: np.ndarray
    capped: bool
    learned = True

    @property
    def size(self) -> int:
        return len(self.waves)

    def _columns(self) -> list[tuple[int, Geometry, int, float]]:
        return [
            (i, geometry, coordinate, circumference)
            for i, (geometry, pad) in enumerate(
                zip(geometries_of(self.term), self.pads, strict=True)
            )
            for coordinate, circumference in enumerate(_circumferences(geometry, pad))
        ]

    @cached_property
    def squared_frequencies(self) -> np.ndarray:
        """(geometries, size)."""
        result = np.zeros((len(self.pads), self.size))
        for (i, geometry, _, around), index in zip(self._columns(), self.waves.T, strict=True):
            result[i] += _squared_frequency(geometry, around, index)
        return result

    def features(self, x: np.ndarray, clamp: bool = True) -> np.ndarray:
        """(points, size). Past the data the circle leads back to their other end, so stop short."""
        result = np.ones((len(x), self.size))
        for (i, geometry, axis, around), index in zip(self._columns(), self.waves.T, strict=True):
            points = geometry.coordinates(x)
            distinct, inverse = np.unique(index, return_inverse=True)
            if geometry.shape == "sphere":
                result *= sphere.harmonics(points, distinct)[:, inverse]
                continue
            if clamp:
                points = self._clamped(i, geometry, points)
            angle = 2 * np.pi * points[:, [axis]] * ((distinct + 1) // 2) / around
            values = np.sqrt(2) * np.cos(angle - np.pi / 2 * (1 - distinct % 2))
            values[:, distinct == 0] = 1
            result *= values.take(inverse, axis=1)
        return result

    def _clamped(self, i: int, geometry: Geometry, points: np.ndarray) -> np.ndarray:
        reach = self.pads[i] / 3
        return points.clip(-reach, np.add(geometry.extent, reach)) if geometry.bounded else points

    def fading(self, x: np.ndarray, _: np.ndarray, lengths: np.ndarray) -> Pair:
        """(draws or 1, points): the correlation r with where `features` stopped; 1 − r²."""
        exponent = np.zeros((1, len(x)))
        for i, geometry in enumerate(geometries_of(self.term)):
            points = geometry.coordinates(x)
            excess = ((points - self._clamped(i, geometry, points)) ** 2).sum(axis=1)
            if excess.any():
                exponent = exponent + excess / lengths[:, [i]] ** 2
        return (kept := np.exp(-exponent / 2)), 1 - kept**2

    def stand_in(self, x: np.ndarray) -> np.ndarray:
        return self.features(x, clamp=False)


def _log_variances(term: Term, squared: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    scaled, result, start = squared * lengths[:, None] ** 2, np.zeros(squared.shape[1]), 0
    for kernel in term:
        result += kernel.log_density(scaled[start : start + len(kernel.geometries)].sum(axis=0))
        start += len(kernel.geometries)
    return result


def _largest(term: Term, pads: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The waves of greatest variance, and their log variances, without listing every product."""
    waves, squared = np.zeros((1, 0), dtype=np.int64), np.zeros((len(pads), 1))
    for i, geometry in enumerate(geometries_of(term)):
        for around in _circumferences(geometry, pads[i]):
            # Room for every candidate in one dimension, and for a round set of them in more.
            count = _CANDIDATES + 1 if len(pads) * geometry.dimension == 1 else 1025
            if geometry.shape == "circle":
                count = min(count, geometry.distinct | 1)
            # A product can be among the largest only if its two ranks multiply to little.
            partners = np.minimum(count, 4 * _CANDIDATES // np.arange(1, len(waves) + 1))
            old = np.repeat(np.arange(len(waves)), partners)
            new = np.arange(len(old)) - (np.cumsum(partners) - partners)[old]
            waves, squared = np.column_stack([waves[old], new]), squared[:, old]
            squared[i] += _squared_frequency(geometry, around, new)
            weight = _log_variances(term, squared, lengths)
            best = np.argsort(-weight, kind="stable")[:_CANDIDATES]
            waves, squared, weight = waves[best], squared[:, best], weight[best]
    return waves, weight


def fourier_basis(
    term: Term, pads: np.ndarray, shortest: np.ndarray, limit: int, centred: bool
) -> FourierBasis:
    """The fewest waves that resolve `shortest`, which is lengthened if that takes over `limit`.

    A centred basis leaves out the constant wave.
    """
    tolerance = max(kernel.tolerances[1] for kernel in term)
    learned = np.array([geometry.length is None for geometry in geometries_of(term)])
    shortest, capped = shortest.copy(), False
    while True:
        waves, weight = (part[int(centred) :] for part in _largest(term, pads, shortest))
        share = np.cumsum(np.exp(weight - weight[0]))
        last = np.searchsorted(share, (1 - tolerance) * share[-1])
        # Waves of one frequency go in together, or the variance would depend on the place.
        size = int((weight >= weight[last] - 1e-9).sum())
        if size <= limit or shortest[learned].min() > 0.5:
            break
        shortest[learned] *= max(1.12, (size / limit) ** (0.8 / waves.shape[1]))
        capped = True
    if size > limit:
        size, capped = int((weight > weight[limit] + 1e-9).sum()) or limit, True
    return FourierBasis(term, tuple(pads.tolist()), tuple(shortest.tolist()), waves[:size], capped)
