"""The default model's Markov chain: Hamiltonian Monte Carlo on ξ's weights and amplitudes."""

import math

import numpy as np
from scipy.special import softmax

from covreg_xr.model.stages import REPLICATES, Patterns
from covreg_xr.sampling.compiled.patterns import Reference, log_likelihood, trajectory

State = dict[str, np.ndarray]

# The prior variance of ξ's constant about the identity.
LEVEL_VARIANCE = 0.25
# A quarter of a turn would give independent draws of a normal posterior.
_ANGLES, _MOST_STEPS, _ACCEPTANCE = (1.2, 1.8), 32, 0.8
_NO_GRADIENT = np.zeros((0, 0))


def _log_amplitudes(reference: Reference) -> tuple[np.ndarray, np.ndarray]:
    """Their means and standard deviations if the likelihood were normal: (entries, terms) each."""
    mean, sd = np.zeros((2, *reference.log_scale.shape))
    grid = np.linspace(-5, 7, 49)[:, None]
    for t in range(mean.shape[1]):
        own = reference.term == t
        variance = np.exp(2 * (grid + reference.log_scale[:, t]))[..., None] * reference.share[own]
        left = 1 / (1 + variance * reference.information[:, own])
        logs = (variance * left * reference.linear[:, own] ** 2 + np.log(left)).sum(axis=2) / 2
        chance = softmax(logs + 2 * grid - 1.5 * np.logaddexp(0, 2 * grid), axis=0)
        mean[:, t] = (chance * grid).sum(axis=0)
        sd[:, t] = np.sqrt((chance * (grid - mean[:, t]) ** 2).sum(axis=0) + 0.01)
    return mean + reference.log_scale, sd


