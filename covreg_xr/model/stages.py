"""All that the default model decides from its data. A fit stores it as one record.

    Σ(x) = S C S,   C ∝ Θ G ξ ξᵀ Gᵀ Θᵀ + T Σ0 T, scaled to a unit diagonal

Each stage is fitted to what the one before leaves: the mean, the scales S, the loadings Θ of the
leading patterns, the shares G and T, the rest Σ0, and the patterns' dictionary ξ. All of them
change with x. Only ξ needs a chain. The other stages have
`REPLICATES` independent draws, which the chain's draws take in turn.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from covreg_xr.model.eigenfunctions import Eigenfunctions, Values
from covreg_xr.model.mean_parts import Part
from covreg_xr.model.process import Process
from covreg_xr.model.rest import Rest
from covreg_xr.model.turns import Turn

# A prime, so that a chain meets them all however it is thinned.
REPLICATES = 401


class Dependence(NamedTuple):
    """How many rows count as one, and whether the data show that neighbouring rows are alike."""

    rows_per_point: float
    found: bool


class Mean(NamedTuple):
    """Draws of μ(x) = [ψ(x) 1] × mixing × directions + the `parts`.

    Attributes:
        process: Of the functions ψ; `None` for a constant mean.
        directions: (any, series).
        mixing: (draws, functions + 1, any).
        weights, hyper: (draws, functions, size) and (draws, hyperparameters): those of ψ.
        places: (draws,) those of a learned step.
    """

    process: Process | None
    directions: np.ndarray
    mixing: np.ndarray
    weights: np.ndarray | None = None
    hyper: np.ndarray | None = None
    places: np.ndarray | None = None
    parts: tuple[Part, ...] = ()


class Coefficients(NamedTuple):
    """The normal posterior of many regressions on the constant and some eigenfunctions.

    A draw of a coefficient is its mean plus its s.d. times a row of `errors`, picked at random.

    Attributes:
        mean, sd: (..., 1 + functions, targets).
        prior: (..., terms, targets): the prior s.d. of each term's sum.
        errors: (replicates, targets): standard normals, correlated as the targets' noise is.
    """

    mean: np.ndarray
    sd: np.ndarray
    prior: np.ndarray
    errors: np.ndarray

    def draws(
        self, basis: Eigenfunctions, values: Values, picks: np.ndarray, targets: Any, dtype: Any
    ) -> np.ndarray:
        """(draws, ..., points, targets), for `picks` shaped (draws, ..., 1 + functions)."""
        errors = self.errors[:, targets]
        if picks.size > len(errors):  # converting from half precision is slow
            errors = errors.astype(dtype, order="C")
        coefficients = errors[picks].astype(dtype, copy=False)
        coefficients *= self.sd[..., targets]
        coefficients += self.mean[..., targets]
        known = np.expand_dims(values.known.astype(dtype), tuple(range(1, picks.ndim - 1)))
        curves = known @ coefficients
        if values.unknown is not None:
            fresh = errors[picks[..., 1:] - 1] * self.prior[..., targets].take(basis.term, axis=-2)
            curves += (values.unknown * np.sqrt(basis.share)).astype(dtype) @ fresh
        return curves


class LogVariances(NamedTuple):
    """Σ_k a_jk f_k(x) + h_j(x), for each of many series j.

    Attributes:
        curves: Of every h_j and then the f_k. Each h_j holds its series' level.
        shared: (k, series): a_jk.
    """

    basis: Eigenfunctions
    curves: Coefficients
    shared: np.ndarray

    def draws(self, values: Values, picks: np.ndarray, series: Any, dtype: Any) -> np.ndarray:
        """(draws, points, series)."""
        count, loadings = self.shared.shape[1], self.shared[:, series].astype(dtype)
        own = slice(*series.indices(count)) if isinstance(series, slice) else series
        logs, shared = (
            self.curves.draws(self.basis, values, picks, targets, dtype)
            for targets in (own, slice(count, None))
        )
        for k, loading in enumerate(loadings):
            logs += shared[..., k, None] * loading
        return logs


class Scales(NamedTuple):
    """log S_j(x)² = v_j g(x) + each series' `own`.

    Attributes:
        volatility: Of g, on `rough`. It has one target.
        volatile: (series,) v_j: 1, or 0 for a binary series, whose scale is a convention.
        tails: (replicates, 2): Student's degrees of freedom, and what then multiplies Σ.
    """

    rough: Eigenfunctions
    volatility: Coefficients
    volatile: np.ndarray
    own: LogVariances
    tails: np.ndarray | None


class Shares(NamedTuple):
    """How the variance is shared out: G(x) = R diag(d(x)) Rᵀ, and the diagonal T(x).

    Attributes:
        logs: Of d², one for each principal component; and then of T², if there is a rest.
        rotation: R, which turns the components into the patterns.
        picks: (replicates, 1 + functions).
    """

    logs: LogVariances
    rotation: np.ndarray
    picks: np.ndarray


class Patterns(NamedTuple):
    """The posterior that the chain samples, for ξ(x) = I + Σ_r b_r(x) B_r with each B_r symmetric.

    The weights β are shaped (entries, 1 + functions), for the entries of a lower triangle. With the
    patterns' log likelihood ℓ, that of β is ℓ(β̂ + D(β − β̂)) + (D² − D) ∇ℓ(β̂) (β − β̂).

    Attributes:
        features: (1 + functions, cells): the b_r in each cell of pooled rows.
        data: The cells' statistics, as the collapsed likelihood reads them.
        mode, slope: β̂ and ∇ℓ(β̂).
        damping: D = 1/√τ, for the τ rows that count as one for each weight.
        information: The expected information on each weight at β̂, for independent rows.
        scale: (entries, terms): the scale of the prior on each function's amplitude.
        picks: How many rows of errors a draw of the scales needs.
    """

    basis: Eigenfunctions
    features: np.ndarray
    data: np.ndarray
    mode: np.ndarray
    slope: np.ndarray
    damping: np.ndarray
    information: np.ndarray
    scale: np.ndarray
    picks: int

    @property
    def rank(self) -> int:
        return len(self.data) - 1


class Drift(NamedTuple):
    """Θ(x) less its average: for each pattern, a regression of every series.

    Attributes:
        picks: (replicates, patterns, 1 + functions).
    """

    basis: Eigenfunctions
    curves: Coefficients
    picks: np.ndarray


@dataclass(frozen=True, eq=False)
class Stages:
    """The fitted stages.

    Attributes:
        mean: `None` if it is zero.
        loadings: (patterns, series): the average of Θ(x)ᵀ.
        turns: One for each two sets of series that seldom overlap.
        drift, rest: `None` if the patterns leave nothing.
        step: (replicates, 3), if a step's place is learned: the place at which the functions
            change, the place to report, and whether there is a jump.
        dependence: `None` if the rows were taken as independent.
        notes: What the user should be warned of.
    """

    mean: Mean | None
    scales: Scales
    shares: Shares
    patterns: Patterns
    loadings: np.ndarray
    turns: tuple[Turn, ...]
    drift: Drift | None
    rest: Rest | None
    step: np.ndarray | None
    dependence: Dependence | None
    notes: tuple[str, ...]
