"""`covreg-xr plot`: a saved fit's figures, for print."""

import inspect
from pathlib import Path
from typing import Any

import click

from covreg_xr.cli.indices import read_flags
from covreg_xr.cli.messages import say
from covreg_xr.cli.options import PATH
from covreg_xr.cli.paths import check_output
from covreg_xr.cli.selection import groupby_option, sel_option
from covreg_xr.errors import CovRegError
from covreg_xr.io.atomic import replacing

_KINDS = (
    "curve",
    "pair",
    "series",
    "map",
    "difference",
    "matrix",
    "modes",
    "records",
    "trace",
    "diagnostics",
)
_FORMATS = (".pdf", ".svg", ".png")
# The flags that a method takes under another name.
_RENAMED = {"pair": {"of": "a", "against": "b"}, "series": {"of": "a"}, "records": {"of": "a"}}
_INDEX: dict[str, Any] = {"multiple": True, "metavar": "BOX|FILE"}
_LABELS: dict[str, Any] = {"multiple": True, "metavar": "NAME=LABEL"}


@click.command()
@click.argument("path", metavar="FIT", type=PATH)
@click.argument("kind", metavar="KIND", type=click.Choice(_KINDS))
@click.argument("quantity", required=False)
@click.option("-o", "--output", type=PATH, required=True, help=".pdf, .svg or .png.")
@click.option("--overwrite", is_flag=True, help="Replace the output if it exists.")
@click.option("--of", help="A series or an index: labels, a box or a file of weights.", **_INDEX)
@click.option("--against", help="The second series or index.", **_INDEX)
@sel_option("The series to show, a group, a period or a part of the dates.")
@groupby_option()
@click.option("--at", multiple=True, metavar="NAME=VALUE", help="A value of a predictor.")
@click.option("--nearest", is_flag=True, help="Take the labels nearest to those given.")
@click.option("--along", metavar="NAME", help="The predictor that a curve runs along.")
@click.option("--stat", type=click.Choice(["hdi", "band"]), help="A curve's interval.")
@click.option("--part", type=click.Choice(["whole", "slow", "cycle"]), help="Of a curve.")
@click.option("--fold", is_flag=True, help="Show one cycle, for pair and modes.")
@click.option("--window", type=int, help="Add a running estimate over this many observations.")
@click.option("--before", help="The first period of a difference.", **_LABELS)
@click.option("--after", help="The second period.", **_LABELS)
@click.option("--fdr", type=float, help="The share of clear changes that may be false: 0.05.")
@click.option(
    "--panels", multiple=True, help="Of a difference: before, after, difference or observed."
)
@click.option("--fade", is_flag=True, help="Fade a map where the interval includes zero.")
@click.option("--order", type=click.Choice(["given", "clustered"]), help="Of a matrix.")
@click.option("--n", type=int, help="The number of modes. Default: 3.")
@click.option("--weights", type=click.Choice(["area", "none"]), help="Of modes.")
@click.option("--boundaries", multiple=True, help="A GeoJSON file, us_states, coastlines or none.")
@click.option("--width-mm", type=float, help="The width on paper.")
@click.option("--projection", default="auto", help="One of Cartopy's, such as Robinson, or none.")
def plot(
    path: Path,
    kind: str,
    output: Path,
    overwrite: bool,
    width_mm: float | None,
    projection: str,
    **flags: Any,
) -> None:
    """Draw a figure of a saved FIT.

    KIND is curve, pair, series, map, difference, matrix, modes, records, trace or diagnostics.
    QUANTITY is correlation (the default), covariance, partial-correlation, regression, variance
    or mean.

    \b
    covreg-xr plot sst.nc map regression --against lat=-5..5,lon=-170..-120 -o map.pdf
    covreg-xr plot sst.nc curve variance --of nino34.nc --part cycle --stat band -o cycle.svg
    covreg-xr plot flu.nc difference variance --before time=..2005 --after time=2008.. -o flu.png
    """
    from covreg_xr.fit import load
    from covreg_xr.plotting.accessor import PrintAccessor

    if output.suffix.lower() not in _FORMATS:
        raise CovRegError(f"A figure's name ends in .pdf, .svg or .png, and {output} does not.")
    inputs = [path, *map(Path, flags["of"] + flags["against"] + flags["boundaries"])]
    check_output(output, overwrite, *inputs)
    given = {name: value for name, value in flags.items() if value or type(value) in (int, float)}
    renamed = _RENAMED.get(kind, {}) | {"nearest": "method"}
    known = inspect.signature(getattr(PrintAccessor, kind)).parameters
    for name in given:
        if name != "sel" and renamed.get(name, name) not in known:
            flag = "QUANTITY" if name == "quantity" else f"--{name}"
            raise CovRegError(f"{flag} does not apply to {kind}. Leave it out.")
    if kind == "pair" and not {"of", "against"} <= set(given):
        raise CovRegError("A pair needs both --of and --against.")
    fit = load(path)
    arguments = {renamed.get(name, name): one for name, one in _arguments(fit, given).items()}
    labels = arguments.pop("sel", {})
    group = {dim: labels.pop(dim) for dim in fit.settings["by"] or () if dim in labels}
    if labels and "labels" not in known:
        raise CovRegError(f"For {kind}, --sel chooses a group alone, not {next(iter(labels))!r}.")
    for name in labels:
        if name in known and name not in (*fit.data.dims, *fit.data.coords):
            raise CovRegError(f"--sel names {name!r}, which does not label the fit's data.")
    draw = getattr(fit.plot.for_print(width_mm=width_mm, projection=projection), kind)
    figure = draw(**labels | arguments | {"group": group})
    check_output(output, overwrite)  # Again, as drawing may have taken long.
    with replacing(output) as draft:
        figure.savefig(draft, format=output.suffix.lower()[1:])
    say(f"Saved {output}.")


def _arguments(fit: Any, flags: dict[str, Any]) -> dict[str, Any]:
    """The flags' values as a plot takes them."""
    found = read_flags(fit, flags)
    for name, value in found.items():
        match name:
            case "of" | "against" | "sel" | "at" if isinstance(value, dict):
                found[name] = {key: _single(labels) for key, labels in value.items()}
            case "quantity":
                found[name] = value.replace("-", "_")
            case "weights":
                found[name] = None if value == "none" else value
            case "boundaries":
                found[name] = [one != "none" and one for one in value]
    return found


def _single(labels: Any) -> Any:
    """A label that is given once names one series, where a list would select some."""
    return labels[0] if isinstance(labels, list) and len(labels) == 1 else labels
