"""Correlation functions of the distance between rows, for red noise."""

import itertools
from typing import NamedTuple

import numpy as np

# Each is a function of u, the distance over the length. Two hold only along a line.
_FORMS = {
    "exponential": lambda u: np.exp(-u),
    "two scales": lambda u: (np.exp(-u) + np.exp(-6 * u)) / 2,
    "smooth": lambda u: np.exp(-2 * u) * (1 + 2 * u),
    "very smooth": lambda u: np.exp(-(u**2)),
    "damped": lambda u: np.exp(-u) * (np.cos(u) + np.sin(u)),
    "oscillating": lambda u: np.exp(-u / 2) * (np.cos(1.5 * u) + np.sin(1.5 * u) / 3),
    # Equal variance at each of many scales, as 1/f noise has. `shapes` leaves it out.
    "long memory": lambda u: np.mean([np.exp(-u * 4.0**k) for k in range(6)], axis=0),
}
_ALONG_A_LINE = ("damped", "oscillating")


class Shape(NamedTuple):
    """A correlation function: `share` × a form, and white noise for the rest.

    With `step`, the sign alternates from each row to the next, that far away, as it does in
    differenced data.
    """

    form: str
    length: float
    share: float
    step: float = 0.0

    def between(self, distance: np.ndarray) -> np.ndarray:
        """The correlation of two different rows."""
        values = self.share * _FORMS[self.form](distance / self.length)
        return values * np.cos(np.pi * distance / self.step) if self.step else values

    def matrices(self, distance: np.ndarray) -> np.ndarray:
        """Correlation matrices, from matrices of distances."""
        return self.between(distance) + (1 - self.share) * np.eye(distance.shape[-1])


WHITE = Shape("exponential", 1.0, 0.0)


def shapes(step: float, longest: float, line: bool, shares: tuple[float, ...]) -> list[Shape]:
    """Shapes of every form and share, with lengths from under a `step` to `longest`."""
    longest = max(longest, step)
    count = int(np.clip(np.log(longest / (0.4 * step)) / np.log(1.5), 2, 13)) + 1
    forms = [form for form in list(_FORMS)[:-1] if line or form not in _ALONG_A_LINE]
    lengths = np.geomspace(0.4 * step, longest, count).tolist()
    found = [Shape(*one) for one in itertools.product(forms, lengths, shares)]
    alternating = itertools.product((0.5, 0.9, 2.0) * line, shares)
    return found + [Shape("exponential", step * n, share, step) for n, share in alternating]


def kriging(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The best linear prediction of the first variable from the others.

    For correlation matrices [[1, cᵀ], [c, C]], the weights C⁻¹c and the variance 1 − cᵀC⁻¹c.
    """
    across = matrices[..., 1:, 0]
    weights = np.linalg.solve(matrices[..., 1:, 1:], across[..., None])[..., 0]
    return weights, (1 - (weights * across).sum(axis=-1)).clip(1e-6)
