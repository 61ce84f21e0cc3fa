"""A cycle that no calendar tells of, found as a line in a spectrum.

It may be the year where time is a plain number, a week or a tide. A cycle in the mean is a line in
the residuals' leading patterns, and one in the covariance alone is a line in their products.
"""

import math

import numpy as np
from scipy.fft import next_fast_len, rfft
from scipy.ndimage import median_filter
from scipy.optimize import minimize_scalar

from covreg_xr.model.geometry.axes import Axis
from covreg_xr.model.kernels import Periodic
from covreg_xr.sampling.components import principal
from covreg_xr.sampling.mean.noise import innovations

_PATTERNS = 3
# A line in the mean stands this many times above the median of this many frequencies on either
# side. Noise of any colour does so at about one frequency in 10⁷.
_HEIGHT, _SIDE = 50.0, 10
# It also has this share of its pattern's variance, and this many cycles in the record.
_SHARE, _CYCLES = 0.05, 5
# It may be a harmonic of this order, of a cycle whose other harmonics are half as high.
_HIGHEST_HARMONIC = 6
# Products of innovations are nearly white, so more frequencies can give their median. Their line
# needs less height, and less again at one of these numbers of steps.
_PRODUCT_HEIGHTS, _PRODUCT_SIDE = (30.0, 17.0), 50
_USUAL_PERIODS = (4, 7, 12, 24, 365.25 / 7, 360, 365, 365.25)
_PADDING, _LONGEST_GRID = 4, 2**20


def _simplest(value: float, error: float) -> float:
    """The number with the fewest digits within `error` of `value`."""
    rounded = (float(f"{value:.{digits}g}") for digits in range(1, 17))
    return next((one for one in rounded if abs(one - value) <= error), value)


class _Spectrum:
    """The periodogram of one series. Its numbered frequencies are oversampled by `_PADDING`."""

    lowest = _CYCLES * _PADDING

    def __init__(self, times: np.ndarray, values: np.ndarray, step: float) -> None:
        cell = np.round(times / step * 4).astype(int)
        size = next_fast_len(_PADDING * (cell.max() + 1))
        self._times, self._values, self._step, self._unit = times, values, step, 4 / step / size
        self._power = np.abs(rfft(np.bincount(cell, values), size)[: size // 8 + 1]) ** 2
        self.is_long = len(self._power) >= 3 * self.lowest

    def _height(self, number: int) -> float:
        side = _PADDING * np.arange(2, min(_SIDE + 2, number // _PADDING))
        around = np.r_[number - side, number + side]
        return self._power[number] / (
            np.median(self._power[around[around < len(self._power)]]) + 1e-300
        )

    def _refined(self, peak: int, height: float) -> tuple[float, float]:
        """The number of the line near this one, and its relative error."""

        def loss(number: float) -> float:
            return -abs(self._values @ np.exp(2j * np.pi * number * self._unit * self._times))

        best = minimize_scalar(loss, bounds=(peak - 1, peak + 1), options={"xatol": 1e-4}).x
        # Three standard errors of the frequency, and the error of leaving out its negative twin.
        return best, _PADDING / best * max(1.5 / np.sqrt(height), 0.5 * _PADDING / best)

    def _order(self, number: float) -> int:
        """Which harmonic this line is, of the slowest cycle that other lines bear out."""
        orders = [1]
        for k in range(2, min(_HIGHEST_HARMONIC, int(number / self.lowest)) + 1):
            others = (round(number * j / k) for j in range(1, 2 * k) if math.gcd(j, k) == 1)
            if any(self._height(one) > _HEIGHT / 2 for one in others if one < len(self._power)):
                orders.append(k)
        return orders[-1]

    def line_in_mean(self) -> tuple[float, float]:
        """The height of the strongest line and its cycle's period, or zeros. The variance is 1."""
        peak = self.lowest + int(self._power[self.lowest :].argmax())
        height = self._height(peak)
        if height < _HEIGHT or 2 * self._power[peak] < _SHARE * len(self._values) ** 2:
            return 0.0, 0.0
        best, error = self._refined(peak, height)
        period = self._order(best) / best / self._unit
        return height, _simplest(period, error * period)

    def line_in_products(self) -> tuple[float, float]:
        """The same for the line that stands highest above its surroundings."""
        floor = median_filter(self._power[::_PADDING], 2 * _PRODUCT_SIDE + 1).repeat(_PADDING)
        heights = self._power / (floor[: len(self._power)] + 1e-300)
        heights[: self.lowest] = 0
        periods = self._step * np.array(_USUAL_PERIODS)
        usual = heights[np.round(1 / periods / self._unit).astype(int)]
        if heights[peak := int(heights.argmax())] > _PRODUCT_HEIGHTS[0]:
            best, error = self._refined(peak, heights[peak])
            return heights[peak], _simplest(1 / best / self._unit, error / best / self._unit)
        if usual.max() > _PRODUCT_HEIGHTS[1]:
            return usual.max(), _simplest(period := periods[usual.argmax()], 1e-3 * period)
        return 0.0, 0.0


def _scores(values: np.ndarray) -> np.ndarray:
    z = np.nan_to_num(values / (np.sqrt(np.nanmean(values**2, axis=0)) + 1e-300))
    return principal((z - z.mean(axis=0)).T, _PATTERNS)[1]


def spectral_line(
    residual: np.ndarray, axes: tuple[Axis, ...], x: np.ndarray, previous: np.ndarray | None = None
) -> Periodic | None:
    """The strongest cycle along a lone predictor, in the mean.

    Args:
        previous: Each row's nearest earlier one. If it is given, the cycle is in the covariance.
    """
    if len({axis.name for axis in axes}) != 1 or len(distinct := np.unique(x[:, 0])) < 3:
        return None
    step = float(np.median(np.diff(distinct)))
    step = max(step, float(np.ptp(distinct)) / min(_LONGEST_GRID, 20 * len(distinct)))
    signals, line = _scores(residual), _Spectrum.line_in_mean
    if previous is not None:
        scores = innovations(signals.T, previous).T
        scores = (scores / (scores.std(axis=1, keepdims=True) + 1e-300)).clip(-3, 3)
        first, second = np.tril_indices(len(scores))
        signals = np.vstack([scores[first] * scores[second], (scores**2).sum(axis=0)])
        signals, line = signals - signals.mean(axis=1, keepdims=True), _Spectrum.line_in_products
    spectra = (_Spectrum(x[:, 0] - distinct[0], one, step) for one in signals)
    height, period = max((line(one) for one in spectra if one.is_long), default=(0, 0))
    if not height:
        return None
    return Periodic(f"{period!r} days" if axes[0].kind == "time" else period)
