"""Everything that a sweep reads and never changes. Chains share it."""

from __future__ import annotations

import copy
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from covreg_xr.model.plan import Plan
from covreg_xr.model.process import Process
from covreg_xr.model.spec import Priors
from covreg_xr.sampling.compiled.batched import pair_products
from covreg_xr.sampling.compiled.likelihoods import Table, Target
from covreg_xr.sampling.margins.ranks import Ranks
from covreg_xr.sampling.rows import Rows
from covreg_xr.sampling.serial.powers import Powers
from covreg_xr.sampling.setup.cells import Cells, resolves
from covreg_xr.sampling.setup.remainder import Remainder
from covreg_xr.sampling.setup.step_places import StepPlaces

# Up to this many series, a whole Σ at each point costs little more than its factor form.
FEW_SERIES = 8
# From this many independent rows, a square Θ mixes faster by its ridge moves than by its draws.
_LONG_RECORD = 2000
# Entries of a matrix whose singular values cost no more than a few sweeps.
_MOST_TO_FACTORISE = 2**17


@cache
def _cached(kind: type) -> list[str]:
    return [name for name, one in vars(kind).items() if isinstance(one, cached_property)]


class FirstGuess(NamedTuple):
    """First estimates.

    Attributes:
        hyper: Each process's log length scales and log amplitudes.
        mean: (series, size): the weights of each series' mean, if it has functions of its own.
        components: (latent columns, series): leading directions of what the mean leaves.
        noise: (series,) the variance that they leave in turn.
    """

    hyper: dict[str, np.ndarray]
    mean: np.ndarray
    components: np.ndarray
    noise: np.ndarray


class Subset(NamedTuple):
    """Some of a process's weights and hyperparameters, and the power of their likelihood.

    Attributes:
        weights, hyper: Which of them belong to it. Default: all.
    """

    name: str
    power: float
    weights: np.ndarray | bool = True
    hyper: np.ndarray | bool = True


class Features:
    """A process's features at the groups of rows.

    A chunk of neighbouring points in a long record spans few of the basis's directions. Going
    through those alone keeps a rough kernel's cost near that of a smooth one.

    Attributes:
        matrix: (size, groups).
    """

    def __init__(self, process: Process, rows: Rows) -> None:
        self.process, self._rows = process, rows
        self.matrix = np.ascontiguousarray(process.features(rows.x).T)
        self._squared = np.ascontiguousarray(self.matrix.T**2, np.float32)
        local = whole = self.matrix.reshape(process.size, rows.chunks, -1).transpose(1, 0, 2)
        compress = np.zeros((0, 1, 1))
        if rows.chunks > 2:
            left, values, right = np.linalg.svd(
                whole * ~process.moving[:, None], full_matrices=False
            )
            rank = max(1, (values > 1e-9 * values.max()).sum(axis=1).max())
            if rank * (1 / process.size + 1 / local.shape[2]) < 0.7:
                compress, local = left[..., :rank] * values[:, None, :rank], right[:, :rank]
                # The features of a learned step come last, as they are, so that it can move.
                own = np.eye(process.size)[None, :, process.moving].repeat(rows.chunks, axis=0)
                compress, local = (
                    np.concatenate([compress, own], 2),
                    np.hstack([local, own.mT @ whole]),
                )
        self._tables = {
            dtype: Table(*(np.ascontiguousarray(table, dtype) for table in (compress, local)))
            for dtype in (np.float64, np.float32)
        }

    @cached_property
    def sums(self) -> np.ndarray:
        """(size, series): over the rows at which each series is observed."""
        rows, counted = self._rows, self.matrix * self._rows.count
        return np.hstack([counted @ rows.observed[block].T for block in rows.blocks])

    @cached_property
    def pairs(self) -> list[np.ndarray]:
        """Matrices whose product holds each pair of features' product, as a packed lower triangle.

        The products of m waves span only about 2m functions, so two thin matrices may do.
        """
        whole = pair_products(self.matrix, np.ones(self.matrix.shape[1]))
        if whole.size > _MOST_TO_FACTORISE or self.process.moving.any():
            return [whole]
        left, values, right = np.linalg.svd(whole, full_matrices=False)
        rank = np.count_nonzero(values > 1e-14 * values[0])
        is_thin = 2 * rank * sum(whole.shape) < whole.size
        return [left[:, :rank] * values[:rank], right[:rank].copy()] if is_thin else [whole]

    def flipped(self, flips: np.ndarray) -> Features:
        """With the features of a learned step multiplied by `flips`, shaped (groups,)."""
        result, moving = copy.copy(self), self.process.moving
        result.matrix, result._tables = self.matrix.copy(), {}
        result.matrix[moving] *= flips
        for name in _cached(Features):
            vars(result).pop(name, None)
        for dtype, (compress, local) in self._tables.items():
            own, local = slice(-moving.sum(), None) if len(compress) else moving, local.copy()
            local[:, own] = local[:, own] * flips.reshape(len(local), 1, -1)
            result._tables[dtype] = Table(compress, local)
        return result

    def values(self, weights: np.ndarray) -> np.ndarray:
        """From (rows, columns, size) to (rows, columns, groups)."""
        flat, (compress, local) = weights.reshape(-1, weights.shape[2]), self._tables[np.float64]
        flat = (flat @ compress @ local).transpose(1, 0, 2) if len(compress) else flat @ self.matrix
        return flat.reshape(*weights.shape[:2], -1)

    def rough_values(self, weights: np.ndarray) -> np.ndarray:
        """From (functions, size) to (functions, groups), in single precision."""
        weights, (compress, local) = np.asarray(weights, np.float32), self._tables[np.float32]
        values = (weights @ compress if len(compress) else weights) @ local
        return values.transpose(1, 0, 2).reshape(len(weights), -1)

    def fisher(self, information: np.ndarray) -> np.ndarray:
        """From information on the values, (..., groups), to that on each weight, (..., size).

        It only sets the scale of moves, so single precision will do.
        """
        return (information.astype(np.float32) @ self._squared).astype(float)

    def targets(self, kind: int, data: np.ndarray, *others: Features) -> tuple[Target, Target]:
        """A likelihood of the values of these functions and any `others`, in both precisions."""
        first, second, third, *_ = self, *others, self, self
        exact, fast = (
            Target(
                kind,
                np.ascontiguousarray(data, dtype),
                (first._tables[dtype], second._tables[dtype], third._tables[dtype]),
            )
            for dtype in self._tables
        )
        return exact, fast


