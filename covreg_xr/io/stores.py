"""What a NetCDF file or a Zarr folder holds, judged from its metadata before any data are read."""

from __future__ import annotations

import contextlib
import json
import math
import os
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
import xarray as xr

from covreg_xr.errors import CovRegError
from covreg_xr.io import classic, netcdf
from covreg_xr.io.archives import netcdf_members
from covreg_xr.io.nesting import walk
from covreg_xr.io.tables.sheet.source import size_text
from covreg_xr.memory import free_memory

FilePath = str | os.PathLike[str]


@dataclass(frozen=True)
class Store:
    """A NetCDF file or a Zarr folder that is safe to open.

    Attributes:
        engine: Its backend in xarray; or `zip` for a zip of NetCDF files, which are not yet judged.
        attrs: The root's attributes.
        sizes: The unpacked bytes and the number of dimensions of each array.
    """

    path: Path
    engine: str
    attrs: dict[str, Any]
    sizes: list[tuple[int, int]]

    @property
    def is_fit(self) -> bool:
        return str(self.attrs.get("format")) == "covreg-xr fit"

    @property
    def nbytes(self) -> int:
        return sum(size for size, _ in self.sizes)

    def open_groups(self, **decoding: Any) -> dict[str, xr.Dataset]:
        """Their values are read later. Closing the root closes all."""
        if self.engine == "zarr":
            return xr.open_groups(self.path, engine="zarr", consolidated=False, **decoding)
        return netcdf.open_groups(self.path, **decoding)


def as_path(path: FilePath) -> Path:
    """An absolute path, which no library can take for an address."""
    if not isinstance(path, str | os.PathLike):
        raise CovRegError(f"Give a path, not a {type(path).__name__}.")
    return Path(os.path.realpath(os.path.expanduser(path)))


@contextlib.contextmanager
def reading(path: FilePath) -> Iterator[None]:
    """Turns the many errors that a broken file raises in the libraries into one."""
    try:
        yield
    except (CovRegError, MemoryError):
        raise
    except PermissionError:
        raise CovRegError(f"You have no permission to read {path}.") from None
    except RecursionError as error:
        raise CovRegError(
            f"Cannot read {path}: it is nested too deeply ({error}). Save what you need of it in "
            "a new file."
        ) from None
    except Exception as error:
        raise CovRegError(
            f"Cannot read {path}: it is damaged, cut short or still being written ({error}). Copy "
            "or save it again."
        ) from error


def require_memory(path: FilePath, nbytes: int, limit: float | None = None) -> None:
    """Refuse what is over the limit, which by default is the free memory."""
    room = free_memory() if limit is None else limit
    if nbytes > room:
        raise CovRegError(
            f"Unpacked, {path} takes {size_text(nbytes)}, which is over the "
            f"{'free memory' if limit is None else 'limit'} of {size_text(room)}. Select a part "
            "of it or coarsen it first, or use a machine with more memory."
        )


def find_store(path: FilePath) -> Store | None:
    """`None` for a file that is neither NetCDF nor Zarr, whatever its name says."""
    full = as_path(path)
    with reading(path):
        if not full.exists():
            raise CovRegError(f"There is no file {path}. Check the path.")
        if full.is_dir():
            return _zarr(full)
        if not full.is_file():  # A pipe, which a look inside would use up.
            return None
        with full.open("rb") as file:
            magic = file.read(4)
            if magic in classic.SIGNATURES:
                return _classic(full, file)
            if magic == b"PK\x03\x04":
                return Store(full, "zip", {}, []) if netcdf_members(zipfile.ZipFile(file)) else None
        return Store(full, "netcdf4", *netcdf.hdf5_contents(full)) if netcdf.is_hdf5(full) else None


def require_whole_sources(data: xr.Dataset | xr.DataArray) -> None:
    """Refuse data that xarray opened from a classic file whose lost end it would read as zeros."""
    arrays = data.variables.values() if isinstance(data, xr.Dataset) else ()
    for source in {str(one.encoding.get("source", "")) for one in (data, *arrays)}:
        if not os.path.isfile(source) or not os.access(source, os.R_OK):
            continue
        with reading(source), open(source, "rb") as file:
            if file.read(4) in classic.SIGNATURES:
                _classic(Path(source), file)


def _classic(path: Path, file: IO[bytes]) -> Store:
    size, whole = os.fstat(file.fileno()).st_size, classic.whole_length(file)
    if size < whole:
        raise EOFError(f"it is truncated, at {size:,} of {whole:,} bytes")
    return Store(path, "netcdf4", {}, [(size, 0)])


def _zarr(path: Path) -> Store:
    root = next((path / n for n in ("zarr.json", ".zgroup") if (path / n).is_file()), None)
    if root is None:
        raise CovRegError(
            f"{path} is a folder, but not a Zarr store. Name NetCDF, Zarr or a table."
        )

    def refuse_code(entry: dict[str, Any]) -> dict[str, Any]:
        if entry.get("id") == "pickle" or entry.get("name") == "numcodecs.pickle":
            raise CovRegError(
                f"{path.name} holds pickled objects, and reading those could run code. Save it "
                "again with plain numbers and text."
            )
        return entry

    sizes, names = [], ("zarr.json", ".zarray", ".zmetadata")
    for folder in walk(path, lambda one: (as_path(e) for e in os.scandir(one) if e.is_dir())):
        for file in filter(Path.is_file, (folder / name for name in names)):
            entry = json.loads(file.read_bytes(), object_hook=refuse_code)
            if "shape" in entry:
                sizes.append((math.prod(entry["shape"]) * _item_size(entry), len(entry["shape"])))
    return Store(path, "zarr", json.loads(root.read_bytes()).get("attributes", {}), sizes)


def _item_size(entry: dict[str, Any]) -> int:
    kind = entry.get("data_type", entry.get("dtype"))
    if isinstance(kind, dict):
        return kind.get("configuration", {}).get("length_bytes", 8)
    try:
        return np.dtype(kind).itemsize
    except TypeError:
        return 16
