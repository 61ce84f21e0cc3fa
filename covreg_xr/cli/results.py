"""`covreg-xr summary`, `export`, `change` and `contrast`: what a saved fit says."""

import functools
import io
import math
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, get_args

import click
import pandas as pd
import xarray as xr

from covreg_xr.cli.indices import read_flags
from covreg_xr.cli.messages import print_exactly, say
from covreg_xr.cli.options import PATH
from covreg_xr.cli.paths import check_output
from covreg_xr.cli.selection import groupby_option, sel_option
from covreg_xr.errors import CovRegError
from covreg_xr.fit import Fit, load
from covreg_xr.io.files import table_suffix, write_table
from covreg_xr.results.quantities.statistics import Stat

_MOMENTS = ("correlation", "covariance", "partial-correlation", "regression", "variance", "mean")
_OF_MODES = {"n", "weights", "at", "stat", "prob", "q", "groupby", "sel", "nearest"}
# The flags that each other quantity takes.
_OTHERS = {
    "imputed": {"stat", "prob", "q"},
    "patterns": _OF_MODES,
    "shares": _OF_MODES,
    "scores": {"n", "weights"},
    "steps": {"prob"},
    "shifts": set(),
    "suspects": set(),
    "overlap": {"sel", "nearest"},
    "diagnostics": set(),
}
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
@click.option("--methods", is_flag=True, help="Describe it as a paper's methods section would.")
def summary(path: Path, report: Path | None, overwrite: bool, methods: bool) -> None:
    """Describe a saved FIT: its data, its model, and whether it converged."""
    if report:
        check_output(report, overwrite, path)
    fit = load(path)
    click.echo(fit.methods() if methods else repr(fit))
    if report:
        write_report(fit, report, overwrite)
        say(f"Saved {report}.")


