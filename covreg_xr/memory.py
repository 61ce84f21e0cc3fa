"""The memory and the cores that this process may use: the machine's, or its share of them."""

from __future__ import annotations

import contextlib
import functools
import math
import re
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")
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

    # Dask reads one group's quota. A batch scheduler or systemd sets it on a group further up.
    counts = [cpu_count()]
    for group in _groups(_PROCESS, "cpu"):
        for names in _CPU_QUOTAS:
            with contextlib.suppress(ValueError):  # No such file, or "max".
                quota, period = (int(word) for name in names for word in _words(group / name))
                if quota > 0:
                    counts.append(math.ceil(quota / period))
    return min(counts)


def _text(path: Path) -> str:
    try:
        return path.read_text("utf-8", "surrogateescape")
    except OSError:
        return ""


def _words(path: Path) -> list[str]:
    return _text(path).split()


@functools.cache
def _groups(process: Path, controller: str) -> list[Path]:
    """The folders of the process's control group and of each above it. All their limits bind."""
    own = {}
    for line in _text(process / "cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    folders = []
    for line in _text(process / "mountinfo").splitlines():
        mount, _, source = (part.split(" ") for part in line.partition(" - "))
        kind, options = source[0], source[-1].split(",")
        if kind in own and (kind == "cgroup2" or controller in options):
            root, point = (_unescaped(field) for field in mount[3:5])
            # A container may be told of a path of which it sees only the end.
            parts = own[kind].relative_to(root).parts if own[kind].is_relative_to(root) else ()
            folders += [Path(point, *parts[:depth]) for depth in range(len(parts) + 1)]
    return folders


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), field)


def _group_limits() -> Iterator[tuple[int, Path]]:
    for group in _groups(_PROCESS, "memory"):
        for name in _MEMORY_LIMITS:
            yield from ((int(word), group) for word in _words(group / name) if word.isdigit())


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
