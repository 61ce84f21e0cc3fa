"""Tables with a year to a row and a month to a column, as climate indices are published."""

from __future__ import annotations

import re

import numpy as np

from covreg_xr.data.labels import listed
from covreg_xr.io.tables.dates.parts import YEAR, are_years, calendar_part, numbers
from covreg_xr.io.tables.sheet.cells import Kind, month_number, parse_number
from covreg_xr.io.tables.sheet.grid import TEXT, Grid, build_grid
from covreg_xr.io.tables.structure.table import Column, Table

_NAMES = "year jan feb mar apr may jun jul aug sep oct nov dec"
_INITIALS = "djfmamjjasondj"
# Running means of three months, each dated by its middle one.
_SEASONS = [_INITIALS[month : month + 3] for month in range(12)]
_SUMMARY = re.compile(
    r"(?:ann\w*|year\w*|jahr|tot\w*|mean|avg|average|sum\w*|win\w*|spr\w*|aut\w*|fall|[a-z] [a-z]"
    rf"|{'|'.join(_SEASONS)})(?: \w+)?"
)


def whole_years(grid: Grid, add_header: bool, notes: list[str]) -> Grid:
    """A grid of years under a header, and with its last row as long as the rest."""
    if grid.separator is None or len(grid.cells) < 2 or grid.cells.shape[1] < 13:
        return grid
    if _is_year_row(grid, len(grid.cells) - 1) and grid.fields[-1] < 13:
        above = [list(filter(None, row)) for row in grid.cells[:50, :15].tolist()]
        # The year in progress. Between blanks, its last value might belong to a further column.
        further = grid.fields[-2] - 13
        if further in (0, 1) and any(_in_order(row[-12 - further :][:12]) for row in above):
            if further:
                notes.append(
                    f"Line {grid.lines[-1]} is short, and its values were taken as the year's "
                    "first months. If the last of them is for the whole year, remove it."
                )
            grid.fields[-1] = grid.fields[-2]
    return _headed(grid, notes) if add_header else grid


def _is_year_row(grid: Grid, row: int) -> bool:
    return bool(re.fullmatch(YEAR, grid.cells[row, 0]))


def _in_order(names: list[str]) -> bool:
    return [_month(name) for name in names] == list(range(1, 13))


def _headed(grid: Grid, notes: list[str]) -> Grid:
    """Names the columns where there are only years in order, each with twelve values.

    NOAA's Physical Sciences Laboratory puts the first and last year above such rows, and the code
    for a gap below them.
    """
    opening = [text for text in grid.cells[0].tolist() if text]
    spanned = len(opening) == 2 and all(re.fullmatch(YEAR, text) for text in opening)
    start = end = int(spanned)
    while end < len(grid.cells) and _is_year_row(grid, end):
        if np.count_nonzero(grid.cells[end] != "") > 13 or grid.fields[end] < 13:
            return grid
        end += 1
    years = grid.cells[start:end, 0].astype(int)
    if len(years) < 2 - spanned or (np.diff(years) != 1).any():
        return grid
    cells = grid.cells[start:end, :13].copy()
    if spanned:
        if end < len(grid.cells) and (code := _number(grid.cells[end, 0])) is not None:
            cells[:, 1:][np.vectorize(_number, otypes=[float])(cells[:, 1:]) == code] = ""
    elif end < len(grid.cells):
        return grid
    else:
        notes.append(
            "There is no header, and the columns were taken as the year and its twelve months. If "
            "they are not, give header_line=0."
        )
    lines = [0, *grid.lines[start:end].tolist()]
    return build_grid(zip(lines, [_NAMES.split(), *cells.tolist()], strict=True), grid.separator)


def _number(text: str) -> float | None:
    return parse_number(text, "." if "." in text else ",")


def _month(name: str) -> int | None:
    name = name.lower()
    if number := re.fullmatch(r"(?:m|month|mon)?[ _]?(0?[1-9]|1[0-2])月?", name):
        return int(number[1])
    return month_number(re.sub(r" ?[(\[].*", "", name))


