"""The eigenbasis of a kernel whose length scales are fixed, extended to new points by Nyström."""

import math
from dataclasses import dataclass

import numpy as np

from covreg_xr.model.kernels.base import Term, geometries_of

Pair = tuple[np.ndarray, np.ndarray]


def correlation(term: Term, x1: np.ndarray, x2: np.ndarray) -> np.ndarray:
    return math.prod((kernel.correlation(x1, x2) for kernel in term), start=np.ones(1))


@dataclass(frozen=True, eq=False)
class EigenBasis:
    """Features whose products sum to the kernel: k(x, anchors) @ projection.

    Attributes:
        slack: The most variance that the features miss at any of the data's points.
        capped: Whether the size limit kept the basis from its tolerance.
    """

    term: Term
    anchors: np.ndarray
    projection: np.ndarray
    slack: float
    capped: bool
    learned = False

    @property
    def size(self) -> int:
        return self.projection.shape[1]

    def features(self, x: np.ndarray) -> np.ndarray:
        return correlation(self.term, x, self.anchors) @ self.projection

    def fading(self, x: np.ndarray, features: np.ndarray, _: np.ndarray) -> Pair:
        """What multiplies the features, and the variance that they miss: 0 at the data."""
        missed = (1 - (features**2).sum(axis=1) / (1 - self.slack)).clip(0)
        return np.ones((1, len(x))), missed[None]

    def stand_in(self, x: np.ndarray) -> np.ndarray:
        """Unit-length features that vary with x as the kernel does, however far out x lies."""
        x = x.copy()
        for geometry in geometries_of(self.term):
            if geometry.shape == "line":
                column, width = geometry.columns[0], geometry.extent[0] * geometry.span
                lap = (x[:, column] - geometry.origin[0]) / width
                x[:, column] = geometry.origin[0] + width * np.abs((lap + 1) % 2 - 1)
        features = self.features(x)
        features[:, 0] += 1e-100
        return features / np.linalg.norm(features, axis=1, keepdims=True)


def eigen_basis(term: Term, x: np.ndarray, limit: int) -> EigenBasis:
    """The leading eigenfunctions over `x`, from a pivoted Cholesky factor: linear in the points."""
    tolerance = max(kernel.tolerances[0] for kernel in term)
    root = np.zeros((min(len(x), 2 * limit + 16), len(x)))
    left, pivots = np.ones(len(x)), list[int]()
    while len(pivots) < len(root) and left.mean() > tolerance / 10:
        pivot, done = int(left.argmax()), len(pivots)
        row = correlation(term, x[[pivot]], x)[0] - root[:done, pivot] @ root[:done]
        root[done] = row / np.sqrt(left[pivot])
        left -= root[done] ** 2
        pivots.append(pivot)
    root = root[: len(pivots)]
    values, vectors = (part[..., ::-1] for part in np.linalg.eigh(root @ root.T))
    size = int(np.searchsorted(np.cumsum(values) / len(x), 1 - tolerance)) + 1
    kept = vectors[:, : min(size, limit)]
    slack = 1 - ((kept.T @ root) ** 2).sum(axis=0).min() * (1 - 1e-6)
    projection = np.linalg.solve(root[:, pivots], kept)
    return EigenBasis(term, x[pivots], projection, min(float(slack), 1 - 1e-6), size > limit)
