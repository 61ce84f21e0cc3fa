"""How far the rest Σ0 changes, and the random weights of its bootstrap. See `model.rest`."""

import numpy as np
from scipy.optimize import minimize

from covreg_xr.model.dependence.places import blocks
from covreg_xr.model.kernels.base import Term
from covreg_xr.model.rest import Rest
from covreg_xr.model.stages import REPLICATES
from covreg_xr.sampling.stages.memory import Memory
from covreg_xr.sampling.stages.patterns import farthest_points
from covreg_xr.sampling.stages.rows import REGRESSIONS, Rows
from covreg_xr.sampling.stages.shrinkage import LEARNERS, independent_targets, spread_of

_KNOTS, _RIDGE = 48, 0.1
# A block holds this many times the rows that count as one, within these bounds on their number.
_BLOCK_LENGTH, _BLOCKS = 2, (24, 128)


def row_blocks(memory: Memory, inflation: float) -> np.ndarray:
    """(rows,) blocks of neighbouring rows that are nearly independent of each other."""
    rows = len(memory.places)
    return blocks(memory.places, rows / np.clip(rows / (_BLOCK_LENGTH * inflation), *_BLOCKS))


def _pairs(residuals: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Two sets of series, (rows, pairs), whose products show how Σ0 changes.

    Half are pairs taken at random. For the others, a series less the one that is most like it is
    paired with itself: the correlation of close series rests on that small difference.
    """
    count = residuals.shape[1]
    sizes = np.sqrt(np.einsum("np,np->p", residuals, residuals) / len(residuals)) + 1e-15
    some, other = spread_of(count, LEARNERS // 2), rng.integers(count, size=(2, LEARNERS // 2))
    own = residuals[:, some] / sizes[some]
    likeness = own.T @ residuals / sizes
    likeness[np.arange(len(some)), some] = 0
    nearest = np.abs(likeness).argmax(axis=1)
    signs = np.sign(likeness[np.arange(len(some)), nearest])
    differences = own - signs * residuals[:, nearest] / sizes[nearest]
    first, second = (residuals[:, one] / sizes[one] for one in other[:, : len(some)])
    return np.hstack([first, differences]), np.hstack([second, differences])


def _smoother(functions: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """K, shaped (knots, rows): the most even weights ≥ 0 under which the b_r average the `targets`.

    They are max(0, λ·b(x_i)), for the multipliers λ that minimise the dual (Deville and Särndal,
    1992). A ridge holds λ near its value without the bound, since a target may be out of reach.
    """
    design, start = (np.column_stack([np.ones(len(a)), a]) for a in (functions, targets))

    def dual(move: np.ndarray) -> tuple[float, np.ndarray]:
        move = move.reshape(start.shape)
        weights = ((start + move) @ design.T).clip(0)
        value = (weights**2).sum() / len(design) / 2 + ((_RIDGE * move / 2 - start) * move).sum()
        return value, (weights @ design / len(design) - start + _RIDGE * move).ravel()

    found = minimize(
        dual, np.zeros(start.size), jac=True, method="L-BFGS-B", options={"maxiter": 20}
    )
    weights = ((start + found.x.reshape(start.shape)) @ design.T).clip(0) + 1e-9
    return weights / weights.mean(axis=1, keepdims=True)


def fit_rest(
    residuals: np.ndarray,
    gaps: np.ndarray,
    fillings: np.ndarray,
    directions: np.ndarray,
    ridge: tuple[float, float],
    terms: tuple[Term, ...],
    given: Rows,
) -> Rest:
    """ω_r is the shrinkage that suits the pairs on average, and f supplies what error is left."""
    memory, rng, kernel = given.memory, given.rng, given.kernel(terms, REGRESSIONS)
    rows, (first, second) = len(residuals), _pairs(residuals, rng)
    inflation = memory.inflation(memory.of(first) * memory.of(second))
    products = (first * second).astype(float)
    products = (products - products.mean(axis=0)) / (products.std(axis=0) + 1e-30)
    prior = kernel.learn(
        lambda b: (b.T @ products / rows, inflation(b) / rows), independent_targets(products)
    )
    functions, level = prior.values, float(inflation(np.ones((rows, 1))).mean())
    estimate, variance = functions.T @ products / rows, inflation(functions) / rows
    mean, doubt, _ = prior.shrunk(estimate, variance)
    omega = (mean * estimate).sum(axis=1) / ((estimate**2).sum(axis=1) + 1e-300)
    size = np.sqrt((doubt / variance).mean(axis=1) + omega**2)
    knots = functions[farthest_points(functions * size, _KNOTS)[0]]
    smoother = _smoother(functions, knots * omega)

    # K may fall short of its targets. The bootstrap has the variance of what is then estimated.
    gain = (smoother @ functions * knots).sum(axis=0) / rows / ((knots**2).sum(axis=0) + 1e-300)
    # One smoother serves both kinds of pair, so f allows for the kind in which it errs more.
    errors = np.hsplit(doubt + (mean - gain[:, None] * estimate) ** 2, 2)
    error = np.max([one.mean(axis=1) for one in errors], axis=0)
    lacking = (error - gain**2 * variance.mean(axis=1)).clip(0) * rows / level

    # Blocks miss the dependence between them, so γ's variance makes up the level's τ.
    block = row_blocks(memory, level)
    count, within = block.max() + 1, memory.within_blocks(block)
    excess = max(1.0, level / float(inflation(within).mean()))
    gammas = rng.gamma(1 / excess, excess, (REPLICATES, count)).clip(1e-6).astype(np.float32)
    spread = knots * np.sqrt(lacking * excess / (1 + excess) / (smoother**2).mean(axis=1)[:, None])
    total = (spread**2).sum(axis=1, keepdims=True) + 1e-300
    spread *= np.sqrt(np.log1p(total) / total)
    normals = rng.standard_normal((REPLICATES, functions.shape[1], count)).astype(np.float16)
    weights = smoother.astype(np.float32), block, gammas, normals, spread
    return Rest(prior.basis, residuals, gaps, fillings, knots, size, *weights, directions, ridge)
