"""Running chains: seeds, threads, clusters, interruptions and refusals."""

import concurrent.futures
import dataclasses
import multiprocessing
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import threadpoolctl

import covreg_xr as cx
from covreg_xr.model.settings import Settings
from covreg_xr.sampling import limits
from covreg_xr.sampling.compiled import ahead
from covreg_xr.sampling.default import DefaultTransition
from covreg_xr.sampling.paper import sampler
from covreg_xr.sampling.run import sample
from covreg_xr.sampling.running import workers
from tests.sampling.problems import PAPER, assert_same_draws, interrupt_at, tiny_job

paper_only = pytest.mark.parametrize("model", [PAPER], ids=["paper"], indirect=True)
SETTINGS = Settings(draws=20, tune=70, chains=2, seed=1)


@pytest.fixture(scope="module")
def unbroken(jobs):
    return sample(jobs, SETTINGS, cores=1, progress=False)


@pytest.fixture
def short_stretches(monkeypatch):
    monkeypatch.setattr(workers.Threads, "stretch_seconds", 0.0)
    monkeypatch.setattr(workers.Cluster, "stretch_seconds", 0.05)


def test_the_seed_alone_fixes_the_draws(jobs, unbroken, short_stretches):
    assert_same_draws(sample(jobs, SETTINGS, cores=3, progress=False), unbroken)
    assert not all(np.allclose(*chains) for chains in unbroken.posteriors[0].arrays.values())


def test_a_fresh_seed_is_reported_and_repeats_the_run(jobs):
    first, second = (sample(jobs[:1], Settings(3, 3, 1), progress=False) for _ in range(2))
    assert first.settings.seed != second.settings.seed
    assert_same_draws(sample(jobs[:1], first.settings, progress=False), first)


@paper_only
def test_thinning_keeps_every_nth_iteration(jobs, unbroken):
    thinned = sample(jobs[:1], Settings(5, 70, 2, thin=4, seed=1), progress=False).posteriors[0]
    every = unbroken.posteriors[0].arrays["loadings"]
    np.testing.assert_array_equal(thinned.arrays["loadings"], every[:, 3::4])


def test_an_interrupt_returns_the_draws_so_far(jobs, unbroken, short_stretches):
    run = sample(jobs, SETTINGS, progress=interrupt_at(0.9))
    count = run.posteriors[0].draws
    assert run.partial and not unbroken.partial and 5 < count < 20
    for part, whole in zip(run.posteriors, unbroken.posteriors, strict=True):
        np.testing.assert_equal(part.arrays, {k: v[:, :count] for k, v in whole.arrays.items()})


def test_ctrl_c_in_warm_up_says_so(jobs, short_stretches, request):
    # A process started in the background inherits an ignored SIGINT.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    run = sample(
        jobs, SETTINGS, progress=lambda done, _: done and signal.raise_signal(signal.SIGINT)
    )
    assert run.partial and "warm-up" in run.posteriors[0].notes[0]
    assert np.isfinite(run.posteriors[1].evaluate(jobs[1].x).mean).all()


def test_progress_has_a_bar_for_each_chain(jobs, capsys, monkeypatch):
    sample(jobs[:1], Settings(3, 3, 2))
    assert "2 chains: 100%" in capsys.readouterr().err
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    sample(jobs[:1], Settings(3, 3, 2))
    shown = capsys.readouterr()
    assert not shown.out and "Chain 0" in shown.err and "Chain 1" in shown.err


def test_blas_has_one_thread_while_chains_run(jobs, monkeypatch):
    def threads():
        found = threadpoolctl.threadpool_info()
        return {pool["num_threads"] for pool in found if pool["user_api"] == "blas"}

    seen = set()
    for owner, name in ((sampler, "sweep"), (DefaultTransition, "iterate")):
        sweep = getattr(owner, name)
        monkeypatch.setattr(
            owner, name, lambda *given, f=sweep: (seen.update(threads()), f(*given))
        )
    with threadpoolctl.threadpool_limits(2):
        sample(jobs[:1], Settings(2, 0, 4), progress=False)
        assert (seen, threads()) == ({1}, {2})


def test_a_fit_starts_from_a_thread(jobs, unbroken):
    with concurrent.futures.ThreadPoolExecutor() as pool:
        assert_same_draws(pool.submit(sample, jobs, SETTINGS, progress=False).result(), unbroken)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_fit_starts_after_a_fork(jobs, unbroken):
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        assert_same_draws(pool.submit(sample, jobs, SETTINGS, progress=False).result(120), unbroken)


def test_kernels_compile_where_no_cache_can_be_written():
    code = (
        "import numba.core.caching as caching, numpy as np\n"
        "caching._CacheLocator.ensure_cache_path = lambda self: open('', 'w')\n"
        "from covreg_xr.sampling.running.progress import reporter\n"
        "from covreg_xr.model.process import Process\n"
        "from covreg_xr.sampling.compiled.prior import variances\n"
        "with reporter(False):\n"
        "    spectrum = Process((), (1.0, 0.0), 1.0, np.zeros(1)).spectrum\n"
        "    print(variances(spectrum, np.zeros(1))[0].item(), variances.stats.cache_path)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout.split() == ["1.0", "None"] and "Compiling" in done.stderr


def test_kernels_run_under_a_full_quota_and_with_a_damaged_cache(tmp_path):
    """Empty files can be made, so numba takes the folder for one that it can write to."""
    pytest.importorskip("resource")
    (tmp_path / "own.py").write_text(
        "from covreg_xr.sampling.compiled.jit import kernel\n"
        "def build():\n"
        "    lazy = kernel(lambda x: x + 1)\n"
        "    return lazy(1), kernel(lambda x: 3 * x, 'i8(i8)')(1)\n"
    )
    code = (
        "import own, pathlib, resource\n"
        "before = resource.getrlimit(resource.RLIMIT_FSIZE)\n"
        "for limit in (0, before[0], before[0]):\n"
        "    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, before[1]))\n"
        "    print(*own.build(), len(cached := list(pathlib.Path().rglob('*.nbc'))))\n"
        "    for file in cached:\n"
        "        file.write_bytes(file.read_bytes()[:50])"
    )
    paths = os.pathsep.join([str(tmp_path), *sys.path])
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": paths}
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, env=env)
    assert done.stdout.splitlines() == ["2 3 0", "2 3 2", "2 3 2"], done.stderr


