"""The flags that several commands share, and the values that they build."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from covreg_xr.cli.kernels import parse_kernel
from covreg_xr.errors import CovRegError
from covreg_xr.model.settings import Settings
from covreg_xr.model.spec import Model, Priors

PATH = click.Path(path_type=Path, readable=False)
# Characters. What is longer is another file, such as a fit, named by mistake.
_LONGEST_MODEL = 2**24


class Sectioned(click.Command):
    """A command whose help lists each of `sections` under its own heading."""

    sections: tuple[Section, ...] = ()

    def format_options(self, context: click.Context, formatter: click.HelpFormatter) -> None:
        shared = [option for section in self.sections for option in section.options]
        flags = (one for one in self.get_params(context) if isinstance(one, click.Option))
        own = [option for option in flags if option not in shared]
        for title, options in (("Options", own), *((s.title, s.options) for s in self.sections)):
            with formatter.section(title):
                formatter.write_dl([row for o in options if (row := o.get_help_record(context))])


class Section:
    """Flags that belong together. Use it as a decorator above `click.command(cls=Sectioned)`."""

    def __init__(self, title: str, *options: click.Option) -> None:
        self.title, self.options = title, options

    def __call__(self, command: Sectioned) -> Sectioned:
        command.params += self.options
        command.sections = (self, *command.sections)
        return command

    def given(self, flags: dict[str, Any]) -> dict[str, Any]:
        """This section's flags that have a value."""
        values = {str(option.name): flags[str(option.name)] for option in self.options}
        return {name: value for name, value in values.items() if value not in (None, ())}


def split_names(_: click.Context, __: click.Parameter, values: tuple[str, ...]) -> list[str] | None:
    """`lat,lon` is two names, and `New York, NY` is one."""
    return [name for value in values for name in re.split(r",(?! )", value) if name] or None


def read_lags(_: click.Context, __: click.Parameter, text: str | None) -> Any:
    """`0,3,6`, or `time=0,3,6`."""
    if text is None:
        return None
    dim, named, steps = text.rpartition("=")
    try:
        lags = [int(step) for step in steps.split(",")]
    except ValueError:
        raise click.BadParameter(f"give whole numbers such as 0,3,6, not {text!r}.") from None
    return {dim: lags} if named else lags


def names_option(flag: str, help: str) -> Callable[[Any], Any]:
    return click.option(flag, multiple=True, callback=split_names, metavar="NAME", help=help)


def _option(
    flag: str, kind: Any, help: str, metavar: str | None = None, **more: Any
) -> click.Option:
    kind = click.Choice(kind) if isinstance(kind, list) else kind
    more = {"default": None} | more
    return click.Option([flag], type=kind, help=help, metavar=metavar, **more)


def _names(flag: str, help: str) -> click.Option:
    return _option(flag, str, help, "COLUMN", multiple=True, callback=split_names)


def _setting(name: str, kind: Any, help: str, metavar: str | None = None) -> click.Option:
    return _option(
        f"--{name}", kind, help, metavar, default=getattr(Settings, name), show_default=True
    )


def _number_or_word(kind: type) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            return kind(text)
        except ValueError:
            return text

    return convert


def _margins(text: str) -> str | dict[str, str]:
    is_named = text not in ("gaussian", "rank")
    return dict.fromkeys(re.split(r",(?! )", text), "rank") if is_named else text


_SIZE = _number_or_word(int)

