"""Where the header and the body lie, among titles, units, totals and footnotes."""

from __future__ import annotations

import re

import numpy as np

from covreg_xr.errors import CovRegError
from covreg_xr.io.tables.sheet.cells import GAPS, Kind, folded, kind_of
from covreg_xr.io.tables.sheet.grid import Grid
from covreg_xr.io.tables.structure.names import column_names, is_group_row, repeated
from covreg_xr.io.tables.structure.shape import TableShape, are_units
from covreg_xr.io.tables.structure.table import Column, Table

_HEAD_ROWS = 600
_TOTAL = re.compile(
    r"(?:grand |sub)?(?:totals?|totale|totaal|sum|summe|somme|suma|gesamt|average|avg|mean|median"
    r"|mittelwert|moyenne|min|max|minimum|maximum|sd|std|stdev|count):?"
)


def find_table(grid: Grid, header_line: int | None, notes: list[str]) -> Table:
    if not len(grid.cells):
        raise CovRegError("The file is empty. Export it again.")
    if header_line is None:
        shape = TableShape(grid, 0)
        header = _find_header(shape, notes)
    else:
        header = _given_header(grid, header_line)
        shape = TableShape(grid, min(header + 1, len(grid.cells) - 1))
    rows = _body(shape, header, notes)
    if not len(rows) or not shape.valued.any():
        raise CovRegError(
            "There are no rows of numbers below the header. Check the export, or name the "
            "field separator, as in separator=';'."
        )
    names = column_names(grid, header, rows)
    _check_fields(grid, header, names, rows, notes)
    below = [grid.cells[row].tolist() for row in range(header + 1, rows[0])] if header >= 0 else []
    units = next(filter(are_units, below), [""] * len(names))
    chosen = slice(rows[0], rows[-1] + 1) if np.ptp(rows) < len(rows) else rows
    cells, lines = grid.cells[chosen], grid.lines[chosen]
    typed = None if grid.typed is None else grid.typed[chosen]
    filled = (cells != "").any(axis=0)
    columns = [
        Column(
            name or f"column {i + 1}",
            cells[:, i],
            lines,
            None if typed is None else typed[:, i],
            "" if units[i].lower() in GAPS else units[i].strip("()[]:-"),
            named=bool(name),
        )
        for i, name in enumerate(names)
        if name or filled[i]
    ]
    return Table(columns, grid.separator, notes)


def _given_header(grid: Grid, line: int) -> int:
    if line == 0:
        return -1
    if isinstance(line, bool) or line not in grid.lines.tolist():
        raise CovRegError(
            f"There is no text on line {line!r}. Give header_line= the header's line, counted "
            "from 1, or 0 if there is no header."
        )
    return int(np.searchsorted(grid.lines, line))


def _find_header(shape: TableShape, notes: list[str]) -> int:
    """The row that names the columns best, above the first long run of data; −1 for none."""
    grid, longest, start, run = shape.grid, 0, 1, 0
    for row in range(min(len(grid.cells), _HEAD_ROWS)):
        run = run + 1 if shape.is_data(row) else 0
        if run > longest:
            longest, start = run, row + 1 - run
        if longest == 12:
            break
    header = max(reversed(range(start)), key=shape.naming, default=-1)
    if header >= 0 and shape.naming(header):
        # A header that comes again belongs to a file joined to this one.
        header = next(r for r in range(start) if (grid.cells[r] == grid.cells[header]).all())
        while header + 1 < start and is_group_row(grid, header, header + 1):
            if shape.count(header + 1)[0] and grid.cells[header + 1, shape.columns[0]]:
                break
            header += 1
        above = [r for r in range(header) if shape.is_data(r) and shape.count(r)[0] > 1]
        adjacent = header and grid.lines[header] - grid.lines[header - 1] == 1
        grouped = repeated(grid.cells[header].tolist()) or is_group_row(grid, header - 1, header)
        if adjacent and not grouped:
            above += [header - 1] * (shape.naming(header - 1) == shape.naming(header))
        if above:
            notes.append(
                f"Line {grid.lines[header]} was taken as the header, and line "
                f"{grid.lines[above[0]]}, which may belong to the table, was left out. Give "
                f"header_line={grid.lines[header]} to confirm it, or another line."
            )
        return header
    first = next((r for r in range(start) if shape.is_data(r)), start)
    if shape.date is not None and first == 0:
        return -1
    line = grid.lines[min(first, len(grid.lines) - 1)]
    raise CovRegError(
        f"Cannot tell whether line {line} is a header or data. Give header_line={line} if it "
        "names the columns, or header_line=0 if the table has no header."
    )


