"""The one place that calls the NetCDF and HDF5 libraries, and the one lock around them.

Neither library is thread-safe, and xarray locks only their reading and writing of values. Here the
opening, the metadata and the closing are locked too.
"""

import contextlib
import math
import mmap
import os
import threading
import traceback
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np
import xarray as xr
from xarray.backends import CachingFileManager, NetCDF4DataStore

from covreg_xr.errors import CovRegError

try:  # The lock under which xarray reads a file that the user opened has no public name.
    from xarray.backends.locks import HDF5_LOCK
except ImportError:
    HDF5_LOCK = threading.Lock()  # type: ignore[assignment]

SUFFIXES = (".nc", ".nc4", ".cdf", ".netcdf")
# Bytes that the NetCDF library may read beyond the header of a classic file.
_READ_AHEAD = 2**16
_MOST_NESTED = 32
CLASSIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
# The bytes in a value of each `nc_type`.
_ITEM_SIZES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), 1))
_MOST_ENTRIES = 2**20


class _Lock:
    """xarray's own lock, made re-entrant.

    A thread that holds it must not use a file that xarray opened, which would wait for it for ever.
    """

    def __init__(self) -> None:
        self._own, self._shared, self._depth = threading.RLock(), HDF5_LOCK, 0

    def acquire(self, blocking: bool = True) -> bool:
        with contextlib.ExitStack() as undo:
            if not self._own.acquire(blocking):
                return False
            undo.callback(self._own.release)
            if not self._depth and not self._shared.acquire(blocking):
                return False
            self._depth += 1
            undo.pop_all()
        return True

    def release(self) -> None:
        self._depth -= 1
        if not self._depth:
            self._shared.release()
        self._own.release()

    __enter__ = acquire

    def __exit__(self, *_: object) -> None:
        self.release()

    def __reduce__(self) -> str:
        # A copy of lazy data shares the lock, and another process has its own.
        return "_LOCK"


_LOCK: Any = _Lock()


def walk(root: Any, children: Callable[[Any], Iterable[Any]]) -> list[Any]:
    """Each group, once for each path to it. Links that loop, or that multiply, soon end it."""
    found, paths = [(root, 0)], Counter[Any]()
    for group, depth in found:
        for child in children(group):
            paths[child] += 1
            if max(depth + 1, paths[child]) > _MOST_NESTED:
                raise RecursionError(f"over {_MOST_NESTED} levels, or as many links to one group")
            found.append((child, depth + 1))
    return [group for group, _ in found]


def hdf5_contents(path: Path) -> tuple[dict[str, Any], list[tuple[int, int]]] | None:
    """The root's attributes that begin with `format`, and a `Store`'s `sizes`, if it is HDF5."""
    import h5py

    def visit(group: Any) -> Iterator[Any]:
        for name in group:
            is_link = isinstance(group.get(name, getlink=True), h5py.ExternalLink)
            one = None if is_link else group.get(name)
            if is_link or (isinstance(one, h5py.Dataset) and (one.external or one.is_virtual)):
                raise CovRegError(
                    f"{path.name} keeps {name!r} in another file. Save a copy that holds all of "
                    "its data, with xarray's to_netcdf."
                )
            if isinstance(one, h5py.Dataset):
                count = max(one.size or 0, math.prod(one.chunks or (0,)))
                sizes.append((count * one.dtype.itemsize, one.ndim))
            elif isinstance(one, h5py.Group):
                yield one

    sizes: list[tuple[int, int]] = []
    # Through a Python file, so as not to clash with the locks of others who have it open.
    with _LOCK, path.open("rb") as raw:
        if not h5py.is_hdf5(path):
            return None
        try:
            with h5py.File(raw, "r") as file:
                walk(file, visit)
                attrs = {name: file.attrs[name] for name in file.attrs if name.startswith("format")}
        except OSError as error:
            # Its frames hold a property list. If that outlives Python, HDF5 crashes in freeing it.
            traceback.clear_frames(error.__traceback__)
            raise
    plain = {name: np.ravel(value).tolist()[0] for name, value in attrs.items() if np.size(value)}
    texts = {name: v.decode(errors="replace") for name, v in plain.items() if isinstance(v, bytes)}
    return plain | texts, sizes


