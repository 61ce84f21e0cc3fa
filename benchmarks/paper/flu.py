"""Section 5: Google Flu Trends, 370 weeks × 183 regions."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats

import covreg_xr as cx
from benchmarks.common import WATCHED_REGIONS, WATCHED_ROWS, reference_job
from benchmarks.paper import flu_plots
from benchmarks.paper.study import DEFAULT, DEFAULT_MODEL, PAPER, Result, Study

SENSITIVITY = "κ = 200, L = k = 20, a1 = a2 = 2"
DATES = {
    "February 2006": "2006-02-12",
    "February 2008": "2008-02-17",
    "November 2009": "2009-11-15",
}
NEAR_KM, FAR_KM = 800, 2000


def _analyse(study: Study, model: cx.Model, settings: dict[str, Any]) -> dict[str, Any]:
    data = reference_job()[0]
    fit = study.fit(data, model, 0, **settings)
    times = data.time.values[WATCHED_ROWS]
    watched = fit.variance(region=WATCHED_REGIONS, time=times, stat="draws").values
    # The paper's correlations are those of the posterior mean of Σ(x).
    fit = fit.thin(200)
    deviation = np.sqrt(fit.variance())
    rows = fit.covariance(region=WATCHED_REGIONS) / deviation.sel(region=WATCHED_REGIONS)
    return {
        "watched": watched.reshape(-1, *watched.shape[-2:]),
        "mean": fit.mean().values,
        "correlation": (rows / deviation.rename(region="region2")).values,
        "serial": float(fit.check().serial_correlation[0]),
    }


def _classical_rhat(draws: np.ndarray) -> np.ndarray:
    """Brooks and Gelman's potential scale reduction, the paper's R^½, of (..., chain, draw)."""
    chains, count = draws.shape[-2:]
    within = draws.var(axis=-1, ddof=1).mean(axis=-1)
    between = draws.mean(axis=-1).var(axis=-1, ddof=1)
    return np.sqrt((count - 1) / count + (1 + 1 / chains) * between / within)


def _mixing(name: str, result: Result, settings: dict[str, Any]) -> list[object]:
    draws = result["watched"]
    classical, rhat = _classical_rhat(draws), array_stats.rhat(draws)
    return [
        name,
        f"{draws.shape[1]} × ({settings['tune']:,} + {draws.shape[2] * settings.get('thin', 1):,})",
        (classical < 1.2).sum(),
        f"{classical.max():.2f}",
        f"{np.median(rhat):.3f}, {rhat.max():.3f}",
        f"{np.median(array_stats.ess(draws, method='bulk')):.0f}",
    ]


def _labelled(data: xr.DataArray, result: Result) -> xr.Dataset:
    variables = {
        "mean": (("time", "region"), result["mean"]),
        "correlation": (("time", "state", "region"), result["correlation"]),
    }
    labelled = xr.Dataset(variables, {**data.coords, "state": WATCHED_REGIONS})
    others = labelled.correlation.where(labelled.state != labelled.region)
    return labelled.assign(others=others, serial=result["serial"])


def _findings(study: Study, fits: dict[str, xr.Dataset], season: xr.DataArray) -> None:
    distance = flu_plots.distances(WATCHED_REGIONS)

    def mapped(fit: xr.Dataset, date: str, where: xr.DataArray) -> str:
        return f"{fit.others.sel(time=date).where(where).mean():.2f}"

    def column(fit: xr.Dataset) -> list[str]:
        new_york = fit.others.sel(state="New York").median("region")
        near, far = distance < NEAR_KM, distance > FAR_KM
        return [
            f"{new_york[season].mean():.2f}, {new_york[~season].mean():.2f}",
            *(f"{mapped(fit, day, near)}, {mapped(fit, day, far)}" for day in DATES.values()),
            f"{abs(fit.others - fits[PAPER].others).mean():.2f}",
            f"{fit.serial:.2f}",
        ]

    claims = {
        "New York's median correlation: flu weeks, others": "higher in flu seasons",
        "February 2006: near states, far states": "local",
        "February 2008: near states, far states": "high, still regional",
        "November 2009: near states, far states": "like 2008",
        f"Mean absolute difference from the correlations of {PAPER}": "very similar",
        "Serial correlation of the residuals": "",
    }
    rows = zip(claims, claims.values(), *map(column, fits.values()), strict=True)
    study.table("flu", ["", "The paper", *fits], rows)


def run(study: Study) -> None:
    data, model = reference_job()
    as_published = {"sampler": "gibbs", "start": "prior", "tune": 1000, "draws": 100, "thin": 10}
    short = {"chains": 2, "tune": 200, "draws": 150}
    runs: dict[str, tuple[cx.Model, dict[str, Any]]] = {
        f"{PAPER}, Gibbs, from the prior": (model, as_published),
        PAPER: (model, {"tune": 250, "draws": 250}),
        SENSITIVITY: (cx.Model.paper(kappa=200, rank=20, factors=20), short),
        DEFAULT: (DEFAULT_MODEL, short),
    }
    results = {name: study.cached(name, _analyse, study, *run) for name, run in runs.items()}
    header = [
        "Run",
        "Chains",
        "R^½ < 1.2",
        "Worst R^½",
        "R-hat: median, worst",
        "Median ESS",
    ]
    published = ["The paper", "10 × (5,000 + 5,000)", 40, "< 1.4", "", ""]
    rows = [published, *(_mixing(name, results[name], runs[name][1]) for name in runs)]
    study.table("mixing", header, rows)

    fits = {name: _labelled(data, results[name]) for name in (PAPER, SENSITIVITY, DEFAULT)}
    nation = data.sel(region="United States", drop=True)
    season = nation > nation.median()
    _findings(study, fits, season)
    study.plot("flu-curves", flu_plots.curves(fits, nation, season))
    study.plot("flu-maps", flu_plots.maps(fits[PAPER], DATES))
    study.plot("flu-maps-default", flu_plots.maps(fits[DEFAULT], DATES))
