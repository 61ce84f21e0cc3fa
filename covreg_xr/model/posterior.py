"""The draws of one job, and the mean and covariance that they give at any predictor values."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from covreg_xr.lazy import cached_property
from covreg_xr.model.factor_moments import SHARED, FactorMoments
from covreg_xr.model.geometry.coordinates import Geometry
from covreg_xr.model.mean_parts import Part, Shifts, Table
from covreg_xr.model.moments import Index, Moments
from covreg_xr.model.plan import Plan
from covreg_xr.model.process import Process
from covreg_xr.model.rest import Rest
from covreg_xr.model.staged_moments import AverageMoments, StagedMoments
from covreg_xr.model.stages import Dependence, Stages

# Arrays by name, each shaped (chain, draw, ...).
Draws = dict[str, np.ndarray]


class LengthScale(NamedTuple):
    values: np.ndarray  # (chain, draw)
    units: str
    learned: bool


@dataclass(frozen=True, eq=False)
class Posterior:
    """The draws, and the record that gives them meaning.

    Attributes:
        plan: The default model's `Stages`, or a factor model's `Plan`.
        arrays: Shaped (chain, draw, ...).
        stats: The sampler's statistics, shaped (chain, draw).
        notes: What the user should be warned of.
        dependence: What was found of the rows' dependence, unless they were taken as independent.
        tune, thin: The iterations of warm-up, and for each draw, that the run came to.
        mean_directions: Those of a factor model whose mean was fitted first.
    """

    plan: Plan | Stages
    arrays: Draws
    stats: Draws
    notes: tuple[str, ...] = ()
    dependence: Dependence | None = None
    tune: int | None = None
    thin: int | None = None
    mean_directions: np.ndarray | None = None

    @property
    def is_staged(self) -> bool:
        return isinstance(self.plan, Stages)

    @property
    def _shape(self) -> tuple[int, ...]:
        return self.arrays["replicate" if self.is_staged else "covariance_hyper"].shape

    @property
    def chains(self) -> int:
        return self._shape[0]

    @property
    def draws(self) -> int:
        return self._shape[1]

    @property
    def n_series(self) -> int:
        plan = self.plan
        return (plan.loadings if isinstance(plan, Stages) else self.arrays["loadings"]).shape[-1]

    @property
    def rest(self) -> Rest | None:
        return self.plan.rest if isinstance(self.plan, Stages) else None

    @property
    def mean_parts(self) -> tuple[Part, ...]:
        return self.plan.mean.parts if isinstance(self.plan, Stages) and self.plan.mean else ()

    @property
    def has_sharp_mean(self) -> bool:
        return any(isinstance(one, Table | Shifts) for one in self.mean_parts)

    @property
    def sizes(self) -> dict[str, int]:
        plan, names = self.plan, ("rank", "factors", "background", "mean_rank", "sweeps")
        if isinstance(plan, Plan):
            return {name: getattr(plan, name) for name in names}
        rank, means = len(plan.loadings), plan.mean.mixing.shape[1] - 1 if plan.mean else 0
        return dict(zip(names, (rank, rank, 0, means, 1), strict=True))

    @property
    def width(self) -> int:
        """J, for the draws of `Moments`."""
        return self.sizes["factors"] + self.sizes["background"]

    @property
    def inverse_width(self) -> int:
        """J, for the draws of `Moments.factored`."""
        return self.width + (len(self.rest.directions) if self.rest else 0)

    def cost(self, points: int, series: int) -> float:
        """Roughly, the numbers that one draw of `evaluate` holds."""
        plan, rank = self.plan, self.sizes["rank"]
        each: float = points * (series * (self.width + 4) + 2 * rank * self.sizes["factors"])
        if isinstance(plan, Plan):
            return each + series * plan.columns + self.arrays["covariance_weights"][0, 0].size
        each += series * plan.scales.own.basis.size + plan.patterns.mode.size
        if plan.drift and plan.rest:
            shared = series * plan.drift.curves.mean[..., 0].size
            each += (shared + 2 * plan.rest.knots_for(points) * len(plan.rest.block)) / 4
        return each

    def selected(self, draws: np.ndarray) -> Posterior:
        """With only these draws of each chain."""
        shared = SHARED if "series_draw" in self.arrays else ()
        arrays = {k: v if k in shared else v.take(draws, 1) for k, v in self.arrays.items()}
        stats = {name: values.take(draws, 1) for name, values in self.stats.items()}
        return replace(self, arrays=arrays, stats=stats)

    @property
    def step(self) -> np.ndarray | None:
        """(chain, draw, 3), as in `Stages`, if a step's place was learned."""
        if isinstance(self.plan, Plan):
            return self.arrays.get("step", self.arrays.get("mean_step"))
        return None if self.plan.step is None else self.plan.step[self.arrays["replicate"]]

    @property
    def dof(self) -> np.ndarray | None:
        """(chain, draw): Student's degrees of freedom."""
        if isinstance(self.plan, Plan):
            return self.arrays.get("dof")
        tails = self.plan.scales.tails
        return None if tails is None else tails[self.arrays["replicate"], 0]

    def _log_lengths(self) -> Iterator[tuple[str, Process, np.ndarray]]:
        plan = self.plan
        if isinstance(plan, Plan):
            yield from ((k, one, self.arrays[f"{k}_hyper"]) for k, one in plan.processes.items())
            return
        replicate, basis = self.arrays["replicate"], plan.patterns.basis
        yield "covariance", basis.process, basis.lengths[replicate]
        if plan.mean and plan.mean.process and plan.mean.hyper is not None:
            yield "mean", plan.mean.process, plan.mean.hyper[replicate]
        for name, basis in (("noise", plan.scales.rough), ("series_noise", plan.scales.own.basis)):
            yield name, basis.process, basis.lengths[replicate]

    @property
    def cycles(self) -> list[Geometry]:
        """Those of the kernels."""
        found = (one for _, process, _ in self._log_lengths() for one, _ in process.geometries)
        return [one for one in found if one.shape == "circle"]

    def length_scales(self) -> dict[str, LengthScale]:
        """In the data's units, named by process and predictor: `"covariance_time"`."""
        result: dict[str, LengthScale] = {}
        for name, process, logs in self._log_lengths():
            names = [geometry.name for geometry, _ in process.geometries]
            for geometry, h in process.geometries:
                stem = f"{name}_{geometry.name}"
                if geometry.shape == "circle" and names.count(geometry.name) > 1:
                    stem = f"{stem}_periodic"
                label = stem = "_by_".join([stem, *process.divided_by(h)])
                for repeat in range(2, len(process.geometries) + 1):
                    label = f"{stem}_{repeat}" if label in result else label
                is_held = bool(process.held) and process.held[h] is not None
                learned = geometry.length is None and not is_held
                values = np.exp(logs[..., h]) * geometry.reported
                result[label] = LengthScale(values, geometry.units, learned)
        return result

    @cached_property
    def _end_to_end(self) -> Draws:
        arrays = dict(self.arrays)
        if "series_draw" in arrays:
            first = arrays["loadings"].shape[1] * np.arange(self.chains)[:, None]
            arrays["series_draw"] = arrays["series_draw"] + first
        return {k: v.reshape(len(v) * v.shape[1], *v.shape[2:]) for k, v in arrays.items()}

    def cheapest_order(self, draws: np.ndarray) -> np.ndarray:
        """The order in which to evaluate these draws: those of one replicate together."""
        if isinstance(self.plan, Plan):
            return np.arange(len(draws))
        return np.argsort(self._end_to_end["replicate"][draws], kind="stable")

    def evaluate(
        self,
        x: np.ndarray,
        series: Index | None = None,
        draws: Index = slice(None),
        dtype: Any = float,
    ) -> Moments:
        """`draws` indexes the chains laid end to end."""
        where = np.asarray(x, float), slice(None) if series is None else series
        own = np.arange(self.chains * self.draws)[draws], dtype
        if isinstance(self.plan, Plan):
            return FactorMoments(self.plan, self._end_to_end, self.mean_directions, *where, *own)
        return StagedMoments(self.plan, self._end_to_end, *where, *own)

    def dictionary(self, x: np.ndarray) -> np.ndarray | None:
        """Every draw of the default model's ξ(x), shaped (draws, points, L, L)."""
        moments = self.evaluate(x)
        return moments.dictionary if isinstance(moments, StagedMoments) else None

    def predictive(self, x: np.ndarray, draws: Index = slice(None)) -> Moments:
        """What predicts one series from others: the draws, or with a Σ0 their average."""
        if isinstance(self.plan, Plan) or self.plan.rest is None:
            return self.evaluate(x, None, draws)
        own = np.arange(self.chains * self.draws)[draws]
        return AverageMoments(
            self.plan, self._end_to_end, np.asarray(x, float), slice(None), own, float
        )
