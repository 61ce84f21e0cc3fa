"""Cutting work into pieces that fit in the cache, and results into pieces that fit in memory."""

from __future__ import annotations

import itertools
import math
import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from covreg_xr.memory import available_cores, free_memory

# Numbers in the temporaries of one block of draws, and in the draws that are held to be sorted.
BLOCK_SIZE = 2**21
HELD_SIZE = 2**25
# Numbers in one chunk of a result, and bytes in a result that is computed at once.
CHUNK_SIZE = 2**23
EAGER_BYTES = 2**30

_MOST_THREADS = 8

Tile = tuple[slice, ...]
Item = TypeVar("Item")
Result = TypeVar("Result")
_thread = threading.local()


def spans(size: int, most: float) -> list[slice]:
    """`range(size)` in nearly equal slices of at most `most`, and of at least one."""
    count = math.ceil(size / max(1, int(min(most, size))))
    return [slice(size * i // count, size * (i + 1) // count) for i in range(count)]


def evenly(size: int, count: int) -> np.ndarray:
    """The middles of `count` equal parts of `range(size)`. They repeat if `count` is larger."""
    return (2 * np.arange(count) + 1) * size // (2 * max(count, 1))


def as_slice(positions: np.ndarray) -> Any:
    """Successive positions as a slice, which takes a view where they would take a copy."""
    first, count = int(positions[0]), len(positions)
    successive = np.array_equal(positions, np.arange(first, first + count))
    return slice(first, first + count) if successive else positions


def halved(shape: Sequence[int], most: float) -> tuple[int, ...]:
    """The shape of a piece with at most `most` cells, made by halving the longest side."""
    sides = [max(1, side) for side in shape]
    while math.prod(sides) > max(1, most):
        longest = int(np.argmax(sides))
        sides[longest] = (sides[longest] + 1) // 2
    return tuple(sides)


def tiles(shape: Sequence[int], piece: Sequence[int]) -> list[Tile]:
    starts = (range(0, size, side) for size, side in zip(shape, piece, strict=True))
    return [_tile(corner, shape, piece) for corner in itertools.product(*starts)]


def _tile(corner: Sequence[int], shape: Sequence[int], piece: Sequence[int]) -> Tile:
    sides = zip(corner, shape, piece, strict=True)
    return tuple(slice(start, min(start + side, size)) for start, size, side in sides)


def mapped(function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """`map`, with threads that work a little ahead. Sums of its results keep one order."""
    threads = min(available_cores(), _MOST_THREADS, len(items) // 2)
    if threads < 2 or getattr(_thread, "serves_dask", False):
        yield from map(function, items)
        return
    from covreg_xr.blas import single_threaded

    with single_threaded(), ThreadPoolExecutor(threads) as pool:
        pending: deque[Future[Result]] = deque()
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def is_large(shape: Sequence[int]) -> bool:
    """Whether a result of this shape should wait until it is asked for."""
    size = 8 * math.prod(shape)
    if size <= min(EAGER_BYTES, 8 * CHUNK_SIZE):
        return False
    return size > min(EAGER_BYTES, free_memory() // 4)


def assemble(
    compute: Callable[[Tile], np.ndarray], shape: Sequence[int], piece: Sequence[int]
) -> Any:
    """The array whose tiles `compute` gives: NumPy, or Dask where it is large."""
    if is_large(shape):
        import dask
        import dask.array as da

        # Hashing a fit for a name would read all its draws. As a task of its own it is sent once.
        token = uuid.uuid4().hex
        source = dask.delayed(_Source(compute, shape, piece), f"fit-{token}", traverse=False)
        chunks = da.core.normalize_chunks(tuple(piece), tuple(shape))
        meta = np.empty((0,) * len(shape))
        return da.map_blocks(_chunk, source, chunks=chunks, meta=meta, name=f"covreg-{token}")
    result = np.empty(shape)
    for tile in tiles(shape, piece):
        result[tile] = compute(tile)
    return result


class _Source:
    def __init__(
        self, compute: Callable[[Tile], np.ndarray], shape: Sequence[int], piece: Sequence[int]
    ) -> None:
        self.compute, self.shape, self.piece = compute, shape, piece


def _chunk(source: _Source, block_id: tuple[int, ...]) -> np.ndarray:
    corner = [i * side for i, side in zip(block_id, source.piece, strict=True)]
    _thread.serves_dask = True
    try:
        return source.compute(_tile(corner, source.shape, source.piece))
    finally:
        _thread.serves_dask = False
