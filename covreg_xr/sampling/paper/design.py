"""Everything that a sweep reads and never changes. Chains share it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from covreg_xr.model.plan import Plan
from covreg_xr.model.process import Process
from covreg_xr.model.spec import Priors
from covreg_xr.sampling.compiled.batched import pair_products
from covreg_xr.sampling.compiled.likelihoods import FeatureTable, Target
from covreg_xr.sampling.paper.rows import GroupedRows

# Entries of a matrix whose singular values cost no more than a few sweeps.
_MOST_TO_FACTORISE = 2**17


class Features:
    """A process's features at the groups of rows.

    A chunk of neighbouring points in a long record spans few of the basis's directions. Going
    through those alone keeps a rough kernel's cost near that of a smooth one.

    Attributes:
        matrix: (size, groups).
    """

    def __init__(self, process: Process, rows: GroupedRows) -> None:
        self.process = process
        self.matrix = np.ascontiguousarray(process.features(rows.x).T)
        self._squared = np.ascontiguousarray(self.matrix.T**2, np.float32)
        local = whole = self.matrix.reshape(process.size, rows.chunks, -1).transpose(1, 0, 2)
        compress = np.zeros((0, 1, 1))
        if rows.chunks > 2:
            left, values, right = np.linalg.svd(whole, full_matrices=False)
            rank = max(1, (values > 1e-9 * values.max()).sum(axis=1).max())
            if rank * (1 / process.size + 1 / local.shape[2]) < 0.7:
                compress, local = left[..., :rank] * values[:, None, :rank], right[:, :rank]
        self._tables = {
            dtype: FeatureTable(
                *(np.ascontiguousarray(table, dtype) for table in (compress, local))
            )
            for dtype in (np.float64, np.float32)
        }

    @cached_property
    def pairs(self) -> list[np.ndarray]:
        """Matrices whose product holds each pair of features' product, as a packed lower triangle.

        The products of m waves span only about 2m functions, so two thin matrices may do.
        """
        whole = pair_products(self.matrix, np.ones(self.matrix.shape[1]))
        if whole.size > _MOST_TO_FACTORISE:
            return [whole]
        left, values, right = np.linalg.svd(whole, full_matrices=False)
        rank = np.count_nonzero(values > 1e-14 * values[0])
        is_thin = 2 * rank * sum(whole.shape) < whole.size
        return [left[:, :rank] * values[:rank], right[:rank].copy()] if is_thin else [whole]

    def values(self, weights: np.ndarray) -> np.ndarray:
        """From (rows, columns, size) to (rows, columns, groups)."""
        flat, (compress, local) = weights.reshape(-1, weights.shape[2]), self._tables[np.float64]
        flat = (flat @ compress @ local).transpose(1, 0, 2) if len(compress) else flat @ self.matrix
        return flat.reshape(*weights.shape[:2], -1)

    def fisher(self, information: np.ndarray) -> np.ndarray:
        """From information on the values, (..., groups), to that on each weight, (..., size).

        It only sets the scale of moves, so single precision will do.
        """
        return (information.astype(np.float32) @ self._squared).astype(float)

    def targets(self, data: np.ndarray) -> tuple[Target, Target]:
        """The collapsed likelihood of these functions, in double and in single precision."""
        exact, fast = (
            Target(np.ascontiguousarray(data, dtype), table)
            for dtype, table in self._tables.items()
        )
        return exact, fast


@dataclass(frozen=True, eq=False)
class Design:
    """The data, the plan and the priors.

    Attributes:
        offset: (series,) already subtracted from the data: the intercept's prior mean.
        spread: (series,) the variance about the offset, which sets the intercept's prior.
        unit: (series,) the variance in whose terms the priors of Θ and the noise are stated. It is
            1 unless the model standardises.
        loading_share: What multiplies `unit` in the prior of Θ.
    """

    rows: GroupedRows
    plan: Plan
    priors: Priors
    offset: np.ndarray
    spread: np.ndarray
    unit: np.ndarray
    loading_share: float = 1.0

    @property
    def series(self) -> int:
        return len(self.unit)

    @property
    def process(self) -> Process:
        """That of ξ, and of ψ if the mean varies."""
        return self.plan.processes["covariance"]

    @cached_property
    def features(self) -> Features:
        return Features(self.process, self.rows)

    @cached_property
    def noise_rate(self) -> np.ndarray:
        """(series,) of the gamma priors on the noise precisions."""
        return self.priors.noise_rate * self.unit

    @cached_property
    def loading_unit(self) -> np.ndarray:
        """(series,) the variance in whose terms the prior of Θ is stated."""
        return self.loading_share * self.unit
