"""A run resumes from its checkpoint with the same draws, and no other run touches the file."""

import dataclasses
import errno
import pickle
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import covreg_xr as cx
from covreg_xr.model.geometry.axes import Axis
from covreg_xr.model.settings import Settings
from covreg_xr.sampling.paper import warmup
from covreg_xr.sampling.run import sample
from covreg_xr.sampling.running import journal, workers
from covreg_xr.sampling.sampler import Job
from tests.dense import dense_covariance
from tests.sampling.problems import PAPER, assert_same_draws, interrupt_at

SETTINGS = Settings(draws=30, tune=70, chains=2, seed=1)


@pytest.fixture(scope="module")
def unbroken(jobs):
    return sample(jobs, SETTINGS, progress=False)


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(workers.Threads, "stretch_seconds", 0.0)
    return tmp_path / "run.checkpoint"


def resume(jobs, path, settings=SETTINGS):
    """The run, and the iterations that it found done."""
    seen = []
    return sample(jobs, settings, checkpoint=path, progress=lambda n, _: seen.append(n)), seen[0]


def test_a_killed_run_resumes_with_the_same_draws(jobs, path, unbroken):
    code = (
        "import os, pickle, signal, sys\n"
        "from tests.sampling.test_checkpoint import SETTINGS, sample, workers\n"
        "from covreg_xr.sampling.running import checkpoint\n"
        "workers.Threads.stretch_seconds = 0\n"
        "checkpoint._PAUSE = (0.01, 0.01)\n"
        "die = lambda done, total: done > 0.95 * total and os.kill(os.getpid(), signal.SIGKILL)\n"
        "sample(pickle.load(sys.stdin.buffer), SETTINGS, checkpoint=sys.argv[1], progress=die)"
    )
    call, root = [sys.executable, "-c", code, path], Path(__file__).parents[2]
    done = subprocess.run(call, cwd=root, input=pickle.dumps(jobs))
    assert done.returncode == -signal.SIGKILL
    run, found = resume(jobs, path)
    assert 0 < found < 400
    assert_same_draws(run, unbroken)


def test_a_run_resumes_from_every_stage_and_past_a_torn_write(jobs, path, unbroken):
    for share in (0.08, 0.3, 0.8):
        assert sample(jobs, SETTINGS, checkpoint=path, progress=interrupt_at(share)).partial
    path.write_bytes(path.read_bytes()[:-100])
    assert_same_draws(resume(jobs, path)[0], unbroken)
    run, found = resume(jobs, path, dataclasses.replace(SETTINGS, seed=None))
    assert (found, run.settings, run.partial) == (400, SETTINGS, False)
    assert_same_draws(run, unbroken)


@pytest.mark.parametrize("model", [PAPER], ids=["paper"], indirect=True)
def test_an_interrupt_while_the_plan_is_revised_loses_nothing(jobs, path, unbroken, monkeypatch):
    def interrupted(old, new, state, rng):
        rng.random()
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(warmup, "carry_over", interrupted)
        assert resume(jobs, path)[0].partial
    assert_same_draws(resume(jobs, path)[0], unbroken)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": lambda y: y + 1e-9}, "its data"),
        ({"x": lambda x: x * 2}, "its data"),
        ({"model": lambda one: dataclasses.replace(one, mean="zero")}, "its model"),
        ({"draws": 3}, r"draws \(it has 2\)"),
        ({"seed": 5}, r"seed \(it has 1\)"),
    ],
)
def test_another_fits_checkpoint_is_refused_and_kept(jobs, path, change, message):
    job, settings = jobs[0], Settings(2, 2, 1, seed=1)
    sample([job], settings, checkpoint=path, progress=False)
    before = path.read_bytes()
    if change.keys() & vars(job):
        job = dataclasses.replace(job, **{k: f(getattr(job, k)) for k, f in change.items()})
    else:
        settings = dataclasses.replace(settings, **change)
    with pytest.raises(cx.CovRegError, match=message):
        sample([job], settings, checkpoint=path)
    assert path.read_bytes() == before


