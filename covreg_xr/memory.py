"""The memory and the cores that this process may use: the machine's, or its share of them.

Dask reads the limits of one control group. A batch scheduler or systemd sets them on another.
"""

import contextlib
import math
import re
import sys
from collections.abc import Iterator
from pathlib import Path

from covreg_xr.errors import CovRegError

_OWN_GROUPS, _MOUNT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# Files of version 2 of Linux's control groups, then of version 1.
_MEMORY_LIMITS = ("memory.max", "memory.high", "memory.limit_in_bytes")
_CPU_QUOTAS = (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))


def usable_memory() -> int:
    """Bytes in all."""
    import psutil

    own = psutil.Process().memory_info().rss
    limits = [limit for limit, _ in _group_limits()] + [own + left for left in _left_by_ulimit()]
    return max(0, min([psutil.virtual_memory().total, *limits]))


def free_memory() -> int:
    """Bytes that this process could still take."""
    import psutil

    own = psutil.Process().memory_info().rss
    left = [limit - max(own, _taken(group)) for limit, group in _group_limits()]
    return max(0, min([psutil.virtual_memory().available, *left, *_left_by_ulimit()]))


def available_cores() -> int:
    """The cores that this process may run on, or its CPU quota rounded up, if that is less."""
    from dask.system import cpu_count

    counts = [cpu_count()]
    for group in _groups("cpu"):
        for names in _CPU_QUOTAS:
            with contextlib.suppress(ValueError):  # No such file, or "max".
                quota, period = (
                    int(word) for name in names for word in _text(group / name).split()
                )
                if quota > 0:
                    counts.append(math.ceil(quota / period))
    return min(counts)


def _text(path: Path) -> str:
    try:
        return path.read_text("utf-8", "surrogateescape")
    except OSError:
        return ""


def _groups(controller: str) -> Iterator[Path]:
    """The folders of the process's control group and of each above it. All their limits bind."""
    for line in _text(_OWN_GROUPS).splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            mount, own = _MOUNT / (controllers and controller), Path(path.lstrip("/"))
            yield from (mount / one for one in (own, *own.parents))


def _group_limits() -> Iterator[tuple[int, Path]]:
    for group in _groups("memory"):
        for name in _MEMORY_LIMITS:
            if (text := _text(group / name).strip()).isdigit():
                yield int(text), group


def _taken(group: Path) -> int:
    """Bytes that the group's processes hold, without the cached files that Linux would give up."""
    found = re.search(r"^(?:anon|total_rss) (\d+)$", _text(group / "memory.stat"), re.MULTILINE)
    return int(found[1]) if found else 0


def _left_by_ulimit() -> Iterator[int]:
    """Bytes left under `ulimit -v`, `-d` and `-m`. The first two count what is only reserved."""
    if sys.platform == "linux":
        import resource

        import psutil

        used = psutil.Process().memory_info()
        for kind, taken in (
            (resource.RLIMIT_AS, used.vms),
            (resource.RLIMIT_DATA, used.data),
            (resource.RLIMIT_RSS, used.rss),
        ):
            if (limit := resource.getrlimit(kind)[0]) > 0:
                yield limit - taken


# Asking the system costs more than a request this small.
_TRIFLE = 2**24


def require_room(nbytes: float, what: str, fix: str) -> None:
    if nbytes > _TRIFLE and nbytes > (room := free_memory()):
        raise CovRegError(
            f"{what} needs about {nbytes / 1e9:,.1f} GB, and {room / 1e9:,.1f} GB of memory is "
            f"free. {fix}"
        )
