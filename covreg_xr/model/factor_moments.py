"""Draws of a factor model's μ(x) and Σ(x): the paper's, and the default of formats 1 to 3.

    Σ = exp(g) S (Θξξᵀ Θᵀ + ΨΨᵀ + diag(σ² exp(g_j))) S

The paper's has no g, S, Ψ or g_j. docs/format.md describes the arrays.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from covreg_xr.lazy import cached_property
from covreg_xr.model.moments import Index, Moments, mean_at, seeded_normals
from covreg_xr.model.plan import Plan
from covreg_xr.model.stages import Mean

# The names of each array's axes after the draw, where they are not just numbered.
AXES = {
    "loadings": ("column", "series"),
    "noise_variance": ("series",),
    "series_scale": ("series",),
    "scale_loadings": ("scale_column", "series"),
    "series_noise_weights": ("series", "series_noise_basis"),
}
# In format 3 consecutive draws may share these. `series_draw` then has each draw's place in them.
SHARED = ("loadings", "noise_variance", "series_noise_weights", "scale_loadings")


class FactorMoments(Moments):
    """F = [Θξ Ψ]ᵀ.

    Args:
        arrays: The draws, with the chains laid end to end.
        directions: Those of a mean that was fitted first.
    """

    rest = None

    def __init__(
        self,
        plan: Plan,
        arrays: dict[str, np.ndarray],
        directions: np.ndarray | None,
        x: np.ndarray,
        series: Index,
        draws: np.ndarray,
        dtype: Any,
    ) -> None:
        self._plan, self._arrays, self._directions = plan, arrays, directions
        self._x, self._series, self._draws, self._dtype = x, series, draws, dtype

    def _take(self, name: str) -> np.ndarray:
        values, draws = self._arrays[name], self._draws
        if name not in AXES:
            return values[draws]
        if name in SHARED and "series_draw" in self._arrays:
            draws = self._arrays["series_draw"][draws]
        series = (slice(None),) * AXES[name].index("series") + (self._series,)
        if values[0].size > 4096:  # spares copying every series to keep a few
            return np.array([values[draw][series] for draw in draws], self._dtype)
        return values[draws][:, *series].astype(self._dtype)

    def _places(self, name: str) -> np.ndarray | None:
        """Every draw's place of a process's learned step."""
        step = f"{name}_step" if f"{name}_step" in self._arrays else "step"
        return self._arrays[step][:, 0] if self._plan.processes[name].step else None

    def _evaluate(self, name: str, weights: np.ndarray, hyper: np.ndarray, fresh: Any) -> Any:
        places, flat = self._places(name), (len(weights), -1, weights.shape[-1])
        values = self._plan.processes[name].evaluate(
            self._x,
            weights.reshape(flat).astype(self._dtype, copy=False),
            hyper,
            lambda: fresh().reshape(flat),
            None if places is None else places[self._draws],
        )
        return values.reshape(*weights.shape[:-1], len(self._x))

    def _functions(self, name: str) -> np.ndarray:
        """(s, ..., n): a process's functions."""
        process, hyper = self._plan.processes[name], self._take(f"{name}_hyper")

        def fresh() -> np.ndarray:
            rows = self._series if name == "series_noise" else slice(None)
            normals = seeded_normals(
                name, self._draws, self._arrays[f"{name}_weights"].shape[1:], rows
            )
            return normals * process.column_scales(hyper)[:, None] if process.columns else normals

        return self._evaluate(name, self._take(f"{name}_weights"), hyper, fresh)

    @cached_property
    def _loadings(self) -> np.ndarray:
        return self._take("loadings")

    @cached_property
    def _dictionary(self) -> np.ndarray:
        """(s, n, k, rows): ξᵀ, and any ψ as its last column."""
        return np.ascontiguousarray(self._functions("covariance").transpose(0, 3, 2, 1))

    @cached_property
    def factors(self) -> np.ndarray:
        plan, xi = self._plan, self._dictionary[..., : self._plan.rank]
        changing = xi.reshape(len(xi), -1, plan.rank) @ self._loadings[:, : plan.rank]
        changing = changing.reshape(*xi.shape[:3], -1)
        if not plan.background:
            return changing
        fixed = self._loadings[:, None, plan.rank : plan.latent].repeat(len(self._x), axis=1)
        return np.concatenate([changing, fixed], axis=2)

    @cached_property
    def noise(self) -> np.ndarray:
        constant = self._take("noise_variance")[:, None]
        if "noise" not in self._plan.processes:
            return np.broadcast_to(constant, (len(constant), len(self._x), constant.shape[2]))
        return constant * np.exp(self._functions("series_noise").mT)

    @cached_property
    def dof(self) -> np.ndarray | None:
        return self._take("dof") if self._plan.student else None

    @cached_property
    def volatility(self) -> np.ndarray:
        scale = np.ones((len(self._draws), len(self._x)))
        if "noise" in self._plan.processes:
            scale = np.exp(self._functions("noise")[:, 0].astype(float))
        return scale if self.dof is None else scale * (self.dof / (self.dof - 2))[:, None]

    @cached_property
    def weights(self) -> np.ndarray:
        weights = np.sqrt(self.volatility).astype(self._dtype)[..., None]
        if "series_scale" in self._arrays:
            weights = weights * self._take("series_scale")[:, None]
        if "scale_loadings" not in self._arrays:
            return weights
        own, hyper = self._take("scale_weights"), self._take("series_noise_hyper")
        hyper[:, self._plan.processes["series_noise"].lengths :] = 0.0

        def fresh() -> np.ndarray:
            """Away from the data each function is a new one of its own term, of variance 1."""
            return seeded_normals("scale", self._draws, own.shape[1:]) * (own != 0)

        functions, loadings = (
            self._evaluate("series_noise", own, hyper, fresh),
            self._take("scale_loadings"),
        )
        return weights * np.exp((functions.mT @ loadings[:, :-1] + loadings[:, -1:]) / 2)

    @cached_property
    def mean(self) -> np.ndarray:
        plan, arrays = self._plan, self._arrays
        if self._directions is not None:
            mean = Mean(None, self._directions, arrays["mean_mixing"])
            if plan.mean_rank:
                own = arrays["mean_weights"], arrays["mean_hyper"], self._places("mean")
                mean = Mean(plan.processes["mean"], *mean[1:3], *own)
            return mean_at(mean, self._x, self._series, self._draws)
        loadings = self._loadings
        if plan.tied_mean:
            xi = self._dictionary
            values = (
                np.einsum("snkl,snk->snl", xi[..., :-1], xi[..., -1]) @ loadings[:, : plan.rank]
            )
        elif plan.mean_rank:
            values = self._functions("mean").mT @ loadings[:, plan.latent :][:, : plan.mean_rank]
        else:
            values = np.zeros((len(loadings), len(self._x), loadings.shape[2]), loadings.dtype)
        return values + loadings[:, -1:] if plan.intercept else values