@paper_only
def test_the_trajectory_that_is_compiled_ahead_is_the_one_that_chains_use(unbroken):
    ahead.compile_trajectory()
    assert len(ahead.integrate.signatures) == 1


def test_a_cluster_gives_the_same_draws_though_a_worker_is_killed(
    model, jobs, unbroken, short_stretches, monkeypatch
):
    distributed = pytest.importorskip("distributed")
    if model is not PAPER:  # or each of its quick chains would end in one stretch
        monkeypatch.setattr(workers.Cluster, "stretch_seconds", 0.001)
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        victims, killed, fetched = client.run(os.getpid), [], []

        def count_fetched(dask_worker):
            keys = [key for one in dask_worker.transfer_incoming_log for key in one["keys"]]
            return sum("data" in key or "transition" in key for key in keys)

        def kill_one_holding_the_data(done, total):
            if total * 0.6 < done < total and not killed:  # after every revision of the plan
                fetched.extend(client.run(count_fetched).values())
                holders = [
                    w for key, ws in client.who_has().items() if "transition" in key for w in ws
                ]
                killed.append(victims[holders[0]])
                os.kill(killed[0], signal.SIGKILL)

        run = sample(jobs, SETTINGS, client=client, progress=kill_one_holding_the_data)
        with pytest.raises(cx.CovRegError, match="one of the two"):
            sample(jobs, SETTINGS, client=client, cores=2)
    assert killed and (model is PAPER) <= sum(fetched) <= len(jobs)
    assert_same_draws(run, unbroken)


@paper_only
def test_an_adaptive_cluster_grows_and_its_new_worker_runs_chains(jobs, short_stretches):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 0, "threads_per_worker": 1, "dashboard_address": None}
    options |= {"processes": False, "protocol": "tcp://"}
    with (
        distributed.LocalCluster(host="127.0.0.1", **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        cluster.adapt(maximum=2, interval="50ms", target_duration=workers.Cluster.stretch_seconds)
        used, deadline = set(), time.monotonic() + 30

        def stop_once_grown(*_):
            running = client.processing().items()
            used.update(worker for worker, keys in running if any("chain" in key for key in keys))
            if len(used) == 2 or time.monotonic() > deadline:
                raise KeyboardInterrupt

        sample(jobs[:1], Settings(10, 10**6, 4, seed=1), client=client, progress=stop_once_grown)
    assert len(used) == 2


@pytest.mark.parametrize(
    ("asked", "settings", "options", "message"),
    [
        (PAPER, {"sampler": "gibbs"}, {}, "cannot learn the covariance's length scale"),
        (dataclasses.replace(PAPER, tails="student"), {}, {}, "Give tails='gaussian'"),
        (dataclasses.replace(PAPER, margins="rank"), {}, {}, "Give margins='gaussian'"),
        (dataclasses.replace(PAPER, noise="varying"), {}, {}, "Give noise='constant'"),
        (dataclasses.replace(PAPER, background=2), {}, {}, "Give background=0"),
        (PAPER, {"draws": 10**10}, {}, r"needs about .* GB.*thin="),
        (cx.Model(cx.Matern(on="depth")), {}, {}, "'depth', which is not among the predictors"),
        (cx.Model(cx.Periodic(1)), {}, {}, "acts on one predictor"),
        (cx.Model.paper("heuristic"), {}, {}, "exactly one predictor"),
        (cx.Model(background=0), {}, {}, r"full rank, and takes no background\. Leave that out\."),
        (cx.Model(factors=2), {}, {}, r"takes no factors.*cx\.Model\.paper"),
        (cx.Model(priors=cx.Priors(a1=3)), {}, {}, r"takes no priors.*cx\.Model\.paper"),
        (cx.Model(), {}, {"cores": 0}, "cores must be"),
        (cx.Model(), {}, {"client": "tcp://127.0.0.1:1"}, "dask.distributed.Client"),
        (cx.Model(), {}, {"progress": "yes"}, "progress must be"),
        (cx.Model(), {"draws": 10**10}, {}, r"needs about .* GB.*thin="),
    ],
)
def test_what_cannot_be_served_is_refused(asked, settings, options, message):
    with pytest.raises(cx.CovRegError, match=message):
        sample([tiny_job(asked, predictors=2)], Settings(**settings), **options)


def test_the_memory_estimate_covers_the_draws(model, jobs, unbroken):
    for job, posterior in zip(jobs, unbroken.posteriors, strict=True):
        held = sum(values.nbytes for values in posterior.arrays.values())
        one, two = (limits.estimate_memory(*job.y.shape, model, SETTINGS, n)[0] for n in (1, 2))
        assert held <= one < 4 * held and two == 2 * one
