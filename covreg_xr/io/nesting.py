"""Walking the groups of an HDF5 file or a Zarr store, which may be nested without end."""

from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

_MOST = 32


def walk(root: Any, children: Callable[[Any], Iterable[Any]]) -> list[Any]:
    """Each group, once for each path to it. Links that loop, or that multiply, soon end it."""
    found, paths = [(root, 0)], Counter[Any]()
    for group, depth in found:
        for child in children(group):
            paths[child] += 1
            if max(depth + 1, paths[child]) > _MOST:
                raise RecursionError(f"groups go over {_MOST} deep, or one has over {_MOST} names")
            found.append((child, depth + 1))
    return [group for group, _ in found]
