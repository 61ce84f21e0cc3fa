"""Latent normal scores that are known only to lie between two cut points.

A series with rank margins is y = f(z), where z is its score and f never decreases. Each distinct
value of y is a *level*, and the *cut points* divide the line of z among the levels.
"""

import numpy as np

# Standard deviations beyond which the normal distribution function underflows.
_FAR = 35.0
# A pooled distribution is evaluated from this many rows, at this many scores, out to this tail.
_COMPONENTS, _GRID, _TAIL = 300, 64, 1e-7


class Truncated:
    """Standard normals, each confined to an interval.

    Intervals are reflected into the lower half, where Φ is precise.

    Attributes:
        mass: The probability of each interval.
    """

    def __init__(self, lower: np.ndarray, upper: np.ndarray) -> None:
        from scipy.special import ndtr

        lower, upper = lower.clip(-_FAR - 1, _FAR), upper.clip(-_FAR, _FAR + 1)
        self._sign = np.where(lower + upper > 0, -1.0, 1.0)
        ends = self._sign * lower, self._sign * upper
        self._low, self._high = np.minimum(*ends), np.maximum(*ends)
        self._below = ndtr(self._low)
        self.mass = np.maximum(ndtr(self._high) - self._below, 1e-300)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The means and the variances."""
        low, high = self._low, self._high
        at_low, at_high = (
            np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) / self.mass for z in (low, high)
        )
        mean = (at_low - at_high).clip(low, high)
        variance = 1 + low * at_low - high * at_high - mean**2
        return self._sign * mean, variance.clip(0, np.minimum(1, (high - low) ** 2))

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        from scipy.special import ndtri

        values = ndtri((self._below + self.mass * rng.random(self.mass.shape)).clip(max=1))
        return self._sign * values.clip(self._low, self._high)


def cut_points(
    counts: np.ndarray, mean: np.ndarray, sd: np.ndarray, dof: float | None = None
) -> np.ndarray:
    """The cut points c, from −∞ to ∞, that give each level its share of the rows.

    They solve (1/n) Σ_i Φ((c_k − mean_i)/sd_i) = the share of the levels below k. Where the mean
    has a cycle, that pooled distribution is a mixture, and far from normal.

    Args:
        counts: The rows at each level.
        dof: Student's, in place of Φ. `sd` is then the scale.
    """
    from scipy.special import ndtr, ndtri, stdtr, stdtrit

    count = min(len(mean), _COMPONENTS)
    some = np.argsort(mean, kind="stable")[(2 * np.arange(count) + 1) * len(mean) // (2 * count)]
    mean, sd = mean[some], sd[some]
    reach = -sd * (ndtri(_TAIL) if dof is None else stdtrit(dof, _TAIL))
    low, high = np.arcsinh([(mean - reach).min(), (mean + reach).max()])
    grid = np.sinh(np.linspace(low, high, _GRID))
    standard = (grid[:, None] - mean) / sd
    pooled = (ndtr(standard) if dof is None else stdtr(dof, standard)).mean(axis=1)
    shares = np.cumsum(counts[:-1]) / counts.sum()
    inner = np.interp(ndtri(shares), ndtri(pooled.clip(1e-15, 1 - 1e-15)), grid)
    return np.r_[-np.inf, inner, np.inf]
