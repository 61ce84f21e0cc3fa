"""A file's cells: it is unpacked within the limits, and read as a workbook or as text."""

import bz2
import contextlib
import gzip
import lzma
import os
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from covreg_xr.errors import CovRegError
from covreg_xr.io.tables.sheet import limits
from covreg_xr.io.tables.sheet.grid import Grid
from covreg_xr.io.tables.sheet.text import read_text, width_at_start
from covreg_xr.io.tables.sheet.workbook import read_workbook
from covreg_xr.memory import require_room

Source = str | os.PathLike[str] | IO[Any]

_BLOCK = 2**22
_ZIP = b"PK\x03\x04"
_PACKED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ": lzma.open}
_PACKED |= {b"BZh%d1AY" % level: bz2.open for level in range(1, 10)}
_NOT_TABLES = {
    (b"\xd0\xcf\x11\xe0",): "an old .xls workbook, or a locked one. Save it as .xlsx or CSV",
    (b"\x89HDF", b"CDF\x01", b"CDF\x02"): "a NetCDF or HDF5 file. Open it with xarray.open_dataset",
    (b"PAR1",): "a Parquet file. Read it with pandas.read_parquet, or save it as CSV",
}


def read_grid(
    source: Source,
    limit: int = limits.MAX_BYTES,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> Grid:
    """The cells of a file or buffer, taken out of gzip, bzip2, xz or a zip of one file."""
    try:
        with _opened(source, limit) as file:
            limits.require_bytes(packed := file.seek(0, os.SEEK_END), limit)
            with _unpacked(file) as stream:
                _measure(stream, limit, packed, separator)
                stream.seek(0)
                content = stream.read()
    except (EOFError, OSError, RuntimeError, lzma.LZMAError, zipfile.BadZipFile, zlib.error) as why:
        raise CovRegError(f"The file is damaged or cut short ({why}). Copy it again.") from None
    if content.startswith(_ZIP):
        if separator or encoding:
            raise CovRegError("This is a workbook. Leave out separator= and encoding=.")
        return read_workbook(content, sheet, limit, packed)
    if sheet is not None:
        raise CovRegError("This is text, not a workbook. Leave out sheet=.")
    return read_text(content, encoding, separator)


@contextlib.contextmanager
def _opened(source: Any, limit: int) -> Iterator[IO[bytes]]:
    """The source as bytes that can be read twice. A pipe or a buffer is copied for that."""
    with contextlib.ExitStack() as stack:
        if isinstance(source, str | os.PathLike):
            try:
                source = stack.enter_context(Path(source).expanduser().open("rb"))
            except OSError as error:
                raise CovRegError(f"{error.strerror}. Check the path.") from None
            if source.seekable():
                yield source
                return
        elif not hasattr(source, "read"):
            raise CovRegError(f"Give a path or an open file, not a {type(source).__name__}.")
        file = stack.enter_context(tempfile.SpooledTemporaryFile(8 * _BLOCK))
        while block := source.read(_BLOCK):
            if isinstance(block, str):
                block = block.encode("utf-8" if file.tell() else "utf-8-sig", "replace")
            file.write(block)
            limits.require_bytes(file.tell(), limit)
        yield file


def _unpacked(file: IO[bytes]) -> IO[bytes]:
    file.seek(0)
    if (start := file.read(8)).startswith(_ZIP):
        archive = zipfile.ZipFile(file)
        members = [m for m in archive.infolist() if not m.is_dir() and "__MACOSX" not in m.filename]
        if len(members) == 1:
            return archive.open(members[0])
    file.seek(0)
    return next((_PACKED[magic](file) for magic in _PACKED if start.startswith(magic)), file)


def _measure(stream: IO[bytes], limit: int, packed: int, separator: str | None) -> None:
    """Checks the limits a block at a time, so that to refuse a file takes little memory."""
    block, size, rows, line, last = stream.read(_BLOCK), 0, 0, 0, b"\n"
    for magic, what in _NOT_TABLES.items():
        if block.startswith(magic):
            raise CovRegError(f"This is {what}.")
    is_long_text = len(block) == _BLOCK and not block.startswith(_ZIP)
    columns = width_at_start(block, separator) if is_long_text else 0
    while block:
        # Rows hold more than separators. Zeros are the high bytes of UTF-16 and UTF-32.
        kept = last + block.translate(bytes.maketrans(b"\r", b"\n"), b'\0\t ,;|"')
        in_row = np.frombuffer(kept, np.uint8) != ord("\n")
        rows, last = rows + int(np.count_nonzero(in_row[1:] > in_row[:-1])), kept[-1:]
        limits.require_line(line := 0 if b"\n" in kept[1:] else line + len(block))
        limits.require_bytes(size := size + len(block), limit, packed)
        limits.require_cells(rows, columns)
        block = stream.read(_BLOCK)
    # A cell takes 16 bytes as text, and is held twice while the rows are lined up.
    what = f"To read {rows:,} rows of {columns:,} columns"
    require_room(32 * rows * columns, what, limits.SMALLER)
