"""What release 0.1.0 offers is still there. Additions pass; removals and changes do not."""

import inspect
import pkgutil

import click
import pytest
import xarray as xr

import covreg_xr as cx
from covreg_xr.cli import main

# A default that the library chooses, and may choose better.
FREE = object()
SUMMARY = (
    "indexers=None, *, at=None, stat='mean', prob=0.95, q=None, method=None, **indexers_kwargs"
)
RUN = "seed=None, sampler='collapsed', start='data', cores=None, client=None"
PLACE = "at=None, group=None, method=None, **labels"
FIT = "accessor.CovRegAccessor"
PLOT = "plotting.accessor.PlotAccessor"

SIGNATURES = {
    f"{FIT}.fit": "self, dims, *, x=None, by=None, model=None, draws=500, tune=FREE, chains=4, "
    f"thin=FREE, {RUN}, checkpoint=None, progress=True",
    f"{FIT}.compare": "self, models, dims, folds=5, *, x=None, by=None, block=None, draws=200, "
    f"tune=FREE, chains=2, thin=FREE, {RUN}, progress=True",
    "Model": "kernel=FREE, mean='varying', rank='auto', factors='auto', noise='varying', "
    "background='auto', tails='gaussian', standardize=True, priors=FREE, *, mean_kernel=None, "
    "kappa=None",
    "Model.paper": "kappa=10, rank=10, factors=10, a1=2, a2=2, mean='varying'",
    "Model.to_json": "self",
    "Model.from_json": "text",
    "Priors": "a1=2.0, a2=2.0, noise_shape=1.0, noise_rate=0.1",
    "SquaredExponential": "length_scale=None, on=None",
    "Matern": "nu=1.5, length_scale=None, on=None",
    "Periodic": "period, length_scale=None, on=None",
    "Constant": "",
    "Fit.covariance": f"self, {SUMMARY}",
    "Fit.correlation": f"self, {SUMMARY}",
    "Fit.partial_correlation": f"self, {SUMMARY}",
    "Fit.variance": f"self, {SUMMARY}",
    "Fit.mean": f"self, {SUMMARY}",
    "Fit.modes": "self, n=3, at=None",
    "Fit.impute": "self, data=None, stat='mean', *, prob=0.95, q=None, seed=None",
    "Fit.log_score": "self, data",
    "Fit.sample_predictive": "self, at=None, draws=100, seed=None",
    "Fit.length_scales": "self",
    "Fit.diagnostics": "self",
    "Fit.check": "self",
    "Fit.to_datatree": "self",
    "Fit.thin": "self, draws",
    "Fit.save": "self, path",
    "Fit.explore": "self, **options",
    f"{PLOT}.pair": f"self, a, b, *, along=None, fold=False, {PLACE}",
    f"{PLOT}.series": f"self, a=None, *, along=None, {PLACE}",
    f"{PLOT}.matrix": f"self, quantity='correlation', *, order='given', series=None, {PLACE}",
    f"{PLOT}.map": f"self, a=None, *, of=None, fade=False, boundaries=None, {PLACE}",
    f"{PLOT}.modes": f"self, n=3, *, along=None, fold=False, of=None, boundaries=None, {PLACE}",
    f"{PLOT}.change": "self, a, start, end, *, of=None, boundaries=None, group=None, method=None",
    f"{PLOT}.trace": "self, quantities=None, *, group=None",
    f"{PLOT}.diagnostics": "self, *, group=None",
    "plotting.report.save_report": "fit, path",
    "explorer.explore": "source=None, *, boundaries=None, draws=None",
    "explorer.serve": "source=None, *, port=0, address='127.0.0.1', show=True, boundaries=None",
    "load": "path, *, max_bytes=None",
    "datasets.load": "name",
    "read_table": "path, *, time=None, x=None, columns=None, series=None, value=None, "
    "missing=None, date_order=None, date_format=None, century=None, decimal=None, "
    "separator=None, encoding=None, header_line=None, sheet=None, max_bytes=2**31",
    "simulate": "times=100, series=10, *, kind='paper', mean=None, rank=None, factors=None, "
    "kappa=None, a1=None, a2=None, missing=0.0, replicates=None, seed=None",
}
EXPORTS = (
    "Constant CovRegError CovRegWarning Fit Kernel Matern Model Periodic Priors "
    "SquaredExponential datasets load read_table simulate"
)
PROPERTIES = (
    "chains converged data draws model partial plot predictors sample_dims seconds series_dims "
    "settings sizes warnings"
)

