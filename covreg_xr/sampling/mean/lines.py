"""A cycle that no calendar tells of, found as a line in the residuals' spectrum.

It may be the year where time is a plain number, a week or a tide.
"""

from __future__ import annotations

import numpy as np
from scipy.fft import next_fast_len, rfft
from scipy.optimize import minimize_scalar

from covreg_xr.model.geometry.axes import Axis
from covreg_xr.model.kernels import Periodic
from covreg_xr.sampling.components import principal

_PATTERNS = 3
# A line stands this many times above the median of this many frequencies on either side. Noise of
# any colour does so at about one frequency in 10⁷.
_HEIGHT, _SIDE = 50.0, 10
# It also has this share of its pattern's variance, and this many cycles in the record.
_SHARE, _CYCLES = 0.05, 5
_PADDING, _LONGEST_GRID = 4, 2**20


def _simplest(value: float, error: float) -> float:
    """The number with the fewest digits within `error` of `value`."""
    rounded = (float(f"{value:.{digits}g}") for digits in range(1, 17))
    return next((one for one in rounded if abs(one - value) <= error), value)


def _strongest(times: np.ndarray, values: np.ndarray, step: float) -> tuple[float, float]:
    """The height and the period of the strongest line in one series of variance 1, or zeros."""
    cell = np.round(times / step * 4).astype(int)
    size = next_fast_len(_PADDING * (cell.max() + 1))
    power = np.abs(rfft(np.bincount(cell, values), size)[: size // 8 + 1]) ** 2
    lowest, unit = _CYCLES * _PADDING, 4 / step / size
    if len(power) < 3 * lowest:
        return 0.0, 0.0
    peak = lowest + int(power[lowest:].argmax())
    side = _PADDING * np.arange(2, min(_SIDE + 2, peak // _PADDING))
    around = np.r_[peak - side, peak + side]
    height = power[peak] / (np.median(power[around[around < len(power)]]) + 1e-300)
    if height < _HEIGHT or 2 * power[peak] < _SHARE * len(values) ** 2:
        return 0.0, 0.0

    def loss(index: float) -> float:
        return -abs(values @ np.exp(2j * np.pi * index * unit * times))

    best = minimize_scalar(loss, bounds=(peak - 1, peak + 1), options={"xatol": 1e-4}).x
    # Three standard errors of the frequency, and the error of leaving out its negative twin.
    error = _PADDING / best * max(1.5 / np.sqrt(height), 0.5 * _PADDING / best)
    return height, _simplest(1 / best / unit, error / best / unit)


def spectral_line(residual: np.ndarray, axes: tuple[Axis, ...], x: np.ndarray) -> Periodic | None:
    """The strongest cycle of the residuals' leading patterns, along a lone predictor."""
    if len({axis.name for axis in axes}) != 1 or len(distinct := np.unique(x[:, 0])) < 3:
        return None
    step = float(np.median(np.diff(distinct)))
    step = max(step, float(np.ptp(distinct)) / min(_LONGEST_GRID, 20 * len(distinct)))
    z = np.nan_to_num(residual / (np.sqrt(np.nanmean(residual**2, axis=0)) + 1e-300))
    scores = principal((z - z.mean(axis=0)).T, _PATTERNS)[1]
    height, period = max(_strongest(x[:, 0] - distinct[0], one, step) for one in scores)
    if not height:
        return None
    return Periodic(f"{period!r} days" if axes[0].kind == "time" else period)
