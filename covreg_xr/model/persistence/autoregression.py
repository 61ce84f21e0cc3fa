"""A seasonal vector autoregression with a slow part, for K scores at even steps in time.

    u_t = A_c s_(t−1) + ε_t,   ε_t ~ N(0, R_c),   s_t = (u_t, …, u_(t−q+1), m_t, m′_t)

c is the step's season. m and m′ are exponentially weighted means of the earlier u, which carry runs
of wet or dry years. The steps are *nodes*, at which there may or may not be a row.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from covreg_xr.lazy import cached_property

# The share of the steps between rows that may be off the lattice.
_UNEVEN = 0.1
# After this many of the slower mean's time scales, nothing is remembered.
_REACH = 8


def power(matrices: np.ndarray, exponent: float, least: float = 1e-12) -> np.ndarray:
    """Of symmetric matrices, whose eigenvalues are taken to be at `least` that."""
    values, vectors = np.linalg.eigh(matrices)
    return vectors * values.clip(least)[..., None, :] ** exponent @ vectors.mT


class Lattice(NamedTuple):
    """The node of each row; and each node's season, and whether it starts a run, in season 0."""

    node: np.ndarray
    season: np.ndarray
    starts: np.ndarray

    def total(self, values: np.ndarray) -> np.ndarray:
        """The sum of the rows' `values` at each node."""
        result = np.zeros((len(self.season), *values.shape[1:]))
        np.add.at(result, self.node, values)
        return result


class Clock(NamedTuple):
    """The `step` between nodes, the `seasons` in a cycle, and the time scales of m and m′."""

    step: float
    seasons: int
    slow: tuple[float, float]

    @property
    def reach(self) -> float:
        return _REACH * self.slow[1] * self.step

    def lattice(self, places: np.ndarray, phase: np.ndarray) -> Lattice | None:
        """For rows at these fractions of the cycle; `None` if they are not whole steps apart."""
        distinct, first, which = np.unique(places.round(5), True, True, axis=0)
        member, gap = np.diff(distinct, axis=0, prepend=-np.inf).T
        starts = (member > 0) | (gap > self.reach)
        steps = np.where(starts, 1, gap / self.step)
        whole = np.rint(steps).clip(1)
        if (np.abs(steps - whole) > 0.15 + 0.02 * whole).sum() > _UNEVEN * (~starts).sum():
            return None
        position = phase[first] * self.seasons
        position -= np.angle(np.exp(2j * np.pi * position).sum()) / (2 * np.pi)
        season = np.rint(position).astype(int) % self.seasons
        count = np.where(starts, season + 1, whole).astype(int)
        node = np.cumsum(count) - 1
        nodes = np.arange(node[-1] + 1)
        seasons = (np.repeat(season - node, count) + nodes) % self.seasons
        return Lattice(node[which.ravel()], seasons, np.isin(nodes, (node - season)[starts]))


