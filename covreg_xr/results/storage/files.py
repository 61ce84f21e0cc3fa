"""Saving a fit as NetCDF or Zarr, and loading it again."""

import json
import math
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from covreg_xr.errors import CovRegError
from covreg_xr.io import netcdf
from covreg_xr.io.atomic import replacing, require_replaceable, require_writable
from covreg_xr.io.files import is_fit
from covreg_xr.io.stores import FilePath, Store, as_path, find_store, reading, require_memory
from covreg_xr.results.checks.verdict import Checks
from covreg_xr.results.contents import FitContents
from covreg_xr.results.storage.tree import from_tree, require_format, to_tree

# The sizes of the arrays that NetCDF compresses. Larger ones are the data of a large field, or its
# residuals: zlib would take many seconds to save a sixth of them.
_COMPRESSED_BYTES = 2**12, 2**26
# Fits of formats 1 to 3 have no list of their names. These are the ones that they can have.
_EARLIER_NAMES = re.compile(
    r"/(:(format|format_version|written_by|model|settings|run))?"
    r"|/posterior(/(watched|variance|correlation|mean|dof|length_scale_.*)(:.*)?)?"
    r"|/covreg(:layout|:input|/(input|scaling|group_\d+)([/:].*)?)?"
    r"|/(sample_stats|observed_data|constant_data)(/.*)?"
)


def check_target(path: FilePath, overwrite: bool = False, new: FitContents | None = None) -> None:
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
    store = None if overwrite or not is_fit(path) else find_store(path)
    if store and (loss := _loss(store, new)):
        raise CovRegError(
            f"{path} holds {loss}, so it is left alone. Choose another name, or give "
            "overwrite=True to replace it."
        )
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


def _loss(store: Store, new: FitContents | None) -> str | None:
    """What would be lost with a stored fit, beyond a fit for which the new one can stand."""
    if store.engine == "zarr" and (file := next(_added_to(store.path), None)):
        return f"'{file.relative_to(store.path)}', which is no part of the fit"
    try:
        groups = store.open_groups()
        groups["/"].close()
        chains, draws = groups["/posterior"]["watched"].shape[:2]
        run, settings = (json.loads(groups["/"].attrs[name]) for name in ("run", "settings"))
        is_whole = not run["partial"] and draws >= settings["draws"]
        written = set(json.loads(groups["/covreg"].attrs.pop("written", "[]")))
    except Exception as error:
        return f"a fit that was changed or damaged ({error})"
    if not written:  # The posterior's coordinates take their names from the data.
        groups["/posterior"] = groups["/posterior"].drop_vars(groups["/posterior"].coords)
    for name in _names(groups):
        if not (name in written if written else _EARLIER_NAMES.fullmatch(name)):
            return f"'{name}', which is no part of the fit"
    is_cut = new and (new.partial or new.shape[1] < new.settings.draws)
    if new and is_cut and (is_whole or chains * draws > math.prod(new.shape)):
        return f"a fuller fit than this {'partial' if new.partial else 'thinned'} one"
    return None


def _names(groups: Mapping[str, xr.Dataset]) -> Iterator[str]:
    """The path of each group and variable, and of each attribute after a colon."""
    for path, group in groups.items():
        own = {f"{path.rstrip('/')}/{name}": one.attrs for name, one in group.variables.items()}
        for name, attrs in {path: group.attrs, **own}.items():
            yield from (name, *(f"{name}:{key}" for key in attrs))


def _added_to(node: Path) -> Iterator[Path]:
    """What is in a fit's Zarr folder, but is not Zarr's nor a file manager's."""
    for entry in node.iterdir():
        if entry.is_dir() and (entry / "zarr.json").is_file():
            yield from _added_to(entry)
        elif entry.name not in ("zarr.json", "c", ".DS_Store", "Thumbs.db", "desktop.ini"):
            yield entry


def save(checks: Checks, path: FilePath, overwrite: bool) -> None:
    """Write the fit. Whatever was at the path stays whole until the new fit is."""
    check_target(path, overwrite, checks.contents)
    tree = to_tree(checks)
    tree["covreg"].attrs["written"] = json.dumps(list(_names(tree.to_dict())))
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
            with (groups := store.open_groups())["/"]:
                return from_tree(xr.DataTree.from_dict(groups).load())
        _require_all_chunks(store.path)
        with xr.open_datatree(store.path, engine="zarr") as tree:
            return from_tree(tree.load())
