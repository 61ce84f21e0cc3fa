"""Compiling and caching the numba kernels."""

from __future__ import annotations

import hashlib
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
    signatures: Any = signature and [signature]
    try:
        return numba.njit(signatures, cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder is writable
        return numba.njit(signatures, **_OPTIONS)(function)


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