class PatternChain:
    """What every chain of a job reads. A chain's state is a dict of arrays, with its tuning.

    Attributes:
        work: Roughly, the operations in an iteration.
    """

    def __init__(self, patterns: Patterns) -> None:
        damping, basis = patterns.damping, patterns.basis
        information = damping**2 * patterns.information
        reference = Reference(
            patterns.mode,
            damping,
            (damping**2 - damping) * patterns.slope,
            information * patterns.mode + damping**2 * patterns.slope,
            information,
            np.r_[-1, basis.term].astype(np.intp),
            np.r_[LEVEL_VARIANCE, basis.share],
            np.log(patterns.scale),
            patterns.scale,
        )
        self._typical, spread = _log_amplitudes(reference)
        self.reference = Reference(*map(np.ascontiguousarray, reference._replace(stride=spread)))
        self._exact = tuple(map(np.ascontiguousarray, (patterns.features, patterns.data)))
        self._fast = tuple(one.astype(np.float32) for one in self._exact)
        self._picks, rank = patterns.picks, patterns.rank
        self._rows = np.equal.outer(np.arange(rank), np.tril_indices(rank)[0]).astype(float)
        self.work = 6.0 * patterns.features.shape[1] * (4 * patterns.mode.size + 12 * rank**3)

    def log_likelihood(self, weights: np.ndarray) -> float:
        """ℓ, where these weights have it evaluated."""
        damped = self.reference.mode + self.reference.damping * (weights - self.reference.mode)
        return float(log_likelihood(damped, *self._exact, _NO_GRADIENT))

    def prior_variance(self, log_amplitudes: np.ndarray) -> np.ndarray:
        squares = np.pad(np.exp(2 * log_amplitudes), [(0, 0), (0, 1)], constant_values=1)
        return squares[:, self.reference.term] * self.reference.share

    def start(self, rng: np.random.Generator, how: str) -> State:
        """A draw from the posterior's normal approximation, or from the prior.

        It is drawn towards the mode until ξ is positive definite.
        """
        reference, known = self.reference, how == "data"
        logs = reference.log_scale + np.log(rng.random(self._typical.shape) ** -2 - 1) / 2
        if known:
            logs = self._typical + reference.stride * rng.normal(0, 0.5, logs.shape)
        precision = 1 / self.prior_variance(logs) + known * reference.information
        weights = (known * reference.linear + rng.normal(0, np.sqrt(precision))) / precision
        while not math.isfinite(
            self.log_likelihood(reference.mode + 2 * (weights - reference.mode))
        ):
            weights = (weights + reference.mode) / 2
        return self.state_at(weights, logs, int(rng.integers(REPLICATES)))

    def state_at(self, weights: np.ndarray, log_amplitudes: np.ndarray, replicate: int) -> State:
        counters = {"log_step": -0.7, "age": 0, "replicate": replicate}
        state = {"weights": weights, "log_amplitudes": log_amplitudes, **counters}
        return {
            k: np.array(v) for k, v in (state | {"value": self.log_likelihood(weights)}).items()
        }

    def _transition(
        self, state: State, moving: np.ndarray, rng: np.random.Generator
    ) -> tuple[float, int]:
        """Returns its chance of acceptance, and its steps."""
        angle, step = rng.uniform(*_ANGLES), math.exp(state["log_step"])
        # Where ξ is nearly singular the likelihood is steeper, and only short steps leave it.
        step *= 0.3 if rng.random() < 0.05 else 1
        steps = min(math.ceil(angle / step), _MOST_STEPS)
        weights, logs, damped = (state[n].copy() for n in ("weights", "log_amplitudes", "weights"))
        momentum = rng.standard_normal(weights.shape), rng.standard_normal(logs.shape)
        path = moving, min(step, angle / steps), steps
        change = trajectory(self.reference, *self._fast, (weights, logs, damped), momentum, *path)
        value = log_likelihood(damped, *self._exact, _NO_GRADIENT)
        change += value - float(state["value"])
        chance = math.exp(min(change, 0)) if math.isfinite(change) else 0.0
        if rng.random() < chance:
            state |= {"weights": weights, "log_amplitudes": logs, "value": np.array(value)}
        return chance, steps

    def iterate(
        self, state: State, rng: np.random.Generator, adapting: bool, sampler: str
    ) -> dict[str, float]:
        """Move all of ξ at once; or for `"gibbs"`, each of its rows given the others."""
        blocks = self._rows if sampler == "gibbs" else self._rows.sum(axis=0, keepdims=True)
        chances, steps = zip(*(self._transition(state, one, rng) for one in blocks), strict=True)
        chance, log_step = sum(chances) / len(chances), float(state["log_step"])
        if adapting:  # Robbins and Monro's search
            moved = log_step + (chance - _ACCEPTANCE) * 1.5 / (float(state["age"]) + 4) ** 0.6
            state |= {
                "log_step": np.array(min(max(moved, -9.0), 0.6)),
                "age": np.array(state["age"] + 1),
            }
        state["replicate"] = np.array((state["replicate"] + 1) % REPLICATES)
        stats = {"acceptance": chance, "steps": sum(steps), "step_size": math.exp(log_step)}
        return {f"covariance_{name}": value for name, value in stats.items()}

    def record(self, state: State, rng: np.random.Generator) -> State:
        """One draw: of ξ, and of which replicate and which errors the other stages take."""
        return {
            "dictionary_weights": state["weights"].astype(np.float16),
            "dictionary_amplitudes": np.exp(state["log_amplitudes"]).astype(np.float32),
            "replicate": state["replicate"].astype(np.int16),
            "picks": rng.integers(REPLICATES, size=self._picks, dtype=np.int16),
        }


def compile_kernels() -> None:
    """By a trajectory of no steps, with arguments of the types that a chain gives."""
    ones, data = np.ones((1, 1)), np.zeros((2, 2, 16))
    log_likelihood(ones, data[0, :1], data, _NO_GRADIENT)
    reference = Reference(*[ones] * 5, np.zeros(1, np.intp), ones[0], ones, ones)  # type: ignore[call-arg]
    fast = data[0, :1].astype(np.float32), data.astype(np.float32)
    trajectory(reference, *fast, (ones.copy(),) * 3, (ones,) * 2, ones[0], 0.0, 0)
