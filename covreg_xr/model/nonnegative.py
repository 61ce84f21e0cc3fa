"""Values that cannot be negative, with a given mean and standard deviation.

    y = mean × (max(z + c, 0) / a)^k,   z ~ N(0, 1)

Each series has its own power k. The ratio of the s.d. to the mean sets c, and a gives the power an
average of 1. With k = 1 and zero out of reach y is normal, and as k grows it becomes log-normal.
Its chance of being zero is Φ(−c), as in Bárdossy and Plate's (1992) model of rain.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from covreg_xr.model.margins import Truncated

_POWERS = 1 / np.linspace(0.02, 1.62, 49)
# The ratios of the s.d. to the mean that are tabulated.
_LEAST, _MOST, _RATIOS = 1e-4, 20.0, 4096
# The least value of a series that was never zero, as a share of its mean.
_FLOOR = 0.01


@functools.cache
def _table() -> np.ndarray:
    """(4, powers, ratios): c, a, the skewness, and the s.d. of the log of a like log-normal.

    That log-normal has the same correlation with z.
    """
    z, ratios = np.linspace(-6, 11, 256), np.log(np.geomspace(_LEAST, _MOST, _RATIOS))
    mass, logs = np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum(), np.geomspace(1e-4, 5, 400)
    table = np.empty((4, len(_POWERS), _RATIOS))
    for i, k in enumerate(_POWERS):
        c = np.r_[np.geomspace(2e4 * k, 4 + k, 60), np.linspace(4 + k, -3.5, 80)[1:]]
        values = ((z + c[:, None]).clip(0) / (c[:, None] + 4)) ** k
        mean = values @ mass
        values = values / mean[:, None] - 1
        sd = np.sqrt(values**2 @ mass)
        skewness = (values * values * values) @ mass / sd**3
        linear = (values @ (z * mass) / sd) ** 2
        spread = np.interp(-linear, -(logs**2) / np.expm1(logs**2), logs)
        found = np.arcsinh(c), (c + 4) * mean ** (1 / k) - c, skewness, spread
        table[:, i] = [np.interp(ratios, np.log(sd), one) for one in found]
    table[0] = np.sinh(table[0])
    table[1] += table[0]
    return table


def possible_mean(mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """The mean, raised where it is too near zero, or below it, for that s.d."""
    return np.maximum(mean, sd / _MOST)


def _ratio(mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """Its place in the table."""
    logs = np.log((sd / possible_mean(mean, sd)).clip(_LEAST) / _LEAST) / np.log(_MOST / _LEAST)
    return np.rint(logs * (_RATIOS - 1)).astype(np.intp)


class PowerNormal(NamedTuple):
    """For each series, the number of its power and its least value as a share of the mean."""

    power: np.ndarray
    floor: np.ndarray

    @classmethod
    def fit(cls, y: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> PowerNormal:
        """The powers that best give each column of `y` its skew and its share of zeros."""
        from scipy.special import ndtr

        best, (c, _, skewness, _) = np.empty(y.shape[1], np.intp), _table()
        zeros = ndtr(-c)
        for j, seen in enumerate(~np.isnan(y.T)):
            ratio, share = np.unique(_ratio(mean[seen, j], sd[seen, j]), return_counts=True)
            errors, dry = (y[seen, j] - mean[seen, j]) / sd[seen, j], np.mean(y[seen, j] == 0)
            cubes, share = (errors / np.sqrt(np.mean(errors**2))) ** 3, share / share.sum()
            misfit = (skewness[:, ratio] @ share - cubes.mean()) ** 2 / (cubes.var() + 1e-9)
            misfit += 10 * (zeros[:, ratio] @ share - dry) ** 2 / (dry + 1 / len(cubes))
            best[j] = misfit.argmin()
        return cls(best, np.where((y == 0).any(axis=0), 0, _FLOOR))

    def values(self, z: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
        c, a = _table()[:2, self.power, _ratio(mean, sd)]
        shares = ((z + c).clip(0) / a) ** _POWERS[self.power]
        return possible_mean(mean, sd) * np.maximum(shares, self.floor)

    def scores(self, y: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
        """(2, ...): the mean and the variance of z, given y."""
        c, a = _table()[:2, self.power, _ratio(mean, sd)]
        z = a * (y / possible_mean(mean, sd)) ** (1 / _POWERS[self.power]) - c
        return np.where(y == 0, Truncated(c - np.inf, -c).moments(), [z, 0 * z]).clip(-5, 5)

    def widening(
        self, mean: np.ndarray, sd: np.ndarray, usual_mean: np.ndarray, usual_sd: np.ndarray
    ) -> np.ndarray:
        """The factor on the `sd` of a prediction, whose error grows with its `mean` as dy/dz.

        Its mean square is about 1 over the predictions of a row with the usual mean and s.d.
        """
        usual_mean = possible_mean(usual_mean, usual_sd)
        slope = (1 - 1 / _POWERS[self.power]).clip(0)
        told = (usual_sd**2 - sd**2).clip(0) / usual_mean**2
        return (mean / usual_mean).clip(0.1) ** slope * (1 + told) ** (slope * (0.5 - slope))

    def spread(self, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
        return _table()[3, self.power, _ratio(mean, sd)]


def latent_correlation(correlation: np.ndarray, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """That of two z, which gives their y this `correlation`, from their `spread`s.

    It is exact for log-normals, and for a normal, whose spread is near zero.
    """
    product = correlation * np.sqrt(np.expm1(one**2) * np.expm1(other**2))
    return (np.log1p(product.clip(-0.99)) / (one * other)).clip(-1, 1)
