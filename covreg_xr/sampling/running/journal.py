"""The checkpoint file: a header, any preamble, and then records of the chains.

The preamble is written once. The other records are appended, or all replaced at once.

A record is its length (8 bytes), its CRC-32 (4 bytes) and an uncompressed `.npz`. One that a crash
cut short fails its check, and the run resumes from the record before it.
"""

import contextlib
import dataclasses
import hashlib
import itertools
import json
import os
import shutil
import struct
import tempfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from covreg_xr.errors import CovRegError
from covreg_xr.model.kernels import SquaredExponential
from covreg_xr.model.settings import Settings
from covreg_xr.model.spec import Model, has_open_kernel
from covreg_xr.sampling.running.packing import from_npz, to_npz
from covreg_xr.sampling.sampler import Job
from covreg_xr.version import FORMAT_VERSION

# What a call meant in format 1 by leaving these out.
_FIRST_DEFAULTS = {"tune": 500, "thin": 1}
_COPY_BYTES = 2**24
_MAGIC = b"covreg-xr checkpoint\n"
_FRAME = struct.Struct("<QI")
_ELSEWHERE = "It has been left as it is. Give checkpoint= another path"

Record = tuple[Any, dict[str, np.ndarray]]


@contextlib.contextmanager
def _exclusive(checkpoint: Path) -> Iterator[None]:
    """Holds a lock on a hidden file beside the checkpoint.

    It ends if the process is killed. But without `flock`, only its own host can tell that.
    """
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
            f"fit, or give checkpoint= another path. If it was killed, delete {str(path)!r}."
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


def _fingerprint(jobs: Sequence[Job]) -> str:
    digest = hashlib.sha256()
    for job in jobs:
        axes = [(one.name, one.kind, one.units, one.days_per_year) for one in job.axes]
        digest.update(repr((job.y.shape, axes)).encode())
        for values in (job.y, job.x):
            # Adding zero and replacing NaN give equal values equal bits.
            digest.update(np.where(np.isnan(values), np.inf, values + 0.0).tobytes())
    return digest.hexdigest()


def _as_in_format_1(model: Model, settings: Settings) -> tuple[Model, Settings]:
    """What the same call asked for when it wrote a checkpoint of format 1."""
    kernel = SquaredExponential() if has_open_kernel(model) else model.kernel
    serial = "none" if model.serial == "auto" else model.serial
    left_out: Any = {k: v for k, v in _FIRST_DEFAULTS.items() if getattr(settings, k) == "auto"}
    model = dataclasses.replace(model, kernel=kernel, serial=serial)
    return model, dataclasses.replace(settings, **left_out)


def _framed(text: Any, arrays: dict[str, np.ndarray]) -> bytes:
    body = to_npz(text, arrays)
    return _FRAME.pack(len(body), zlib.crc32(body)) + body


