"""Chains that run in other processes give the same draws, whatever becomes of those."""

import dataclasses
import time

import psutil
import pytest

import covreg_xr as cx
from covreg_xr.model.settings import Settings
from covreg_xr.sampling.run import sample
from covreg_xr.sampling.running import processes, workers
from tests.sampling.problems import PAPER, assert_same_draws, tiny_job

JOBS = [tiny_job(PAPER, points=30, series=series, repeats=3) for series in (3, 10)]
SETTINGS = Settings(draws=60, tune=70, chains=2, thin=1, seed=0)


def test_the_draws_are_the_same_though_a_process_is_killed(monkeypatch):
    alone, answers = sample(JOBS, SETTINGS, cores=1, progress=False), []
    before = psutil.Process().children()

    class Watched(processes.Subprocess):
        def __init__(self):
            super().__init__()
            deadline = time.monotonic() + 120
            while not self.is_ready and time.monotonic() < deadline:
                time.sleep(0.05)

        def advance(self, job, transition, chain, *rest):
            if any(draws for _, draws in answers):  # so after every revision of the plan
                self.stop()
            answers.append(super().advance(job, transition, chain, *rest))
            return answers[-1]

    monkeypatch.setattr(workers, "Subprocess", Watched)
    monkeypatch.setattr("covreg_xr.sampling.run.processes_wanted", lambda *_: 1)
    monkeypatch.setattr(workers.Threads, "stretch_seconds", 0.0)
    assert_same_draws(sample(JOBS, SETTINGS, cores=2, progress=False), alone)
    assert answers[-1] is None and all(answers[:-1])
    assert any(draws for _, draws in answers[:-1])
    assert set(psutil.Process().children()) <= set(before)


@pytest.mark.slow
def test_ranks_groups_and_a_step_give_the_same_draws_on_a_cluster():
    distributed = pytest.importorskip("distributed")
    model = cx.Model(cx.Matern(on="u") * cx.Groups() + cx.Step(on="u"))
    jobs = [dataclasses.replace(tiny_job(model, points=30, repeats=3, groups=3), ranked=(1,))]
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        run = sample(jobs, SETTINGS, client=client, progress=False)
    assert_same_draws(run, sample(jobs, SETTINGS, cores=1, progress=False))


def test_where_no_process_can_start_it_is_never_ready(monkeypatch):
    monkeypatch.setattr("sys.executable", "/no/such/python")
    process = processes.Subprocess()
    process.close()
    assert not process.is_ready


@pytest.mark.parametrize(
    ("settings", "cores", "seconds", "count"),
    [
        (Settings(), 2, 60, 1),
        (Settings(), 16, 60, 3),
        (Settings(), 1, 60, 0),
        (Settings(), 2, 5, 0),
        (Settings(draws=50, tune=50), 2, 60, 0),
    ],
)
def test_processes_are_for_long_runs_on_spare_cores(monkeypatch, settings, cores, seconds, count):
    monkeypatch.setattr(workers.ahead, "is_cached", lambda: True)
    for free, expected in ((2**34, count), (2**29, 0)):
        monkeypatch.setattr(workers, "free_memory", lambda free=free: free)
        assert workers.processes_wanted(JOBS[:1], settings, cores, seconds) == expected
