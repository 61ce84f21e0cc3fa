"""Slice sampling (Neal, 2003) for parameters that stand alone."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

_STEPS_OUT = 8


def slice_sample(
    log_density: Callable[[float], float], value: float, width: float, rng: np.random.Generator
) -> float:
    """A move from `value` that keeps the density. `width` must not depend on `value`."""
    height = log_density(value) - rng.exponential()
    low = value - width * rng.random()
    high = low + width
    to_left = int(rng.integers(_STEPS_OUT + 1))
    for _ in range(to_left):
        if not log_density(low) > height:
            break
        low -= width
    for _ in range(_STEPS_OUT - to_left):
        if not log_density(high) > height:
            break
        high += width
    while high - low > 1e-12 * width:
        candidate = rng.uniform(low, high)
        if log_density(candidate) > height:
            return candidate
        low, high = (candidate, high) if candidate < value else (low, candidate)
    return value
