"""`covreg-xr demo`."""

import sys
from pathlib import Path
from typing import Any

import click
import numpy as np
import xarray as xr

from covreg_xr.cli import options
from covreg_xr.cli.explore import lasting_objects
from covreg_xr.cli.fit import run
from covreg_xr.cli.messages import command_line, say
from covreg_xr.cli.paths import check_output, unused
from covreg_xr.cli.results import print_summary, save_or_rescue, write_report
from covreg_xr.examples import datasets
from covreg_xr.fit import Fit
from covreg_xr.model.kernels import Periodic
from covreg_xr.model.spec import Model
from covreg_xr.results.storage.files import check_target

_WEST, _EAST = {"lat": 40.0, "lon": -160.0}, {"lat2": 35.0, "lon2": -130.0}


@options.SERVING
@options.SAMPLING
@options.RUNNING
@click.command(cls=options.Sectioned)
@click.option("--no-serve", is_flag=True, help="Save the fit and a page of plots, and exit.")
@click.option("-o", "--output", type=options.PATH, help="Save the fit here. Default: demo_fit.nc.")
@click.option("--overwrite", is_flag=True, help="Replace the fit and its page if they exist.")
def demo(no_serve: bool, output: Path | None, overwrite: bool, **flags: Any) -> None:
    """Fit a simulated ocean, and compare the fit with the known truth.

    At a terminal it then opens the explorer. It needs no network.
    """
    serving = not no_serve and sys.stdout.isatty()
    if output is None and not serving:
        output = Path("demo_fit.nc") if overwrite else unused(Path("demo_fit.nc"), ".html")
    if output:
        check_target(output, overwrite)
        for path in (output, output.with_suffix(".html")):
            check_output(path, overwrite)

    sst = datasets.load("demo")["sst"]
    say(
        f"Fitting {sst.sizes['time']} weeks of simulated sea surface temperature, whose "
        "correlations change with the seasons."
    )
    sampling = {"seed": 1} | options.SAMPLING.given(flags) | options.RUNNING.given(flags)
    with lasting_objects():
        fit = run(sst, ["time"], model=Model(kernel=Periodic("1 year")), **sampling)
    if fit.partial:
        raise KeyboardInterrupt
    print_summary(fit)
    click.echo("\n" + against_truth(fit) + "\n")
    if output:
        save_or_rescue(fit, output, overwrite)
        with lasting_objects():
            write_report(fit, output.with_suffix(".html"), overwrite)
        click.echo(f"Saved the fit as {output}, and its plots as {output.with_suffix('.html')}.")
    if serving:
        with lasting_objects():
            from covreg_xr.explorer import serve

        serve({output or "demo": fit}, **options.serving_options(flags))
    else:
        given = options.SERVING.given(flags)
        words = [f"--{name}={given[name]}" for name in ("port", "address") if name in given]
        words += ["--no-browser"] * ("no_browser" in given)
        click.echo(f"To explore it: {command_line('explore', output, *words)}")


def against_truth(fit: Fit) -> str:
    """The fit's error over one year's correlations, beside that of a constant estimate."""
    whole = datasets.load("demo_truth")
    truth = whole.sel(time="2018").isel(time=slice(None, None, 2))
    times = {"time": truth["time"].values}
    second = {"lat": "lat2", "lon": "lon2"}
    covariance = truth["covariance"]
    spread = np.sqrt(covariance.sel(lat2=truth["lat"], lon2=truth["lon"], drop=True))
    spread = spread.reset_coords(drop=True)
    others = (covariance["lat"] != covariance["lat2"]) | (covariance["lon"] != covariance["lon2"])
    true = (covariance / spread / spread.rename(second)).where(others)

    anomaly = fit.data - whole["mean"]
    constant = xr.corr(anomaly, anomaly.rename(second), "time")
    band = fit.correlation(times | _WEST, stat="hdi")
    row = true.sel(_WEST)
    inside = (band.sel(hdi="lower") <= row) & (row <= band.sel(hdi="higher"))

    def error(estimate: xr.DataArray) -> float:
        return float(np.sqrt(((estimate - true) ** 2).mean()))

    estimate = fit.correlation(times)
    lines = [
        "Against the known truth",
        f"  Error of the correlations (RMSE)       {error(estimate):.3f}",
        f"  ... of a constant sample correlation   {error(constant):.3f}",
        f"  True values inside the 95% intervals   {float(inside.sum() / row.count()):.0%}",
    ]
    for month, date in (("January", "2018-01-15"), ("July", "2018-07-15")):
        place = {"time": np.datetime64(date), **_EAST}
        mean, known = (one.sel(_WEST | place, method="nearest") for one in (estimate, true))
        lower, higher = band.sel(place, method="nearest").values
        lines.append(
            f"  {f'West with east in {month}':<38}{float(mean):+.2f} "
            f"({lower:+.2f} to {higher:+.2f}), truly {float(known):+.2f}"
        )
    return "\n".join(lines)
