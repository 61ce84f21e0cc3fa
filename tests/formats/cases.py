"""The calls whose fits and checkpoints are stored. Between them they use every option of format 1.

A stored checkpoint holds a hash of its data, so nothing here may change the data or the calls.
"""

import hashlib
import warnings
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

import covreg_xr as cx

SIZES = ("rank", "factors", "background", "mean_rank", "sweeps")


def whole_numbers(seed, *shape):
    """Bell-shaped, with a part that the last axis shares, and the same on every machine."""
    count = int(np.prod(shape)) * 4
    digits = np.frombuffer(hashlib.shake_128(seed.encode()).digest(count), np.uint8) // 8
    values = digits.astype(int).reshape(*shape, 4).sum(axis=-1) - 62
    return (values + values[..., :1]).astype(float)


def record(seed, times, series=3, gaps=False):
    values = whole_numbers(seed, len(times), series)
    if gaps:
        values.flat[4::11] = np.nan
    coords = {"time": times, "site": list("abcdef"[:series])}
    return xr.DataArray(values, coords, ("time", "site"), "y", {"units": "K"})


def red_noise(seed, times, period):
    """Each row keeps four fifths of the one before it, about a triangular cycle."""
    data = record(seed, times)
    for row in range(1, len(times)):
        data.values[row] += 4 * data.values[row - 1] // 5
    return data + 240 // period * abs(np.arange(len(times)) % period - period // 2)[:, None]


def months(count):
    return pd.date_range("2001-01-01", periods=count, freq="MS")


def steps(count):
    return np.arange(count) * 3 // 2


def globe():
    coords = {"lat": [-60, -20, 20, 60], "lon": [0, 70, 140, 210, 280], "band": ["red", "blue"]}
    return xr.DataArray(whole_numbers("globe", 4, 5, 2), coords, tuple(coords), "y")


def plots(seed, **places):
    values = whole_numbers(seed, 20, 3)
    coords = {name: ("plot", values) for name, values in places.items()}
    return xr.DataArray(values, coords | {"metal": ["Cd", "Cu", "Pb"]}, ("plot", "metal"), "y")


def weather():
    wind = record("wind", months(20), 2, gaps=True)
    index = ("time", whole_numbers("index", 20, 1)[:, 0])
    rain = record("rain", months(20), 1).isel(site=0, drop=True).assign_attrs(units="mm")
    return xr.Dataset({"wind": wind, "rain": rain, "index": index})


def scenarios():
    """One series is empty in one group, and one is constant in the other."""
    parts = [record(name, steps(16), 4) for name in ("low", "high")]
    parts[0][:, 1], parts[1][:, 3] = np.nan, 7
    return xr.concat(parts, xr.DataArray(["low", "high"], dims="scenario", name="scenario"))


def ensemble():
    times = xr.date_range("2001-02-30", periods=10, freq="50D", calendar="360_day")
    coords = {"member": ["r1", "r2"], "time": times, "site": ["a", "b", "c"]}
    return xr.DataArray(whole_numbers("ensemble", 2, 10, 3), coords, tuple(coords), "y")


@dataclass(frozen=True)
class Case:
    """A call, and where its checkpoint was stopped.

    Attributes:
        stops: The iterations of each chain at which the run was interrupted, in turn.
        at: Values of the predictors between and beyond the data's.
        suffix: That of the saved fit.
    """

    data: xr.DataArray | xr.Dataset
    options: dict
    stops: tuple[int, ...]
    at: dict
    suffix: str = ".nc"
    dims: str | tuple[str, ...] = field(default="time", kw_only=True)

    def fit(self, checkpoint, progress):
        options = {"draws": 6, "chains": 2, "seed": 1} | self.options
        with warnings.catch_warnings(action="ignore", category=cx.CovRegWarning):
            return self.data.covreg.fit(
                self.dims, **options, cores=1, checkpoint=checkpoint, progress=progress
            )


DATES = {"time": pd.to_datetime(["2001-03-10", "2006-01-20"])}
NUMBERS = {"time": [2.5, 40.0]}
EAST, NORTH = np.arange(20) * 7 % 20, np.arange(20) * 3 % 10

