"""The functions b_r(x) in which the default model expands everything that changes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from covreg_xr.lazy import recent
from covreg_xr.model.process import Process


class Values(NamedTuple):
    """The functions at n points, after a first one that is the constant 1.

    Attributes:
        known: (draws or 1, n, 1 + functions). Away from the data they fade to zero.
        unknown: (n, functions), or `None` if every point is among the data. These multiply a fresh
            draw from the prior, which takes over as the others fade.
    """

    known: np.ndarray
    unknown: np.ndarray | None


@dataclass(frozen=True, eq=False)
class Eigenfunctions:
    """A kernel's leading eigenfunctions over the rows, where they are orthonormal and average zero.

    Attributes:
        process: Has the features of each term of the kernel.
        transform: (features, functions): each function as a sum of features.
        term: (functions,) the term to which each belongs.
        share: (functions,) its share of that term's prior variance.
        lengths: (replicates, length scales): draws of their logarithms.
    """

    process: Process
    transform: np.ndarray
    term: np.ndarray
    share: np.ndarray
    lengths: np.ndarray

    @property
    def size(self) -> int:
        return len(self.term)

    def at(self, x: np.ndarray, places: np.ndarray | None = None) -> Values:
        """`places` holds each draw's place of a learned step. Default: the likeliest."""
        known, unknown, moving = recent(self, x, self._at)
        step = self.process.step
        if step and places is not None and ((flips := step.flips(x, places)) < 0).any():
            return Values(known + (flips[..., None] - 1) * moving, unknown)
        return Values(known[None], unknown)

    def _at(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
        process, transform = self.process, self.transform
        raw, unknown = process.raw_features(x), np.zeros((len(x), self.size))
        typical = np.exp(np.median(self.lengths, axis=0, keepdims=True))
        for t, basis in enumerate(process.bases):
            own = slice(*process.spectrum.bounds[t : t + 2])
            [kept], [missed] = basis.fading(x, raw[:, own], typical[:, process.lengths_of(t)])
            if len(far := np.flatnonzero(missed)):
                raw[far, own] *= kept[far, None]
                fresh = basis.stand_in(x[far]) @ (transform[own] * (self.term == t))
                unknown[far] += np.sqrt(missed[far, None]) * fresh
        known = np.column_stack([np.ones(len(x)), (raw - process.centre) @ transform])
        moving = np.pad(raw[:, process.moving] @ transform[process.moving], [(0, 0), (1, 0)])
        return known, unknown if unknown.any() else None, moving