def _month_columns(columns: list[Column]) -> dict[Column, int]:
    names = [column.name.lower() for column in columns]
    if set(_SEASONS) <= set(names) and not any(map(_month, names)):
        return {columns[names.index(name)]: month for month, name in enumerate(_SEASONS, 1)}
    found = {column: month for column in columns if (month := _month(column.name))}
    numbered_on = "13" in names or "0" in names
    return found if sorted(found.values()) == list(range(1, 13)) and not numbered_on else {}


def by_month(table: Table, name: str, time: list[Column], keys: list[Column]) -> Table | None:
    """The table with a row for each month, in columns `time` and `name`, if it has a year to a row.

    Args:
        time: The column of years, if the user has named it.
        keys: The columns that name the series of a long table.
    """
    table = table if time or keys else _turned(table)
    months = _month_columns(table.columns) if len(table.columns) > 12 else {}
    others = [column for column in table.columns if column not in months]
    named = [column for column in others if calendar_part(column) == "year"]
    year = next((c for c in time or named or others[:1] if months and _holds_years(c)), None)
    if year is None or any(calendar_part(column) not in (None, "year") for column in others):
        return None
    others = [c for c in others if c is not year and (c in keys or not _SUMMARY.fullmatch(c.key))]
    if not keys and len(set(year.cells)) == len(year.cells):
        if lost := [column.name for column in others if column.kind == Kind.NUMBER]:
            table.notes.append(
                f"The twelve months were read as one series, and {listed(lost)} left out. To read "
                "the columns as series, name them in columns=."
            )
        others = []
    if all(column.name.isdecimal() for column in months):
        table.notes.append(
            "The columns 1 to 12 were taken as the months of one series. If they are series, name "
            "them in columns=."
        )
    offsets = _offsets(months, table.notes)
    columns = sorted(months, key=offsets.__getitem__)
    since_1970 = 12 * (numbers(year).astype(int)[:, None] - 1970) + sorted(offsets.values())
    lines = np.column_stack([column.lines for column in columns]).ravel()
    dates = since_1970.ravel().astype("M8[M]").astype("M8[D]").astype(str).astype(TEXT)
    cells = np.column_stack([column.cells for column in columns]).ravel()
    typed = None if year.typed is None else np.column_stack([c.typed for c in columns]).ravel()  # type: ignore[misc]
    rows = np.arange(len(year.cells)).repeat(12)
    melted = [Column("time", dates, lines), Column(name, cells, lines, typed, columns[0].units)]
    return Table([*(c.take(rows) for c in others), *melted], table.separator, table.notes)


def _turned(table: Table) -> Table:
    """With a year to a row, if it has a year to a column and a month to a row."""
    first, *years = table.columns
    if len(first.cells) != 12 or not years or not all(re.fullmatch(YEAR, c.name) for c in years):
        return table
    if first.kind != Kind.WORD or not _in_order(first.cells.tolist()):
        return table
    lines, cells = first.lines[:1].repeat(len(years)), np.stack([c.cells for c in years], axis=1)
    typed = [None] * 12 if first.typed is None else np.stack([c.typed for c in years], axis=1)  # type: ignore[misc]
    columns = [Column("year", np.array([c.name for c in years], TEXT), lines)]
    for name, line, row, numeric in zip(first.cells, first.lines, cells, typed, strict=True):
        columns.append(Column(name, row, np.full(len(years), line), numeric))
    return Table(columns, table.separator, table.notes)


def _holds_years(column: Column) -> bool:
    return are_years(column) or (
        calendar_part(column) == "year" and all(re.fullmatch(r"\d{3,4}", t) for t in column.cells)
    )


def _offsets(months: dict[Column, int], notes: list[str]) -> dict[Column, int]:
    """Each column's months since January of its row's year."""
    order = list(months.values())
    if order[0] == 1 or (np.diff(order) % 12 != 1).any():
        return {column: month - 1 for column, month in months.items()}
    first = next(iter(months))
    notes.append(
        f"Each row starts in {first.name!r}, and its year was taken as the one in which it ends, "
        "as a water year is. If it is the one in which it starts, add 1 to the years."
    )
    return {column: order[0] - 13 + i for i, column in enumerate(months)}
