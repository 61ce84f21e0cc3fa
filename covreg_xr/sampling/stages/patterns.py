"""The posterior of the dictionary ξ, made ready for the chain.

The patterns' whitened scores are u ~ N(0, ξ(x) ξ(x)ᵀ). Gaps and ties leave a row's u uncertain,
which is the same as observing e ~ N(Kᵀu, I). Rows that ξ can hardly tell apart, and that are about
as uncertain, are pooled into a cell. So the chain's cost grows with neither series nor rows.
"""

import numpy as np
from scipy.optimize import minimize

from covreg_xr.model.staged_moments import unpacking
from covreg_xr.model.stages import Patterns
from covreg_xr.sampling.compiled.lanes import WIDTH
from covreg_xr.sampling.compiled.patterns import log_likelihood
from covreg_xr.sampling.stages.chain import LEVEL_VARIANCE
from covreg_xr.sampling.stages.completion import Scores
from covreg_xr.sampling.stages.memory import Memory
from covreg_xr.sampling.stages.shrinkage import Prior, PriorFamily

# The cells for each function, and the least and the most in all.
_CELLS_TO_A_FUNCTION, _CELLS = 5, (48, 400)
# Rows are about as uncertain if their scores' covariances agree when rounded to this.
_ALIKE = 0.3
# A score's variance given its row is held this far from 0 and from its prior variance.
_LEAST_DOUBT = 1e-3
# The likelihood has spikes where ξ is singular in a cell of few rows. So the prior has this many
# imaginary rows for each pattern, with ξ = I, which are spread over the cells.
_PRIOR_ROWS = 0.5
# A cell misses a direction if it tells less than this share of the variance there. This much of a
# row for each pattern is then completed, and this share of its rows.
_UNSEEN, _COMPLETED = 0.1, (0.03, 0.01)
_ROUNDS, _ITERATIONS = 3, 40


