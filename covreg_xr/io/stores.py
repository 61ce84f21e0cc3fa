"""What a NetCDF file or a Zarr folder holds, judged from its metadata before any data are read."""

import contextlib
import gzip
import json
import math
import os
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from covreg_xr.errors import CovRegError
from covreg_xr.io import netcdf
from covreg_xr.io.tables.sheet.limits import size_text
from covreg_xr.memory import free_memory

FilePath = str | os.PathLike[str]
FORMAT = "covreg-xr fit"
_MOST_ZIPPED = 5000


class Store(NamedTuple):
    """A NetCDF file or a Zarr folder that is safe to open.

    Attributes:
        engine: Its backend in xarray; or `zip` or `gzip` for NetCDF files not yet judged.
        attrs: The root's attributes.
        sizes: The unpacked bytes and the number of dimensions of each array.
    """

    path: Path
    engine: str
    attrs: dict[str, Any]
    sizes: list[tuple[int, int]]

    @property
    def is_fit(self) -> bool:
        return str(self.attrs.get("format")) == FORMAT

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
            if (magic := file.read(4)) in netcdf.CLASSIC:
                return Store(full, "netcdf4", {}, [(netcdf.classic_length(file), 0)])
        if magic == b"PK\x03\x04":
            with zipfile.ZipFile(full) as archive:
                return Store(full, "zip", {}, []) if _netcdf_members(archive) else None
        if magic.startswith(b"\x1f\x8b"):
            with gzip.open(full) as packed:
                is_netcdf = packed.read(4) in (*netcdf.CLASSIC, b"\x89HDF")
                return Store(full, "gzip", {}, []) if is_netcdf else None
        contents = netcdf.hdf5_contents(full)
        return contents and Store(full, "netcdf4", *contents)


def _netcdf_members(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """Without the hidden copies of their metadata that macOS adds."""
    named = (one for one in archive.infolist() if one.filename.lower().endswith(netcdf.SUFFIXES))
    return [one for one in named if not Path(one.filename).name.startswith("._")]


def unpack(store: Store, folder: str, limit: int) -> dict[str, Path]:
    """Write a zip's or a gzip's NetCDF files into the folder. Their names do not choose where."""
    files, left = {}, limit
    try:
        for number, (name, packed) in enumerate(_packed_files(store, limit)):
            files[name] = Path(folder, f"{number} {Path(name).name}")
            with packed, files[name].open("wb") as file:
                while block := packed.read(2**24):
                    if (left := left - file.write(block)) < 0:
                        raise RuntimeError(f"it is over the limit of {size_text(limit)}")
    except (OSError, RuntimeError) as error:  # also a full disk, or a password
        raise CovRegError(
            f"Cannot unpack {store.path.name}: {error}. Unpack it yourself, and name its files."
        ) from None
    return files


def _packed_files(store: Store, limit: int) -> Iterator[tuple[str, Any]]:
    if store.engine == "gzip":
        yield store.path.stem, gzip.GzipFile(store.path)
        return
    with zipfile.ZipFile(store.path) as archive:
        if len(members := _netcdf_members(archive)) > _MOST_ZIPPED:
            raise RuntimeError(f"it holds over {_MOST_ZIPPED:,} files")
        if sum(one.file_size for one in members) > limit:
            raise RuntimeError(f"it is over the limit of {size_text(limit)}")
        if {one.compress_type for one in members} - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
            raise RuntimeError("its compression is not deflate")  # so zipfile cannot bound a read
        yield from ((one.filename, archive.open(one)) for one in members)


def require_whole_sources(data: xr.Dataset | xr.DataArray) -> None:
    """Refuse data that xarray opened from a classic file whose lost end it would read as zeros."""
    arrays = data.variables.values() if isinstance(data, xr.Dataset) else ()
    for source in {str(one.encoding.get("source", "")) for one in (data, *arrays)}:
        if os.path.isfile(source) and os.access(source, os.R_OK):
            with reading(source), open(source, "rb") as file:
                if file.read(4) in netcdf.CLASSIC:
                    netcdf.classic_length(file)


def _zarr(path: Path) -> Store:
    import zarr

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
    for folder in netcdf.walk(path, lambda at: (as_path(e) for e in os.scandir(at) if e.is_dir())):
        for file in filter(Path.is_file, (folder / name for name in names)):
            if "shape" in json.loads(file.read_bytes(), object_hook=refuse_code):
                array = zarr.open_array(folder, mode="r")
                sizes.append((math.prod(array.shape) * array.dtype.itemsize, array.ndim))
    return Store(path, "zarr", json.loads(root.read_bytes()).get("attributes", {}), sizes)
