"""Many small regressions on a kernel's eigenfunctions, each shrunk by a scale of its own.

Target t has estimates ĉ_rt ~ N(c_rt, v_rt) of its coefficients. Within each term of the kernel,

    c_rt ~ N(0, λ_t² share_r),   P(λ_t² > a A² v_1t) = 1/√(1 + a)

where v_1t is the sampling variance of the term's slowest function. This prior of Strawderman
and Berger has a half-Cauchy's tail, which lets a few targets change while most stand still, but
less weight near zero. A and the length scales, which set the shares, are
learned from all the targets. A has a floor, so that no interval of a change is far narrower than
the record can support.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax, logsumexp, softmax

from covreg_xr.model.eigenfunctions import Eigenfunctions
from covreg_xr.model.kernels.base import contrasts_of, geometries_of
from covreg_xr.model.process import Process
from covreg_xr.model.stages import REPLICATES
from covreg_xr.sampling.bases import length_grid, modifiers

# A product beside simpler terms, such as a cycle's drift, has this share of their floor.
_MODIFIER = 0.1
# The values of λ²/v_1, and of A² over its floor, over which the posterior is summed.
RATIOS = np.geomspace(0.02, 3e5, 22, dtype=np.float32)
_GLOBAL = np.geomspace(1, 3e4, 16)
# The medians of a length scale's prior, as a share of a cycle and of the record, and its log s.d.
_LENGTH_MEDIANS, _LENGTH_SPREAD = (0.15, 0.25), 0.9
# The log s.d. of the targets' own lengths about the shared one. It gives the spectrum a long tail.
_SCATTER = 0.5
# A function is kept if the most changeable target could have this signal-to-noise ratio in it.
_WORTH_KEEPING = 0.1
# The most targets from which the prior is learned, and the numbers that are held at once.
LEARNERS, _BLOCK = 256, 2**21

# From functions, (rows, any), to the estimates of their coefficients, and their variances.
Estimator = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def log_prior(scale: np.ndarray | float) -> np.ndarray:
    """(..., ratios): the log prior of `RATIOS`, for this A². The ends hold the tails."""
    edges = np.r_[0, np.sqrt(RATIOS[1:] * RATIOS[:-1]), np.inf]
    return np.log(-np.diff((1 + edges / np.asarray(scale)[..., None]) ** -0.5))


def _log_evidence(
    estimate: np.ndarray, variance: np.ndarray, share: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For one term: (ratios, targets), and what each coefficient keeps, (ratios, *its shape)."""
    squares = (estimate**2 / variance).astype(np.float32)
    signal = RATIOS[:, None, None] * (share[:, None] * variance[:1] / variance).astype(np.float32)
    kept = signal / (1 + signal)
    return ((kept * squares).sum(axis=1) - np.log1p(signal).sum(axis=1)) / 2, kept


class Shrunk(NamedTuple):
    """Posterior means and variances, (functions, targets), and those of λ², (terms, targets)."""

    mean: np.ndarray
    variance: np.ndarray
    amplitude: np.ndarray


