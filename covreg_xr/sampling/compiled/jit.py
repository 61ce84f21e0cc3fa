"""Compiling and caching the numba kernels."""

from __future__ import annotations

import contextlib
import hashlib
import sys
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event


@cache
def _source_digest() -> str:
    files = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:8]


def kernel(function: Callable[..., Any], signature: str | None = None) -> Any:
    """Compile on first call, or now if a signature is given. Kernels release the GIL."""
    # numba's cache misses a change to a callee in another file. This name does not.
    function.__qualname__ += f"_{_source_digest()}"
    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        # With leave to reorder sums, fresh and cached code round differently, and a run that was
        # resumed or sent to a cluster would not repeat its draws.
        "fastmath": {"contract"},
    }
    signatures: Any = signature and [signature]
    try:
        return numba.njit(signatures, cache=True, **options)(function)
    except RuntimeError:  # no folder is writable
        return numba.njit(signatures, **options)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A helper that is written into each kernel that calls it, where its constants fold away."""
    return numba.njit(inline="always")(function)


def typed_kernel(signature: str) -> Callable[[Callable[..., Any]], Any]:
    """A kernel compiled once for arrays of any strides, not once for each layout."""
    return lambda function: kernel(function, signature)


class _Announcer(event.Listener):
    said = False

    def on_start(self, _: event.Event) -> None:
        if not self.said:
            self.said = True
            print("Compiling the sampler. This happens once, then it is cached.", file=sys.stderr)

    def on_end(self, _: event.Event) -> None:
        """Nothing to add: the progress bars start to move."""


@contextlib.contextmanager
def announce_compilation() -> Iterator[None]:
    """Say so if anything inside has to be compiled rather than read from the cache."""
    with event.install_listener("numba:compile", _Announcer()):
        yield