class Journal(contextlib.AbstractContextManager["Journal"]):
    """A checkpoint, opened for this very run or refused.

    Attributes:
        settings: The run's settings, with the stored seed if none was given.
        jobs: Its jobs. In an earlier format they have the model that the checkpoint began with.
        version: The format in which it was begun.
        fixed_size: The bytes of the header and the preamble.
    """

    def __init__(self, path: Any, jobs: Sequence[Job], settings: Settings) -> None:
        if not isinstance(path, str | os.PathLike):
            raise CovRegError(f"checkpoint must be a file's path, not {path!r}.")
        self.path, self.jobs, self.version = Path(path).expanduser(), list(jobs), FORMAT_VERSION
        try:
            self._file = self.path.open("a+b")
        except OSError as error:
            raise CovRegError(
                f"Cannot write the checkpoint {str(path)!r}: {error.strerror}. Give the path of a "
                "file in a folder that exists and can be written."
            ) from None
        with contextlib.ExitStack() as opened:
            opened.callback(lambda: self._file.close())
            opened.enter_context(_exclusive(self.path))
            self.settings = self._agree(jobs, settings)
            self.fixed_size = self._file.tell()
            self._opened = opened.pop_all()

    def __exit__(self, *_: object) -> None:
        self._opened.close()

    def _agree(self, jobs: Sequence[Job], settings: Settings) -> Settings:
        asked = {"data": _fingerprint(jobs), "model": json.loads(jobs[0].model.to_json())}
        asked |= dataclasses.asdict(settings)
        self._file.seek(0)
        opening = self._file.read(len(_MAGIC))
        if not opening:
            settings = settings.seeded()
            header = asked | {"seed": settings.seed, "format_version": FORMAT_VERSION}
            self._write(_MAGIC + _framed(header, {}))
            return settings
        name = repr(str(self.path))
        if opening != _MAGIC or (record := self._read()) is None:
            raise CovRegError(f"{name} is not a covreg-xr checkpoint. {_ELSEWHERE}.")
        stored, self.version = record[0], record[0]["format_version"]
        if self.version > FORMAT_VERSION:
            raise CovRegError(f"{name} is from a newer covreg-xr. {_ELSEWHERE}, or upgrade.")
        if self.version < FORMAT_VERSION:
            # The call could not yet choose `suspects`. The data's hash tells if that matters.
            began = Model.from_json(json.dumps(stored["model"]))
            model = dataclasses.replace(jobs[0].model, suspects=began.suspects)
            if self.version == 1:
                model, settings = _as_in_format_1(model, settings)
            self.jobs = [dataclasses.replace(job, model=model) for job in jobs]
            asked |= {"model": json.loads(model.to_json())} | dataclasses.asdict(settings)
            stored["model"] = json.loads(began.to_json())
        if settings.seed is None:
            asked["seed"] = stored["seed"]
        if differing := [key for key, value in asked.items() if stored[key] != value]:
            listed = (
                k if k in ("data", "model") else f"{k} (it has {stored[k]!r})" for k in differing
            )
            raise CovRegError(
                f"The checkpoint {name} is of a fit that differs in its {', '.join(listed)}. "
                f"{_ELSEWHERE}, or delete the file to start again."
            )
        return dataclasses.replace(settings, seed=stored["seed"])

    def _read(self) -> Record | None:
        frame = self._file.read(_FRAME.size)
        if len(frame) < _FRAME.size:
            return None
        length, crc = _FRAME.unpack(frame)
        if not 0 < length <= os.fstat(self._file.fileno()).st_size:
            return None
        body = self._file.read(length)
        return from_npz(body) if len(body) == length and zlib.crc32(body) == crc else None

    def records(self) -> Iterator[Record]:
        """Every whole record that has not been read yet."""
        return iter(self._read, None)

    def replay(self) -> Iterator[Record]:
        """As `records`. What follows the last of them is cut off."""
        end = self._file.tell()
        for record in self.records():
            end = self._file.tell()
            yield record
        self._file.truncate(end)

    def read_preamble(self, count: int) -> list[Record] | None:
        """Its `count` records. If they are not all whole, the file is cut back to its header."""
        found = list(itertools.islice(self.records(), count))
        if len(found) < count:
            self._file.truncate(self.fixed_size)
            self._file.seek(self.fixed_size)
            return None
        self.fixed_size = self._file.tell()
        return found

    def write_preamble(self, records: Iterable[Record]) -> None:
        for record in records:
            self.append(*record)
        self.fixed_size = self.size

    @property
    def size(self) -> int:
        return os.fstat(self._file.fileno()).st_size

    def append(self, text: Any, arrays: dict[str, np.ndarray]) -> int:
        """Returns the record's size."""
        self._write(content := _framed(text, arrays))
        return len(content)

    def replace(self, records: Iterable[Record]) -> None:
        """Put these in the place of the chains' records. The old file is whole until the new is."""
        target = self.path.resolve()
        handle, draft = tempfile.mkstemp(prefix=".covreg-xr-", dir=target.parent)
        try:
            with open(handle, "wb") as file:
                self._file.seek(0)
                for start in range(0, self.fixed_size, _COPY_BYTES):
                    file.write(self._file.read(min(_COPY_BYTES, self.fixed_size - start)))
                file.writelines(_framed(*record) for record in records)
                file.flush()
                os.fsync(handle)
            shutil.copymode(target, draft)
            self._file.close()  # Windows cannot replace an open file.
            os.replace(draft, target)
        finally:
            Path(draft).unlink(missing_ok=True)
            self._file.close()
            self._file = target.open("a+b")

    def _write(self, content: bytes) -> None:
        self._file.write(content)
        self._file.flush()
        os.fsync(self._file.fileno())
