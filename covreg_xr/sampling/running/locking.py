"""One fit at a time to a checkpoint, on every system."""

from __future__ import annotations

import contextlib
import hashlib
import os
from collections.abc import Iterator
from pathlib import Path

from covreg_xr.errors import CovRegError


@contextlib.contextmanager
def exclusive(checkpoint: Path) -> Iterator[None]:
    """Holds a lock on a hidden file beside the checkpoint. It ends if the process is killed."""
    import filelock

    real = Path(os.path.realpath(checkpoint))
    # filelock empties its file, so the name must be one that nobody else would choose.
    digest = hashlib.sha256(os.fsencode(os.path.normcase(real.name))).hexdigest()[:16]
    path = real.with_name(f".covreg-xr-{digest}.lock")
    lock = filelock.FileLock(path, thread_local=False)
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise CovRegError(
            f"Another fit is using {str(checkpoint)!r}. It has been left as it is. Wait for that "
            "fit, or give checkpoint= another path."
        ) from None
    except (OSError, NotImplementedError):
        pass  # Some network file systems have no locks.
    try:
        yield
    finally:
        # Before the release, so that the next fit cannot lock a file that is about to go. Windows
        # refuses this, and there filelock deletes the file.
        with contextlib.suppress(OSError):
            path.unlink()
        lock.release()
