"""A Gaussian process in weight space: f(x) = Σ_r B_r(x) β_r, with β_r ~ N(0, s_r²).

The features B are fixed. The hyperparameters, log length scales and then one log amplitude for
each term of the kernel, set the scales s.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from covreg_xr.lazy import recent
from covreg_xr.model.geometry.coordinates import Geometry
from covreg_xr.model.kernels.base import Term, contrasts_of, geometries_of
from covreg_xr.model.kernels.groups import Labels
from covreg_xr.model.kernels.stationary import BoundKernel
from covreg_xr.model.kernels.step import Jumps, learned_step

# It has `term`, `size`, `features`, `fading` and `stand_in`. One that serves `learned` lengths also
# has `squared_frequencies` and `shortest`.
Basis = Any

# Median and log standard deviation of a length scale, relative to the data's extent or the period.
LENGTH_PRIOR = (0.15, 1.2)
# The median and the log standard deviation of the amplitude of differences between groups. Groups
# are often quite alike, and a prior that rules that out leaves noise in each.
_BETWEEN_GROUPS = (0.015, 2.5)
# The length of a term's part of fixed amplitude, as a share of the data's extent.
_TREND_LENGTH = 0.3
# Added to each wave's share of the variance, so that dividing by a scale is always safe.
VARIANCE_FLOOR = 1e-12


class Spectrum(NamedTuple):
    """A process's prior as plain arrays, for R features, H lengths and T terms."""

    squared_frequency: np.ndarray  # (H, R)
    factor: np.ndarray  # (H,) the number of each length's kernel
    bounds: np.ndarray  # (T + 1,) where each term's features start
    normalised: np.ndarray  # (T,) whether a term's variances are made to sum to 1
    prior_mean: np.ndarray  # (H + T,), as are the next two
    prior_precision: np.ndarray  # 0 where the value is fixed
    lowest: np.ndarray


