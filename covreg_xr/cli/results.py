"""`covreg-xr summary` and `covreg-xr export`: what a saved fit says."""

from __future__ import annotations

import io
import math
import shutil
import tempfile
from pathlib import Path
from typing import Any

import click
import pandas as pd
import xarray as xr

from covreg_xr.cli.messages import print_exactly, say
from covreg_xr.cli.options import PATH
from covreg_xr.cli.paths import check_output
from covreg_xr.cli.selection import indexer, sel_option, split_pairs, typed
from covreg_xr.errors import CovRegError
from covreg_xr.fit import Fit, load
from covreg_xr.io.files import table_suffix, write_table

_MOMENTS = ("correlation", "covariance", "partial-correlation", "variance", "mean")
_MAX_ROWS = 20_000_000


def print_summary(fit: Fit) -> None:
    click.echo(repr(fit))


def save_or_rescue(fit: Fit, output: Path, overwrite: bool) -> None:
    """The disk may have filled up, the folder gone or the name been taken while the chains ran."""
    try:
        check_output(output, overwrite)
        fit.save(output, overwrite=overwrite)
    except CovRegError as error:
        folder = None
        try:
            folder = tempfile.mkdtemp(prefix="covreg-xr-")
            fit.save(spare := Path(folder, output.name))
        except (OSError, CovRegError):
            if folder:
                shutil.rmtree(folder, ignore_errors=True)
            raise CovRegError(f"{error} Nor could the temporary folder take the fit.") from None
        raise CovRegError(f"{error} The fit was saved as {spare} instead.") from None


def write_report(fit: Fit, path: Path, overwrite: bool) -> None:
    from covreg_xr.plotting.report import save_report

    check_output(path, overwrite)
    save_report(fit, path, overwrite=overwrite)


@click.command()
@click.argument("path", metavar="FIT", type=PATH)
@click.option("--report", type=PATH, help="Also write a page of plots to this HTML file.")
@click.option("--overwrite", is_flag=True, help="Replace the report if it exists.")
def summary(path: Path, report: Path | None, overwrite: bool) -> None:
    """Describe a saved FIT: its data, its model, and whether it converged."""
    if report:
        check_output(report, overwrite, path)
    fit = load(path)
    print_summary(fit)
    if report:
        write_report(fit, report, overwrite)
        say(f"Saved {report}.")


@click.command()
@click.argument("path", metavar="FIT", type=PATH)
@click.argument(
    "quantity", metavar="QUANTITY", type=click.Choice([*_MOMENTS, "imputed", "diagnostics"])
)
@click.option("-o", "--output", type=PATH, help=".csv, .tsv or .xlsx. Default: CSV on stdout.")
@click.option("--overwrite", is_flag=True, help="Replace the output if it exists.")
@sel_option("Only this label, or the range FIRST..LAST. A matrix's second series ends in 2.")
@click.option("--nearest", is_flag=True, help="Take the labels nearest to those of --sel.")
@click.option("--at", multiple=True, metavar="NAME=VALUE", help="A new value of a predictor.")
@click.option(
    "--stat", type=click.Choice(["mean", "sd", "hdi", "quantile", "draws"]), help="Default: mean."
)
@click.option("--prob", type=float, help="The probability inside an interval. Default: 0.95.")
@click.option("--q", type=float, multiple=True, help="A quantile, for --stat quantile.")
def export(path: Path, quantity: str, output: Path | None, overwrite: bool, **flags: Any) -> None:
    """Write a QUANTITY of a saved FIT as a table.

    QUANTITY is correlation, covariance, partial-correlation, variance, mean, imputed (the data
    with their gaps filled) or diagnostics.

    \b
    covreg-xr export flu.nc correlation --sel series=Texas --stat hdi -o texas.xlsx
    """
    if output:
        table_suffix(output)
        check_output(output, overwrite, path)
    given = {name: value for name, value in flags.items() if value or type(value) is float}
    allowed = {"imputed": {"stat", "prob", "q"}, "diagnostics": set()}.get(quantity, set(flags))
    if extra := sorted(set(given) - allowed):
        raise CovRegError(f"--{extra[0]} does not apply to {quantity}. Leave it out.")
    frame = _frame(_compute(load(path), quantity, given), quantity.replace("-", "_"))
    if output:
        check_output(output, overwrite)  # Again, as computing may have taken long.
        write_table(frame, output)
        say(f"Saved {len(frame):,} rows as {output}.")
    else:
        write_table(frame, text := io.StringIO())
        print_exactly(text.getvalue())


def _compute(fit: Fit, quantity: str, flags: dict[str, Any]) -> xr.Dataset | xr.DataArray:
    if quantity == "diagnostics":
        return fit.diagnostics()
    if "q" in flags:
        flags["q"] = list(flags["q"])
    if quantity == "imputed":
        return fit.impute(**flags)

    def labels(name: str) -> pd.Index:
        for source in (name, name.removesuffix("2")):
            try:
                return pd.Index(fit.data[source].values.ravel())
            except (AttributeError, KeyError):
                continue
        return pd.Index([], dtype=object)

    chosen = split_pairs("--sel", flags.pop("sel", ()))
    indexers = {name: indexer(name, texts, labels(name)) for name, texts in chosen.items()}
    at = {
        name: [typed(text, name, labels(name)) for text in texts]
        for name, texts in split_pairs("--at", flags.pop("at", ())).items()
    }
    method = "nearest" if flags.pop("nearest", False) else None
    compute = getattr(fit, quantity.replace("-", "_"))
    return compute(indexers, at=at or None, method=method, **flags)


def _frame(result: xr.Dataset | xr.DataArray, name: str) -> pd.DataFrame:
    """One row for each value; the two ends of an interval stand side by side."""
    if (count := math.prod(result.sizes.values())) > _MAX_ROWS:
        raise CovRegError(
            f"That is {count:,} values, over the limit of {_MAX_ROWS:,} for a table. Choose a "
            "part with --sel, such as one series or one time."
        )
    if isinstance(result, xr.DataArray):
        name += "_" * (name in result.coords)
        result = result.to_dataset("hdi") if "hdi" in result.dims else result.to_dataset(name=name)
    order = list(dict.fromkeys(dim for array in result.data_vars.values() for dim in array.dims))
    frame = result.to_dataframe(order)
    levels = [level for level in frame.index.names if level in frame.columns]
    return frame.drop(columns=levels)
