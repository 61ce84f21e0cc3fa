"""More draws from the same chains, and fewer within a time limit."""

import datetime
import shlex
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import covreg_xr as cx
from covreg_xr.cli import main
from covreg_xr.data.time_limit import TimeLimit
from covreg_xr.sampling.paper.sampler import PaperSampler
from covreg_xr.sampling.running import workers
from tests.sampling.problems import PAPER, interrupt_at

pytestmark = pytest.mark.filterwarnings("ignore::covreg_xr.CovRegWarning")
every_model = pytest.mark.parametrize(
    "model", [PAPER, cx.Model(), cx.Model(rank=2)], ids=["paper", "no rest", "rest"]
)


def correlations(fit):
    return fit.correlation(stat="draws", region="r00", region2="r01")


@every_model
def test_a_loaded_fit_goes_on_as_if_it_had_never_ended(make_series, fit_quickly, tmp_path, model):
    data = xr.concat([make_series(70, seed=seed) for seed in range(2)], "run")
    data[:] += data.shift(time=1)
    options = {"by": "run", "thin": 2, "tune": 10, "model": model}
    fit_quickly(data, draws=4, **options).save(tmp_path / "fit.nc")
    short = cx.load(tmp_path / "fit.nc")
    longer = short.extend(2, progress=False).extend(2, progress=False)
    assert (short.draws, longer.draws, longer.settings["draws"], longer.partial) == (4, 8, 8, False)
    whole = fit_quickly(data, draws=8, **options)
    xr.testing.assert_allclose(correlations(longer), correlations(whole), atol=1e-6)
    old, new = (one._state.posteriors[1].arrays for one in (short, longer))
    np.testing.assert_equal({name: values[:, :4] for name, values in new.items()}, old)
    means = longer.mean(stat="draws")
    assert len(np.unique(means.isel(run=0, time=0, region=0))) == 16


@every_model
def test_a_fit_stopped_in_warm_up_ends_it_first(make_series, fit_quickly, monkeypatch, model):
    monkeypatch.setattr(workers.Threads, "stretch_seconds", 0.0)
    stopped = fit_quickly(make_series(), model=model, tune=70, progress=interrupt_at(0.2))
    assert stopped.partial and "fit.extend()" in stopped.warnings[0]
    ended = stopped.extend(10, progress=False)
    assert not ended.partial and "warm-up" not in "".join(ended.warnings)
    assert correlations(ended).equals(
        correlations(fit_quickly(make_series(), model=model, tune=70))
    )
    assert stopped.extend(10, progress=interrupt_at(0)).partial


@pytest.mark.parametrize("share", [0, 0.8])
def test_stopping_an_extension_leaves_a_whole_fit(small_fit, monkeypatch, tmp_path, share):
    monkeypatch.setattr(workers.Threads, "stretch_seconds", 0.0)
    with pytest.warns(cx.CovRegWarning, match=r"Stopped after adding \d+ of 40 draws"):
        stopped = small_fit.extend(40, progress=interrupt_at(share))
    added = stopped.draws - small_fit.draws
    assert 0 < added < 40 if share else added == 0
    unbroken = small_fit.extend(added, progress=False) if added else small_fit
    stopped.save(tmp_path / "fit.nc")
    for fit in (stopped, cx.load(tmp_path / "fit.nc")):
        assert (fit.partial, fit.settings) == (False, unbroken.settings)
        assert fit.warnings == unbroken.warnings
    assert correlations(stopped).equals(correlations(unbroken))


def test_what_cannot_be_extended_says_why(small_fit, fit_quickly, monkeypatch):
    with pytest.raises(cx.CovRegError, match="does not hold the states"):
        small_fit.thin(4).extend()
    with pytest.raises(cx.CovRegError, match="fit afresh"):
        cx.load(Path(__file__).parent / "formats/format_1.nc").extend()
    with pytest.raises(cx.CovRegError, match="draws must be"):
        small_fit.extend(0)
    paper = fit_quickly(small_fit.data, model=PAPER)
    monkeypatch.setattr(PaperSampler, "signature", [0.0] * 4)
    with pytest.raises(cx.CovRegError, match="release that made it"):
        paper.extend()
    monkeypatch.setitem(small_fit._state.endings, 0, small_fit._state.endings[0][:99])
    with pytest.raises(cx.CovRegError, match="damaged"):
        small_fit.extend()


@pytest.mark.parametrize(
    "given", [90, "90", "1.5 min", datetime.timedelta(seconds=90), np.timedelta64(90_000, "ms")]
)
def test_a_time_limit_is_seconds_text_or_a_timedelta(given):
    assert TimeLimit.from_now(given).seconds == 90


@pytest.mark.parametrize("given", [0, "-1 s", "soon", True, np.nan, [1]])
def test_a_bad_time_limit_is_refused(given, make_series):
    with pytest.raises(cx.CovRegError, match="positive duration"):
        make_series().covreg.fit("time", time_limit=given)


def test_a_limit_that_does_not_bind_changes_no_draw(small_fit, fit_quickly):
    limited = fit_quickly(small_fit.data, draws=20, tune=40, time_limit="1 h")
    assert limited.mean(stat="draws").equals(small_fit.mean(stat="draws"))
    assert limited.settings == small_fit.settings


def test_a_limit_too_short_for_any_draw_says_so(make_series, fit_quickly, tmp_path):
    fit_quickly(make_series(), time_limit=1e-6).save(tmp_path / "fit.zarr")
    fit = cx.load(tmp_path / "fit.zarr")
    assert fit.partial and not fit.converged and "time_limit was 1e-06 s" in fit.warnings[0]
    assert fit.extend(2, progress=False).draws == 2


def test_the_command_line(small_fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    small_fit.save("fit.nc")
    line = "extend fit.nc --draws 3 --time-limit '1 h' -o longer.nc"
    assert "limit of 60.0 min" in CliRunner().invoke(main, shlex.split(line)).stdout
    assert cx.load("longer.nc").draws == 23

    extend = cx.Fit.extend
    monkeypatch.setattr(cx.Fit, "extend", lambda *a, **_: extend(*a, progress=interrupt_at(0)))
    stopped = CliRunner().invoke(main, shlex.split("extend fit.nc -o longer.nc --overwrite"))
    assert stopped.exit_code == 130
    assert (cx.load("longer.nc").draws, cx.load("longer-partial.nc").draws) == (23, 20)
