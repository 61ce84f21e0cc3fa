"""How much memory there is: the machine's, or a container's share of it."""

from __future__ import annotations

import contextlib
from pathlib import Path

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def usable_memory() -> int:
    """Bytes in all."""
    import psutil

    limits = [psutil.virtual_memory().total]
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def free_memory() -> int:
    """Bytes that this process could still take."""
    import psutil

    left = usable_memory() - psutil.Process().memory_info().rss
    return max(0, min(psutil.virtual_memory().available, left))
