"""The draws of one job, and the mean and covariance that they give at any predictor values."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from covreg_xr.lazy import cached_property
from covreg_xr.model.draws import SERIES_DRAW, is_shared, shape_of, widened
from covreg_xr.model.plan import Plan

Index = slice | np.ndarray


class LengthScale(NamedTuple):
    values: np.ndarray  # (chain, draw)
    units: str
    learned: bool


class Dependence(NamedTuple):
    """How many rows count as one, and whether the data show that neighbouring rows are alike."""

    rows_per_point: float
    found: bool


@dataclass(frozen=True, eq=False)
class Posterior:
    """The draws, and the plan that gives them meaning.

    Attributes:
        arrays: Shaped (chain, draw, ...), as `model.draws` describes.
            `"step"` holds the place at which the functions change, which is ±∞ if they do not; the
            place to report; and whether there is a jump. A mean fitted first has `"mean_step"`.
        stats: The sampler's statistics, shaped (chain, draw).
        notes: What the user should be warned of.
        dependence: What was found of the rows' dependence, unless they were taken as independent.
        tune, thin: The iterations of warm-up, and for each draw, that the run came to.
        mean_directions: (any, series). A mean that was fitted first has no columns among the
            loadings. Its Γ and m are the array `"mean_mixing"` times these.
    """

    plan: Plan
    arrays: dict[str, np.ndarray]
    stats: dict[str, np.ndarray]
    notes: tuple[str, ...] = ()
    dependence: Dependence | None = None
    tune: int | None = None
    thin: int | None = None
    mean_directions: np.ndarray | None = None

    @property
    def chains(self) -> int:
        return shape_of(self.arrays)[0]

    @property
    def draws(self) -> int:
        return shape_of(self.arrays)[1]

    @property
    def n_series(self) -> int:
        return self.arrays["loadings"].shape[-1]

    @property
    def sizes(self) -> dict[str, int]:
        plan = self.plan
        sizes = {
            name: getattr(plan, name)
            for name in ("rank", "factors", "background", "mean_rank", "sweeps")
        }
        return sizes | {f"{name}_basis": process.size for name, process in plan.processes.items()}

    @cached_property
    def dims(self) -> dict[str, tuple[str, ...]]:
        """The names of each array's axes after chain and draw."""
        dims: dict[str, tuple[str, ...]] = {
            "loadings": ("column", "series"),
            "noise_variance": ("series",),
            "series_scale": ("series",),
            "scale_loadings": ("scale_column", "series"),
            "scale_weights": ("scale_function", "series_noise_basis"),
            "covariance_weights": ("dictionary_row", "factor", "covariance_basis"),
            "mean_weights": ("mean_function", "mean_basis"),
            "mean_mixing": ("mean_column", "mean_direction"),
            "noise_weights": ("noise_function", "noise_basis"),
            "series_noise_weights": ("series", "series_noise_basis"),
        }
        dims |= {f"{name}_hyper": (f"{name}_hyperparameter",) for name in self.plan.processes}
        return {
            name: dims.get(name, tuple(f"{name}_{axis}" for axis in range(values.ndim - 2)))
            for name, values in self.arrays.items()
        }

    @property
    def step(self) -> np.ndarray | None:
        """(chain, draw, 3), if a step's place was learned. The chains' own knows of the mean's."""
        return self.arrays.get("step", self.arrays.get("mean_step"))

    @cached_property
    def unscaled(self) -> Posterior:
        """With dependent rows, the chains' own draws, before each series' variance was set right.

        Series that nearly determine one another do so only in those, so they serve to predict one
        series from others.
        """
        if "series_scale" not in self.arrays:
            return self
        scales = "series_scale", "scale_loadings", "scale_weights"
        return replace(self, arrays={k: v for k, v in self.arrays.items() if k not in scales})

    def length_scales(self) -> dict[str, LengthScale]:
        """In the data's units, named by process and predictor: `"covariance_time"`."""
        result: dict[str, LengthScale] = {}
        for name, process in self.plan.processes.items():
            names = [geometry.name for geometry, _ in process.geometries]
            for geometry, h in process.geometries:
                label = stem = f"{name}_{geometry.name}"
                if geometry.shape == "circle" and names.count(geometry.name) > 1:
                    label = stem = f"{stem}_periodic"
                label = stem = "_by_".join([stem, *process.divided_by(h)])
                for repeat in range(2, len(process.geometries) + 1):
                    label = f"{stem}_{repeat}" if label in result else label
                values = np.exp(self.arrays[f"{name}_hyper"][..., h]) * geometry.reported
                learned = geometry.length is None and h not in process.fixed
                result[label] = LengthScale(values, geometry.units, learned)
        return result

    def evaluate(
        self, x: np.ndarray, series: Index | None = None, draws: Index = slice(None)
    ) -> Moments:
        """`draws` indexes the chains laid end to end. Nothing is computed until it is read."""
        return Moments(self, x, slice(None) if series is None else series, draws)