@dataclass(frozen=True, eq=False)
class Autoregression:
    """The posterior mean of A, and draws of it.

    Attributes:
        waves: (seasons, functions): the constant and the harmonics, in which A is expanded.
        weights: (functions, replicates, K, state). The first replicate is the mean.
        shrinkage: (rounds, the first few replicates): the factors that make each of those stable.
        noise: (seasons, K, K): R.
    """

    clock: Clock
    waves: np.ndarray
    weights: np.ndarray
    shrinkage: np.ndarray
    noise: np.ndarray

    @cached_property
    def coefficients(self) -> np.ndarray:
        """(seasons, replicates, K, state): A."""
        result = np.tensordot(self.waves, self.weights, 1)[:, : self.shrinkage.shape[1]]
        for factors in self.shrinkage:
            result *= factors[:, None, None]
        return result

    @cached_property
    def _shift(self) -> np.ndarray:
        """What turns s_(t−1) into s_t, but for u_t."""
        rank, size = self.coefficients.shape[2:]
        shift, rates = np.eye(size // rank, k=-1), 1 / np.array(self.clock.slow)
        shift[-2:] = 0
        shift[-2:, 0], shift[[-2, -1], [-2, -1]] = rates, 1 - rates
        return np.kron(shift, np.eye(rank))

    def transition(self, season: int, replicates: np.ndarray | int = 0) -> np.ndarray:
        """(..., state, state)."""
        top = self.coefficients[season, replicates]
        result = np.empty((*top.shape[:-2], *self._shift.shape))
        result[:], result[..., : top.shape[-2], :] = self._shift, top
        return result

    def over_a_cycle(self, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """From season 0 to the next: the transition, the state's covariance, and each of u's."""
        (seasons, rank, _), every = self.noise.shape, np.arange(self.coefficients.shape[1])
        product, found = np.eye(len(self._shift)), np.empty((seasons, len(every), rank, rank))
        for season in np.roll(np.arange(seasons), -1).tolist():
            step = self.transition(season, every)
            product, covariance = step @ product, step @ covariance @ step.mT
            covariance[:, :rank, :rank] += self.noise[season]
            found[season] = covariance[:, :rank, :rank]
        return product, covariance, found

    @cached_property
    def _stationary(self) -> np.ndarray:
        """The state's covariance in season 0, by doubling."""
        product, covariance, _ = self.over_a_cycle(0 * self._shift)
        while np.abs(product).max() > 1e-6:
            covariance, product = covariance + product @ covariance @ product.mT, product @ product
        return covariance

    @cached_property
    def whitening(self) -> np.ndarray:
        """(seasons, replicates, K, K): what gives u the identity as its covariance."""
        return power(self.over_a_cycle(self._stationary)[2], -0.5)


class Smoother:
    """The scores at the `wanted` nodes, given the log likelihood hᵀu − uᵀHu/2 at every node.

    A backward information filter gathers what the later nodes say of each state, as a quadratic
    form in (s, 1). Without a `likelihood`, which is [H h], nothing is given. Unless
    each u is also to be predicted `apart` from its own node, less is kept.
    """

    def __init__(
        self,
        model: Autoregression,
        lattice: Lattice,
        wanted: np.ndarray,
        likelihood: np.ndarray | None = None,
        apart: bool = True,
    ) -> None:
        self._model, self._lattice, self._likelihood = model, lattice, likelihood
        self._wanted, self._back = np.unique(wanted, return_inverse=True)
        self._nodes = list(zip(lattice.season.tolist(), lattice.starts.tolist(), strict=True))
        self._slot = {node: slot for slot, node in enumerate(self._wanted.tolist())}
        self._roots = np.linalg.cholesky(model.noise)[lattice.season]
        self._first: dict[int, np.ndarray] = {}
        if likelihood is not None:
            self._gather(likelihood, apart)

    def _gather(self, likelihood: np.ndarray, apart: bool) -> None:
        (rank, size), inverse = self._model.coefficients.shape[2:], np.linalg.inv(self._model.noise)
        steps = np.array([np.eye(size + 1)] * len(inverse))
        steps[:, :size, :size] = [self._model.transition(c) for c in range(len(inverse))]
        self._later = np.empty((len(self._wanted) * apart, size, size + 1))
        self._gains, form = np.zeros((len(likelihood), rank, size + 1)), np.zeros(steps.shape[1:])
        for t, (season, starts) in reversed(list(enumerate(self._nodes))):
            if apart and t in self._slot:
                self._later[self._slot[t]] = form[:size]
            form[:rank, :rank] += likelihood[t, :, :rank]
            form[:rank, size] -= likelihood[t, :, rank]
            if starts:
                self._first[t], form = form[:size], 0 * form
                continue
            self._roots[t] = precision = inverse[season] + form[:rank, :rank]
            gain = self._gains[t] = np.linalg.solve(precision, form[:rank])
            form -= form[:rank].T @ gain
            form = steps[season].T @ form @ steps[season]
            form[:size, :size] = (form[:size, :size] + form[:size, :size].T) / 2
        going = ~self._lattice.starts
        self._roots[going] = np.linalg.inv(np.linalg.cholesky(self._roots[going])).mT

    def from_others(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the covariance of each wanted u, given every node but its own."""
        assert self._likelihood is not None
        model, (rank, size) = self._model, self._model.coefficients.shape[2:]
        steps = [model.transition(season) for season in range(len(model.noise))]
        found = np.empty((len(self._wanted), rank, rank + 1))
        own = np.eye(rank)
        every = np.eye(size)
        for t, (season, starts) in enumerate(self._nodes[: self._wanted[-1] + 1]):
            if starts:
                mean, covariance = np.zeros(size), model._stationary[0]
            else:
                mean = steps[season] @ mean
                covariance = steps[season] @ covariance @ steps[season].T
                covariance = (covariance + covariance.T) / 2
                covariance[:rank, :rank] += model.noise[season]
            if t in self._slot:
                later = covariance @ self._later[self._slot[t]]
                both = np.column_stack([covariance[:, :rank], mean - later[:, size]])
                found[self._slot[t]] = np.linalg.solve(every + later[:, :size], both)[:rank]
            precision, score = self._likelihood[t, :, :rank], self._likelihood[t, :, rank]
            gain = np.linalg.solve(own + covariance[:rank, :rank] @ precision, covariance[:rank]).T
            mean = mean + gain @ (score - precision @ mean[:rank])
            covariance = covariance - gain @ (precision @ covariance[:rank])
        return found[self._back, :, rank], found[self._back, :, :rank]

    def whitening(self, replicates: Any) -> np.ndarray:
        """(wanted, ..., K, K): that of the model."""
        return self._model.whitening[:, replicates][self._lattice.season[self._wanted[self._back]]]

    def whitened(self, numbers: range, rng: np.random.Generator, mean: Any = 0.0) -> np.ndarray:
        """(records, wanted, K): u less a `mean`, whitened. Records take the replicates in turn."""
        total = self._model.coefficients.shape[1]
        replicates = np.array(numbers[:total]) % total
        paths = self.draw(replicates, -(-len(numbers) // total), rng) - mean
        paths = (self.whitening(replicates) @ paths).transpose(3, 1, 0, 2)
        return paths.reshape(-1, *paths.shape[2:])[: len(numbers)]

    def draw(self, replicates: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """(wanted, replicates, K, count): paths, each step of which follows that replicate's A."""
        model, (rank, size) = self._model, self._model.coefficients.shape[2:]
        tops, start = model.coefficients[:, replicates], power(model._stationary[replicates], 0.5)
        paths = np.empty((len(self._wanted), len(replicates), rank, count))
        for t, (season, starts) in enumerate(self._nodes[: self._wanted[-1] + 1]):
            if starts:
                form = start @ self._first.get(t, np.zeros((size, size + 1)))
                root = power(np.eye(size) + form[..., :size] @ start, -0.5)
                normals = rng.standard_normal((len(replicates), size, count))
                state = start @ root @ (normals - root @ form[..., size:])
            else:
                state, state[:, :rank] = model._shift @ state, tops[season] @ state
                if self._likelihood is not None:
                    state[:, :rank] -= self._gains[t, :, :size] @ state + self._gains[t, :, size:]
                state[:, :rank] += self._roots[t] @ rng.standard_normal(paths.shape[1:])
            if t in self._slot:
                paths[self._slot[t]] = state[:, :rank]
        return paths[self._back]
