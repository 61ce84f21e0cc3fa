"""`covreg-xr fit`."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import xarray as xr

from covreg_xr.cli import options
from covreg_xr.cli.messages import command_line, say
from covreg_xr.cli.paths import check_output, unused
from covreg_xr.cli.reading import data_options, describe, read
from covreg_xr.cli.results import print_summary, save_or_rescue
from covreg_xr.data.checks.suitability import has_bare_lengths
from covreg_xr.errors import CovRegError, CovRegWarning
from covreg_xr.fit import Fit
from covreg_xr.model.settings import Settings
from covreg_xr.results.storage.files import check_target

Data = xr.Dataset | xr.DataArray


@options.MODEL
@options.SAMPLING
@options.TABLE
@click.command(cls=options.Sectioned)
@click.option("-o", "--output", type=options.PATH, required=True, help="The fit: .nc or .zarr.")
@click.option("--overwrite", is_flag=True, help="Replace the output if it exists.")
@data_options
@click.option("--checkpoint", type=options.PATH, help="Save progress here, and resume from it.")
@click.option("--client", metavar="ADDRESS", help="A Dask scheduler on which to run the chains.")
def fit(files: list[Path], output: Path, overwrite: bool, **flags: Any) -> None:
    """Fit FILE (NetCDF, Zarr, CSV, TSV or xlsx), and save the fit.

    Several files are joined. For several names, repeat a flag or join them with commas:
    --dims lat,lon.
    """
    model, sampling = options.build_model(flags), options.SAMPLING.given(flags)
    Settings(**{name: value for name, value in sampling.items() if hasattr(Settings, name)})
    check_target(output, overwrite)
    check_output(output, overwrite, *files, flags["checkpoint"], flags["model"])
    given = read(files, flags)
    if sampling["progress"]:
        # The fit itself gives these warnings again.
        with warnings.catch_warnings(action="ignore", category=CovRegWarning):
            say(describe(files, given.layout(has_bare_lengths(model))))
    roles = {"x": given.x, "by": given.by, "checkpoint": flags["checkpoint"]}
    with _connected(flags["client"]) as client:
        result = run(given.data, given.dims, model=model, client=client, **roles, **sampling)
    if result.partial and (output.exists() or flags["checkpoint"]):
        # It must neither replace a whole fit nor stand in the way of the call that resumes.
        output = unused(output.with_stem(f"{output.stem}-partial"))
    save_or_rescue(result, output, overwrite)
    print_summary(result)
    say(f"Saved {output}. To look at it: {command_line('explore', output)}")
    if result.partial:
        raise KeyboardInterrupt


def run(data: Data, dims: list[str], **arguments: Any) -> Fit:
    """Fit, without the warnings that the summary will repeat."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CovRegWarning)
        result = data.covreg.fit(dims, **arguments)
    for warning in caught:
        if str(warning.message) not in result.warnings:
            warnings.warn(warning.message, stacklevel=1)
    return result


@contextlib.contextmanager
def _connected(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client

        client = Client(address)
    except ImportError:
        raise CovRegError("--client needs Dask's scheduler: pip install distributed") from None
    except (OSError, ValueError) as error:
        raise CovRegError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        yield client