class Moments:
    """For s draws, n points and q series: Σ = scale·S (ΘξξᵀΘᵀ + ΨΨᵀ + diag(noise)) S.

    S is the diagonal matrix of `own_scale`.
    """

    def __init__(self, posterior: Posterior, x: np.ndarray, series: Index, draws: Index) -> None:
        self._posterior, self._plan = posterior, posterior.plan
        self._x, self._series = np.asarray(x, dtype=float), series
        self._draws = np.arange(posterior.chains * posterior.draws)[draws]
        self._slice = draws if isinstance(draws, slice) else None

    def _take(self, name: str) -> np.ndarray:
        arrays, dims = self._posterior.arrays, self._posterior.dims[name]
        values, axis = arrays[name], dims.index("series") + 1 if "series" in dims else 0
        series = (slice(None),) * axis + (self._series,) if axis else ()
        shared = is_shared(arrays, name)
        is_run = values.flags.c_contiguous and self._slice is not None
        flat = (values.shape[0] * values.shape[1], *values.shape[2:])
        if is_run and not shared:
            return widened(values.reshape(flat)[self._slice][series])
        chain, draw = np.divmod(self._draws, self._posterior.draws)
        if shared:
            draw = arrays[SERIES_DRAW][chain, draw]
        if is_run and len(rows := chain * values.shape[1] + draw):
            run = values.reshape(flat)[rows.min() : rows.max() + 1]
            return widened(run[series])[rows - rows.min()]
        if axis and values[0, 0].size > 4096:  # spares copying every series to keep a few
            each = [values[c, d][series[1:]] for c, d in zip(chain, draw, strict=True)]
            return widened(np.array(each))
        return widened(values[chain, draw][series])

    def _functions(
        self, name: str, mix: Callable[[np.ndarray], np.ndarray] = lambda weights: weights
    ) -> np.ndarray:
        """(s, ..., n): a process's functions, or linear combinations of them made by `mix`."""
        shape = self._posterior.arrays[f"{name}_weights"].shape[2:]
        weights = mix(self._take(f"{name}_weights"))
        flat = (len(weights), int(np.prod(weights.shape[1:-1])), shape[-1])

        def fresh() -> np.ndarray:
            normals = self._normals(name, shape, self._series if name == "series_noise" else None)
            columns = process.column_scales(hyper)[:, None] if process.columns else 1
            return mix(normals * columns).reshape(flat)

        process, hyper = self._plan.processes[name], self._take(f"{name}_hyper")
        values = process.evaluate(self._x, weights.reshape(flat), hyper, fresh, self._places(name))
        return values.reshape(*weights.shape[:-1], len(self._x))

    def _normals(self, name: str, shape: tuple[int, ...], rows: Index | None = None) -> np.ndarray:
        """Seeded by the draw, so that an answer does not depend on what else was asked."""
        keys = ([zlib.crc32(name.encode()), draw] for draw in self._draws.tolist())
        which = slice(None) if rows is None else rows
        return np.array(
            [np.random.default_rng(k).standard_normal(shape, "f4")[which] for k in keys]
        )

    def _places(self, name: str) -> np.ndarray | None:
        """(s,) those of a process's learned step."""
        step = f"{name}_step" if f"{name}_step" in self._posterior.arrays else "step"
        return self._take(step)[:, 0] if self._plan.processes[name].step else None

    @cached_property
    def _all_loadings(self) -> np.ndarray:
        return self._take("loadings").transpose(0, 2, 1)

    @cached_property
    def _dictionary(self) -> np.ndarray:
        return self._functions("covariance").transpose(0, 3, 1, 2)

    @cached_property
    def loadings(self) -> np.ndarray:
        """(s, q, L + S): Θ, then Ψ."""
        loadings = self._all_loadings[..., : self._plan.latent]
        if "series_scale" in self._posterior.arrays:
            return (loadings.mT * self._take("series_scale")[:, None]).mT
        return loadings

    @property
    def dictionary(self) -> np.ndarray:
        """ξ, shaped (s, n, L, k)."""
        return self._dictionary[:, :, : self._plan.rank]

    @cached_property
    def projected(self) -> np.ndarray:
        """Θξ, shaped (s, n, q, k). For few series this is cheaper than ξ itself."""
        rank = self._plan.rank
        theta = self.loadings[..., :rank]
        if theta.shape[1] > rank:
            return theta[:, None] @ self.dictionary

        def mix(weights: np.ndarray) -> np.ndarray:
            mixed = theta @ weights[:, :rank].reshape(len(weights), rank, -1)
            return mixed.reshape(*theta.shape[:2], *weights.shape[2:])

        return self._functions("covariance", mix).transpose(0, 3, 1, 2)

    @cached_property
    def noise(self) -> np.ndarray:
        """(s, n, q)."""
        constant = self._take("noise_variance")[:, None]
        if "series_scale" in self._posterior.arrays:
            constant = constant * self._take("series_scale")[:, None] ** 2
        if "noise" not in self._plan.processes:
            return np.broadcast_to(constant, (len(constant), len(self._x), constant.shape[2]))
        noise = self._functions("series_noise").transpose(0, 2, 1)
        np.exp(noise, out=noise)
        noise *= constant
        return noise

    @cached_property
    def dof(self) -> np.ndarray | None:
        """(s,), or `None` for Gaussian tails."""
        return self._take("dof") if self._plan.student else None

    @cached_property
    def scale(self) -> np.ndarray:
        """(s, n). It includes Student's dof/(dof − 2)."""
        scale = np.ones((len(self._draws), len(self._x)))
        if "noise" in self._plan.processes:
            scale = np.exp(self._functions("noise")[:, 0].astype(float))
        return scale if self.dof is None else scale * (self.dof / (self.dof - 2))[:, None]

    @cached_property
    def own_scale(self) -> np.ndarray | None:
        """exp(h_j(x)/2), shaped (s, n, q); `None` if the fit has no h_j."""
        if "scale_loadings" not in self._posterior.arrays:
            return None
        process, weights = self._plan.processes["series_noise"], self._take("scale_weights")
        hyper = self._take("series_noise_hyper").copy()
        hyper[:, process.lengths :] = 0.0

        def fresh() -> np.ndarray:
            """Away from the data each function is a new one of its own term, of variance 1."""
            return self._normals("scale", weights.shape[1:]) * (weights != 0)

        values = process.evaluate(self._x, weights, hyper, fresh, self._places("series_noise"))
        functions = np.full((len(weights), len(self._x), weights.shape[1] + 1), 0.5, np.float32)
        functions[..., :-1] *= values.mT
        logs = functions @ self._take("scale_loadings")
        return np.exp(logs, out=logs)

    @cached_property
    def mean(self) -> np.ndarray:
        """(s, n, q)."""
        if (directions := self._posterior.mean_directions) is not None:
            return self._mixed_mean(directions[:, self._series])
        plan, loadings = self._plan, self._all_loadings.transpose(0, 2, 1)
        if plan.tied_mean:
            combined = np.einsum("snlk,snk->snl", self.dictionary, self._dictionary[:, :, -1])
            mean = combined @ loadings[:, : plan.rank]
        elif plan.mean_rank:
            own = loadings[:, plan.latent : plan.latent + plan.mean_rank]
            mean = self._functions("mean").transpose(0, 2, 1) @ own
        else:
            mean = np.zeros((len(loadings), len(self._x), loadings.shape[2]), loadings.dtype)
        if plan.intercept:
            mean += loadings[:, -1:]
        return mean

    def _mixed_mean(self, directions: np.ndarray) -> np.ndarray:
        """[ψ 1] × mixing × directions, in the cheaper order."""
        mixing = self._take("mean_mixing")
        functions = np.ones((len(mixing), len(self._x), mixing.shape[1]), mixing.dtype)
        if self._plan.mean_rank:
            functions[..., :-1] = self._functions("mean").mT
        few_points = len(self._x) < mixing.shape[1]
        left = functions @ mixing if few_points else mixing
        product = left.reshape(-1, len(directions)) @ directions
        product = product.reshape(*left.shape[:2], directions.shape[1])
        return product if few_points else functions @ product
