"""The first plan: κ, sizes at their bounds, and a basis wide enough to find the length scale in."""

import numpy as np

from covreg_xr.errors import CovRegError
from covreg_xr.model.bases.crossed import fixed_basis, wave_basis
from covreg_xr.model.kernels.base import Term, geometries_of
from covreg_xr.model.kernels.binding import bind_paper
from covreg_xr.model.plan import Plan
from covreg_xr.model.process import Basis, Process
from covreg_xr.model.spec import Model
from covreg_xr.sampling.bases import length_floors
from covreg_xr.sampling.sampler import Job

_KNOTS = 20
_GRID = 100
# With more series a bin would span much of the record, so their leading components stand in.
_MOST_SERIES = 10
# The autocorrelation is fitted down to this value. Below it, sampling error swamps its logarithm.
_LOWEST_CORRELATION = 0.2
# The most features for a learned length scale. A fixed one was asked for, so it may have more.
MOST_LEARNED_BASIS, _MOST_FIXED_BASIS = 96, 288
# The length scale that the first basis suits, and the shortest that it resolves.
_FIRST_LENGTH, _FIRST_SHORTEST = 0.1, 0.03


def _local_covariances(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """(grid, series, series): splines through the Cholesky factors of binned covariances."""
    (points, series), knots = y.shape, np.linspace(x.min(), x.max(), _KNOTS)
    width = min(points, max(2 * (series // 2 + 1) + 1, points // _KNOTS))
    roots = []
    for knot in knots:
        near = y[np.argsort(np.abs(x - knot), kind="stable")[:width]]
        local = np.atleast_2d(np.cov(near.T))
        roots.append(np.linalg.cholesky(local + 1e-9 * y.var() * np.eye(series)))
    from scipy.interpolate import CubicSpline  # few fits need it, and each process would load it

    smooth = CubicSpline(knots, np.array(roots))(np.linspace(x.min(), x.max(), _GRID))
    return smooth @ smooth.transpose(0, 2, 1)


def heuristic_kappa(y: np.ndarray, x: np.ndarray) -> float:
    """The paper's recipe: the κ whose exp(−2κd²) fits the most autocorrelated element of Σ(x).

    The paper writes exp(−κd²), but its proof gives the square of the kernel.

    Args:
        y: (points, series), NaN where missing.
        x: (points,) on the paper's unit scale.
    """
    seen = np.isfinite(y).any(axis=1)
    y, x = np.nan_to_num(y[seen] - np.nanmean(y, axis=0)), x[seen]
    if y.shape[1] > _MOST_SERIES:
        left, values, _ = np.linalg.svd(y, full_matrices=False)
        y = (left * values)[:, :_MOST_SERIES]
    elements = _local_covariances(y, x)[:, *np.triu_indices(y.shape[1])]
    elements -= elements.mean(axis=0)
    lags = np.arange(1, _GRID // 2)
    products = np.array([(elements[lag:] * elements[:-lag]).mean(axis=0) for lag in lags])
    correlation = products / ((elements**2).mean(axis=0) + 1e-300)
    used = np.cumprod(correlation > _LOWEST_CORRELATION, axis=0)
    used[0] = 1
    squared = used * (lags[:, None] * np.ptp(x) / (_GRID - 1)) ** 2
    decay = -np.log(correlation.clip(_LOWEST_CORRELATION, 1 - 1e-6))
    return float(((squared * decay).sum(axis=0) / (squared**2).sum(axis=0)).min() / 2)


def largest_sizes(model: Model, points: int, series: int) -> tuple[int, int]:
    """The rank and the factors that warm-up starts from. It can lower those left to `"auto"`.

    The cost grows with the cube of the rank at every point, and with its square in every cell.
    """
    most = 8 if points > 3000 else 10 if series > 5000 else 14
    rank = min(most, series) if model.rank == "auto" else model.rank
    return rank, rank if model.factors == "auto" else model.factors


def paper_kappa(job: Job) -> float | None:
    """The heuristic's κ, or `None` unless there is exactly one predictor."""
    geometries = [
        geometry for term in bind_paper(None, job.axes, job.x) for geometry in geometries_of(term)
    ]
    if len(geometries) != 1:
        return None
    return heuristic_kappa(job.y, geometries[0].coordinates(job.x)[:, 0])


def bind_kernel(job: Job) -> tuple[Term, ...]:
    """Its one term, or none if no predictor varies. Raises if it does not suit the predictors."""
    kappa = job.model.kappa
    if kappa == "heuristic" and (kappa := paper_kappa(job)) is None:
        raise CovRegError(
            "kappa='heuristic' needs exactly one predictor that varies. Use kappa='learn', or "
            "give a number."
        )
    return bind_paper(None if isinstance(kappa, str) else kappa, job.axes, job.x)


def learned_basis(
    term: Term,
    typical: np.ndarray,
    shortest: np.ndarray,
    points: int,
    limit: int = MOST_LEARNED_BASIS,
) -> Basis:
    """A basis for length scales near `typical`, and down to `shortest`.

    It stops short of lengths at which a function could not be told from noise.
    """
    shortest = np.maximum(shortest, length_floors(term, points))
    return wave_basis(term, (4 * typical).clip(0.1, 2.0), shortest, limit, False)


def process_on(bases: tuple[Basis, ...]) -> Process:
    """Functions of variance 1. Without a basis they are constants."""
    size = sum(basis.size for basis in bases) + (not bases)
    return Process(bases, (1.0, 0.0), float(not bases), np.zeros(size))


def _first_basis(job: Job, term: Term, points: int) -> Basis:
    if job.model.kappa != "learn":
        return fixed_basis(term, np.unique(job.x, axis=0), _MOST_FIXED_BASIS)
    each = np.ones(len(geometries_of(term)))
    return learned_basis(term, _FIRST_LENGTH * each, _FIRST_SHORTEST * each, points)


def first_plan(job: Job, terms: tuple[Term, ...], points: int) -> Plan:
    """`points` counts the rows that have data."""
    process = process_on(tuple(_first_basis(job, term, points) for term in terms))
    return Plan(
        *largest_sizes(job.model, points, job.y.shape[1]),
        background=0,
        mean_rank=0,
        intercept=job.model.mean == "constant",
        tied_mean=job.model.mean == "varying",
        student=False,
        processes={"covariance": process},
    )