def farthest_points(points: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Points that are each as far as can be from the earlier ones; and every point's nearest."""
    squares, chosen = (points**2).sum(axis=1), list[int]()
    distance, nearest = np.full(len(points), np.inf), np.zeros(len(points), np.intp)
    while len(chosen) < most and distance.max() > 1e-9:
        point = int((distance if chosen else squares).argmax())
        own = squares + squares[point] - 2 * points @ points[point]
        nearest[own < distance], distance = len(chosen), np.minimum(own, distance)
        chosen.append(point)
    return np.array(chosen), nearest


def relevance(prior: Prior) -> np.ndarray:
    """(functions,) the root of the share of signal in a typical estimate of each coefficient."""
    signal = prior.scale[prior.basis.term] * prior.basis.share
    return np.sqrt(signal / (1 + signal))


def _sums(cell: np.ndarray, values: np.ndarray) -> np.ndarray:
    order = np.argsort(cell, kind="stable")
    return np.add.reduceat(values[order], np.flatnonzero(np.diff(cell[order], prepend=-1)))


def _collapsed_data(root: np.ndarray, scatter: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Each cell's K, a root of its Σ eeᵀ and its rows, as the collapsed likelihood reads them."""
    (cells, rank, _), (spread, vectors) = root.shape, np.linalg.eigh(scatter)
    data = np.zeros((rank + 1, 2 * rank, cells + -cells % WIDTH))
    roots = np.concatenate([root, vectors * np.sqrt(spread.clip(0))[:, None]], axis=2)
    data[:rank, :, :cells], data[rank, 1, :cells] = np.moveaxis(roots, 0, 2), count
    return data


def _excess_kurtosis(scores: np.ndarray) -> np.ndarray:
    """(entries,) what heavy tails add to τ: their average, and an entry's own if that is clear."""
    squares, (row, column) = scores**2 / (scores**2).mean(axis=0), np.tril_indices(scores.shape[1])
    fourth = (squares.T @ squares / len(scores))[row, column]
    excess, error = np.where(row == column, (fourth - 3) / 2, fourth - 1), 32 / len(scores)
    own = excess - np.median(excess)
    return (np.median(excess) + own * (1 - error / (own**2).clip(error))).clip(0)


class Dictionary:
    """The prior of ξ, and the mode of its posterior.

    Attributes:
        weights: β̂, shaped (entries, 1 + functions).
    """

    def __init__(
        self,
        scores: Scores,
        drawn: np.ndarray,
        kernel: PriorFamily,
        memory: Memory,
        efficiency: float,
    ) -> None:
        """`drawn` is a draw of the scores, and `efficiency` that of Student's tails."""
        self._rank = rank = drawn.shape[1]
        (row, column), own = np.tril_indices(rank), memory.of(scores.mean)
        inflation = memory.inflation(own[:, row] * own[:, column])
        products = scores.mean[:, row] * scores.mean[:, column] + scores.covariance[:, row, column]
        products -= products.mean(axis=0)
        variance = np.maximum(products.var(axis=0), 1e-12) / len(products)
        self.prior = prior = kernel.learn(
            lambda b: (b.T @ products / len(b), variance * inflation(b)), len(row)
        )
        self._functions = np.column_stack([np.ones(len(drawn)), prior.values])
        self._inflation = inflation(self._functions).T / efficiency
        size = prior.basis.size
        cells = np.clip(_CELLS_TO_A_FUNCTION * size, _CELLS[0], max(_CELLS[1], 2 * size))
        self._near = farthest_points(prior.values * relevance(prior), cells)[1]
        self.weights = np.zeros((len(row), 1 + size))
        self.refit(scores, drawn)

    def _at(self, functions: np.ndarray) -> np.ndarray:
        return (functions @ self.weights.T)[:, unpacking(self._rank)] + np.eye(self._rank)

    def at_rows(self) -> np.ndarray:
        """ξ at the mode, shaped (rows, L, L), with no eigenvalue near zero."""
        centres = _sums(self._near, self._functions) / np.bincount(self._near)[:, None]
        values, vectors = np.linalg.eigh(self._at(centres))
        return (vectors * values.clip(0.03)[:, None] @ vectors.mT)[self._near]

    def _pool(self, scores: Scores, prior: np.ndarray | None) -> None:
        """The cells, for scores that were found under this `prior` value of ξ, or else I."""
        rank, mean, doubt = self._rank, scores.mean[..., None], scores.covariance
        inverse = np.broadcast_to(
            np.eye(rank) if prior is None else np.linalg.inv(prior), doubt.shape
        )
        mean, doubt = inverse @ mean, inverse @ doubt @ inverse
        kinds = np.round(doubt[:, *np.tril_indices(rank)] / _ALIKE)
        keys = np.column_stack(
            [self._near, kinds @ np.random.default_rng(0).random(kinds.shape[1])]
        )
        _, first, cell, count = np.unique(keys.round(9) + 0.0, True, True, True, axis=0)
        values, axes = np.linalg.eigh(_sums(cell, doubt) / count[:, None, None])
        values = values.clip(_LEAST_DOUBT, 1 - _LEAST_DOUBT)[:, None]
        turn, upper = np.linalg.qr((inverse[first] @ (axes * np.sqrt(1 / values - 1))).mT)
        gain = (axes / np.sqrt(values * (1 - values))) @ turn
        scatter, root = gain.mT @ _sums(cell, mean @ mean.mT) @ gain, upper.mT
        imaginary = _PRIOR_ROWS * rank / (_PRIOR_ROWS * rank + len(cell))
        scatter += imaginary * (count[:, None, None] * (np.eye(rank) + upper @ root) - scatter)
        kept, completed = self._completed(scores, doubt)
        kept, functions = kept[self._near[first]], _sums(cell, self._functions) / count[:, None]
        cells = root, scatter * kept[:, None, None], count * kept, functions
        *data, functions = map(np.concatenate, zip(cells, completed, strict=True))
        self._data, self._count = _collapsed_data(*data), data[-1]
        self._features = np.zeros((functions.shape[1], self._data.shape[2]))
        self._features[:, : len(functions)] = functions.T

    def _completed(self, scores: Scores, doubt: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        """Where a cell's rows all miss some direction, a share of them count as complete.

        Nothing else would keep ξ from being singular there, and the chain would stall at that edge.
        Their scatter is the expected one, so what is known of the other directions stays the same.

        Returns:
            The share of each cell that stays as it is; and the new cells, as `_pool` has its own.
        """
        rows, eye = np.bincount(self._near), np.eye(self._rank)
        squares = scores.mean[:, :, None] * scores.mean[:, None] + scores.covariance
        doubt, squares = (_sums(self._near, one) / rows[:, None, None] for one in (doubt, squares))
        own = np.linalg.eigvalsh(doubt)[:, -1] > 1 - _UNSEEN
        share = own * np.minimum(_COMPLETED[0] * self._rank / rows + _COMPLETED[1], 0.5)
        count, precision = share * rows, 1 / _LEAST_DOUBT - 1
        root = np.broadcast_to(np.sqrt(precision) * eye, squares.shape)
        scatter = count[:, None, None] * (eye + precision * squares)
        functions = _sums(self._near, self._functions) / rows[:, None]
        return 1 - share, [one[own] for one in (root, scatter, count, functions)]

    def _information(self) -> np.ndarray:
        """On each weight. In a cell it is ½ tr (Ω dΣ)², where Ω = K (I + KᵀΣK)⁻¹ Kᵀ and Σ = ξ²."""
        rank, features = self._rank, self._features[:, : len(self._count)]
        root = np.moveaxis(self._data[:rank, :rank, : len(self._count)], 2, 0)
        xi = self._at(features.T)
        omega = root @ np.linalg.solve(np.eye(rank) + root.mT @ xi @ xi @ root, root.mT)
        x, (a, b) = xi @ omega, np.tril_indices(rank)
        y = x @ xi
        each = x[:, a, b] ** 2 + x[:, b, a] ** 2 + 2 * x[:, a, a] * x[:, b, b]
        each += omega[:, a, a] * y[:, b, b] + omega[:, b, b] * y[:, a, a]
        each += 2 * omega[:, a, b] * y[:, a, b]
        return (each / np.where(a == b, 4, 1)).T @ (features**2 * self._count).T + 1e-9

    def _at_least_usual(self, information: np.ndarray) -> np.ndarray:
        """Raised to that on the variance of the entry's rarer pattern. Without gaps it is more.

        Priors are scaled to the sampling variance. Two patterns that are seldom seen together must
        not be free to change on that account, or they would take the blame for each other's noise.
        """
        own = information[unpacking(self._rank).diagonal()]
        row, column = np.tril_indices(self._rank)
        return np.maximum(information, np.minimum(own[row], own[column]))

    def _value_and_slope(self, weights: np.ndarray) -> tuple[float, np.ndarray]:
        slope, weights = np.empty(weights.shape), np.ascontiguousarray(weights)
        return log_likelihood(weights, self._features, self._data, slope), slope

    def refit(self, scores: Scores, drawn: np.ndarray, prior: np.ndarray | None = None) -> None:
        """Estimate the amplitudes, and find the mode for them, in turn."""
        self._pool(scores, prior)
        while not np.isfinite(self._value_and_slope(self.weights)[0]):
            self.weights /= 2
        basis = self.prior.basis
        for _ in range(_ROUNDS):
            whitened = np.linalg.solve(self.at_rows(), drawn[..., None])[..., 0]
            self._tau = self._inflation + _excess_kurtosis(whitened)[:, None]
            information, slope = self._information(), self._value_and_slope(self.weights)[1]
            usual = self._at_least_usual(information)
            estimate, variance = self.weights + slope / usual, self._tau / usual
            self._shrunk = self.prior.shrunk(estimate.T[1:], variance.T[1:])
            squares = self._shrunk.amplitude[basis.term].T * basis.share
            squares = np.column_stack([np.full(len(squares), LEVEL_VARIANCE), squares])
            self._maximise(self._tau / squares, information)

    def _maximise(self, penalty: np.ndarray, information: np.ndarray) -> None:
        """ℓ(β) − ½ Σ penalty β², whose maximum is the mode of the damped likelihood's posterior."""
        unit, start = (information + penalty) ** -0.5, self.weights
        worst = (penalty * start**2).sum() / 2 - self._value_and_slope(start)[0]

        def loss(move: np.ndarray) -> tuple[float, np.ndarray]:
            weights = start + unit * move.reshape(unit.shape)
            value, slope = self._value_and_slope(weights)
            if not np.isfinite(value):
                return 1 + move @ move, 2 * move
            value = (penalty * weights**2).sum() / 2 - value - worst
            return value, (unit * (penalty * weights - slope)).ravel()

        options = {"maxiter": _ITERATIONS, "gtol": 0.05}
        found = minimize(loss, np.zeros(unit.size), jac=True, method="L-BFGS-B", options=options)
        self.weights = start + unit * found.x.reshape(unit.shape) * (found.fun <= 0)

    def deflation(self) -> np.ndarray:
        """(L,) what brings each pattern's variance, on average over draws, back to the mode's."""
        information, entries = self._information()[:, 0], unpacking(self._rank)
        level = 1 / (information / self._tau[:, 0] + 1 / LEVEL_VARIANCE)
        # An entry's doubt raises a variance only in the rows that see the entry.
        seen = (information[entries] / information[entries.diagonal(), None]).clip(max=1)
        doubt = ((level + self._shrunk.variance.sum(axis=0))[entries] * seen).sum(axis=1)
        variance = self._count @ (self._at(self._features.T[: len(self._count)]) ** 2).sum(axis=2)
        return np.sqrt(variance / (variance + self._count.sum() * doubt))

    def patterns(self, picks: int) -> Patterns:
        basis, information = self.prior.basis, self._information()
        variance = self._tau / self._at_least_usual(information)
        scale = np.ones((len(information), len(self.prior.scale)))
        for t in np.unique(basis.term):
            slowest = 1 + np.flatnonzero(basis.term == t)[0]
            # A function of which the data say nothing is no freer than ξ's constant.
            scale[:, t] = np.sqrt(
                (self.prior.scale[t] * variance[:, slowest]).clip(max=LEVEL_VARIANCE)
            )
        slope, damping = self._value_and_slope(self.weights)[1], self._tau**-0.5
        cells = self._features, self._data
        return Patterns(basis, *cells, self.weights, slope, damping, information, scale, picks)