def test_a_file_that_is_no_checkpoint_is_refused_and_kept(jobs, path):
    path.write_text("time,a\n1,2\n")
    for place, message in (
        (path, "not a covreg-xr checkpoint"),
        (path.parent, "Cannot write"),
        (path.parent / "absent" / "file", "Cannot write"),
        (True, "must be a file's path"),
    ):
        with pytest.raises(cx.CovRegError, match=message):
            sample(jobs, SETTINGS, checkpoint=place)
    assert path.read_text() == "time,a\n1,2\n"


def test_a_newer_or_busy_checkpoint_is_refused(jobs, path, monkeypatch):
    monkeypatch.setattr(journal, "FORMAT_VERSION", journal.FORMAT_VERSION + 1)
    with journal.Journal(path, jobs, SETTINGS), pytest.raises(cx.CovRegError, match="Another fit"):
        sample(jobs, SETTINGS, checkpoint=path)
    monkeypatch.undo()
    with pytest.raises(cx.CovRegError, match="newer"):
        sample(jobs, SETTINGS, checkpoint=path)


def test_a_checkpoint_is_locked_on_windows_too_and_no_lock_is_left(jobs, path, monkeypatch):
    import filelock  # noqa: F401  (it must choose this system's lock before the name changes)

    with monkeypatch.context() as patch, journal.Journal(path, jobs, SETTINGS):
        patch.setattr("sys.platform", "win32")
        with pytest.raises(cx.CovRegError, match="Another fit"):
            journal.Journal(path, jobs, SETTINGS)
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.filterwarnings("ignore:flock not supported")
@pytest.mark.parametrize("model", [cx.Model()], ids=["default"], indirect=True)
def test_without_flock_a_job_that_was_killed_on_another_host_can_go_on(
    jobs, path, unbroken, monkeypatch
):
    def no_flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", no_flock)
    sample(jobs, SETTINGS, checkpoint=path, progress=interrupt_at(0.3))
    with monkeypatch.context() as patch:
        patch.setattr("socket.gethostname", lambda: "another-host")
        with journal.Journal(path, jobs, SETTINGS):
            left = {file: file.read_bytes() for file in path.parent.glob("*.lock")}
    for file, content in left.items():  # as a kill leaves them
        file.write_bytes(content)
    try:
        run, found = resume(jobs, path)
    except cx.CovRegError as error:  # Older releases of filelock take no lock here.
        Path(re.search(r"If it was killed, delete '(.*)'", str(error))[1]).unlink()
        run, found = resume(jobs, path)
    assert found > 0
    assert_same_draws(run, unbroken)


def test_a_full_disk_costs_the_checkpoint_and_not_the_fit(jobs, path, unbroken, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(journal.Journal, "append", full)
    with pytest.warns(cx.CovRegWarning, match="No space left"):
        assert_same_draws(resume(jobs, path)[0], unbroken)


def first_format_run(path, progress):
    """Whole numbers, so that the data's hash is the same on every machine."""
    y = np.arange(36.0).reshape(18, 2) ** 3 % 7 - 3
    job = Job(y, np.arange(18.0)[:, None], (Axis("time"),), cx.Model(tails="student"))
    return sample([job], Settings(6, 4, 2, seed=1), checkpoint=path, progress=progress)


def test_a_checkpoint_of_the_first_default_gives_its_draws(path):
    """The stored file is `first_format_run`, interrupted at 70%. It is never to be made again."""
    stored = Path(__file__).parent / "stored"
    path.write_bytes((stored / "format-1.checkpoint").read_bytes())
    run, expected = first_format_run(path, False), np.loadtxt(stored / "format-1-variances.txt")
    assert (run.partial, run.endings, run.posteriors[0].draws) == (True, (), expected.shape[1])
    assert path.read_bytes() == (stored / "format-1.checkpoint").read_bytes()
    variances = dense_covariance(run.posteriors[0], np.array([[5.0]]))[:, 0, 0, 0]
    np.testing.assert_allclose(variances.reshape(2, -1), expected, 1e-5)
