"""Compiling and caching the numba kernels."""

from __future__ import annotations

import contextlib
import hashlib
import pickle
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba


@cache
def _source_digest() -> str:
    files = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:8]


# With leave to reorder sums, fresh and cached code would round differently, and a run that was
# resumed or sent to a cluster would not repeat its draws.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}


def kernel(function: Callable[..., Any], signature: str | None = None) -> Any:
    """Compile on first call, or now if a signature is given. Kernels release the GIL."""
    # numba's cache misses a change to a callee in another file. This name does not.
    function.__qualname__ += f"_{_source_digest()}"
    compiled: Any = numba.njit(**_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # no folder is writable
        compiled.enable_caching()
    # A full quota or a damaged cache must cost only the compiling. numba has no option for that.
    faults = OSError, EOFError, pickle.UnpicklingError
    compiled._cache._guard_against_spurious_io_errors = lambda: contextlib.suppress(*faults)
    if signature:
        compiled.compile(signature)
        compiled.disable_compile()
    return compiled


def helper(function: Callable[..., Any]) -> Any:
    """A function that only kernels can call. Each caller holds a copy, and compiles it again."""
    options: dict[str, Any] = {"no_cpython_wrapper": True}
    return numba.njit(**_OPTIONS, **options)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A helper that is written into each kernel that calls it, where its constants fold away."""
    return numba.njit(inline="always", **_OPTIONS)(function)


def typed_kernel(signature: str) -> Callable[[Callable[..., Any]], Any]:
    """A kernel compiled once for arrays of any strides, not once for each layout."""
    return lambda function: kernel(function, signature)
