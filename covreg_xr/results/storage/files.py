"""Saving a fit as NetCDF or Zarr, and loading it again."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import xarray as xr

from covreg_xr.errors import CovRegError
from covreg_xr.io import netcdf
from covreg_xr.io.atomic import replacing, require_replaceable, require_writable
from covreg_xr.io.files import is_fit
from covreg_xr.io.stores import FilePath, as_path, find_store, reading, require_memory
from covreg_xr.results.checks.verdict import Checks
from covreg_xr.results.contents import FitContents
from covreg_xr.results.storage.tree import from_tree, require_format, to_tree

# The sizes of the arrays that NetCDF compresses. Larger ones are the data of a large field, or its
# residuals: zlib would take many seconds to save a sixth of them.
_COMPRESSED_BYTES = 2**12, 2**26


def check_target(path: FilePath, overwrite: bool = False) -> None:
    """Refuse a path that `save` could not write. Cheap, so it can come before the sampling."""
    target = as_path(path)
    suffix = Path(path).suffix.lower()
    if suffix not in (".nc", ".zarr"):
        raise CovRegError(
            f"Cannot tell the format of {path}. End the name in .nc (NetCDF) or .zarr (Zarr)."
        )
    if target.is_dir():
        _check_folder(path, suffix, overwrite)
    elif target.exists() and suffix == ".zarr":
        raise CovRegError(f"{path} exists, and is not a saved fit. Choose another name.")
    else:
        require_replaceable(path, overwrite, "saved fit", is_fit)
    require_writable(path)


def _check_folder(path: FilePath, suffix: str, overwrite: bool) -> None:
    """A folder is replaced whole, so even when asked it must be empty or a Zarr store."""
    target = as_path(path)
    in_use = any(target.iterdir()) and not is_fit(target)
    is_zarr = any((target / name).is_file() for name in ("zarr.json", ".zgroup"))
    if suffix == ".nc" or (in_use and not (is_zarr and overwrite)):
        raise CovRegError(
            f"{path} is a folder{', and not a saved fit' * in_use}, so it is left alone. Choose "
            f"another name{', or give overwrite=True' * (is_zarr and suffix == '.zarr')}."
        )
    if not overwrite and (added := next(_added_to(target), None)):
        raise CovRegError(
            f"{path} holds {added.relative_to(target)}, which is no part of the fit, so it is left "
            "alone. Move that out, choose another name, or give overwrite=True."
        )


def _added_to(node: Path) -> Iterator[Path]:
    """What is in a fit's Zarr folder, but is not Zarr's nor a file manager's."""
    for entry in node.iterdir():
        if entry.is_dir() and (entry / "zarr.json").is_file():
            yield from _added_to(entry)
        elif entry.name not in ("zarr.json", "c", ".DS_Store", "Thumbs.db", "desktop.ini"):
            yield entry


def save(checks: Checks, path: FilePath, overwrite: bool) -> None:
    """Write the fit. Whatever was at the path stays whole until the new fit is."""
    check_target(path, overwrite)
    tree = to_tree(checks)
    with replacing(path) as draft:
        if Path(path).suffix.lower() == ".zarr":
            _write_zarr(tree, draft)
        else:
            netcdf.write_tree(tree, draft, _encoding(tree, _netcdf_options))


def _netcdf_options(nbytes: int) -> dict[str, Any]:
    least, most = _COMPRESSED_BYTES
    compression = {"zlib": True, "complevel": 1, "shuffle": True} if least < nbytes <= most else {}
    return {"fletcher32": True} | compression


def _encoding(tree: xr.DataTree, options: Callable[[int], Any]) -> dict[str, dict[Any, Any]]:
    """The options, a checksum above all, of every array of numbers, given its size in bytes."""
    return {
        node.path: {
            name: options(variable.nbytes)
            for name, variable in node.to_dataset(inherit=False).variables.items()
            if variable.dtype.kind in "biuf" and variable.ndim and variable.size
        }
        for node in tree.subtree
    }


def _write_zarr(tree: xr.DataTree, path: Path) -> None:
    from zarr.codecs import ZstdCodec

    encoding = _encoding(tree, lambda _: {"compressors": (ZstdCodec(level=1, checksum=True),)})
    with warnings.catch_warnings():
        # xarray looks for consolidated metadata first, and warns every reader if there is none.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        # With every chunk written, one that is absent can only have been lost.
        tree.to_zarr(path, zarr_format=3, encoding=encoding, write_empty_chunks=True)


def _require_all_chunks(path: Path) -> None:
    """Zarr would read a lost chunk as fill values."""
    import zarr

    for name, member in zarr.open_group(path, mode="r").members(max_depth=None):
        if isinstance(member, zarr.Array) and member.size:
            stored = sum(file.is_file() for file in (path / name).rglob("*")) - 1
            if stored < member.nchunks:
                raise ValueError(f"parts of {name} are missing")


def read(path: FilePath, max_bytes: float | None) -> FitContents:
    store = find_store(path)
    if store is None:
        raise CovRegError(
            f"{path} is not a saved fit: it is neither NetCDF nor Zarr, or it is damaged. Name a "
            "file that Fit.save or `covreg-xr fit` wrote."
        )
    try:
        require_format(store.attrs)
    except CovRegError as error:
        raise CovRegError(f"{path}: {error}") from None
    require_memory(path, store.nbytes, max_bytes)
    with reading(path):
        if store.engine != "zarr":
            return from_tree(xr.DataTree.from_dict(netcdf.load_groups(store.path)))
        _require_all_chunks(store.path)
        with xr.open_datatree(store.path, engine="zarr") as tree:
            return from_tree(tree.load())
