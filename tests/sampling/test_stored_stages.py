"""The default model is prepared once: checkpoints and extensions use the stages that they hold."""

import dataclasses
import gc
import weakref

import numpy as np
import pytest

import covreg_xr as cx
from covreg_xr.model.convergence import Mixing
from covreg_xr.model.settings import Settings
from covreg_xr.sampling.run import sample
from covreg_xr.sampling.running import chains, checkpoint, journal, previews, workers
from covreg_xr.sampling.stages import prepare
from tests.sampling.problems import assert_same_draws, interrupt_at, tiny_job

# The second has more series than patterns, and so a Σ0.
JOBS = [tiny_job(cx.Model(), points=24, series=series) for series in (3, 12)]
SETTINGS = Settings(draws=20, tune=10, chains=2, seed=1)


@pytest.fixture(autouse=True)
def prepared(monkeypatch):
    """The number of jobs in each call of `prepare`."""
    calls, original = [], prepare.prepare

    def counted(jobs, *others):
        calls.append(len(jobs))
        return original(jobs, *others)

    monkeypatch.setattr(workers.Threads, "stretch_seconds", 0.0)
    monkeypatch.setattr(prepare, "prepare", counted)
    return calls


def run(settings=SETTINGS, jobs=JOBS, **options):
    return sample(jobs, settings, **{"progress": False} | options)


def test_a_posterior_holds_its_stages_and_distinct_draws():
    few, many = run().posteriors
    assert (few.rest, few.tune, few.notes) == (None, 10, few.plan.notes)
    assert many.rest is not None and many.rest is many.plan.rest
    assert len(np.unique(many.evaluate(JOBS[1].x[:1]).variance[:, 0, 0])) == 2 * 20


def test_a_resumed_run_uses_the_stored_stages_and_never_copies_them(
    prepared, tmp_path, monkeypatch
):
    monkeypatch.setattr(journal.Journal, "replace", lambda *_: pytest.fail("written afresh"))
    for share in (0, 0.2, 0.7):
        assert run(checkpoint=tmp_path / "run", progress=interrupt_at(share)).partial
    resumed = run(checkpoint=tmp_path / "run")
    assert prepared == [2]
    assert_same_draws(resumed, run())


def test_the_stages_survive_when_the_checkpoint_is_written_afresh(prepared, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "_OUTDATED", 0)
    for share in (0.2, 0.7, 2):
        run(checkpoint=tmp_path / "run", progress=interrupt_at(share))
    resumed = run(checkpoint=tmp_path / "run")
    assert prepared == [2]
    assert_same_draws(resumed, run())


def test_stages_that_were_torn_are_prepared_again(prepared, tmp_path):
    run(checkpoint=(path := tmp_path / "run"))
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 4])
    again, resumed = run(checkpoint=path), run(checkpoint=path)
    assert prepared == [2, 2]
    assert_same_draws(again, resumed)


def test_a_full_disk_costs_the_stored_stages_and_not_the_fit(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(journal.Journal, "append", full)
    with pytest.warns(cx.CovRegWarning, match="No space left"):
        assert_same_draws(run(checkpoint=tmp_path / "run"), run())


def test_draws_of_a_longer_schedule_count_only_with_their_states(tmp_path, monkeypatch):
    monkeypatch.setattr(chains, "_LEAST_DRAWS", 10)
    path, judge = tmp_path / "run", lambda _, one: Mixing(1.0, 10 if one.thin == 1 else 500, 900)
    options = {"jobs": JOBS[:1], "judge": judge}
    for stop in (56, 70):

        def interrupt(done, total, stop=stop):
            if done >= stop:
                raise KeyboardInterrupt

        run(checkpoint=path, progress=interrupt, **options)
    path.write_bytes(path.read_bytes()[:-100])
    assert_same_draws(run(checkpoint=path, **options), run(**options))


def test_an_extension_reads_no_data(prepared):
    short = run(dataclasses.replace(SETTINGS, draws=12))
    empty = [dataclasses.replace(job, y=job.y[:0], x=job.x[:0]) for job in JOBS]
    earlier = list(zip(short.posteriors, short.endings, strict=True))
    longer = run(dataclasses.replace(SETTINGS, draws=8), empty, earlier=earlier)
    assert prepared == [2]
    assert_same_draws(longer, run())


def test_previews_and_rehearsals_take_no_random_number_from_a_chain(monkeypatch):
    monkeypatch.setattr(previews, "_PAUSE", 0.0)
    monkeypatch.setattr(previews, "_SHARE", np.inf)
    watched = run(show=lambda build: build(), deadline=1e18, rehearse=lambda b: b().seconds * 0)
    assert_same_draws(watched, run())


def test_no_process_is_started():
    assert workers.processes_wanted(JOBS, Settings(), 8, np.inf) == 0


@pytest.mark.parametrize("model", [cx.Model(), cx.Model.paper(3, 2, 2)], ids=["default", "paper"])
def test_a_run_lets_go_of_its_jobs_without_the_garbage_collector(model, tmp_path):
    given = [tiny_job(model)]
    data, jobs = weakref.ref(given[0].y), (given.pop() for _ in range(1))

    def progress(*_):
        assert data() is None

    gc.disable()
    try:
        run(jobs=jobs, progress=progress, checkpoint=tmp_path / "run")
    finally:
        gc.enable()