def _table_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Where a table goes, and which cells it holds."""
    index: dict[str, Any] = {"multiple": True, "metavar": "BOX|FILE"}
    options = [
        click.option(
            "-o", "--output", type=PATH, help=".csv, .tsv or .xlsx. Default: CSV on stdout."
        ),
        click.option("--overwrite", is_flag=True, help="Replace the output if it exists."),
        sel_option(
            "Only this label, or the range FIRST..LAST. A matrix's second series ends in 2."
        ),
        click.option("--nearest", is_flag=True, help="Take the labels nearest to those of --sel."),
        click.option(
            "--at", multiple=True, metavar="NAME=VALUE", help="A new value of a predictor."
        ),
        click.option(
            "--of",
            help="An index in place of the first series: the mean over a box, such as "
            "lat=-5..5,lon=-170..-120, or over labels; or a file of weights.",
            **index,
        ),
        click.option("--against", help="An index in place of the second series.", **index),
        groupby_option(),
        click.option(
            "--prob", type=float, help="The probability inside an interval. Default: 0.95."
        ),
    ]
    return functools.reduce(lambda inner, option: option(inner), reversed(options), command)


_given_option = click.option(
    "--given",
    multiple=True,
    metavar="BOX|FILE",
    help="A series or an index to hold fixed, as --against. Repeat it for several.",
)
_fdr_option = click.option(
    "--fdr", type=float, help="The share of clear changes that may be false: 0.05."
)


@click.command()
@click.argument("path", metavar="FIT", type=PATH)
@click.argument(
    "quantity",
    metavar="QUANTITY",
    type=click.Choice([*_MOMENTS, *_OTHERS]),
)
@_table_options
@_given_option
@click.option("--stat", type=click.Choice([*get_args(Stat), "band"]), help="Default: mean.")
@click.option("--q", type=float, multiple=True, help="A quantile, for --stat quantile.")
@click.option("--n", type=click.IntRange(1), help="The number of modes. Default: 3.")
@click.option("--weights", type=click.Choice(["area"]), help="Of the series, for modes.")
def export(path: Path, quantity: str, output: Path | None, overwrite: bool, **flags: Any) -> None:
    """Write a QUANTITY of a saved FIT as a table.

    QUANTITY is correlation, covariance, partial-correlation, regression, variance, mean, imputed
    (the data with their gaps filled), patterns, shares or scores of the modes, steps, shifts,
    suspects, overlap or diagnostics.

    \b
    covreg-xr export flu.nc correlation --sel series=Texas --stat hdi -o texas.xlsx
    covreg-xr export sst.nc regression --against lat=-5..5,lon=-170..-120 --sel time=1997
    covreg-xr export sst.nc variance --groupby time.month --stat hdi
    """
    given = _given(flags, path, output, overwrite)
    allowed = _OTHERS.get(quantity, set(flags) - _OTHERS["scores"])
    if extra := sorted(set(given) - allowed):
        raise CovRegError(f"--{extra[0]} does not apply to {quantity}. Leave it out.")
    name = quantity.replace("-", "_")
    _write(_frame(_compute(load(path), name, given), name), output, overwrite)


@click.command()
@click.argument("path", metavar="FIT", type=PATH)
@click.argument("quantity", metavar="[QUANTITY]", type=click.Choice(_MOMENTS), default=_MOMENTS[0])
@click.option("--before", multiple=True, metavar="NAME=LABEL", help="The first period, as --sel.")
@click.option("--after", multiple=True, metavar="NAME=LABEL", help="The second period.")
@_table_options
@_given_option
@_fdr_option
def change(path: Path, quantity: str, output: Path | None, overwrite: bool, **flags: Any) -> None:
    """Write how a QUANTITY differs between two periods, and where that is clear.

    QUANTITY is correlation (the default), covariance, partial-correlation, regression, variance
    or mean. Without periods, the table is of change anywhere.

    \b
    covreg-xr change sst.nc --against nino34.nc --before time=..1975 --after time=1990..
    covreg-xr change sst.nc variance --before time.season=MAM --after time.season=DJF
    """
    given = _given(flags, path, output, overwrite)
    if ("before" in given) != ("after" in given):
        raise CovRegError("Give both --before and --after, or neither.")
    fit = load(path)
    found = fit.change(quantity.replace("-", "_"), **_arguments(fit, given))
    _write(_frame(_with_ends(found), quantity), output, overwrite)


@click.command()
@click.argument("path", metavar="FIT", type=PATH)
@click.argument("other", metavar="OTHER", type=PATH)
@click.argument("quantity", metavar="[QUANTITY]", type=click.Choice(_MOMENTS), default=_MOMENTS[0])
@_table_options
@_given_option
@_fdr_option
def contrast(
    path: Path, other: Path, quantity: str, output: Path | None, overwrite: bool, **flags: Any
) -> None:
    """Write how a QUANTITY differs between two saved fits, and where that is clear.

    FIT is before and OTHER is after. QUANTITY is as for change. Series are matched by label, and a
    box gives an index on each fit's own grid.

    \b
    covreg-xr contrast model.nc observed.nc variance --groupby time.season
    covreg-xr contrast model.nc observed.nc --of lat=-10..0,lon=-90..-80 --against nino34.nc
    """
    given = _given(flags, path, output, overwrite, other)
    fit = load(path)
    found = fit.contrast(load(other), quantity.replace("-", "_"), **_arguments(fit, given))
    _write(_frame(_with_ends(found), quantity), output, overwrite)


def _with_ends(found: xr.Dataset) -> xr.Dataset:
    """Each interval as two variables: `lower` and `higher`, or `observed_lower` and so on."""
    bounds = set()
    for name, interval in list(found.data_vars.items()):
        if "prob" in interval.attrs:
            dim, prefix = interval.dims[-1], "observed_" * str(name).startswith("observed")
            ends = interval.to_dataset(dim).items()
            found = found.drop_vars([name]).assign({f"{prefix}{end}": one for end, one in ends})
            bounds.add(dim)
    return found.drop_dims(bounds)


def _given(
    flags: dict[str, Any], path: Path, output: Path | None, overwrite: bool, *others: Path
) -> dict:
    """The flags that have a value, once the output is known to be free and none of the inputs."""
    if output:
        table_suffix(output)
        weights = map(Path, flags["of"] + flags["against"] + flags.get("given", ()))
        check_output(output, overwrite, path, *others, *weights)
    return {name: value for name, value in flags.items() if value or type(value) is float}


def _write(frame: pd.DataFrame, output: Path | None, overwrite: bool) -> None:
    if output:
        check_output(output, overwrite)  # Again, as computing may have taken long.
        write_table(frame, output)
        say(f"Saved {len(frame):,} rows as {output}.")
    else:
        write_table(frame, text := io.StringIO())
        print_exactly(text.getvalue())


def _compute(fit: Fit, quantity: str, flags: dict[str, Any]) -> xr.Dataset | xr.DataArray:
    if quantity in ("diagnostics", "shifts", "suspects"):
        return getattr(fit, quantity)()
    if quantity == "steps":
        found = fit.steps(**flags).drop_dims(["chain", "draw"])
        return found.drop_dims("hdi").assign(found["interval"].to_dataset("hdi"))
    if "q" in flags:
        flags["q"] = list(flags["q"])
    if quantity == "imputed":
        return fit.impute(**flags)
    if quantity == "scores":
        return fit.project(**flags)
    if quantity in ("patterns", "shares"):
        found = fit.modes(**_arguments(fit, flags))
        return found["pattern" if quantity == "patterns" else "variance_share"]
    return getattr(fit, quantity)(**_arguments(fit, flags))


def _arguments(fit: Fit, flags: dict[str, Any]) -> dict[str, Any]:
    """The flags as the arguments of a summary."""
    renamed = {"sel": "indexers", "nearest": "method"}
    return {renamed.get(name, name): one for name, one in read_flags(fit, flags).items()}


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
    if not order:
        return result.expand_dims("<row>").to_dataframe().reset_index(drop=True)
    frame = result.to_dataframe(order)
    levels = [level for level in frame.index.names if level in frame.columns]
    return frame.drop(columns=levels)
