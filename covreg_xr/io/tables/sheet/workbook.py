"""A sheet of an xlsx workbook as a rectangle of cells."""

import datetime
import io
import itertools
import re
import warnings
import zipfile
from typing import Any

import numpy as np

from covreg_xr.data.labels import listed
from covreg_xr.errors import CovRegError
from covreg_xr.io.tables.sheet import limits
from covreg_xr.io.tables.sheet.cells import Kind, are_values, kind_of
from covreg_xr.io.tables.sheet.grid import Grid, Rows, build_grid

_FILLED = re.compile(rb'c r="([A-Z]+)(\d+)"[^>]*(?<!/)><(?!/)')
_MERGED = re.compile(rb'mergeCell ref="([A-Z]+)(\d+):[A-Z]+(\d+)"')
_FORMULA = re.compile(rb'c r="[A-Z]+(\d+)"[^>]*><(?:\w+:)?f\b[^<]*(?:</[\w:]+>)?(<[\w:]+>[^<])?')


def read_workbook(content: bytes, wanted: str | int | None, limit: int, packed: int) -> Grid:
    """The sheet that is `wanted`, or the only one with a table. `packed` is the file's size."""
    import openpyxl

    numbers: dict[int, np.ndarray] = {}
    try:
        archive = zipfile.ZipFile(file := io.BytesIO(content))
        if "xl/workbook.xml" not in archive.namelist():
            found = "This is an archive of several files, or a workbook that is not .xlsx."
            raise CovRegError(f"{found} Unpack it, or save it as .xlsx or CSV.")
        # zipfile never yields more than a member's declared size, so the sum is a true bound.
        limits.require_bytes(sum(member.file_size for member in archive.infolist()), limit, packed)
        # openpyxl warns of styles and extensions, which do not touch the values.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            sheet = _choose(openpyxl.load_workbook(file, read_only=True, data_only=True), wanted)
            merged = _survey(sheet)
            grid = build_grid(_rows(sheet, numbers, limit, packed), None)
    except (CovRegError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets its parsers' errors through, of any type.
        raise CovRegError(f"The workbook is damaged ({error}). Save it again.") from None
    for row, line in zip(grid.typed, grid.lines, strict=True):
        row[: len(numbers[line])] = numbers[line]
    _fill_down(grid, merged)
    return grid


def _choose(book: Any, wanted: str | int | None) -> Any:
    names = [sheet.title for sheet in book.worksheets]
    if wanted is not None:
        known = {str(i): name for i, name in enumerate(names, 1)} | {name: name for name in names}
        if str(wanted) not in known:
            fix = f"Give sheet= one of {listed(names)}, or its number from 1."
            raise CovRegError(f"There is no sheet {wanted!r}. {fix}")
        return book[known[str(wanted)]]
    visible = [name for name in names if book[name].sheet_state == "visible"] or names
    tables = [name for name in visible if len(visible) == 1 or _holds_table(book[name])]
    if len(tables) > 1:
        fix = f"Choose one, as in sheet={tables[0]!r}."
        raise CovRegError(f"The sheets {listed(tables)} all hold tables. {fix}")
    return book[(tables or visible)[0]]


def _holds_table(sheet: Any) -> bool:
    start = itertools.islice(_rows(sheet, {}, limits.MAX_BYTES), 300)
    kinds = ([kind_of(text.strip()) for text in row[:100]] for _, row in start)
    return sum(Kind.NUMBER in row and are_values(np.array(row)).sum() > 1 for row in kinds) > 1


def _survey(sheet: Any) -> list[tuple[int, int, int]]:
    """The column, first line and last line of each merged cell.

    Refuses too many cells, and formulas that have no values. openpyxl tells these things only once
    it holds every cell in memory, so they are read from the sheet's XML.
    """
    from openpyxl.utils import column_index_from_string as number

    merged, rows, width, unanswered, answered, rest = [], set[bytes](), 0, 0, False, b""
    with sheet._get_source() as file:
        while block := file.read(2**22) or (rest and b"row>"):
            xml, _, rest = (rest + block).rpartition(b"row>")
            limits.require_line(len(rest))
            rows.update(row for _, row in _FILLED.findall(xml))
            width = max([width, *(number(c.decode()) for c in dict(_FILLED.findall(xml)))])
            limits.require_cells(len(rows), width)
            merged += [(number(c.decode()) - 1, int(a), int(b)) for c, a, b in _MERGED.findall(xml)]
            for line, value in _FORMULA.findall(xml):
                unanswered, answered = unanswered or int(line), answered or bool(value)
    if unanswered and not answered:
        fix = "Open the workbook in a spreadsheet program and save it again."
        raise CovRegError(f"The formulas from row {unanswered} on have no saved values. {fix}")
    return merged


def _rows(sheet: Any, numbers: dict[int, np.ndarray], limit: int, packed: int = 0) -> Rows:
    """The rows as text. Notes in `numbers` which cells of each line were numbers."""
    sheet.reset_dimensions()  # Some programs record them wrongly, which would cut the sheet short.
    size = 0
    for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
        if line > 2**20:
            raise ValueError("it has more rows than a sheet can")
        texts = [_text(value) for value in row]
        while texts and not texts[-1]:
            texts.pop()
        # The file holds a text once, however many cells show it.
        limits.require_bytes(size := size + sum(map(len, texts)), limit, packed)
        if texts:
            numbers[line] = np.array([type(value) in (int, float) for value in row[: len(texts)]])
            yield line, texts


def _text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    text = "" if value is None else str(value)
    return text.removesuffix(".0" if isinstance(value, float) else " 00:00:00")


def _fill_down(grid: Grid, merged: list[tuple[int, int, int]]) -> None:
    """Repeats a label, such as a station's name, in the rows that its cell is merged over."""
    labelled = set()
    for column, first, last in sorted(merged):
        top, end = np.searchsorted(grid.lines, [first, last + 1])
        rows = [row for row in range(top, end) if are_values(grid.kinds(row)).any()]
        if top not in rows or column >= grid.fields[top]:
            continue
        # A number holds for each row only where it spans the same rows as a label, as a latitude.
        is_measured = grid.typed[top, column] and any(grid.cells[top, :column].tolist())
        if not is_measured or (top, end) in labelled:
            labelled.add((top, end))
            grid.cells[rows, column] = grid.cells[top, column]
            grid.typed[rows, column] = grid.typed[top, column]