def classic_length(file: IO[bytes]) -> int:
    """Where a CDF-1, CDF-2 or CDF-5 file's last value ends. Raises `EOFError` if it is cut short.

    The library reads a missing end as zeros, and does not tell where a variable's values lie.
    """
    file.seek(3)
    [version] = file.read(1)
    width = 8 if version == 5 else 4

    def padded(size: int) -> int:
        return size + -size % 4

    def number(size: int = width) -> int:
        if len(field := file.read(size)) < size:
            raise EOFError("it is truncated within its header")
        return int.from_bytes(field, "big")

    def each() -> range:
        if (count := number()) > _MOST_ENTRIES:
            raise ValueError(f"its header lists {count:,} entries")
        return range(count)

    def skip_values(item_size: int) -> int:
        return file.seek(padded(item_size * number()), os.SEEK_CUR)

    def entries() -> Iterator[int]:
        """Stops after the name of each entry in a list of dimensions, attributes or variables."""
        number(4)
        return (skip_values(1) for _ in each())

    def skip_attributes() -> None:
        for _ in entries():
            skip_values(_ITEM_SIZES[number(4)])

    records = number()
    lengths = [number() for _ in entries()]
    skip_attributes()
    ends, per_record = [0], []
    for _ in entries():
        shape = [lengths[number()] for _ in each()]
        skip_attributes()
        size = _ITEM_SIZES[number(4)] * math.prod(length or 1 for length in shape)
        number()  # The stored size, which overflows for a large variable.
        start = number(4 if version == 1 else 8)
        if shape[:1] == [0]:  # The unlimited dimension.
            per_record.append((start, size))
        else:
            ends.append(start + size)
    if records and per_record:
        # Records are padded, unless they hold one variable alone.
        sizes = [size for _, size in per_record]
        step = sum(map(padded, sizes)) if len(sizes) > 1 else sizes[0]
        ends += [start + (records - 1) * step + size for start, size in per_record]
    if (size := os.fstat(file.fileno()).st_size) < max(ends):
        raise EOFError(f"it is truncated, at {size:,} of {max(ends):,} bytes")
    return max(ends)


def _by_name(path: str, mode: Literal["r", "w"]) -> Any:
    """The open file, or `None` if the library cannot spell its path, as on Windows beyond ASCII."""
    import netCDF4

    try:
        return netCDF4.Dataset(path, mode)
    except (OSError, UnicodeError):
        if path.isascii():
            raise
        return None


def _open(path: str, mode: Literal["r"]) -> Any:
    import netCDF4

    if (root := _by_name(path, mode)) is not None:
        return root
    with open(path, "rb") as file:
        image: Any = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        if len(image) < 256 * _READ_AHEAD:
            # In memory, reading ahead past the end of a small file would be an error.
            image = file.read() + bytes(_READ_AHEAD)
    return netCDF4.Dataset("in-memory", mode, memory=image)


def open_groups(path: Path, **decoding: Any) -> dict[str, xr.Dataset]:
    """As `xr.open_groups`. The values are read later, under the lock. Closing one closes all."""
    manager = CachingFileManager(_open, os.fspath(path), mode="r", lock=_LOCK)
    with _LOCK:
        try:
            groups = {}
            for name in [one.path for one in walk(manager.acquire(), lambda g: g.groups.values())]:
                store = NetCDF4DataStore(manager, group=name, mode="r", lock=_LOCK)
                groups[name] = xr.open_dataset(store, engine="store", **decoding)
                groups[name].encoding["source"] = os.fspath(path)
            return groups
        except BaseException:
            manager.close()
            raise


def write_tree(tree: xr.DataTree, path: Path, encoding: Mapping[str, Any]) -> None:
    """As `tree.to_netcdf`, but a write that fails raises the system's own `OSError`."""
    import netCDF4

    groups = {node.path: node.to_dataset(inherit=False).compute() for node in tree.subtree}
    try:
        with _LOCK:
            if (root := _by_name(os.fspath(path), "w")) is None:
                root = netCDF4.Dataset("in-memory", "w", memory=0)
            try:
                for name, group in groups.items():
                    own = root if name == "/" else root.createGroup(name)
                    store = NetCDF4DataStore(own, mode="w", lock=_LOCK)
                    group.dump_to_store(store, encoding=encoding[name])
            finally:
                image = root.close()
    except (OSError, RuntimeError) as error:
        _repeat_plainly(path, tree.nbytes)
        raise OSError(f"the NetCDF library failed ({error})") from error
    if image is not None:
        path.write_bytes(image)


def _repeat_plainly(path: Path, nbytes: int) -> None:
    """Write as much again, to learn the cause of a failure.

    The library reports a full disk or quota as "HDF error", or as "Permission denied".
    """
    block = os.urandom(2**20)  # Zeros would take no room on a disk that compresses.
    try:
        with path.open("wb") as file:
            for _ in range(nbytes // len(block) + 2):
                file.write(block)
            file.flush()
            os.fsync(file.fileno())
    finally:
        # The library keeps a file open that it failed to close, so deleting would free nothing.
        with contextlib.suppress(OSError):
            os.truncate(path, 0)