TABLE = Section(
    "Tables",
    _names("--time", "The column of dates; or date,time; or year,month,day."),
    _option("--no-time", bool, "Read the table without times.", is_flag=True),
    _names("--columns", "The columns to read as series."),
    _names("--series", "In a long table, the column that names the series."),
    _names("--value", "In a long table, the column of values."),
    _option(
        "--missing",
        str,
        "A code for a gap: -200, or WSPD=99 for one column.",
        "CODE",
        multiple=True,
    ),
    _option("--date-order", ["dmy", "mdy", "ymd"], "The order in 03/04/2020."),
    _option("--date-format", str, "A strptime format.", "FORMAT"),
    _option("--century", int, "The century of two-digit years, such as 1900."),
    _option("--time-zone", str, "The zone of local times, such as Europe/London.", "ZONE"),
    _option("--decimal", [".", ","], "The decimal mark."),
    _option("--separator", str, "The character between fields, 'tab' or 'space'.", "CHAR"),
    _option("--encoding", str, "Such as cp1252.", "NAME"),
    _option("--header-line", int, "The line of the column names; 0 for none."),
    _option("--sheet", str, "A workbook's sheet, by name or number.", "NAME"),
    _option("--table", str, "One of several tables in a file, by number or title.", "TABLE"),
)
MODEL = Section(
    "Model",
    _option(
        "--kernel", str, 'Such as "Periodic(1 year) + Matern". Default: SE and cycles.', "KERNEL"
    ),
    _option("--mean-kernel", str, "A kernel for the mean alone.", "KERNEL"),
    _option("--mean", ["varying", "constant", "zero"], "Default: varying."),
    _option("--rank", _SIZE, "Leading patterns that the chain models. Default: auto.", "N|auto"),
    _option("--noise", ["varying", "constant"], "What the patterns leave. Default: varying."),
    _option("--tails", ["gaussian", "student"], "Default: gaussian."),
    _option(
        "--margins",
        _margins,
        "Fit only the order of values: of all series, or of these. Default: gaussian.",
        "rank|gaussian|NAME,NAME",
    ),
    _option("--suspects", ["omit", "keep"], "Codes such as -999, and spikes. Default: omit."),
    _option(
        "--serial", _number_or_word(float), "Rows that count as one. Default: auto.", "N|auto|none"
    ),
    _option(
        "--standardize/--no-standardize",
        bool,
        "With --paper: centre and scale each series.",
    ),
    _option("--paper", bool, "Start from the paper's model, not the default.", is_flag=True),
    _option(
        "--kappa",
        _number_or_word(float),
        "The paper's kappa. Implies --paper.",
        "K|heuristic|learn",
    ),
    _option("--factors", _SIZE, "With --paper: latent factors.", "N|auto"),
    _option("--a1", float, "With --paper: prior shrinkage of the first column of loadings."),
    _option("--a2", float, "With --paper: that of each further column."),
    _option("--noise-shape", float, "With --paper: shape of the prior on the noise precision."),
    _option("--noise-rate", float, "With --paper: its rate."),
    _option("--model", PATH, "Start from a model that Model.to_json wrote.", "FILE"),
)
SAMPLING = Section(
    "Sampling",
    _setting("draws", int, "Draws kept in each chain."),
    _setting("tune", _SIZE, "Iterations of warm-up. auto takes as many as it needs.", "N|auto"),
    _setting("chains", int, "Chains."),
    _setting("thin", _SIZE, "Iterations for each kept draw. auto thins until converged.", "N|auto"),
    _setting("seed", int, "The same seed gives the same draws."),
    _setting("sampler", ["collapsed", "gibbs"], "With --paper, gibbs is the paper's six steps."),
    _setting("start", ["data", "prior"], "Where the chains start."),
)
RUNNING = Section(
    "Running",
    _option("--time-limit", str, 'Such as "5 min". The run is cut to fit.', "DURATION"),
    _option("--cores", int, "The most cores to use. Default: all."),
    _option("--progress/--no-progress", bool, "Show progress on stderr.", default=True),
)
SERVING = Section(
    "Serving",
    _option("--port", click.IntRange(0, 65535), "Default: a free one.", "PORT"),
    _option("--address", str, "Where to listen, unencrypted. Default: loopback.", "HOST"),
    _option("--no-browser", bool, "Do not open a browser.", is_flag=True),
)


def table_options(flags: dict[str, Any]) -> dict[str, Any]:
    options = TABLE.given(flags)
    if options.pop("no_time", False):
        if "time" in options:
            raise CovRegError("--time and --no-time contradict each other. Give one.")
        options["time"] = False
    return options


def serving_options(flags: dict[str, Any]) -> dict[str, Any]:
    options = SERVING.given(flags)
    return {"show": not options.pop("no_browser", False), **options}


def build_model(flags: dict[str, Any]) -> Model:
    fields = MODEL.given(flags)
    path, paper = fields.pop("model", None), fields.pop("paper", False)
    if path and paper:
        raise CovRegError("--model and --paper each give a whole model. Give one.")
    if path:
        try:
            with path.open(encoding="utf-8-sig", errors="replace") as file:
                base = Model.from_json(file.read(_LONGEST_MODEL))
        except OSError as error:
            raise CovRegError(f"Cannot read the model {path}: {error.strerror}.") from None
    else:
        base = Model.paper() if paper or "kappa" in fields else Model()
    for name in {"kernel", "mean_kernel"}.intersection(fields):
        fields[name] = parse_kernel(fields[name])
    priors = {f.name: fields.pop(f.name) for f in dataclasses.fields(Priors) if f.name in fields}
    return dataclasses.replace(base, priors=dataclasses.replace(base.priors, **priors), **fields)