@dataclass(frozen=True, eq=False)
class Design:
    """The data, the plan and the priors.

    Attributes:
        offset: (series,) already subtracted from the data: the intercept's prior mean.
        spread: (series,) the variance about the offset, which sets the intercept's prior.
        unit: (series,) the variance in whose terms the priors of Ψ, Θ and the noise are stated.
        leading: (any, series): orthonormal rows, the data's leading patterns. Ψ is held orthogonal
            to the first `rank`. Left free, it and Θ can divide the patterns between them in many
            nearly equal ways, and each chain keeps the one that it finds.
        column_unit: The variances in whose terms the priors of Θ and of Ψ are stated, over `unit`.
        powers: Of the likelihood.
        cells, single: If rows are pooled, the cells, and the rows apart. g, which is one function,
            is evaluated at those unless warm-up has found it smooth.
        step: The places that a learned step may take.
        ranks: Of the series with rank margins. Their rows are only a start for their scores.
    """

    rows: Rows
    plan: Plan
    priors: Priors
    offset: np.ndarray
    spread: np.ndarray
    unit: np.ndarray
    leading: np.ndarray
    powers: Powers
    cells: Cells | None = None
    single: Rows | None = None
    column_unit: tuple[float, float] = (1.0, 1.0)
    remainder: Remainder = field(default_factory=Remainder)
    step: StepPlaces | None = None
    ranks: Ranks | None = None

    def with_data(self, y: np.ndarray) -> Design:
        """With other values in the same cells. What is cached must not depend on the values."""
        for name in _cached(Rows):
            getattr(self.rows, name)
        design, rows = self._copy(), copy.copy(self.rows)
        vars(rows)["y"], vars(design)["rows"] = y, rows
        return design

    @property
    def series(self) -> int:
        return len(self.unit)

    @cached_property
    def barred(self) -> np.ndarray:
        """(constraints, series): the directions that Ψ may not take."""
        if not self.plan.background:
            return self.leading[:0]
        beyond = self.remainder.patterns[: self.plan.barred_beyond]
        return np.vstack([self.leading[: self.plan.rank], *beyond])

    @property
    def constrained(self) -> slice:
        """The columns of the loadings that are so constrained: those of Ψ, or none."""
        return self.plan.blocks["background"] if len(self.barred) else slice(0, 0)

    @cached_property
    def block(self) -> np.ndarray | None:
        """(rows,) the block of each row, if rows are dependent. Padding joins the last row's."""
        if self.powers.block is None:
            return None
        own = self.powers.block[self.rows.source]
        return np.pad(own, (0, len(self.rows.live) - len(own)), mode="edge")

    @cached_property
    def noise_prior(self) -> tuple[float, np.ndarray]:
        """The shape and the rates of the gamma priors on the noise precisions."""
        shape = self.priors.noise_shape + self.remainder.weight / 2
        return shape, self.priors.noise_rate * self.unit + self.remainder.squares / 2

    @cached_property
    def levels(self) -> dict[str, np.ndarray]:
        """`plan.level` of each process."""
        return {name: self.plan.level(name, self.series) for name in self.plan.processes}

    @cached_property
    def loading_unit(self) -> np.ndarray:
        """(columns of Θ and Ψ, series): the variance in whose terms each one's prior is stated."""
        return np.outer(
            np.repeat(self.column_unit, [self.plan.rank, self.plan.background]), self.unit
        )

    @property
    def normal_columns(self) -> slice:
        """The columns of the loadings whose local precisions φ stay at 1.

        φ favours columns that are local to a few series. In a field Θ can turn to be so in many
        ways, each of which is a mode. With very many series its heavy tails also outweigh ξ's
        prior: a spare column joins the others, and ξ becomes nearly singular.
        """
        is_field = len(self.barred) and (self.plan.centred or self.remainder.weight)
        return (
            slice(0, self.plan.latent)
            if is_field or self.plan.normal_loadings
            else self.constrained
        )

    def rows_of(self, name: str) -> Rows:
        """The rows, in the groups at which a process is evaluated."""
        return self.single if name == "noise" and self.single and self._is_rough else self.rows

    @cached_property
    def _is_rough(self) -> bool:
        """Whether g's basis allows it to change within a group of rows."""
        if self.single is None or "noise" not in self.plan.processes:
            return False
        x, bases = self.single.x[: self.rows.size], self.plan.processes["noise"].bases
        return not all(resolves(basis, x, self.rows.starts) for basis in bases)

    def subsets(self, name: str) -> list[Subset]:
        """The subsets of a process that are updated in turn, each under its own power."""
        return self._subsets[name]

    @cached_property
    def _subsets(self) -> dict[str, list[Subset]]:
        return {name: self._split(name, one.process) for name, one in self.features.items()}

    def _split(self, name: str, process: Process) -> list[Subset]:
        redundancy = self.remainder.redundancy if name == "noise" else 1
        slow, cycle = self.powers.rows / redundancy, self.powers.cycle / redundancy
        if not self.plan.cycle_terms:
            return [Subset(name, slow)]
        weights, hyper = process.members(self.plan.cycle_terms)
        both = Subset(name, slow, ~weights, ~hyper), Subset(f"{name}_cycle", cycle, weights, hyper)
        return [one for one in both if np.any(one.weights)]

    @property
    def has_few_series(self) -> bool:
        """Whether ξ and the noise are updated together, with Σ formed whole at every point."""
        plan = self.plan
        is_plain = plan.centred and plan.columns == plan.latent and "series_noise" in plan.processes
        return is_plain and self.series <= FEW_SERIES

    @property
    def joins_volatility(self) -> bool:
        """Whether g is in that update too. It needs a part in each of ξ's subsets."""
        if not self.has_few_series or self._is_rough:
            return False
        return len(self.subsets("noise")) == len(self.subsets("covariance"))

    @property
    def needs_factors(self) -> bool:
        """Whether the collapsed sampler draws them, for the loadings and the noise.

        If Θ is square, its moves against ξ's constant reach every other Θ. In a long record they
        go further than its draws would.
        """
        is_square = self.plan.rank == self.plan.latent == self.series
        is_long = self.remainder.is_strong and self.rows.size * self.powers.rows >= _LONG_RECORD
        return not (self.has_few_series and is_square and is_long)

    @cached_property
    def features(self) -> dict[str, Features]:
        """Of each process. With few series, `"log_noise"` is that of g_j + log σ_j²."""
        processes = dict(self.plan.processes)
        if self.has_few_series:
            own, scale = processes["series_noise"], self.noise_prior[0] ** -0.5
            processes["log_noise"] = replace(own, constant=scale, centre=np.r_[own.centre, 0])
        return {name: Features(one, self.rows_of(name)) for name, one in processes.items()}

    def at_place(self, place: float) -> Design:
        """With its learned step moved there. The features at ±∞ and at the last place are kept."""
        unmoved, known = vars(self).setdefault("_moved", (self.features, {}))
        key = place if np.isinf(place) else None
        if (found := known.get(key)) is None or found[0] != place:
            features = dict(unmoved)
            for name, one in unmoved.items():
                if step := one.process.step:
                    features[name] = one.flipped(step.flips(self.rows_of(name).x, place)[0])
            found = known[key] = place, features
        design = self._copy()
        vars(design)["features"] = found[1]
        return design

    def _copy(self) -> Design:
        """With all that is cached, which each copy would otherwise compute again."""
        for name in _cached(Design):
            getattr(self, name)
        return copy.copy(self)
