"""A container's limit binds wherever memory is counted."""

import psutil
import pytest

import covreg_xr as cx
from covreg_xr import memory
from covreg_xr.data.stores import require_memory
from covreg_xr.results import modes


@pytest.fixture
def limit(tmp_path, monkeypatch):
    path = tmp_path / "memory.max"
    monkeypatch.setattr(memory, "_CONTAINER_LIMITS", (str(path), str(tmp_path / "absent")))
    return path


def test_no_limit_leaves_the_machines_memory(limit):
    limit.write_text("max\n")
    assert memory.usable_memory() == psutil.virtual_memory().total


def test_a_full_container_refuses_what_the_machine_could_hold(limit):
    limit.write_text("1000000\n")
    assert (memory.usable_memory(), memory.free_memory()) == (1_000_000, 0)
    with pytest.raises(cx.CovRegError, match="free memory"):
        require_memory("big.nc", 1000)
    with pytest.raises(cx.CovRegError, match="more than is free"):
        modes._require_room((10, 10))