# The plan is revised after 15%, 30% and 50% of a warm-up of 64 iterations or more.
CASES = {
    "defaults_sampling": Case(red_noise("years", months(48), 12), {}, (300, 503), DATES),
    "defaults_unrevised": Case(
        red_noise("more years", months(40), 12), {"chains": 1, "seed": None}, (60,), DATES, ".zarr"
    ),
    "hourly_revised": Case(
        red_noise("days", pd.date_range("2001-03-08", periods=32, freq="3h"), 8),
        {"model": cx.Model(tails="student"), "tune": 70},
        (25,),
        DATES,
    ),
    "sum": Case(
        record("sum", months(30), 6, gaps=True),
        {"model": cx.Model(cx.Periodic("1 year") + cx.Matern(0.5, "2 years")), "tune": 70},
        (60,),
        DATES,
        ".zarr",
    ),
    "product_of_dataset": Case(
        weather(),
        {
            "x": ["time", "index"],
            "model": cx.Model(
                cx.Periodic("1 year", "3 months", on="time") * cx.Matern(2.5, on="index"),
                mean="constant",
                rank=2,
                factors=1,
                background=1,
                priors=cx.Priors(a1=3, a2=4, noise_shape=2, noise_rate=0.5),
            ),
            "tune": 10,
            "thin": 2,
        },
        (13, 17),
        DATES | {"index": [-3.5, 200.0]},
    ),
    "mean_kernel_cftime": Case(
        ensemble(),
        {"model": cx.Model(cx.Constant(), mean_kernel=cx.Periodic("1 year")), "tune": 10},
        (13,),
        {"time": ["2001-03-30", "2004-02-30"]},
        ".zarr",
        dims=("member", "time"),
    ),
    "sphere": Case(
        globe(),
        {"model": cx.Model(cx.Matern(1.5), mean="zero", noise="constant"), "tune": 10},
        (13,),
        {"lat": [5.0], "lon": [33.0, 350.0]},
        dims=("lat", "lon"),
    ),
    "region_gibbs": Case(
        plots("region", lat=45 + NORTH, lon=EAST),
        {
            "model": cx.Model(cx.SquaredExponential("600 km"), tails="student", background=0),
            "sampler": "gibbs",
            "tune": 10,
        },
        (13,),
        {"lat": [47.5, 60.0], "lon": [3.5, 30.0]},
        dims="plot",
    ),
    "plane": Case(
        plots("plane", east=EAST, north=NORTH),
        {"model": cx.Model(cx.SquaredExponential([None, 6]), standardize=False), "tune": 10},
        (13,),
        {"east": [3.5, 30.0], "north": [1.5, -4.0]},
        ".zarr",
        dims="plot",
    ),
    "groups": Case(
        scenarios(),
        {"by": "scenario", "model": cx.Model(cx.Constant() + cx.SquaredExponential()), "tune": 10},
        (13,),
        NUMBERS,
    ),
    "day_of_year": Case(
        record("day of year", months(24)),
        {"x": "time.dayofyear", "model": cx.Model(cx.Periodic(365), rank=1), "tune": 10},
        (13,),
        {"time.dayofyear": [45.0, 360.0]},
    ),
    "paper_gibbs": Case(
        record("paper", steps(16), gaps=True) / 16,
        {"model": cx.Model.paper(5, 3, 2, a1=3), "sampler": "gibbs", "start": "prior", "tune": 10},
        (13,),
        NUMBERS,
    ),
    "paper_heuristic": Case(
        record("heuristic", steps(40)) / 16,
        {"model": cx.Model.paper("heuristic", 2, 2, mean="zero"), "tune": 10},
        (5,),
        NUMBERS,
    ),
    "paper_learned": Case(
        record("learned", steps(16)) / 16,
        {"model": cx.Model.paper("learn", "auto", "auto", mean="constant"), "tune": 10},
        (13,),
        NUMBERS,
    ),
}


def draws_of(fit):
    """What each draw says at some of the data's points, on (chain, draw)."""
    some = {dim: slice(None, None, 9) for dim in fit.sample_dims}
    found = {name: getattr(fit, name)(stat="draws").isel(some) for name in ("covariance", "mean")}
    return found | {f"length scale {name}": one for name, one in fit.length_scales().items()}


def answers_of(fit, case):
    """Results that the saved draws alone decide."""
    imputed = fit.impute()
    filled = imputed.data_vars if isinstance(imputed, xr.Dataset) else {"y": imputed}
    return draws_of(fit) | {
        "variance": fit.variance(),
        "correlation at": fit.correlation(at=case.at, stat="sd"),
        "mean at": fit.mean(at=case.at),
        "log score": fit.log_score(fit.data),
        **{f"imputed {name}": one for name, one in filled.items()},
    }


def sizes_of(fit):
    return {name: fit.sizes[name].values.tolist() for name in SIZES}


def as_plain(array):
    """An array's dimensions, labels and values, as JSON holds them."""
    labels = {name: [str(one) for one in index] for name, index in array.indexes.items()}
    return {"dims": list(array.dims), "labels": labels, "values": array.values.tolist()}


class Stop:
    """A `progress` function that interrupts a run once that many iterations are done in all."""

    def __init__(self, after=np.inf):
        self.after, self.calls = after, []

    def __call__(self, done, total):
        self.calls.append([done, total])
        if done >= self.after:
            raise KeyboardInterrupt
