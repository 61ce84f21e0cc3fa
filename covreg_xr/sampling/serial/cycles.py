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
# The chance of giving a covariance a cycle that it lacks, which costs only time. It is higher for a
# field, where a cycle in one region is common and hard to find.
_FALSE_ALARM, _FIELD = {False: 0.04, True: 0.15}, 12
_PATTERNS, _SERIES = 8, 60
_MOST_BLOCKS, _RESAMPLES = 400, 999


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
    """Whether the squares or products of the residuals have the cycle or its harmonic.

    Each gives |Σ_b s_b|² / Σ_b |s_b|², where s_b is its Fourier coefficient over a block of rows.
    Blocks are longer than the rows' memory, so without a cycle their phases are random. The largest
    of these ratios and their sums over three sets are compared with those under random phases, and
    so is the least of the four p-values (Westfall and Young, 1993).
    """
    terms = bind(cycle, axes, x)
    if not terms:
        return False
    phase = terms[0][0].geometries[0].coordinates(x)
    seen = ~np.isnan(residual)
    z = np.nan_to_num(residual / (np.sqrt(np.nanmean(residual**2, axis=0)) + 1e-300))
    scores = principal(z.T, _PATTERNS)[1]
    first, second = np.triu_indices(len(scores))
    squares = np.where(seen, z**2 - 1, 0)
    signals = np.column_stack(
        [*scores[first] * scores[second], squares.mean(1), squares[:, :: z.shape[1] // _SERIES + 1]]
    )
    signals -= signals.mean(axis=0)
    # Shorter blocks are alike enough in red noise to quadruple the false alarms.
    size = np.clip(4 * inflation, len(places) / _MOST_BLOCKS, len(places) / 30)
    block = blocks(places, max(1, size))
    sums = np.zeros((2, block.max() + 1, signals.shape[1]), complex)
    for harmonic, own in enumerate(sums, 1):
        np.add.at(own, block, np.exp(2j * np.pi * harmonic * phase) * signals)
    turns = np.exp(2j * np.pi * np.random.default_rng(0).random((_RESAMPLES + 1, sums.shape[1])))
    turns[0] = 1
    ratios = np.abs(turns @ sums) ** 2 / ((np.abs(sums) ** 2).sum(axis=1, keepdims=True) + 1e-300)
    # The products with the strongest pattern, all products, and the series' squares.
    sets = slice(len(scores)), slice(len(first)), slice(len(first), None)
    statistics = [ratios.max(axis=(0, 2)), *(ratios[0, :, own].sum(axis=1) for own in sets)]
    least = np.min([np.searchsorted(np.sort(-one), -one, "right") for one in statistics], axis=0)
    return bool(np.mean(least <= least[0]) <= _FALSE_ALARM[z.shape[1] > _FIELD])
