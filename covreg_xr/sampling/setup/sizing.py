"""The first plan: sizes at their bounds, and bases wide enough to find the length scales in."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from covreg_xr.errors import CovRegError
from covreg_xr.model.bases.crossed import fixed_basis, wave_basis
from covreg_xr.model.geometry.coordinates import Geometry
from covreg_xr.model.kernels.base import Term, contrasts_of, geometries_of
from covreg_xr.model.kernels.binding import bind, bind_paper
from covreg_xr.model.plan import Plan
from covreg_xr.model.process import Basis, Process
from covreg_xr.model.settings import Settings
from covreg_xr.model.spec import Model
from covreg_xr.sampling.job import Job
from covreg_xr.sampling.serial.powers import Powers
from covreg_xr.sampling.setup.cells import Cells
from covreg_xr.sampling.setup.heuristic import heuristic_kappa

MOST_MEAN_RANK = 24
_LEAST_BOUND = 6
# Between these numbers of columns of Θ and Ψ, ξ's fixed trend comes into force.
_MANY_COLUMNS = (6, 10)
# The prior of ξ's amplitude where no part of it is a constant.
_CENTRED_AMPLITUDE = (0.2, 1.5)
# At this share of its period a centred cycle is nearly a sine. Longer lengths differ in nothing
# that data can tell, and a chain that strays among them is slow to come back.
_LONGEST_CYCLE = 0.3
# Likewise, at this share of the record a log variance is nearly a straight line.
_LONGEST_TREND = 0.5
# Each series has its own noise function, so their size is bounded in total too.
MOST_SERIES_NOISE_WEIGHTS = 130_000
# A fixed length scale was asked for, so its basis may be this many times a learned one's.
_FIXED_ALLOWANCE = 3
MOST_FIXED_MEAN_BASIS = 960
_SERIES_FOR_NORMAL_LOADINGS = 1000
# The period grows by one for each so many series, but leaves this many distinct draws of them.
_SERIES_TO_A_PERIOD, _LEAST_SERIES_DRAWS, _LONGEST_PERIOD = 500, 500, 4


class Role(NamedTuple):
    """What sets a process apart.

    Attributes:
        amplitude: Median and log standard deviation of its amplitude's prior.
        limit: The most features that its learned terms may have.
        shortest: The shortest length scale that its first basis resolves.
    """

    amplitude: tuple[float, float]
    limit: int
    shortest: float


ROLES = {
    "covariance": Role((0.1, 1.5), 96, 0.03),
    "mean": Role((0.3, 1.5), 320, 0.0),
    "noise": Role((0.2, 1.5), 320, 0.0),
    "series_noise": Role((0.1, 1.5), 32, 0.04),
}


class Sizes(NamedTuple):
    rank: int
    factors: int
    background: int
    mean_rank: int


def most_rank(points: int, series: int) -> int:
    """The bound on an automatic rank.

    The cost grows with the cube of the rank at every point, and with the square of all the columns
    in every cell.
    """
    return 8 if points > 3000 else 10 if series > 5000 else 14


def largest_sizes(model: Model, points: int, series: int, power: float = 1.0) -> Sizes:
    """The sizes that warm-up starts from. It can only lower those left to `"auto"`.

    Dependent rows, whose likelihood has a `power` below 1, can show change in fewer patterns. The
    background takes over the others.
    """
    most = most_rank(points, series)
    affordable = 12 if series <= 20_000 else 6
    if power < 1 and model.rank == model.background == "auto":
        fewer = max(0, most - max(_LEAST_BOUND, round(0.6 * math.sqrt(power * points))))
        most, affordable = most - fewer, affordable + fewer
    rank = min(most, series) if model.rank == "auto" else model.rank
    useful = max(0, min(series, points // 2) - rank)
    own_mean = model.mean == "varying" and model.kappa is None
    return Sizes(
        rank,
        rank if model.factors == "auto" else model.factors,
        min(affordable, useful) if model.background == "auto" else model.background,
        min(series, min(max(most, rank), MOST_MEAN_RANK)) if own_mean else 0,
    )


def series_period(model: Model, settings: Settings, series: int) -> int:
    """Of this many iterations, one is to update the parameters of single series.

    With rank margins every iteration draws each series' scores, and restates its parameters.
    """
    is_default = settings.thin == "auto" and settings.sampler == "collapsed"
    if not is_default or model.serial == "none" or model.margins != "gaussian":
        return 1
    distinct = settings.chains * settings.draws // _LEAST_SERIES_DRAWS
    return max(1, min(1 + series // _SERIES_TO_A_PERIOD, distinct, _LONGEST_PERIOD))


def basis_limit(name: str, series: int, terms: Iterable[Term] = ()) -> int:
    """The most features for each of a process's smooth terms, which share its bound."""
    limit = ROLES[name].limit
    if name == "series_noise":
        limit = min(limit, MOST_SERIES_NOISE_WEIGHTS // series)
    return max(4, limit // max(1, sum(len(one) > len(contrasts_of(one)) for one in terms)))


def paper_kappa(job: Job) -> float | None:
    """The heuristic's κ, or `None` unless there is exactly one predictor."""
    geometries = [
        geometry for term in bind_paper(None, job.axes, job.x) for geometry in geometries_of(term)
    ]
    if len(geometries) != 1:
        return None
    return heuristic_kappa(job.y, geometries[0].coordinates(job.x)[:, 0])


def bind_terms(job: Job) -> dict[str, tuple[Term, ...]]:
    """The kernel of each process that the model has. Raises if one does not suit the predictors."""
    model, kappa = job.model, job.model.kappa
    if kappa == "heuristic" and (kappa := paper_kappa(job)) is None:
        raise CovRegError(
            "kappa='heuristic' needs exactly one predictor that varies. Use kappa='learn', or "
            "give a number."
        )
    if kappa is None:
        shared = bind(model.kernel, job.axes, job.x)
    else:
        shared = bind_paper(None if isinstance(kappa, str) else kappa, job.axes, job.x)
    terms = {"covariance": shared}
    if model.mean == "varying" and kappa is None:
        terms["mean"] = bind(model.mean_kernel, job.axes, job.x) if model.mean_kernel else shared
    if model.noise == "varying":
        terms |= {"noise": shared, "series_noise": shared}
    return {name: found for name, found in terms.items() if found or name == "covariance"}


def length_floors(term: Term, points: int) -> np.ndarray:
    """For each geometry, the length below which a function could not be told from noise."""

    def floor(geometry: Geometry) -> float:
        spacing = geometry.distinct ** (-1 / geometry.dimension)
        return max(points ** (-1 / dimension), spacing / 2)

    dimension = sum(geometry.dimension for geometry in geometries_of(term))
    return np.minimum([floor(geometry) for geometry in geometries_of(term)], 0.25)


def learned_basis(
    name: str,
    term: Term,
    typical: np.ndarray,
    shortest: np.ndarray,
    points: int,
    limit: int,
    centred: bool = False,
) -> Basis:
    """A basis for length scales near `typical`, and down to `shortest` where that can be had."""
    fixed = np.array([geometry.length or math.nan for geometry in geometries_of(term)])
    shortest = np.where(np.isnan(fixed), np.maximum(shortest, length_floors(term, points)), fixed)
    pads = (4 * np.where(np.isnan(fixed), typical, fixed)).clip(0.1, 2.0)
    return wave_basis(term, pads, shortest, limit, centred or name != "covariance")


def assemble(
    name: str,
    bases: tuple[Basis, ...],
    x: np.ndarray,
    paper: bool,
    centred: bool = False,
    power: float = 1.0,
) -> Process:
    """A process on these bases. Its terms average zero over the data; ξ's only if `centred`."""
    amplitude, constant = ROLES[name].amplitude, 0.0
    if name == "covariance" and paper:
        amplitude, constant = (1.0, 0.0), float(not bases)
    elif name == "covariance":
        amplitude = _CENTRED_AMPLITUDE if centred else amplitude
        # Room for ξ to take Θ's own sampling error, so that Θ mixes through the ridge moves.
        constant = float(np.clip(1.4 / np.sqrt(power * len(x)), 0.1, 0.2))
    size = sum(basis.size for basis in bases) + (constant > 0)
    process = Process(
        bases, amplitude, constant, np.zeros(size), (), _LONGEST_CYCLE if centred else None
    )
    if centred and name in ("noise", "series_noise"):
        process = dataclasses.replace(process, longest_trend=_LONGEST_TREND)
    if name == "covariance" and not centred:
        return process
    # The average of a learned step would depend on its place.
    changing = process.members(tuple(range(len(bases))))[0] & ~process.moving
    return dataclasses.replace(process, centre=process.raw_features(x).mean(axis=0) * changing)


def with_columns(process: Process, sizes: tuple[float, ...], width: int, points: float) -> Process:
    """ξ's process, for these factors' `sizes`, columns of Θ and Ψ, and independent `points`.

    All of ξ's functions share an amplitude. With many columns most of them show no change, and they
    would shrink away a real one in the few that do. So they have a further trend of fixed
    amplitude, with which a pattern keeps nearly half of the change that its own data give it. With
    much more, a chain can settle where one factor follows the slowest red noise.
    """
    least = float(np.interp(width, _MANY_COLUMNS, (0, 1)) * min(1.1 / math.sqrt(points), 0.2))
    if (process.columns, process.least_amplitude) == (sizes, least):
        return process
    return dataclasses.replace(process, columns=sizes, least_amplitude=least)


def narrowed(
    plan: Plan, model: Model, wanted: int, sizes: tuple[float, ...], points: float
) -> Plan:
    """With at most `wanted` columns of Θ and Ψ, as far as their numbers are automatic.

    Args:
        sizes, points: As `with_columns` takes them, with a size for each of the present factors.
    """
    rank = min(plan.rank, wanted) if model.rank == "auto" else plan.rank
    background = plan.background
    if model.background == "auto":
        background = min(background, max(0, wanted - rank))
    factors, processes = rank if model.factors == "auto" else plan.factors, dict(plan.processes)
    if sizes:
        own = processes["covariance"]
        processes["covariance"] = with_columns(own, sizes[:factors], rank + background, points)
    return dataclasses.replace(
        plan,
        rank=rank,
        factors=factors,
        background=background,
        barred_beyond=plan.barred_beyond * (rank + background == plan.latent),
        processes=processes,
    )


def resolved(name: str, term: Term, points: int, cells: Cells | None) -> int:
    """The points that bound a term's resolution, given the independent rows that it has."""
    is_apart = name == "noise" and any(
        geometry.shape != "circle" for geometry in geometries_of(term)
    )
    return points if cells is None or is_apart else min(points, cells.points(term))


def first_plan(
    job: Job, terms: dict[str, tuple[Term, ...]], x: np.ndarray, powers: Powers, cells: Cells | None
) -> Plan:
    """`x` holds the predictors of the rows that have data."""
    model, points, series = job.model, len(x), job.y.shape[1]
    paper, centred, processes = model.kappa is not None, model.serial != "none", {}
    for name, own in terms.items():
        bases: list[Basis] = []
        for t, term in enumerate(own):
            worth = resolved(name, term, powers.points(points, t), cells)
            limit = basis_limit(name, series, own)
            geometries = geometries_of(term)
            if all(geometry.length is not None for geometry in geometries):
                limit *= 1 if name == "series_noise" else _FIXED_ALLOWANCE
                bases.append(fixed_basis(term, np.unique(job.x, axis=0), limit))
            else:
                shortest = np.full(len(geometries), ROLES[name].shortest)
                typical = np.full(len(geometries), 0.1)
                bases.append(learned_basis(name, term, typical, shortest, worth, limit, centred))
        processes[name] = assemble(name, tuple(bases), x, paper, centred, powers.rows)
    sizes = largest_sizes(model, points, series, powers.cycle)
    if centred and terms["covariance"]:
        processes["covariance"] = with_columns(
            processes["covariance"],
            (1.0,) * sizes.factors,
            sizes.rank + sizes.background,
            powers.rows * points,
        )
    return Plan(
        *sizes._replace(
            mean_rank=min(sizes.mean_rank, processes["mean"].size) if "mean" in terms else 0
        ),
        intercept=model.mean == "constant" or (model.mean == "varying" and not paper),
        tied_mean=paper and model.mean == "varying",
        anchored=not paper,
        student=model.tails == "student",
        processes=processes,
        centred=centred,
        cycle_terms=powers.cycle_terms,
        normal_loadings=centred and series >= _SERIES_FOR_NORMAL_LOADINGS,
    )
