"""Users' files: opening data of any format, telling fits apart, and exporting tables."""

import contextlib
import io
import math
import os
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from covreg_xr.data.labels import listed
from covreg_xr.errors import CovRegError, CovRegWarning
from covreg_xr.io import netcdf
from covreg_xr.io.atomic import replacing
from covreg_xr.io.joining import join_datasets
from covreg_xr.io.stores import FilePath, Store, find_store, reading, require_memory, unpack
from covreg_xr.io.tables import read_table
from covreg_xr.io.tables.sheet.limits import MAX_BYTES

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx")
_SHEET_SHAPE = (1_048_576, 16_384)


def is_fit(path: FilePath) -> bool:
    """Whether the path holds a saved fit. A missing or unreadable file does not."""
    with contextlib.suppress(CovRegError):
        store = find_store(path)
        return store is not None and store.is_fit
    return False


def open_data(path: FilePath, **options: Any) -> xr.Dataset | xr.DataArray:
    """What `open_parts` gives, joined if there are several."""
    parts, notes = open_parts(path, **options), list[str]()
    data = join_datasets(parts, notes) if len(parts) > 1 else next(iter(parts.values()))
    for note in notes:
        warnings.warn(note, CovRegWarning, stacklevel=2)
    return data


def open_parts(path: FilePath, *, max_bytes: float | None = None, **options: Any) -> dict[str, Any]:
    """By name: NetCDF or Zarr as a lazy Dataset, each NetCDF file of a zip, or a table's DataArray.

    Args:
        max_bytes: The most that the data may take unpacked. Default: the free memory. Tables, zips
            and coordinates, which are read at once, have a limit of their own too.
        options: As for `read_table`.
    """
    store = find_store(path)
    eager_limit = int(min(MAX_BYTES, math.inf if max_bytes is None else max_bytes))
    if store is None and Path(path).suffix.lower() not in netcdf.SUFFIXES:
        return {str(path): read_table(path, max_bytes=eager_limit, **options)}
    store = _of_data(path, store)
    if given := [f"{name}=" for name, value in options.items() if value is not None]:
        raise CovRegError(f"{path} is not a table. Leave out {', '.join(given)}.")
    require_memory(path, store.nbytes, max_bytes)
    with reading(path):
        if store.engine not in ("zip", "gzip"):
            return {str(path): _open_store(store)}
        with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as opened:
            files = {f"{path}/{n}": f for n, f in unpack(store, folder, eager_limit).items()}
            stores = {name: _of_data(name, find_store(file)) for name, file in files.items()}
            for limit in (max_bytes, None):
                require_memory(path, sum(one.nbytes for one in stores.values()), limit)
            return {n: opened.enter_context(_open_store(one)).load() for n, one in stores.items()}


def _of_data(path: FilePath, store: Store | None) -> Store:
    if store is None:
        raise CovRegError(
            f"{path} is not a NetCDF file, nor a zip of some: it may be empty, a failed "
            "download, or GRIB. Copy it again, or download it as NetCDF."
        )
    if store.is_fit:
        raise CovRegError(f"{path} is a saved fit, not data. Open it with cx.load.")
    require_memory(path, max((n for n, dims in store.sizes if dims == 1), default=0), MAX_BYTES)
    return store


def _open_store(store: Store) -> xr.Dataset:
    try:
        groups = store.open_groups(decode_timedelta=False)
    except (ValueError, OverflowError) as error:
        groups = store.open_groups(decode_timedelta=False, decode_times=False)
        warnings.warn(
            f"The times in {store.path.name} are left as plain numbers: "
            f"{str(error).split('. Try')[0]}. Give lengths and periods in those numbers.",
            CovRegWarning,
            stacklevel=3,
        )
    filled = [name for name, group in groups.items() if group.data_vars]
    if "/" in filled:
        return groups["/"]
    if len(filled) == 1:
        data = xr.DataTree.from_dict(groups)[filled[0]].to_dataset()
        data.set_close(groups["/"].close)
        return data
    groups["/"].close()
    found = f"data in several groups, {listed(filled)}" if filled else "no data variables"
    raise CovRegError(
        f"{store.path.name} holds {found}. Save the data to fit in a file of its own."
    )


def table_suffix(path: FilePath) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in TABLE_SUFFIXES:
        raise CovRegError(f"Cannot tell the format of {path}. End it in {listed(TABLE_SUFFIXES)}.")
    return suffix


def write_table(frame: pd.DataFrame, target: Any) -> None:
    """Write CSV, TSV or xlsx, by the suffix; a buffer gets CSV. A named index is written too.

    No label can become a formula. In a workbook each is a text cell; in text, one that starts with
    `=`, `+`, `-` or `@` gets a leading apostrophe, which `read_table` takes off again.
    """
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    suffix = table_suffix(target) if isinstance(target, str | os.PathLike) else None
    if suffix == ".xlsx":
        with replacing(target) as draft:
            return _write_workbook(frame, draft)
    safe = frame.rename(columns=_guard)
    for i in (i for i, dtype in enumerate(frame.dtypes) if dtype.kind in "OUT"):
        safe.isetitem(i, frame.iloc[:, i].astype(object).map(_guard))
    text = safe.to_csv(index=False, sep="\t" if suffix == ".tsv" else ",", lineterminator="\n")
    # Without the byte-order mark, Excel garbles all but ASCII.
    encoded = text.encode("utf-8" if text.isascii() else "utf-8-sig")
    if suffix is None:
        target.write(text if isinstance(target, io.TextIOBase) else encoded)
    else:
        with replacing(target) as draft:
            draft.write_bytes(encoded)


def _guard(value: Any) -> Any:
    # A spreadsheet that expects another separator starts a new cell after it.
    return re.sub(r"(^|[;\t\r\n])(?=\s*[-+=@])", r"\1'", value) if isinstance(value, str) else value


def _write_workbook(frame: pd.DataFrame, path: Path) -> None:
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    if len(frame) >= _SHEET_SHAPE[0] or frame.shape[1] > _SHEET_SHAPE[1]:
        raise CovRegError(
            f"A table of {len(frame):,} × {frame.shape[1]:,} does not fit on a sheet. Write it as "
            ".csv, or select less."
        )
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()

    def cell(value: Any) -> Any:
        if pd.isna(value) is True:
            return None
        if isinstance(value, int | float | np.number) and np.isfinite(value):
            return value
        if isinstance(value, pd.Timestamp) and value.tz is None and value.year > 1900:
            return value.to_pydatetime(warn=False)
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", str(value)))
        text.data_type = "s"
        return text

    sheet.append([cell(str(name)) for name in frame.columns])
    for row in frame.itertuples(index=False, name=None):
        sheet.append([cell(value) for value in row])
    book.save(path)
