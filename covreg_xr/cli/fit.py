"""`covreg-xr fit`."""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import xarray as xr

from covreg_xr.cli import options
from covreg_xr.cli.messages import command_line, say
from covreg_xr.cli.paths import check_output, unused
from covreg_xr.cli.results import print_summary, save_or_rescue
from covreg_xr.cli.selection import sel_option, select
from covreg_xr.data.files import open_data
from covreg_xr.data.labels import label_text, listed
from covreg_xr.data.stores import find_store, reading, require_memory
from covreg_xr.errors import CovRegError, CovRegWarning
from covreg_xr.results.fit import Fit
from covreg_xr.results.storage import check_target
from covreg_xr.sampling.job import Settings

Data = xr.Dataset | xr.DataArray


@options.MODEL
@options.SAMPLING
@options.TABLE
@click.command(cls=options.Sectioned)
@click.argument("file", type=options.PATH)
@click.option("-o", "--output", type=options.PATH, required=True, help="The fit: .nc or .zarr.")
@click.option("--overwrite", is_flag=True, help="Replace the output if it exists.")
@options.names_option("--dims", "The sample dimensions. Default: time, or a table's rows.")
@options.names_option("--x", "The predictors. Default: the coordinates of --dims.")
@options.names_option("--by", "Dimensions to fit independently.")
@options.names_option("--variables", "The variables of NetCDF or Zarr to fit. Default: all.")
@sel_option("Fit only this label, or the range FIRST..LAST.")
@click.option("--checkpoint", type=options.PATH, help="Save progress here, and resume from it.")
@click.option("--client", metavar="ADDRESS", help="A Dask scheduler on which to run the chains.")
def fit(file: Path, output: Path, overwrite: bool, **flags: Any) -> None:
    """Fit FILE (NetCDF, Zarr, CSV, TSV or xlsx), and save the fit.

    For several names, repeat a flag or join them with commas: --dims lat,lon.
    """
    model, sampling = options.build_model(flags), options.SAMPLING.given(flags)
    Settings(**{name: value for name, value in sampling.items() if hasattr(Settings, name)})
    check_target(output, overwrite)
    check_output(output, overwrite, file, flags["checkpoint"], flags["model"])
    data = _read(file, flags)
    dims = flags["dims"] or _default_dims(data)
    if sampling["progress"]:
        say(f"Read {file}: {_described(data)}.")
    roles = {name: flags[name] for name in ("x", "by", "checkpoint")}
    with _connected(flags["client"]) as client:
        result = run(data, dims, model=model, client=client, **roles, **sampling)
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


def _read(file: Path, flags: dict[str, Any]) -> Data:
    table, variables, x = options.table_options(flags), flags["variables"], flags["x"] or []
    if find_store(file) is None:
        if variables:
            raise CovRegError(f"{file} is a table. Give --columns, not --variables.")
        made = {"row"} if flags["no_time"] else {"row", "time"}
        table["x"] = [name for name in x if name.partition(".")[0] not in made] or None
    # The file may be of any size, so long as the part to fit is not.
    data = open_data(file, max_bytes=math.inf, **table)
    if isinstance(data, xr.DataArray):
        # A column may have been named in another case.
        known = {str(name).lower(): str(name) for name in data.coords}
        flags["x"] = [n if n in data.coords else known.get(n.lower(), n) for n in x] or None
    elif variables:
        if unknown := [name for name in variables if name not in data.data_vars]:
            raise CovRegError(
                f"{file} has no variable {listed(unknown)}. Choose from "
                f"{listed(data.data_vars, most=30)}."
            )
        sources = [n for name in x for n in (name, name.rpartition(".")[0]) if n in data.data_vars]
        data = data[list(dict.fromkeys(variables + sources))]
    data = select(data, flags["sel"])
    require_memory(file, data.nbytes)
    with reading(file), data:
        return data.load()


def _default_dims(data: Data) -> list[str]:
    if isinstance(data, xr.DataArray):
        return [str(data.dims[0])]
    if "time" not in data.dims:
        raise CovRegError(f"Name the sample dimension with --dims: one of {listed(data.dims)}.")
    return ["time"]


def _described(data: Data) -> str:
    """What was read, in enough detail to notice a misreading."""
    sizes = ", ".join(f"{dim} {size:,}" for dim, size in data.sizes.items())
    if isinstance(data, xr.Dataset):
        return f"{listed(data.data_vars, most=4)} on {sizes}"
    gaps = f"{float(data.isnull().mean()):.1%} missing" if data.size else "empty"
    times = data.indexes.get("time", [])
    span = f"; {label_text(min(times))} to {label_text(max(times))}" if len(times) else ""
    return f"{sizes} ({listed(data['series'].values, most=3)}){span}; {gaps}"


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