@dataclass(frozen=True, eq=False)
class Process:
    """Functions that share a kernel.

    Attributes:
        bases: One for each term of the kernel.
        amplitude: Median and log standard deviation of each term's amplitude; 0 fixes it.
        constant: If positive, a last feature is the constant 1, with this scale.
        centre: Subtracted from the features, to leave a function's level to another parameter.
        columns: One for each column of a matrix of functions. The hyperparameters then end with a
            further log amplitude for each term in each column.
        held: The hyperparameters that warm-up fixed, and `None` for the others.
        least_amplitude: Each term that changes slowly has a further part, of this fixed amplitude.

    Only the default model of formats 2 and 3 has the last three.
    """

    bases: tuple[Basis, ...]
    amplitude: tuple[float, float]
    constant: float
    centre: np.ndarray
    columns: tuple[float, ...] = ()
    held: tuple[float | None, ...] = ()
    least_amplitude: float = 0.0

    @property
    def size(self) -> int:
        return len(self.centre)

    @property
    def _kernels(self) -> list[BoundKernel]:
        """Those that have length scales."""
        return [kernel for basis in self.bases for kernel in basis.term if kernel.geometries]

    @property
    def lengths(self) -> int:
        """The number of length scales, which are the first hyperparameters."""
        return self.geometries[-1][1] + 1 if self.geometries else 0

    @cached_property
    def geometries(self) -> list[tuple[Geometry, int]]:
        """Every geometry, and the index of its length among the hyperparameters."""
        result: list[tuple[Geometry, int]] = []
        for kernel in self._kernels:
            start = result[-1][1] + 1 if result else 0
            result += [(c, start + i * (not kernel.tied)) for i, c in enumerate(kernel.geometries)]
        return result

    def lengths_of(self, term: int) -> list[int]:
        """The indices of a term's lengths among the hyperparameters."""
        start = sum(len(geometries_of(basis.term)) for basis in self.bases[:term])
        return [
            h for _, h in self.geometries[start : start + len(geometries_of(self.bases[term].term))]
        ]

    def _term_of(self, length: int) -> Term:
        return next(one.term for t, one in enumerate(self.bases) if length in self.lengths_of(t))

    def divided_by(self, length: int) -> list[str]:
        """The predictors whose groups, or whose steps, have the curves of this length scale."""
        return [one.name for one in contrasts_of(self._term_of(length))]

    def is_product(self, length: int) -> bool:
        """Whether this length scale is that of a kernel that multiplies another."""
        return len(self._term_of(length)) > 1

    @cached_property
    def step(self) -> Jumps | None:
        """The step whose place is learned, if there is one. `features` have it at its reference."""
        return learned_step(*(basis.term for basis in self.bases))

    @cached_property
    def moving(self) -> np.ndarray:
        """(size,) whether a feature changes sign at that step."""
        terms = (t for t, basis in enumerate(self.bases) if learned_step(basis.term))
        return self.members(tuple(terms))[0]

    def repeats(self, term: int) -> bool:
        """Whether a term is periodic in all of its predictors."""
        return {geometry.shape for geometry in geometries_of(self.bases[term].term)} == {"circle"}

    def _is_slow(self, term: int) -> bool:
        """Whether a term is smooth along lines or planes, with lengths that are all learned."""
        kernels = self.bases[term].term
        return all(isinstance(kernel, BoundKernel) for kernel in kernels) and all(
            one.shape != "circle" and one.length is None for one in geometries_of(kernels)
        )

    def column_scales(self, hyper: np.ndarray) -> np.ndarray:
        """What multiplies s in each of the `columns`, shaped (..., columns, size)."""
        terms, columns = len(self.bases), len(self.columns)
        logs = hyper[..., len(self.spectrum.lowest) :].reshape(*hyper.shape[:-1], terms, columns)
        logs = np.concatenate([logs, np.zeros((*hyper.shape[:-1], 1, columns))], axis=-2)
        term = np.searchsorted(self.spectrum.bounds, np.arange(self.size), "right") - 1
        return np.exp(logs[..., term, :]).mT

    def within_bounds(self, hyper: np.ndarray) -> np.ndarray:
        return np.maximum(hyper, self.spectrum.lowest + 0.01)

    def hyper_at(self, length: float) -> np.ndarray:
        """Hyperparameters with amplitudes of 1, and learned lengths as near `length` as allowed."""
        spectrum = self.spectrum
        learned = np.maximum(np.log(length), spectrum.lowest)
        hyper = np.where(spectrum.prior_precision > 0, learned, spectrum.prior_mean)
        hyper[self.lengths :] = 0.0
        return hyper

    def members(self, terms: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """Which weights, and which hyperparameters, belong to these terms."""
        spectrum = self.spectrum
        weights, hyper = np.zeros(self.size, bool), np.zeros(len(spectrum.lowest), bool)
        for t in terms:
            weights[slice(*spectrum.bounds[t : t + 2])] = True
            hyper[[*self.lengths_of(t), self.lengths + t]] = True
        return weights, hyper

    @cached_property
    def spectrum(self) -> Spectrum:
        sizes = [basis.size for basis in self.bases] + [1] * (self.constant > 0)
        bounds = np.cumsum([0, *sizes])
        count, kernels = self.lengths, self._kernels
        squared, owner = np.zeros((count, self.size)), np.zeros(count, dtype=np.int64)
        prior = np.array([LENGTH_PRIOR] * count + [self.amplitude] * len(sizes)).reshape(-1, 2)
        for t, basis in enumerate(self.bases):
            if any(isinstance(kernel, Labels) for kernel in basis.term):
                prior[count + t] = _BETWEEN_GROUPS
        if self.constant > 0:
            prior[-1] = self.constant, 0
        lowest = np.full(len(prior), -np.inf)
        owners = [i for i, kernel in enumerate(kernels) for _ in kernel.geometries]
        owner[[h for _, h in self.geometries]] = owners
        for t, basis in enumerate(self.bases):
            for i, geometry in enumerate(geometries_of(basis.term)):
                h = self.lengths_of(t)[i]
                if basis.learned:
                    squared[h, bounds[t] : bounds[t + 1]] += basis.squared_frequencies[i]
                if geometry.length is not None:
                    prior[h] = geometry.length, 0
                elif basis.learned:
                    lowest[h] = np.log(basis.shortest[i])
        normalised = [basis.learned for basis in self.bases] + [False]
        return Spectrum(
            squared,
            owner,
            bounds,
            np.array(normalised[: len(sizes)], dtype=bool),
            np.log(prior[:, 0]),
            np.divide(1, prior[:, 1] ** 2, out=np.zeros(len(prior)), where=prior[:, 1] > 0),
            lowest,
        )

    def scales(self, hyper: np.ndarray) -> np.ndarray:
        """s, shaped (..., size), for hyperparameters shaped (..., H + T)."""
        variances = self._variances(hyper)
        if self.least_amplitude:
            slow = self.members(tuple(filter(self._is_slow, range(len(self.bases)))))[0]
            logs = np.zeros(len(self.spectrum.lowest))
            logs[: self.lengths] = np.log(_TREND_LENGTH)
            variances += slow * self.least_amplitude**2 * self._variances(logs)
        return np.sqrt(variances)

    def _variances(self, hyper: np.ndarray) -> np.ndarray:
        spectrum, count = self.spectrum, self.lengths
        weight = np.zeros((*hyper.shape[:-1], self.size))
        for f, kernel in enumerate(self._kernels):
            q = np.exp(2 * hyper[..., :count]) * (spectrum.factor == f) @ spectrum.squared_frequency
            weight += kernel.log_density(q)
        for t, normalised in enumerate(spectrum.normalised):
            part = weight[..., spectrum.bounds[t] : spectrum.bounds[t + 1]]
            part[:] = np.exp(part - part.max(axis=-1, keepdims=True))
            if normalised:
                part[:] = part / part.sum(axis=-1, keepdims=True) + VARIANCE_FLOOR
            part *= np.exp(2 * hyper[..., [count + t]])
        return weight

    def raw_features(self, x: np.ndarray) -> np.ndarray:
        constant = np.ones((len(x), int(self.constant > 0)))
        return np.hstack([*(basis.features(x) for basis in self.bases), constant])

    def features(self, x: np.ndarray) -> np.ndarray:
        """B, shaped (points, size)."""
        return self.raw_features(x) - self.centre

    def evaluate(
        self,
        x: np.ndarray,
        weights: np.ndarray,
        hyper: np.ndarray,
        fresh: Callable[[], np.ndarray],
        places: np.ndarray | None = None,
    ) -> np.ndarray:
        """Draws of the functions, shaped (draws, functions, points), anywhere.

        Away from the data each function fades into a new draw from the prior.

        Args:
            weights: β, shaped (draws, functions, size).
            hyper: (draws, H + T).
            fresh: Gives standard normals shaped like `weights`; called only if they are needed.
            places: (draws,) those of a learned step.
        """
        raw = recent(self, x, self.raw_features)
        features = (raw - self.centre).T.astype(weights.dtype)
        values = (weights.reshape(-1, self.size) @ features).reshape(*weights.shape[:2], len(x))
        prior = None
        for t, basis in enumerate(self.bases):
            own = slice(*self.spectrum.bounds[t : t + 2])
            kept, missed = basis.fading(x, raw[:, own], np.exp(hyper[:, self.lengths_of(t)]))
            far, flips = np.flatnonzero(missed.any(axis=0)), np.ones((1, 1, len(x)))
            if step := learned_step(basis.term):
                flips = step.flips(x, places)[:, None].astype(weights.dtype)
                values += (flips - 1) * (weights[..., own] @ raw[:, own].T.astype(weights.dtype))
            if not len(far):
                continue
            if prior is None:
                prior = fresh() * self.scales(hyper)[:, None]
            lost = (kept[:, None, far] - 1) * (weights[..., own] @ raw[far, own].T)
            new = np.sqrt(missed[:, None, far]) * (prior[..., own] @ basis.stand_in(x[far]).T)
            values[..., far] += flips[..., far] * (lost + new)
        return values
