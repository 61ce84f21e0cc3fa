import inspect
import io
import re
import shlex
import sys
from dataclasses import fields
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import covreg_xr as cx
from covreg_xr.accessor import CovRegAccessor
from covreg_xr.cli import main

QUICK = "--draws 6 --tune 6 --chains 2"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, make_series):
    monkeypatch.chdir(tmp_path)
    make_series().to_pandas().to_csv("data.csv")
    make_series().to_netcdf("data.nc")


def run(line, code=0):
    result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


@pytest.fixture
def no_sampling(monkeypatch):
    monkeypatch.setattr("covreg_xr.fitting.sample_groups", lambda *_, **__: pytest.fail("sampled"))


@pytest.fixture
def served(monkeypatch):
    calls = []
    monkeypatch.setattr("covreg_xr.explorer.serve", lambda *a, **k: calls.append((*a, k)))
    return calls


def test_help_and_version():
    assert run("--version").stdout == f"covreg-xr {version('covreg-xr')}\n"
    for name in ("demo", "fit", "summary", "export", "explore"):
        assert name in run("--help").stdout
        assert "Usage:" in run(f"{name} -h").stdout


def test_every_argument_and_field_has_a_flag():
    names = {*inspect.signature(CovRegAccessor.fit).parameters} - {"self"}
    names |= {field.name for field in (*fields(cx.Model), *fields(cx.Priors))}
    names -= {"priors", "background"}
    flags = re.findall(r"^  --([\w-]+)", run("fit --help").stdout, re.M)
    assert names <= {flag.replace("-", "_") for flag in flags}


def test_fit_gives_the_draws_that_python_does(make_series, fit_quickly):
    result = run(
        f"fit data.nc --dims time -o fit.zarr {QUICK} --thin 2 --seed 0 --start prior --cores 1 "
        "--kernel 'periodic(1 year)' --mean-kernel se --rank 2 "
        "--noise constant --tails student --no-standardize"
    )
    model = cx.Model(
        cx.Periodic("1 year"), "varying", 2, "auto", "constant", "auto", "student", False,
        mean_kernel=cx.SquaredExponential(),
    )  # fmt: skip
    expected = fit_quickly(make_series(), model=model, draws=6, tune=6, thin=2, start="prior")
    fit = cx.load("fit.zarr")
    assert fit.model == model
    np.testing.assert_array_equal(fit.covariance(stat="draws"), expected.covariance(stat="draws"))
    assert result.stdout == run("summary fit.zarr").stdout == f"{fit!r}\n"
    assert "100%" in result.stderr
    assert "not converged" not in result.stderr


def test_only_the_papers_model_takes_factors_and_priors():
    flags = f"-o a.nc {QUICK} --rank 2 --factors 3 --a1 3 --noise-rate 0.2"
    assert re.search("takes no factors.*--paper", run(f"fit data.csv {flags}", 2).stderr, re.S)
    assert "No such option" in run("fit data.csv -o a.nc --background 0", 2).stderr
    run(f"fit data.csv {flags} --paper")
    model = cx.load("a.nc").model
    assert (model.factors, model.priors) == (3, cx.Priors(a1=3, noise_rate=0.2))


def test_the_papers_model_and_a_model_file():
    result = run(f"fit data.csv -o a.nc {QUICK} --kappa 5 --rank 2 --sampler gibbs --no-progress")
    assert "%" not in result.stderr
    fit = cx.load("a.nc")
    assert (fit.model, fit.settings["sampler"]) == (cx.Model.paper(kappa=5, rank=2), "gibbs")
    Path("model.json").write_text(fit.model.to_json())
    run(f"fit data.csv -o a.nc {QUICK} --overwrite --model model.json --mean zero")
    assert cx.load("a.nc").model == cx.Model.paper(kappa=5, rank=2, mean="zero")


def test_a_tables_options(make_series):
    frame = make_series().to_pandas()
    frame.iloc[3, 1] = -200
    frame.to_csv("odd.csv", sep=";", decimal=",", date_format="%d.%m.%Y")
    result = run(f"fit odd.csv -o a.nc {QUICK} --x time.dayofyear,R00 --columns r01,r02")
    assert re.search(r"Warning: odd.csv: The value -200.*give --missing -200\.", result.stderr)
    assert cx.load("a.nc").predictors == ("time.dayofyear", "r00")
    run(f"fit odd.csv -o b.nc {QUICK} --missing -200")
    assert cx.load("b.nc").data.isnull().sum() == 1


