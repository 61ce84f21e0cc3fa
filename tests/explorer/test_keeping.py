"""The fits that a server keeps, without a browser."""

import gc
import time
import weakref

import pytest

import covreg_xr as cx
from covreg_xr.explorer import explore, kept
from covreg_xr.explorer.banner import Banner
from covreg_xr.explorer.form.opening import Draft, Opened
from covreg_xr.explorer.kept import Fits, Visitors
from covreg_xr.explorer.page import ExplorerPage
from covreg_xr.explorer.subject import Subject
from covreg_xr.model.convergence import Mixing

pytestmark = pytest.mark.filterwarnings("ignore::covreg_xr.CovRegWarning")


def until(holds):
    for _ in range(12_000):
        if holds():
            return
        time.sleep(0.01)
    pytest.fail("Nothing changed.")


def start(fits, data, **arguments):
    short = {"dims": ["time"], "model": cx.Model(), "draws": 4, "tune": 4, "chains": 2}
    return fits.fit(Draft(opened=Opened.given(data, "cases")), data, short | arguments, "")


def test_fits_are_named_after_their_files(small_fit, tmp_path):
    names = [tmp_path / "a" / "rcp4.5.nc", tmp_path / "b" / "rcp4.5.nc", "../<b> my fit", "?"]
    explorer = explore(dict.fromkeys(names, small_fit))
    assert list(explorer.fits) == ["rcp4.5", "rcp4.5-2", "b-my-fit", "fit"]
    with pytest.raises(cx.CovRegError, match="one set of data, not 2"):
        explore({"a": small_fit.data, "b": small_fit.data})


def test_fits_take_turns_and_a_removed_one_frees_its_memory(make_series):
    fits, data = Fits(), make_series()
    endless = start(fits, data, tune=10**6)
    until(lambda: endless.run.rounds[0])
    second, third = start(fits, data), start(fits, data)
    third.run.stopped.set()
    until(lambda: third.failure)
    assert second.run.began is None
    fits.remove(endless)
    until(lambda: not fits.get("cases-2").run)
    assert list(fits.finished()) == ["cases-2"]

    page = ExplorerPage(fits)
    page.go({"fit": "cases-2", "view": "fit"})
    page.go({"fit": "cases-2", "view": "matrix"})
    held = weakref.ref(page.workspace.state.subject.fit)
    fits.remove(second)
    del second
    page.follow()
    assert "cases-2 was removed" in page._notice.object
    gc.collect()
    assert held() is None


def test_a_fit_is_refused_if_those_that_are_kept_leave_no_room(small_fit, monkeypatch):
    fits = Fits()
    old = fits.add("old", Subject(small_fit))
    monkeypatch.setattr("covreg_xr.memory.free_memory", lambda: 10**6)
    new = start(fits, small_fit.data, draws=10**5)
    fits.extend(old, 10**5)
    until(lambda: not (new.run or old.run))
    assert "Remove a fit" in new.failure and "Remove a fit" in old.failure
    assert old.subject.fit is small_fit


def test_a_visitor_is_forgotten_only_after_a_long_absence():
    visitors = Visitors(Fits)
    fits, cookie = visitors.admit({Visitors.COOKIE: "x; domain=example"})
    own = dict([cookie.partition(";")[0].split("=")])
    assert "example" not in cookie and visitors.admit({})[0] is not fits
    fits.seen -= (kept.VISITOR_DAYS - 1) * 86_400
    assert visitors.admit(own)[0] is fits
    fits.seen -= 86_401
    assert visitors.admit(own)[0] is not fits


def test_a_lengthened_fit_says_so_and_no_bar_falls(make_series, monkeypatch):
    verdicts = iter([Mixing(1.02, 99, 900), Mixing(1.02, 99, 900), Mixing(1.0, 500, 900)])
    monkeypatch.setattr("covreg_xr.fitting.diagnostics.mixing_of_group", lambda *_: next(verdicts))
    monkeypatch.setattr("covreg_xr.sampling.running.chains._LEAST_DRAWS", 1)
    monkeypatch.setattr("covreg_xr.sampling.running.workers.Threads.stretch_seconds", 0.0)
    fits, banner, seen, progress = Fits(), Banner(), [], kept.Run._progress

    def look(run, done, total):
        progress(run, done, total)
        banner.show(fits.get(None), provisional=False)
        seen.append((run.rounds, banner._words.object))

    monkeypatch.setattr(kept.Run, "_progress", look)
    made = start(fits, make_series())
    until(lambda: not made.run)
    rounds = [one for one, _ in seen]
    assert rounds == sorted(rounds) and rounds[-1] == [1, 1, 1] and [1, 0] in rounds
    for shares, words in seen:
        assert words.count("<progress") == len(shares)
        if shares[1:] and shares[-1] < 1:
            assert f"Not converged yet, so sampling for longer: round {len(shares)}" in words
