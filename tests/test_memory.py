"""The limits of a container, a batch job or a shell bind wherever memory and cores are counted."""

import sys

import psutil
import pytest

import covreg_xr as cx
from covreg_xr import memory
from covreg_xr.io.stores import require_memory
from covreg_xr.results.modes.patterns import require_room_for

GB = 10**9


@pytest.fixture
def groups(tmp_path, monkeypatch):
    """Puts the process in a made-up control group, with the given files below the mount point."""

    def enter(version, files, own="/job/step"):
        names, point = "" if version == 2 else "cpu,memory", tmp_path / "mount" / "cpu,memory"
        (tmp_path / "cgroup").write_text(f"5:pids:/other\n1:{names}:{own}\n")
        point.mkdir(parents=True)
        for name in ("cpu", "memory"):
            (point.parent / name).symlink_to(point)
        monkeypatch.setattr(memory, "_MOUNT", point if version == 2 else point.parent)
        for name, text in files.items():
            (point / name).parent.mkdir(parents=True, exist_ok=True)
            (point / name).write_text(f"{text}\n")

    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "cgroup")
    monkeypatch.setattr("dask.system.cpu_count", lambda: 64)
    return enter


@pytest.mark.parametrize(
    ("version", "files"),
    [
        (2, {"job/memory.max": "max", "job/cpu.max": "max 100000", "other/memory.max": 1}),
        (
            1,
            {"memory.limit_in_bytes": 2**63 - 4096, "cpu.cfs_quota_us": -1, "cpu.cfs_period_us": 9},
        ),
    ],
)
def test_no_limit_leaves_the_machine(groups, version, files):
    groups(version, files)
    assert memory.usable_memory() == psutil.virtual_memory().total
    assert memory.available_cores() == 64


@pytest.mark.parametrize(
    ("version", "files", "place"),
    [
        (2, {"memory.max": GB}, {"own": "/"}),
        (2, {"job/memory.max": GB, "job/step/memory.max": 2 * GB}, {}),
        (2, {"job/memory.max": "max", "job/step/memory.high": GB}, {}),
        (1, {"job/step/memory.limit_in_bytes": GB}, {}),
        (1, {"memory.limit_in_bytes": GB}, {"own": "/docker/a1b2"}),
    ],
)
def test_the_tightest_memory_limit_above_the_process_binds(groups, version, files, place):
    groups(version, files, **place)
    assert memory.usable_memory() == GB


@pytest.mark.parametrize(
    ("version", "files", "cores"),
    [
        (2, {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, 3),
        (1, {"job/step/cpu.cfs_quota_us": 20000, "job/step/cpu.cfs_period_us": 100000}, 1),
    ],
)
def test_a_cpu_quota_binds(groups, version, files, cores):
    groups(version, files)
    assert memory.available_cores() == cores


def test_a_group_that_others_have_filled_refuses_what_the_machine_could_hold(groups):
    groups(2, {"job/memory.max": 900 * GB, "job/memory.stat": f"anon {900 * GB}\nfile 0"})
    assert memory.free_memory() == 0
    with pytest.raises(cx.CovRegError, match="free memory"):
        require_memory("big.nc", 1000)
    with pytest.raises(cx.CovRegError, match="Finding these modes needs"):
        require_room_for(10**6)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these")
@pytest.mark.parametrize(("name", "field"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_ulimit_binds(name, field):
    import resource

    kind, used = getattr(resource, name), psutil.Process().memory_info()
    before = resource.getrlimit(kind)
    resource.setrlimit(kind, (getattr(used, field) + GB // 2, before[1]))
    try:
        free, usable = memory.free_memory(), memory.usable_memory()
    finally:
        resource.setrlimit(kind, before)
    assert (free, usable - used.rss) == pytest.approx((GB / 2, GB / 2), rel=0.1)
