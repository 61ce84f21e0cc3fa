"""`change`, `stat="band"` and `regression` on red noise, against the truth and the usual methods.

    python -m benchmarks.answers [change] [index] [band] [regression] [--seeds 0 1] [--keep DIR]

Each data set is fitted with one short chain. `--keep` saves the fits, and reads those it finds.
"""

from __future__ import annotations

import argparse
import functools
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import covreg_xr as cx
from benchmarks.common import fit_quietly
from benchmarks.dependence import correlations
from benchmarks.fields import INDEX, Case, field
from benchmarks.red_noise import record

SHORT = {"draws": 200, "tune": 100, "chains": 1, "thin": 1, "cores": 1}
# The prior's floor was chosen on the first ten.
SEEDS = [*range(10), *range(100, 110)]
CASES = {
    "constant": Case("correlation", "smooth", size=0),
    "variance": Case("variance", "smooth"),
    "seasonal variance": Case("variance", "smooth", seasonal=True),
    "season": Case("correlation", "smooth", seasonal=True),
    "regional": Case("correlation", "regional"),
    "smooth": Case("correlation", "smooth"),
}
QUESTIONS = {"correlation": {"against": INDEX}, "variance": {}}

Fitter = Callable[..., cx.Fit]
Rows = Iterator[dict[str, object]]


def fitted(
    folder: Path | None, held: dict, name: str, seed: int, y: xr.DataArray, **options
) -> cx.Fit:
    """`held` has this seed's earlier fits."""
    path = folder and folder / f"{name}-{seed}.nc"
    if name not in held and path and path.exists():
        held[name] = cx.load(path)
    if name not in held:
        held[name] = fit_quietly(y, seed=seed, **SHORT, **options)
        if path:
            held[name].save(path)
    return held[name]


def inside(data: xr.DataArray, period: dict) -> np.ndarray:
    ((name, labels),) = period.items()
    if isinstance(labels, slice):
        labels = range(labels.start, labels.stop + 1)
    return np.isin(data[name], labels)


def _holds(interval: xr.DataArray, truth: xr.DataArray | np.ndarray) -> xr.DataArray:
    return (interval[..., 0] <= truth) & (truth <= interval[..., 1])


def change(fit_to: Fitter, seed: int) -> Rows:
    for name, case in CASES.items():
        data = field(case, seed)
        fit = fit_to(name, seed, data.y)
        for quantity in [case.changes] if case.size else QUESTIONS:
            truth, options = getattr(data, quantity), QUESTIONS[quantity]
            before, after = (truth[inside(truth, one)].mean("time") for one in case.periods)
            found = fit.change(quantity, *case.periods, **options)
            held, row = _holds(found.hdi, after - before), {"case": name, "method": quantity}
            for part in ("difference", "observed"):
                share = (found[part] / (after - before)).where(data.region)
                row[f"{part} / truth"] = share.mean().item()
            row["hdi holds, inside"] = held.where(data.region).mean().item()
            yield row | {"outside": held.where(~data.region).mean().item()}


def own_index(fit_to: Fitter, seed: int) -> Rows:
    """The correlation cases, with the shared mode as a further series in place of a box."""
    for name in ("season", "regional", "smooth"):
        case = CASES[name]
        data = field(case, seed)
        fit = fit_to(f"{name}, with its index", seed, xr.Dataset({"y": data.y, "index": data.mode}))
        truth, region = data.loading, data.region.values.ravel()
        before, after = (
            truth[inside(truth, one)].mean("time").values.ravel() for one in case.periods
        )
        found = fit.change("correlation", *case.periods, variable="y", variable2="index")
        held = _holds(found.hdi, after - before).values
        yield {
            "case": name,
            "method": "change",
            "difference / truth": (
                found.difference.values[region] / (after - before)[region]
            ).mean(),
            "hdi holds, inside": held[region].mean(),
            "outside": held[~region].mean(),
        }


def band(fit_to: Fitter, seed: int) -> Rows:
    """The share of true curves that lie wholly inside."""
    data = record(0.8, "changing", seed)
    fit = fit_to("six", seed, data.y)
    first, second = (xr.DataArray(one, dims="pair") for one in np.triu_indices(6, 1))
    for quantity, truth, options in [
        ("correlation", correlations(data.covariance), {"series": first, "series2": second}),
        ("variance", np.einsum("tjj->tj", data.covariance), {}),
    ]:
        yield _curves(fit, "6 series, changing", quantity, truth, options)
    for name, case in CASES.items():
        data = field(case, seed)
        fit = fit_to(name, seed, data.y)
        for quantity in [case.changes] if case.size else QUESTIONS:
            truth = getattr(data, quantity)
            yield _curves(fit, f"grid, {name}", quantity, truth, QUESTIONS[quantity])


def _curves(fit: cx.Fit, case: str, quantity: str, truth: np.ndarray, options: dict) -> dict:
    return {"case": case, "method": quantity} | {
        stat: _holds(getattr(fit, quantity)(stat=stat, **options), truth).all("time").mean().item()
        for stat in ("band", "hdi")
    }


def regression(fit_to: Fitter, seed: int) -> Rows:
    """A constant kernel on complete data, against least squares."""
    data = field(CASES["constant"], seed, gaps=0)
    fit = fit_to("complete", seed, data.y, model=cx.Model(kernel=cx.Constant()))
    index = data.y.sel(INDEX).mean(["lat", "lon"])
    slopes = xr.cov(data.y, index, "time") / index.var("time", ddof=1)
    ask = functools.partial(fit.regression, against=INDEX, time="1980-01-01")
    distance = abs(ask() - slopes) / ask(stat="sd")
    yield {
        "case": "constant",
        "method": "regression",
        "hdi holds least squares": _holds(ask(stat="hdi"), slopes).mean().item(),
        "median distance, s.d.": distance.median().item(),
        "hdi holds truth": _holds(ask(stat="hdi"), _true_slopes(data.correlation[0])).mean().item(),
    }


def _true_slopes(correlation: xr.DataArray) -> xr.DataArray:
    """Every cell has variance 1, so the index's s.d. is its own cells' mean correlation with it."""
    return correlation.drop_vars("time") / correlation.sel(INDEX).mean().item()


def main() -> None:
    tasks = {"change": change, "index": own_index, "band": band, "regression": regression}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", help=f"any of {', '.join(tasks)}; default: all")
    parser.add_argument("--seeds", type=int, nargs="+", default=SEEDS)
    parser.add_argument("--keep", type=Path, help="a folder for the fits")
    options = parser.parse_args()
    if unknown := set(options.tasks) - set(tasks):
        parser.error(f"no such task: {', '.join(unknown)}")
    if options.keep:
        options.keep.mkdir(parents=True, exist_ok=True)
    rows: dict[str, list] = {task: [] for task in options.tasks or tasks}
    for seed in options.seeds:
        fit_to = functools.partial(fitted, options.keep, {})
        for task, own in rows.items():
            own += tasks[task](fit_to, seed)
        print(f"Seed {seed} is done.", file=sys.stderr, flush=True)
    for own in rows.values():
        means = pd.DataFrame(own).groupby(["case", "method"], sort=False).mean()
        print(means.round(3).to_string(na_rep=""), end="\n\n")


if __name__ == "__main__":
    main()
