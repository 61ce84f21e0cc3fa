"""The yearly and daily cycles that a model without a kernel gets."""

from __future__ import annotations

import numpy as np

from covreg_xr.model.dependence.places import blocks
from covreg_xr.model.geometry.axes import Axis
from covreg_xr.model.kernels import Kernel, Periodic
from covreg_xr.model.kernels.binding import bind
from covreg_xr.sampling.setup.components import principal

# The record must hold this many cycles, and a cycle this many rows.
_CYCLES, _PHASES = 3, 1.9
# The chance of giving a covariance a cycle that it lacks. That costs only time.
_FALSE_ALARM = 0.03
_PATTERNS, _SERIES = 4, 30


def candidates(axes: tuple[Axis, ...], x: np.ndarray) -> list[Periodic]:
    """The cycles that the dates among the predictors span often enough, and finely enough."""
    found = []
    for column, axis in enumerate(axes):
        dates = np.unique(x[:, column])
        if axis.kind != "time" or len(dates) < 2:
            continue
        step = float(np.median(np.diff(dates)))
        on = axis.name if len({one.name for one in axes}) > 1 else None
        for period, days in (("1 year", axis.days_per_year), ("1 day", 1.0)):
            if _PHASES * step <= days and np.ptp(dates) + step >= 0.995 * _CYCLES * days:
                found.append(Periodic(period, on=on))
    return found


def mean_kernel(base: Kernel, cycles: list[Periodic]) -> Kernel:
    """`base` plus the cycles. With both, the daily one changes over the year."""
    kernel = sum(cycles, start=base)
    return (
        kernel + cycles[0] * cycles[1] if [c.on for c in cycles[1:]] == [cycles[0].on] else kernel
    )


def shows_cycle(
    residual: np.ndarray,
    cycle: Periodic,
    axes: tuple[Axis, ...],
    x: np.ndarray,
    places: np.ndarray,
    inflation: float,
) -> bool:
    """Whether any of some squares and products of the residuals has the cycle or its harmonic.

    For each, |Σ_b s_b|² / Σ_b |s_b|² is about exponential if it has not, where s_b is its Fourier
    coefficient over a block of rows. Blocks are longer than the rows' memory.
    """
    terms = bind(cycle, axes, x)
    if not terms:
        return False
    phase = terms[0][0].geometries[0].coordinates(x)
    seen = ~np.isnan(residual)
    z = np.nan_to_num(residual / (np.sqrt(np.nanmean(residual**2, axis=0)) + 1e-300))
    scores = principal(z.T, _PATTERNS)[1]
    products = (scores[:, None] * scores)[np.triu_indices(len(scores))].T
    squares = np.where(seen, z**2 - 1, 0)
    signals = [products, squares[:, :: z.shape[1] // _SERIES + 1], squares.mean(1, keepdims=True)]
    centred = np.hstack(signals)
    centred -= centred.mean(axis=0)
    block = blocks(places, min(2 * inflation, max(1, len(places) / 30)))
    sums = np.zeros((block.max() + 1, 2, centred.shape[1]), complex)
    np.add.at(sums, block, np.exp(2j * np.pi * phase * [1, 2])[..., None] * centred[:, None])
    statistic = np.abs(sums.sum(axis=0)) ** 2 / ((np.abs(sums) ** 2).sum(axis=0) + 1e-300)
    return bool(statistic.max() > np.log(statistic.size / _FALSE_ALARM))
