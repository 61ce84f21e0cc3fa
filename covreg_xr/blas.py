"""Hold BLAS to one thread while chains run: they use the cores, and sums keep one order."""

import contextlib
import os
import threading
from collections.abc import Iterator

import numpy as np
import scipy.linalg  # noqa: F401  (its BLAS must be loaded before it can be limited)
from threadpoolctl import threadpool_limits

_LARGE_BLOCK = 30_000_000


class _Holders:
    """The limit is the whole process's, so only the last thread to leave lifts it."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self.lock, self.count, self.limit = threading.Lock(), 0, contextlib.ExitStack()


_holders = _Holders()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_holders.forget)


@contextlib.contextmanager
def single_threaded() -> Iterator[None]:
    with _holders.lock:
        if not _holders.count:
            # Freeing one large block teaches glibc to reuse a sweep's temporaries. Otherwise it
            # maps and zeroes fresh pages for each, which takes a fifth of the time.
            np.empty(_LARGE_BLOCK, np.uint8)
            _holders.limit.enter_context(threadpool_limits(1, user_api="blas"))
        _holders.count += 1
    try:
        yield
    finally:
        with _holders.lock:
            _holders.count -= 1
            if not _holders.count:
                _holders.limit.close()