def _body(shape: TableShape, header: int, notes: list[str]) -> np.ndarray:
    """The rows below the header, less comments, units, repeats of the header, and the footer."""
    cells, lines = shape.grid.cells, shape.grid.lines
    rows = np.arange(header + 1, len(cells))
    first = cells[rows, shape.columns[0]]
    comments = np.strings.startswith(first, "#")
    comments[comments] = [not shape.is_data(row) for row in rows[comments]]
    repeats = (first == cells[header, shape.columns[0]]) & (header >= 0)
    repeats[repeats] = (cells[rows[repeats]] == cells[header]).all(axis=1)
    rows = rows[~comments & ~repeats]
    while len(rows) and not shape.count(rows[0])[0]:
        texts = cells[rows[0]].tolist()
        if shape.is_data(rows[0]) and any(text.strip("-:=") for text in texts):
            break
        if not are_units(texts) and np.count_nonzero(texts) > 1:
            notes.append(
                f"Line {lines[rows[0]]}, below the header, has no numbers and was left out. If it "
                f"names the columns, give header_line={lines[rows[0]]}."
            )
        rows = rows[1:]
    while len(rows) and _ends_in_footer(shape, rows, notes):
        rows = rows[:-1]
    return rows


def _ends_in_footer(shape: TableShape, rows: np.ndarray, notes: list[str]) -> bool:
    grid, last = shape.grid, rows[-1]
    if shape.date is not None and shape.is_data(last):
        return False
    texts = grid.cells[last, shape.columns].tolist()
    word = next((text for text in texts if kind_of(text) == Kind.WORD), "")
    if _TOTAL.fullmatch(folded(word)) and (grid.cells[rows[-50:]] == word).sum() == 1:
        notes.append(f"Line {grid.lines[last]}, {word!r}, is a summary and was left out.")
        return True
    values = shape.count(last)[0]
    is_sentence = " " in word and word == texts[0] and grid.fields[last] < grid.fields[rows[0]]
    if not shape.is_data(last) and is_sentence:
        return True
    if values or np.count_nonzero(texts) < 2:
        return not values
    if not shape.is_data(last) and shape.date is None:
        notes.append(f"Line {grid.lines[last]}, at the end, has no numbers and was left out.")
    return not shape.is_data(last)


def _check_fields(
    grid: Grid, header: int, names: list[str], rows: np.ndarray, notes: list[str]
) -> None:
    """A field too many or too few moves values into the wrong columns."""
    if grid.separator is None:
        return
    named = max((i + 1 for i, name in enumerate(names) if name), default=0)
    usual = int(np.bincount(grid.fields[rows]).argmax())
    width = max(named, grid.fields[header]) if header >= 0 else usual
    beyond = (grid.cells[rows, named or usual :] != "").any(axis=1)
    long = beyond & (grid.fields[rows] > width)
    short = grid.fields[rows] < (named or usual)
    if not (long | short).any():
        return
    row = rows[np.argmax(long if long.any() else short)]
    found = f"Line {grid.lines[row]} has {grid.fields[row]} fields, where {width} are expected."
    if long.any() or short.all() or grid.separator == " ":
        raise CovRegError(
            f"{found} Put quotes round values that contain {grid.separator!r}, or set separator= "
            "or header_line=."
        )
    notes.append(
        f"{found} The last values of {short.sum()} such lines were taken as missing. Check that "
        "the file is not cut short."
    )
