"""`cx.read_table`."""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any, Literal

import xarray as xr

from covreg_xr.data.labels import listed
from covreg_xr.errors import CovRegError, CovRegWarning
from covreg_xr.io.tables.assembly import assemble
from covreg_xr.io.tables.dates.spellings import DateReader
from covreg_xr.io.tables.dates.zones import find_zone
from covreg_xr.io.tables.layouts import join, poor_overlap
from covreg_xr.io.tables.melting import with_month_names
from covreg_xr.io.tables.numbers import Missing
from covreg_xr.io.tables.sheet.limits import MAX_BYTES, SMALLER
from covreg_xr.io.tables.sheet.source import Source, read_grid
from covreg_xr.io.tables.structure.header import find_table
from covreg_xr.io.tables.structure.names import repeated
from covreg_xr.io.tables.structure.sections import choose_table, stacked

Names = str | Sequence[str]
Code = float | str
ByColumn = Mapping[str, Code | Sequence[Code]]


def read_table(
    path: Source | Sequence[Source],
    *,
    time: Names | Literal[False] | None = None,
    x: Names | None = None,
    columns: Names | None = None,
    series: Names | None = None,
    value: Names | None = None,
    missing: Code | ByColumn | Sequence[Code | ByColumn] | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    date_format: str | None = None,
    century: int | None = None,
    time_zone: str | None = None,
    decimal: Literal[".", ","] | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    header_line: int | None = None,
    sheet: str | int | None = None,
    table: int | str | None = None,
    max_bytes: int = MAX_BYTES,
) -> xr.DataArray:
    """Read a CSV, TSV or xlsx table, as it was saved.

    The encoding, separator, decimal mark, header and dates are found from the file. Where the file
    could mean two things, the error names the option that settles it.

    Args:
        path: A path or an open file. It may be packed with gzip, bzip2, xz or zip. A list
            of them is joined by time.
        time: The column of dates; or the date and the time of day; or the year, month, day and so
            on. `False` reads the table without times.
        x: Columns of predictors. They become coordinates, and not series.
        columns: The columns to read as series. Default: every other column of numbers.
        series: For a long table, the columns that say which series a row belongs to.
        value: For a long table, the columns of values.
        missing: Codes for a missing value, such as `-200`, beside `NA`, `ND` and the like. A
            dict, such as `{"WSPD": 99}`, gives codes by column, as does the text `"WSPD=99"`.
        date_order: The order of a date such as 03/04/2020.
        date_format: A `strptime` format, for dates that are not recognised.
        century: The century of the first date, such as `1900`, where years have two digits.
        time_zone: The zone of times on a local clock, such as `"Europe/London"` or `"+01:00"`.
            They come back in UTC.
        decimal: The decimal mark.
        separator: The character between fields. `" "` stands for any run of blanks.
        encoding: For a file without a byte-order mark, in place of a guess.
        header_line: The line of the column names, counted from 1; 0 if there are none.
        sheet: A workbook's sheet, by name or counted from 1.
        table: One of several tables in a file: its number from 1, or words from its title.
        max_bytes: The largest file to read, by its unpacked size.

    Returns:
        Floats on `(time, series)`, or on `(row, series)` where there are no times. Columns of text
        become coordinates.
    """
    roles = {"time": time, "x": x, "columns": columns, "series": series, "value": value}
    codes = Missing(missing)
    if time_zone is not None:
        find_zone(time_zone)

    def read(source: Source, name: str, notes: list[str]) -> xr.DataArray:
        reader = DateReader(date_order, date_format, century, notes, time_zone)
        grid = read_grid(source, max_bytes, separator, encoding, sheet)
        tables = {}
        for station, part in choose_table(grid, table, header_line, notes).items():
            part = with_month_names(part, notes) if header_line is None else part
            tables[station] = find_table(part, header_line, notes)
        whole = stacked(tables) if len(tables) > 1 else tables[station]
        array = assemble(whole, name, reader, decimal, codes, **roles)
        labels = (c.values for c in array.coords.values() if grid.guess and c.dtype.kind in "OU")
        if texts := {text for own in labels for text in map(str, own) if not text.isascii()}:
            notes.append(
                f"The file does not say its encoding. It was read as {grid.guess}, which gives "
                f"{listed(sorted(texts), 3)}. Give encoding={grid.guess!r} to confirm it, or "
                "another."
            )
        return array

    sources: list[Any] = list(path) if isinstance(path, list | tuple) else [path]
    if not sources:
        raise CovRegError("The list of files is empty. Check the pattern that made it.")
    paths = [os.fspath(one) if isinstance(one, str | os.PathLike) else "" for one in sources]
    names = ["value"] if paths == [""] else _short_names(paths)
    arrays, doubts = {}, []
    for source, where, name in zip(sources, paths, names, strict=True):
        where = where or (name if len(sources) > 1 else "")
        prefix, notes = where and f"{where}: ", list[str]()
        try:
            arrays[name] = read(source, name, notes)
        except CovRegError as error:
            raise CovRegError(f"{prefix}{error}") from None
        except MemoryError:
            raise CovRegError(f"{prefix}The table does not fit in memory. {SMALLER}") from None
        doubts += [prefix + note for note in notes]
    codes.require_used()
    array = join(arrays) if len(arrays) > 1 else arrays[names[0]]
    for doubt in doubts + (poor_overlap(array) if len(arrays) > 1 else []):
        warnings.warn(doubt, CovRegWarning, stacklevel=2)
    return array


def _short_names(paths: list[str]) -> list[str]:
    """Each file's name without its suffix, or with as much more as tells them apart."""
    whole = [PurePath(path or f"file {i}") for i, path in enumerate(paths, 1)]
    bare = [p.with_suffix("") if p.suffix in (".gz", ".bz2", ".xz", ".zip") else p for p in whole]
    stems, folders = [p.stem for p in bare], [f"{p.parent.name}/{p.stem}" for p in bare]
    for names in (stems, folders, [p.name for p in whole], list(map(str, whole))):
        if not repeated(names):
            return names
    raise CovRegError(f"The files include {listed(repeated(names))} twice. Name each once.")