def test_a_part_of_a_file(make_series):
    a, b = (make_series(seed=seed).expand_dims(level=[850, 500, 200]) for seed in (0, 1))
    xr.Dataset({"a": a, "b": b}).to_netcdf("two.nc")
    run(
        f"fit two.nc -o a.nc {QUICK} --variables b --by level --sel level=400..900 "
        "--sel time=..2020-06 --sel region=r00 --sel region=r02"
    )
    fit = cx.load("a.nc")
    assert (list(fit.data), fit.settings["by"]) == (["b"], ("level",))
    assert fit.data.sizes == {"level": 2, "time": 26, "region": 2}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit none.csv -o a.nc", "no file none.csv"),
        ("fit data.csv", "--output"),
        ("fit data.csv -o a.txt", ".nc"),
        ("fit data.csv -o no/a.nc", "no such folder"),
        ("fit data.csv -o data.nc", "--overwrite"),
        ("fit data.nc -o data.nc --overwrite", "would harm"),
        ("fit data.csv -o a.nc --dims week", "'week'"),
        ("fit data.csv -o a.nc --x r9", "--x names 'r9'"),
        ("fit data.csv -o a.nc --draws 0", "draws must be"),
        ("fit data.csv -o a.nc --draws 2000000000", "memory"),
        ("fit data.csv -o a.nc --rank many", "rank must be"),
        ("fit data.csv -o a.nc --kernel wave", "not a kernel"),
        ("fit data.csv -o a.nc --paper --kernel matern", "cannot go with --kernel"),
        ("fit data.csv -o a.nc --model data.csv", "Not the JSON of a model"),
        ("fit data.csv -o a.nc --variables r00", "--columns"),
        ("fit data.nc -o a.nc --variables rain", "Choose from 'cases'"),
        ("fit data.nc -o a.nc --sel region=x", "'r00'"),
        ("fit data.nc -o a.nc --sel time", "NAME=VALUE"),
        ("fit data.nc -o a.nc --decimal ,", "Leave out --decimal"),
        ("fit dates.csv -o a.nc", "--date-order dmy for 2020-04-03"),
        ("summary data.nc", "not a fit"),
        ("summary .", "not a Zarr store"),
        ("explore none.nc", "no file"),
        ("export data.nc mean -o a.doc", ".xlsx"),
        ("export data.nc diagnostics --stat sd", "--stat does not apply"),
        ("demo -o data.nc", "--overwrite"),
    ],
)
def test_a_mistake_is_named_before_any_sampling(no_sampling, line, message):
    Path("dates.csv").write_text("date,a,b\n03/04/2020,1,2\n")
    before = {file: file.read_bytes() for file in Path().iterdir()}
    result = run(line, code=2)
    assert message in result.stderr
    assert not result.stdout
    assert {file: file.read_bytes() for file in Path().iterdir()} == before


def test_a_fit_is_rescued_when_its_folder_goes(small_fit, monkeypatch, tmp_path):
    def fit_slowly(*_, **__):
        Path("out").rmdir()
        return small_fit

    Path("out").mkdir()
    monkeypatch.setattr(CovRegAccessor, "fit", fit_slowly)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    spare = re.search(r"saved as (.+) instead", run("fit data.nc -o out/a.nc", code=2).stderr)
    assert cx.load(spare[1]).draws == small_fit.draws


def test_an_interrupted_fit_is_kept_beside_a_whole_one(small_fit, monkeypatch):
    def interrupt(done, total):
        if done > total / 20:
            raise KeyboardInterrupt

    monkeypatch.setattr("covreg_xr.sampling.running.workers.Threads.stretch_seconds", 0)
    fit = CovRegAccessor.fit
    monkeypatch.setattr(
        CovRegAccessor, "fit", lambda *a, **k: fit(*a, **k | {"progress": interrupt})
    )
    small_fit.save("a.nc")
    run("fit data.nc -o a.nc --overwrite --tune 5 --draws 2000 --chains 1", code=130)
    assert cx.load("a-partial.nc").partial
    assert not cx.load("a.nc").partial


