"""`covreg-xr inspect`, `fit` and `extend`."""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click
import xarray as xr

from covreg_xr.cli import options
from covreg_xr.cli.messages import command_line, say
from covreg_xr.cli.paths import check_output, unused
from covreg_xr.cli.reading import data_options, describe, read
from covreg_xr.cli.results import print_summary, save_or_rescue
from covreg_xr.data.time_limit import TimeLimit
from covreg_xr.errors import CovRegError, CovRegWarning
from covreg_xr.fit import Fit, load
from covreg_xr.model.settings import Settings
from covreg_xr.model.spec import Model
from covreg_xr.results.storage.files import check_target

Data = xr.Dataset | xr.DataArray
_CLIENT = click.option("--client", metavar="ADDRESS", help="A Dask scheduler for the chains.")


@options.TABLE
@click.command(cls=options.Sectioned)
@data_options
def inspect(files: list[Path], **flags: Any) -> None:
    """Say how `fit` would read FILE, without fitting it.

    It prints the series, the predictors, the gaps, what is left out and why, and any suspect
    values. It takes the flags with which `fit` chooses its data.
    """
    click.echo(describe(files, read(files, flags).layout(Model()), fit))


@options.MODEL
@options.SAMPLING
@options.RUNNING
@options.TABLE
@click.command(cls=options.Sectioned)
@click.option("-o", "--output", type=options.PATH, required=True, help="The fit: .nc or .zarr.")
@click.option("--overwrite", is_flag=True, help="Replace the output if it exists.")
@data_options
@click.option(
    "--lags",
    callback=options.read_lags,
    metavar="[DIM=]0,3,6",
    help="Also fit the series this many steps later.",
)
@click.option("--checkpoint", type=options.PATH, help="Save progress here, and resume from it.")
@_CLIENT
def fit(files: list[Path], output: Path, overwrite: bool, **flags: Any) -> None:
    """Fit FILE (NetCDF, Zarr, CSV, TSV or xlsx), and save the fit.

    Several files are joined. For several names, repeat a flag or join them with commas:
    --dims lat,lon.
    """
    model, sampling = options.build_model(flags), options.SAMPLING.given(flags)
    Settings(**sampling)
    TimeLimit.from_now(flags["time_limit"])
    check_target(output, overwrite)
    check_output(output, overwrite, *files, flags["checkpoint"], flags["model"])
    given = read(files, flags)
    if flags["progress"]:
        # The fit itself gives these warnings again.
        with warnings.catch_warnings(action="ignore", category=CovRegWarning):
            say(describe(files, given.layout(model), fit))
    roles = {"x": given.x, "by": given.by, "lags": flags["lags"], "checkpoint": flags["checkpoint"]}
    with _running(flags) as running:
        result = run(given.data, given.dims, model=model, **roles, **sampling, **running)
    _save(result, output, overwrite, result.partial, resumes=bool(flags["checkpoint"]))


@options.RUNNING
@click.command(cls=options.Sectioned)
@click.argument("path", metavar="FIT", type=options.PATH)
@click.option("-o", "--output", type=options.PATH, required=True, help="The longer fit.")
@click.option("--overwrite", is_flag=True, help="Replace the output if it exists.")
@click.option("--draws", type=int, default=500, show_default=True, help="More in each chain.")
@_CLIENT
def extend(path: Path, output: Path, overwrite: bool, draws: int, **flags: Any) -> None:
    """Add draws from the same chains to a saved FIT, with no new warm-up."""
    check_target(output, overwrite)
    check_output(output, overwrite, path)
    earlier = load(path)
    with _running(flags) as running:
        result = _quietly(earlier.extend, draws, **running)
    is_short = not earlier.partial and result.draws < earlier.draws + draws
    stopped = result.partial or (is_short and not flags["time_limit"])
    _save(result, output, overwrite, stopped, resumes=False)


def _save(result: Fit, output: Path, overwrite: bool, stopped: bool, resumes: bool) -> None:
    if stopped and (output.exists() or resumes):
        # It must neither replace a whole fit nor stand in the way of the call that resumes.
        output = unused(output.with_stem(f"{output.stem}-partial"))
    save_or_rescue(result, output, overwrite)
    print_summary(result)
    say(f"Saved {output}. To look at it: {command_line('explore', output)}")
    if stopped:
        raise KeyboardInterrupt


def run(data: Data, dims: list[str], **arguments: Any) -> Fit:
    return _quietly(data.covreg.fit, dims, **arguments)


def _quietly(call: Callable[..., Fit], *given: Any, **arguments: Any) -> Fit:
    """Fit, without the warnings that the summary will repeat."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CovRegWarning)
        result = call(*given, **arguments)
    for warning in caught:
        if str(warning.message) not in result.warnings:
            warnings.warn(warning.message, stacklevel=1)
    return result


@contextlib.contextmanager
def _running(flags: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """The arguments of those flags, with a connected client."""
    running = options.RUNNING.given(flags)
    if (address := flags["client"]) is None:
        yield running
        return
    try:
        from distributed import Client

        client = Client(address)
    except ImportError:
        raise CovRegError("--client needs Dask's scheduler: pip install distributed") from None
    except (OSError, ValueError) as error:
        raise CovRegError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        yield running | {"client": client}