class Prior(NamedTuple):
    """A learned prior. `values` are its functions at the rows, and `scale` each term's A²."""

    basis: Eigenfunctions
    values: np.ndarray
    scale: np.ndarray

    def shrunk(self, estimate: np.ndarray, variance: np.ndarray) -> Shrunk:
        """From estimates and their sampling variances, shaped (functions, targets)."""
        variance = np.broadcast_to(variance, estimate.shape)
        mean, spread = np.empty((2, *estimate.shape), np.float32)
        amplitude = np.zeros((len(self.scale), estimate.shape[1]), np.float32)
        for t in np.unique(self.basis.term).tolist():
            own = np.flatnonzero(self.basis.term == t)
            prior, size = log_prior(self.scale[t]), max(1, _BLOCK // len(own) // len(RATIOS))
            for first in range(0, estimate.shape[1], size):
                part = own, slice(first, first + size)
                evidence, kept = _log_evidence(
                    estimate[part], variance[part], self.basis.share[own]
                )
                chance = softmax(evidence + prior[:, None], axis=0).astype(np.float32)
                average = np.einsum("at,art->rt", chance, kept)
                doubt = (np.einsum("at,art,art->rt", chance, kept, kept) - average**2).clip(0)
                mean[part] = average * estimate[part]
                spread[part] = average * variance[part] + doubt * estimate[part] ** 2
                amplitude[t, part[1]] = np.exp(np.log(RATIOS) @ chance) * variance[part][0]
        return Shrunk(mean, spread, amplitude)


class PriorFamily:
    """The priors that a process allows at the rows, of which one is learned."""

    def __init__(self, process: Process, features: np.ndarray) -> None:
        self._process, self._features = process, features
        self._floor = np.where(modifiers(process), _MODIFIER, 1)
        self._gram = self._features.T @ self._features / len(features)
        self._terms = range(len(process.bases))
        self._own = [slice(*process.spectrum.bounds[t : t + 2]) for t in self._terms]
        self._grids = [length_grid(process, t) for t in self._terms]
        self._spectra = [self._spectrum(t) for t in self._terms]
        self._log_priors = [self._length_prior(t) for t in self._terms]
        spectra = [np.exp(self._log_priors[t]) @ self._spectra[t] for t in self._terms]
        self.wide = self._prior(spectra, np.full(len(spectra), 1e-6), self._log_priors)

    def with_floor(self, floor: float) -> PriorFamily:
        """The same, with this multiple of the least A²."""
        family = copy.copy(self)
        family._floor = floor * self._floor
        family.wide = self.wide._replace(scale=family._floor)
        return family

    @property
    def nothing(self) -> Prior:
        """The prior with no functions."""
        return self._prior([0 * one[0] for one in self._spectra], self.wide.scale, self._log_priors)

    def _spectrum(self, term: int) -> np.ndarray:
        """(grid, features): their variances, if the targets' lengths scatter about the grid's."""
        grid = self._grids[term][0]
        nearness = softmax(-((grid[:, None] - grid) ** 2).sum(axis=2) / _SCATTER**2 / 2, axis=1)
        return nearness @ self._process.scales(grid)[:, self._own[term]] ** 2

    def _length_prior(self, term: int) -> np.ndarray:
        process, grid = self._process, self._grids[term][0]
        geometries = geometries_of(process.bases[term].term)
        medians = np.log([_LENGTH_MEDIANS[one.shape != "circle"] for one in geometries])
        distance = (grid[:, process.lengths_of(term)] - medians) / _LENGTH_SPREAD
        return log_softmax(-(distance**2).sum(axis=1) / 2)

    def _order(self, term: int) -> tuple[int, bool]:
        """Where terms overlap the earlier takes what it can: levels, cycles, trends, products."""
        kernels = self._process.bases[term].term
        is_level = len(contrasts_of(kernels)) == len(kernels)
        return len(kernels) * (not is_level), not self._process.repeats(term)

    def _prior(
        self, spectra: list[np.ndarray], least: np.ndarray, log_chances: list[np.ndarray]
    ) -> Prior:
        """The eigenfunctions of these `spectra` that have at least a `least` share of theirs."""
        size, gram = len(self._gram), self._gram
        transform, terms, shares = np.zeros((size, 0)), list[int](), list[float]()
        for t in sorted(self._terms, key=self._order):
            root = np.eye(size)[:, self._own[t]] * np.sqrt(spectra[t])
            whole = gram.diagonal()[self._own[t]] @ spectra[t]
            root -= transform @ (transform.T @ gram @ root)
            values, vectors = (one[..., ::-1] for one in np.linalg.eigh(root.T @ gram @ root))
            kept = values > max(min(least[t] * values.sum(), values[0] / 2), 1e-7 * whole, 1e-300)
            transform = np.hstack([transform, root @ (vectors[:, kept] / np.sqrt(values[kept]))])
            terms, shares = terms + [t] * kept.sum(), [*shares, *values[kept] / values.sum()]
        lengths, rng = np.zeros((REPLICATES, self._process.lengths)), np.random.default_rng(0)
        for t, (grid, width) in enumerate(self._grids):
            draws = rng.choice(grid, REPLICATES, p=softmax(log_chances[t]))
            draws += width * rng.uniform(-0.5, 0.5, draws.shape)
            lengths[:, self._process.lengths_of(t)] = draws[:, self._process.lengths_of(t)]
        basis = Eigenfunctions(
            self._process, transform, np.array(terms, int), np.array(shares), lengths
        )
        return Prior(basis, self._features @ transform, self._floor)

    def learn(self, estimator: Estimator, independent: float) -> Prior:
        """The prior that suits some targets, which are worth this many `independent` ones."""
        wide = self.wide.basis
        estimate, variance = np.broadcast_arrays(*estimator(self.wide.values))
        power, overlap = min(1, independent / estimate.shape[1]), (self._gram @ wide.transform) ** 2
        scale = self.wide.scale.copy()
        least = np.ones(len(self._own))
        log_chances = [*self._log_priors]
        for t in np.unique(wide.term).tolist():
            own, priors = wide.term == t, log_prior(self._floor[t] * _GLOBAL)
            shares = self._spectra[t] @ overlap[self._own[t]][:, own]
            shares /= shares.sum(axis=1, keepdims=True)
            evidence = np.array([_log_evidence(estimate[own], variance[own], s)[0] for s in shares])
            best = evidence.max(axis=1, keepdims=True).astype(float)
            each = np.log(np.exp(priors) @ np.exp(evidence - best)) + best
            # The prior of A has the same tail, above its floor.
            logs = power * each.sum(axis=2) + self._log_priors[t][:, None] - np.log(_GLOBAL) / 2
            log_chances[t] = logsumexp(logs, axis=1)
            scale[t] *= np.exp(softmax(logsumexp(logs, axis=0)) @ np.log(_GLOBAL))
            chance = softmax(
                evidence[log_chances[t].argmax()] + log_prior(scale[t])[:, None], axis=0
            )
            least[t] = _WORTH_KEEPING / max(4 * scale[t], np.exp((np.log(RATIOS) @ chance).max()))
        spectra = [
            softmax(logs) @ one for logs, one in zip(log_chances, self._spectra, strict=True)
        ]
        return self._prior(spectra, least, log_chances)._replace(scale=scale)


def independent_targets(noise: np.ndarray) -> float:
    """How many independent columns those of `noise` are worth: m² over their Σ correlation²."""
    unit = noise / (np.linalg.norm(noise, axis=0) + 1e-30)
    rows, count = unit.shape
    chance = count * (count - 1) / rows
    return float(count**2 / max(((unit.T @ unit) ** 2).sum() - chance, count))


def spread_of(count: int, most: int = LEARNERS) -> np.ndarray:
    """At most `most` numbers, evenly spread over `range(count)`."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def error_rows(errors: np.ndarray) -> np.ndarray:
    """`Coefficients.errors`, from normal multiples of the rows of the targets' noise."""
    errors -= errors.mean(axis=0)
    errors /= np.sqrt(np.einsum("rt,rt->t", errors, errors) / len(errors)) + 1e-30
    return errors.astype(np.float16)