def test_a_checkpoint_and_a_cluster_give_the_same_draws():
    distributed = pytest.importorskip("distributed")
    line = f"fit data.csv {QUICK} --seed 1"
    run(f"{line} -o a.nc --checkpoint progress")
    assert Path("progress").exists()
    assert "checkpoint" in run(f"{line} -o b.nc --checkpoint progress --thin 2", code=2).stderr
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, processes=False, **local) as cluster:
        run(f"{line} -o b.nc --client {cluster.scheduler_address}")
        assert cluster.scheduler.n_tasks > 0
    a, b = (cx.load(name).covariance(stat="draws") for name in ("a.nc", "b.nc"))
    xr.testing.assert_identical(a, b)


def test_export(small_fit):
    def table(line):
        return pd.read_csv(io.StringIO(run(f"export a.nc {line}").stdout))

    small_fit.save("a.nc")
    pair = table("correlation --sel region=r00 --sel region2=r03 --stat hdi --prob 0.5")
    assert list(pair) == ["time", "region", "region2", "lower", "higher"]
    expected = small_fit.correlation(region="r00", region2="r03", stat="hdi", prob=0.5)
    np.testing.assert_allclose(pair[["lower", "higher"]], expected, rtol=1e-6)
    new = table("variance --at time=2020-02-03 --stat quantile --q 0.1")
    expected = small_fit.variance(at={"time": ["2020-02-03"]}, stat="quantile", q=[0.1])
    np.testing.assert_allclose(new["variance"], expected.values.ravel(), rtol=1e-6)
    assert table("mean --sel time=2020-02")["time"].nunique() == 4
    assert set(table("mean --sel time=2020-01-06 --nearest")["time"]) == {"2020-01-05"}
    np.testing.assert_allclose(table("diagnostics")["rhat"], small_fit.diagnostics()["rhat"])
    run("export a.nc imputed -o filled.xlsx")
    np.testing.assert_allclose(cx.read_table("filled.xlsx"), small_fit.impute())
    assert "--overwrite" in run("export a.nc imputed -o filled.xlsx", code=2).stderr


def test_explore(small_fit, served):
    small_fit.save("a.nc")
    small_fit.thin(4).save("b.nc")
    run("explore a.nc b.nc --port 5123 --no-browser --boundaries coastlines")
    run("explore data.csv --columns r01")
    run("explore")
    (fits, options), (tables, _), nothing = served
    assert {path.name: fit.draws for path, fit in fits.items()} == {"a.nc": 20, "b.nc": 2}
    assert options == {"port": 5123, "show": False, "boundaries": ["coastlines"]}
    assert tables[Path("data.csv")].shape == (40, 1)
    assert nothing == ({}, {"show": True, "boundaries": None})


def test_demo_without_a_terminal_saves_and_exits(served):
    Path("demo_fit.nc").write_text("mine")
    text = run("demo --draws 10 --tune 60 --chains 1").stdout
    ours, constant = map(float, re.findall(r"(?:RMSE\)|sample correlation) +([\d.]+)", text))
    assert ours < constant / 2
    assert text.endswith("covreg-xr explore demo_fit-2.nc\n")
    assert cx.load("demo_fit-2.nc").draws == 10
    assert "Bokeh" in Path("demo_fit-2.html").read_text()
    assert (Path("demo_fit.nc").read_text(), served) == ("mine", [])


def test_demo_at_a_terminal_serves(served, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    main(shlex.split(f"demo {QUICK} --port 5123 --no-browser"), standalone_mode=False)
    ((fits, options),) = served
    assert (fits["demo"].draws, options) == (6, {"port": 5123, "show": False})
    assert not Path("demo_fit.nc").exists()


def test_the_untouched_flu_export(data_dir):
    path = shlex.quote(str(data_dir / "google_flu/us_data.txt"))
    run(f"fit {path} --dims time -o flu.nc {QUICK}")
    assert "620 points" in run("summary flu.nc").stdout
    assert cx.load("flu.nc").data.sel(time="2003-09-28", series="California") == 929