# Each flag, with values that it takes. A switch has none.
OUTPUT = "-o f; --output f; --overwrite"
SAMPLING = (
    "--draws 5; --tune 5; --chains 2; --thin 2; --seed 1; --sampler collapsed|gibbs; "
    "--start data|prior; --cores 1; --progress; --no-progress"
)
SERVING = "--port 0|8000; --address localhost; --no-browser"
TABLE = (
    "--x a; --time a; --no-time; --columns a; --series a; --value a; --missing -200; "
    "--date-order dmy|mdy|ymd; --date-format %Y; --century 1900; --decimal .|,; --separator tab; "
    "--encoding cp1252; --header-line 0; --sheet a|2"
)
MODEL = (
    "--kernel SE; --mean-kernel SE; --mean varying|constant|zero; --rank 2|auto; "
    "--factors 2|auto; --noise varying|constant; --tails gaussian|student; "
    "--standardize; --no-standardize; --a1 2.5; --a2 2.5; --noise-shape 0.5; --noise-rate 0.5; "
    "--paper; --kappa 2.5|heuristic|learn; --model f"
)
QUANTITIES = "correlation covariance partial-correlation variance mean imputed diagnostics"
# The least that each command needs, and its flags.
COMMANDS = {
    "demo": ([""], f"--no-serve; {OUTPUT}; {SAMPLING}; {SERVING}"),
    "fit": (
        ["f -o f"],
        f"{OUTPUT}; --dims a; --by a; --variables a; --sel a=1; --checkpoint f; --client a; "
        f"{TABLE}; {SAMPLING}; {MODEL}",
    ),
    "summary": (["f"], "--report f; --overwrite"),
    "export": (
        [f"f {quantity}" for quantity in QUANTITIES.split()],
        f"{OUTPUT}; --sel a=1; --nearest; --at a=1; --stat mean|sd|hdi|quantile|draws; "
        "--prob 0.9; --q 0.5",
    ),
    "explore": (["", "f"], f"--boundaries f; {TABLE}; {SERVING}"),
}
REPEATED = "--dims --x --by --variables --sel --at --q --time --columns --series --value --missing"
FLAG_DEFAULTS = {
    "draws": 500,
    "chains": 4,
    "seed": None,
    "sampler": "collapsed",
    "start": "data",
    "progress": True,
    "overwrite": False,
}


@pytest.mark.parametrize("name", SIGNATURES)
def test_released_arguments_keep_their_names_kinds_order_and_defaults(name):
    released = inspect.signature(eval(f"lambda {SIGNATURES[name]}: None")).parameters
    found = inspect.signature(pkgutil.resolve_name(f"covreg_xr.{name}")).parameters
    assert [key for key in found if key in released] == list(released)
    for position, (key, old) in enumerate(released.items()):
        new = found[key]
        assert new.kind == old.kind, key
        assert new.default is not new.empty if old.default is FREE else new.default == old.default
        if old.kind == old.POSITIONAL_OR_KEYWORD:
            assert list(found).index(key) == position, key
    for new in (one for key, one in found.items() if key not in released):
        assert new.default is not new.empty or new.kind in (new.VAR_KEYWORD, new.VAR_POSITIONAL)


def test_released_names_remain():
    assert set(EXPORTS.split()) <= set(cx.__all__) & set(dir(cx))
    for name in PROPERTIES.split():
        assert not callable(getattr(cx.Fit, name)), name
    assert issubclass(cx.CovRegError, ValueError) and issubclass(cx.CovRegWarning, UserWarning)
    assert xr.DataArray.covreg is xr.Dataset.covreg is pkgutil.resolve_name(f"covreg_xr.{FIT}")
    assert isinstance(cx.Matern() * cx.Constant() + cx.Periodic(1), cx.Kernel)
    assert cx.Model().priors == cx.Priors()


def parse(name, *words):
    """The values of a command's parameters. The command is not run."""
    parent = click.Context(main, **main.context_settings)
    return main.get_command(parent, name).make_context(name, list(words), parent).params


@pytest.mark.parametrize("name", COMMANDS)
def test_released_commands_take_their_flags(name):
    calls, flags = COMMANDS[name]
    for call in calls:
        plain = parse(name, *call.split())
    for key, default in FLAG_DEFAULTS.items():
        assert f"--{key}" not in flags or plain[key] == default, key
    for flag, _, values in (one.partition(" ") for one in flags.split("; ")):
        for value in values.split("|"):
            given = [flag, *value.split()]
            once = parse(name, *call.split(), *given)
            if flag in REPEATED.split():
                assert parse(name, *call.split(), *given, flag, value + "1") != once, flag
                assert parse(name, *call.split(), flag, value + "1", *given) != once, flag


def test_the_command_gives_its_version_and_help():
    options = {flag for one in main.get_params(main.make_context("", ["fit"])) for flag in one.opts}
    assert {"--version", "-h", "--help"} <= options
