"""Estimates of Σ(t) for series of mean zero on an even grid. `y` is (times, series)."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from benchmarks.paper.baselines.conjugate import wishart


def constant(y: np.ndarray) -> np.ndarray:
    return y.T @ y / len(y)


def _discounted(y: np.ndarray, decay: float) -> np.ndarray:
    level, levels = constant(y), []
    for row in y:
        level = decay * level + (1 - decay) * np.outer(row, row)
        levels.append(level)
    return np.array(levels)


def ewma(y: np.ndarray, memory: float) -> np.ndarray:
    """The filter with decay 1 − 1/memory, started from the whole record's covariance."""
    return _discounted(y, 1 - 1 / memory)


def moving_window(y: np.ndarray, width: float) -> np.ndarray:
    """A centred Gaussian window with this standard deviation."""
    time = np.arange(len(y))
    weights = np.exp(-0.5 * (np.subtract.outer(time, time) / width) ** 2)
    return np.tensordot(weights / weights.sum(axis=1)[:, None], y[:, :, None] * y[:, None], 1)


def dcc_garch(y: np.ndarray) -> np.ndarray:
    """Gaussian DCC(1, 1) on GARCH(1, 1) margins, by maximum likelihood."""
    import multiarch

    return np.asarray(multiarch.DCC(y, mean="zero").fit(se=None).conditional_covariance)


def discounted_precisions(
    rng: np.random.Generator, y: np.ndarray, dof: int, draws: int
) -> Iterator[tuple[int, np.ndarray]]:
    """Wishart matrix discounting: (t, draws of Σ_t⁻¹ given all the data), from the last t back.

    With β = 1 − 1/h the filter is Φ_t ~ W(h, D_t⁻¹), where D_t = βD_{t−1} + y_t y_t'. Backwards,
    Φ_t = βΦ_{t+1} + W((1 − β)h, D_t⁻¹), and (1 − β)h is 1.
    """
    decay = 1 - 1 / dof
    rates = dof * _discounted(y, decay)
    precision = wishart(rng, dof, rates[-1], draws)
    yield len(y) - 1, precision
    for t in reversed(range(len(y) - 1)):
        precision = decay * precision + wishart(rng, 1, rates[t], draws)
        yield t, precision
