"""Simulated data with a known mean and covariance."""

import math
from numbers import Integral, Real
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from covreg_xr.errors import CovRegError

_NUGGET = 1e-5
_EAGER_BYTES = 2**28
_SPLINE_KNOTS = 5
_SPLINE_BYTES = 2**31
_PAPER = {"rank": 5, "factors": 4, "a1": 10.0, "a2": 10.0, "kappa": 10.0}


class Truth(NamedTuple):
    """Σ(x) = Θ ξ(x) ξ(x)' Θ' + diag(noise), kept in factors so that it suits many series."""

    loadings: np.ndarray  # (series, rank)
    dictionary: np.ndarray  # (time, rank, factors)
    noise: np.ndarray  # (series,)

    def sample(self, rng: np.random.Generator, *leading: int) -> np.ndarray:
        """Draws from N(0, Σ(x)), shaped (*leading, time, series)."""
        times, _, factors = self.dictionary.shape
        latent = rng.standard_normal((*leading, times, factors))
        own = np.sqrt(self.noise) * rng.standard_normal((*leading, times, len(self.noise)))
        return np.einsum("tlk,...tk->...tl", self.dictionary, latent) @ self.loadings.T + own

    def covariance(self) -> Any:
        """Σ(x), shaped (time, series, series): a Dask array where it is large."""
        inner = self.dictionary @ self.dictionary.transpose(0, 2, 1)
        times, series = len(inner), len(self.noise)
        if 8 * times * series**2 <= _EAGER_BYTES:
            return self.loadings @ inner @ self.loadings.T + np.diag(self.noise)
        import dask.array as da

        side = min(series, 2000)
        loadings = da.from_array(self.loadings, chunks=(side, -1))
        inner = da.from_array(inner, chunks=(max(1, 2**23 // side**2), -1, -1))
        shared = da.einsum("il,tlm,jm->tij", loadings, inner, loadings, optimize=True)
        return shared + da.diag(da.from_array(self.noise, chunks=side))


def simulate(
    times: int = 100,
    series: int = 10,
    *,
    kind: Literal["paper", "constant", "spline", "switch"] = "paper",
    mean: Literal["varying", "constant", "zero"] | None = None,
    rank: int | None = None,
    factors: int | None = None,
    kappa: float | None = None,
    a1: float | None = None,
    a2: float | None = None,
    missing: float = 0.0,
    replicates: int | None = None,
    seed: int | np.random.Generator | None = None,
) -> xr.Dataset:
    """Simulate series whose mean and covariance are known.

    The defaults are those of Fox and Dunson's section 4.1. Fit the variable `y` alone:
    `cx.simulate().y.covreg.fit(dims="time")`.

    Args:
        times: The number of points. `time` runs from 1 to this number.
        series: The number of series, labelled from 0.
        kind: How the covariance changes. `"paper"` draws it from the paper's model. `"constant"`
            holds one such matrix throughout, and `"switch"` jumps from one to another half-way.
            `"spline"` is the paper's section 4.3: a cubic spline through random matrices at five
            knots (the paper takes 500 times and 30 series).
        mean: `"varying"` is Θξ(x)ψ(x). Default: `"varying"` for `"paper"`, otherwise `"zero"`.
        rank: L. Default: 5. Not for `"spline"`, nor are `factors`, `a1` and `a2`.
        factors: k. Default: 4.
        kappa: κ in the kernel exp(−κd²), with `time` scaled to (0, 1]. Default: 10.
        a1: See `Priors`. Default: 10.
        a2: See `Priors`. Default: 10, which leaves one strong direction; 2 leaves several.
        missing: The chance that each value of `y` is hidden.
        replicates: Draw this many data sets from one truth, along a dimension `replicate`.
        seed: Fixes the result. The truth and the values do not depend on `missing`.

    Returns:
        `y` and `mean` on `(time, series)`, and `covariance` on `(time, series, series2)`, backed by
        Dask above 256 MiB. The attributes hold the true parameters; `length_scale` is in steps of
        `time`, as `SquaredExponential` counts it.
    """
    if mean is None:
        mean = "varying" if kind == "paper" else "zero"
    given = {"rank": rank, "factors": factors, "a1": a1, "a2": a2, "kappa": kappa}
    true = _parameters(kind, mean, {k: v for k, v in given.items() if v is not None})
    sizes = {"times": times, "series": series, "replicates": replicates}
    _check_positive({k: v for k, v in sizes.items() if v is not None} | true)
    if not (isinstance(missing, Real) and 0 <= missing < 1):
        raise CovRegError(f"missing is a share, at least 0 and below 1, not {missing!r}.")

    rng = np.random.default_rng(seed)
    x = np.arange(1, times + 1) / times
    truth = _spline(rng, x, series) if kind == "spline" else _from_prior(rng, x, series, kind, true)
    centre = _mean(rng, x, truth, mean, true.get("kappa"))
    leading = {} if replicates is None else {"replicate": replicates}
    y = centre + truth.sample(rng, *leading.values())
    if missing:
        y[rng.random(y.shape) < missing] = np.nan

    attrs = {"kind": kind, "mean": mean} | true
    if "kappa" in true:
        attrs["length_scale"] = times / math.sqrt(2 * true["kappa"])
    if kind == "switch":
        attrs["switch_time"] = times // 2 + 1
    return xr.Dataset(
        {
            "y": ((*leading, "time", "series"), y),
            "mean": (("time", "series"), centre),
            "covariance": (("time", "series", "series2"), truth.covariance()),
        },
        coords={
            "time": np.arange(1, times + 1),
            "series": np.arange(series),
            "series2": np.arange(series),
        },
        attrs=attrs,
    )


def _parameters(kind: str, mean: str, given: dict[str, Any]) -> dict[str, Any]:
    """The parameters that this kind of simulation uses. Any other that was given is refused."""
    if kind not in ("paper", "constant", "spline", "switch"):
        raise CovRegError(f"kind must be 'paper', 'constant', 'spline' or 'switch', not {kind!r}.")
    if mean not in ("varying", "constant", "zero"):
        raise CovRegError(f"mean must be 'varying', 'constant' or 'zero', not {mean!r}.")
    used = [] if kind == "spline" else ["rank", "factors", "a1", "a2"]
    if kind == "paper" or mean == "varying":
        used.append("kappa")
    if idle := [name for name in given if name not in used]:
        raise CovRegError(
            f"{idle[0]} has no effect with kind={kind!r} and mean={mean!r}. Leave it out."
        )
    return {name: _PAPER[name] for name in used} | given


def _check_positive(values: dict[str, Any]) -> None:
    for name, value in values.items():
        kind, noun = (Real, "number") if name in ("a1", "a2", "kappa") else (Integral, "integer")
        if isinstance(value, bool) or not (isinstance(value, kind) and 0 < float(value) < math.inf):
            raise CovRegError(f"{name} must be a positive {noun}, not {value!r}.")


def gaussian_processes(
    rng: np.random.Generator, x: np.ndarray, kappa: float, count: int
) -> np.ndarray:
    """Independent draws on (0, 1] with covariance exp(−κd²) plus the paper's nugget: (x, count).

    A Fourier series whose period is long enough not to be felt is exact to rounding, and unlike
    a Cholesky factor it costs no more than linear time.
    """
    length = 1 / math.sqrt(2 * kappa)
    spacing = 2 * math.pi / (1 + 8 * length)
    frequencies = np.arange(0, 8 / length, spacing)
    power = np.exp(-0.5 * (frequencies * length) ** 2)
    power[0] /= 2
    amplitude = np.sqrt(power / power.sum())
    angle = np.outer(x, frequencies)
    basis = np.hstack([amplitude * np.cos(angle), amplitude * np.sin(angle)])
    smooth = basis @ rng.standard_normal((basis.shape[1], count))
    return smooth + math.sqrt(_NUGGET) * rng.standard_normal(smooth.shape)


def _from_prior(
    rng: np.random.Generator, x: np.ndarray, series: int, kind: str, true: dict[str, Any]
) -> Truth:
    rank, factors = true["rank"], true["factors"]

    def loadings() -> np.ndarray:
        columns = np.cumprod(rng.gamma([true["a1"]] + [true["a2"]] * (rank - 1)))
        local = rng.gamma(1.5, 1 / 1.5, (series, rank))
        return rng.standard_normal((series, rank)) / np.sqrt(local * columns)

    noise = 1 / rng.gamma(1, 1 / 0.1, series)
    if kind == "paper":
        dictionary = gaussian_processes(rng, x, true["kappa"], rank * factors)
        return Truth(loadings(), dictionary.reshape(len(x), rank, factors), noise)
    dictionary = np.tile(rng.standard_normal((rank, factors)), (len(x), 1, 1))
    if kind == "constant":
        return Truth(loadings(), dictionary, noise)
    after = (np.arange(len(x)) >= len(x) // 2)[:, None, None]
    regimes = np.concatenate([dictionary * ~after, dictionary * after], axis=1)
    return Truth(np.hstack([loadings(), loadings()]), regimes, noise)


def _spline(rng: np.random.Generator, x: np.ndarray, series: int) -> Truth:
    """The paper's means −29, ..., 29 number 30 only in steps of two; S has one column a series."""
    from scipy.interpolate import CubicSpline

    if len(x) < 2 or 8 * len(x) * series**2 > _SPLINE_BYTES:
        raise CovRegError(
            "kind='spline' needs at least 2 times, and holds a full matrix at each, up to 2 GiB in "
            f"all. Change times={len(x)} or series={series}, or take another kind."
        )
    root = np.arange(1 - series, series, 2)[:, None] + rng.standard_normal((series, series))
    at_knots = root @ rng.standard_normal((_SPLINE_KNOTS, series, series))
    path = CubicSpline(np.linspace(x[0], x[-1], _SPLINE_KNOTS), at_knots)(x)
    largest = (path**2).sum(axis=2).max()
    return Truth(np.eye(series), path / math.sqrt(largest), np.abs(rng.standard_normal(series)))


def _mean(
    rng: np.random.Generator, x: np.ndarray, truth: Truth, mean: str, kappa: Any
) -> np.ndarray:
    _, rank, factors = truth.dictionary.shape
    if mean == "varying":
        centres = gaussian_processes(rng, x, kappa, factors)
        latent = np.einsum("tlk,tk->tl", truth.dictionary, centres)
    elif mean == "constant":
        latent = np.tile(truth.dictionary[0] @ rng.standard_normal(factors), (len(x), 1))
    else:
        latent = np.zeros((len(x), rank))
    return latent @ truth.loadings.T
