"""`covreg-xr simulate`: an ensemble of records from a saved fit."""

from pathlib import Path
from typing import Any

import click
import xarray as xr

from covreg_xr.cli.messages import say
from covreg_xr.cli.options import PATH
from covreg_xr.cli.paths import check_output
from covreg_xr.data.labels import holds_dates
from covreg_xr.ensemble import save_ensemble
from covreg_xr.errors import CovRegError
from covreg_xr.fit import Fit, load
from covreg_xr.io import netcdf
from covreg_xr.io.atomic import replacing


@click.command()
@click.argument("path", metavar="FIT", type=PATH)
@click.option("-o", "--output", type=PATH, required=True, help="A NetCDF file: .nc.")
@click.option("--overwrite", is_flag=True, help="Replace the output if it exists.")
@click.option("--draws", type=click.IntRange(1), default=100, help="The records. Default: 100.")
@click.option("--dates", metavar="FIRST..LAST", help="Default: those of the data.")
@click.option("--freq", help="The step of --dates, such as D or MS. Default: that of the data.")
@click.option("--seed", type=click.IntRange(0), help="Default: a new one, noted in the file.")
def simulate(path: Path, output: Path, overwrite: bool, draws: int, **flags: Any) -> None:
    """Write records with the mean, covariance and persistence of a saved FIT.

    \b
    covreg-xr simulate flows.nc --draws 50 --dates 2021-01-01..2070-12-31 -o ensemble.nc
    """
    if output.suffix.lower() not in netcdf.SUFFIXES:
        raise CovRegError(f"An ensemble is a NetCDF file, so end {output} in .nc.")
    if flags["freq"] and not flags["dates"]:
        raise CovRegError("--freq is the step of --dates. Give those too, or leave it out.")
    check_output(output, overwrite, path)
    fit = load(path)
    at = _dates(fit, flags["dates"], flags["freq"]) if flags["dates"] else None
    with replacing(output) as draft:
        save_ensemble(fit, draft, draws, at, flags["seed"])
        check_output(output, overwrite)  # Again, as simulating may have taken long.
    say(f"Saved {draws:,} record{'s' * (draws > 1)} as {output}.")


def _dates(fit: Fit, span: str, freq: str | None) -> dict[str, Any]:
    """As `at=` takes them, in the data's calendar."""
    data, names = fit.data, [name.partition(".")[0] for name in fit.predictors]
    dates = [data[name] for name in names if name in data.coords and holds_dates(data[name])]
    if not dates:
        raise CovRegError("--dates needs a fit with dates among its predictors. Leave it out.")
    try:
        first, last = span.split("..")
        if not (freq := freq or xr.infer_freq(dates[0])):
            raise CovRegError("The data's dates are not evenly spaced. Give --freq, such as MS.")
        calendar: Any = {"calendar": dates[0].dt.calendar, "use_cftime": dates[0].dtype == object}
        return {str(dates[0].name): xr.date_range(first, last, freq=freq, unit="us", **calendar)}
    except CovRegError:
        raise
    except ValueError as error:
        raise CovRegError(
            f"Cannot make the dates {span} ({error}). Write --dates 2021-01-01..2070-12-31."
        ) from None
