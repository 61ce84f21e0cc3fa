"""Writing a file or folder so that the earlier one stays whole until the new one is."""

import contextlib
import ctypes
import errno
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from covreg_xr.errors import CovRegError
from covreg_xr.io.stores import FilePath, as_path

_CURRENT_FOLDER, _SWAP = -100, 2


@contextlib.contextmanager
def _scratch(path: FilePath) -> Iterator[Path]:
    """A folder beside the path, so that a rename from it is atomic."""
    target = as_path(path)
    try:
        if target.exists() and not os.access(target, os.W_OK):
            raise CovRegError(f"Cannot write {path}: it is read-only. Choose another name.")
        with tempfile.TemporaryDirectory(
            ".partial", f".{target.name[:40]}.", target.parent, ignore_cleanup_errors=True
        ) as folder:
            yield Path(folder)
    except OSError as error:
        reason = (error.strerror or error) if target.parent.is_dir() else "there is no such folder"
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        raise CovRegError(
            f"Cannot write {path}: {reason}. Nothing was replaced. "
            f"{'Free some space, or choose' if full else 'Choose'} another place."
        ) from error


def require_replaceable(
    path: FilePath, overwrite: bool, kind: str, is_own: Callable[[Path], bool]
) -> None:
    """Refuse, unless asked, to replace a file that is neither empty nor an earlier `kind`."""
    target = as_path(path)
    if os.path.exists(target) and not target.is_file():
        raise CovRegError(f"{path} exists, and is not a {kind}. Choose another name.")
    if os.path.exists(target) and not (overwrite or target.stat().st_size == 0 or is_own(target)):
        raise CovRegError(
            f"{path} exists, and is not a {kind}, so it is left alone. Choose another name, or "
            "give overwrite=True to replace it."
        )


def require_writable(path: FilePath) -> None:
    with _scratch(path) as folder:
        (folder / as_path(path).name).touch()


@contextlib.contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """Gives a path to write to, and moves that into place if the block succeeds."""
    target = as_path(path)
    with _scratch(path) as folder:
        # Some libraries garble a name beyond ASCII.
        draft = folder / (target.name if target.name.isascii() else "draft")
        yield draft
        for file in filter(Path.is_file, folder.rglob("*")):
            with file.open("rb+") as written:
                os.fsync(written.fileno())
        if target.exists() and target.is_dir() == draft.is_dir():
            shutil.copymode(target, draft)
        if not (target.exists() and draft.is_dir()):
            os.replace(draft, target)
        elif not _exchange(draft, target):
            # If the process is killed between the two steps, the earlier folder is whole here.
            earlier = target.rename(draft.parent.with_suffix(".earlier"))
            try:
                draft.rename(target)
            except BaseException:
                earlier.rename(target)
                raise
            earlier.rename(draft)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two paths in one step, where the system can."""
    a, b = os.fsencode(first), os.fsencode(second)
    with contextlib.suppress(AttributeError, OSError):
        if sys.platform == "linux":
            return ctypes.CDLL(None).renameat2(_CURRENT_FOLDER, a, _CURRENT_FOLDER, b, _SWAP) == 0
        if sys.platform == "darwin":
            return ctypes.CDLL(None).renamex_np(a, b, _SWAP) == 0
    return False
