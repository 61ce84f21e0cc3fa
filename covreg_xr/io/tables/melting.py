"""Tables whose header holds times, such as dates or the twelve months, made into long ones."""

import itertools
import re
from dataclasses import replace
from typing import Any

import numpy as np

from covreg_xr.data.labels import listed
from covreg_xr.errors import CovRegError
from covreg_xr.io.tables.dates.parts import calendar_part, fits
from covreg_xr.io.tables.keys import is_identifier
from covreg_xr.io.tables.sheet import cells
from covreg_xr.io.tables.sheet.cells import SEASONS, WHOLE_YEAR, YEAR, Kind, month_of, number_in
from covreg_xr.io.tables.sheet.grid import Grid, build_grid
from covreg_xr.io.tables.structure.table import Column, Table, words_of

_NAMES = "year jan feb mar apr may jun jul aug sep oct nov dec"
_PAIRS = "dj jf fm ma am mj jj ja as so on nd"
_SUMMARY = re.compile(
    r"(?:ann\w*|year\w*|jahr|tot\w*|mean|avg|average|sum\w*|win\w*|spr\w*|aut\w*|fall|[a-z] [a-z]"
    rf"|{'|'.join(map(words_of, SEASONS))})(?: \w+)?"
)


def with_month_names(grid: Grid, notes: list[str]) -> Grid:
    """Adds a header where there are only years in order, each with twelve values."""
    if grid.cells.shape[1] < 13:
        return grid
    # NOAA's PSL puts the first and last year above the rows, and the code for a gap below them.
    spanned = int(bool(re.fullmatch(rf"{YEAR},? {YEAR}", grid.text(0))))
    texts = itertools.takewhile(re.compile(YEAR).fullmatch, grid.cells[spanned:, 0])
    years = np.array(list(texts), int)
    body = grid.part(slice(spanned, end := spanned + len(years)))
    twelve = (body.fields >= 13).all() and not (body.cells[:, 13:] != "").any()
    if not twelve or len(years) < 2 - spanned or (np.diff(years) != 1).any():
        return grid
    rows = [_NAMES.split(), *body.cells[:, :13].tolist()]
    below = [grid.texts(row) for row in range(end, len(grid.lines))]
    if not spanned:
        rows += below
        found = "There is no header, and the columns were taken as a year and its twelve months."
        notes.append(f"{found} If they are not, give header_line=0.")
    elif below and (code := number_in(below[0][0])) is not None:
        rows[1:] = [[y, *(t * (number_in(t) != code) for t in row)] for y, *row in rows[1:]]
    return build_grid(zip([0, *grid.lines[spanned:]], rows, strict=False), grid.separator)


def by_date(table: Table) -> Table | None:
    """The table as a long one, if it has a row for each series and a column for each date."""
    dated = [column for column in table.columns if cells.split_date(column.name)]
    dated = dated or [c for c in table.columns if re.fullmatch(r"(1[89]|2[01])\d\d", c.name)]
    if len(dated := [column for column in dated if column.kind <= Kind.NUMBER]) < 3:
        return None
    others = [column for column in table.columns if column not in dated]
    labels = [c for c in others if c.kind > Kind.NUMBER or is_identifier(c, table)]
    is_timed = any(c.kind in (Kind.DATE, Kind.CLOCK) or calendar_part(c) for c in others)
    by_year = dated[0].name.isdecimal()
    if is_timed or len(others) - len(labels) >= len(dated) or (by_year and not labels):
        return None
    if not (keys := [column for column in labels if len(set(column.cells)) == len(column.cells)]):
        found = "The header holds dates, but no column gives each row its own name."
        raise CovRegError(f"{found} Add one, or give time=False to read the dates as series.")
    times = np.array([column.name + "-01" * by_year for column in dated])
    return replace(_melted(table, dated, times[None], others, "value"), station=keys[0].name)


def by_month(table: Table, name: str, time: list[Column], keys: list[Column]) -> Table | None:
    """The table with a row for each month, if it has a year to a row or to a column."""
    first, *rest = table.columns
    turned = rest and first.kind == Kind.WORD and all(re.fullmatch(YEAR, c.name) for c in rest)
    if turned and not time + keys and [*map(month_of, first.cells)] == [*range(1, 13)]:
        times = _months(np.array([int(column.name) for column in rest]), np.arange(12)).T
        return _melted(table, rest, times, [], name, "F")
    # Pairs of initials, such as MA and ON, are months only as a whole set.
    pairs = dict(zip(_PAIRS.split(), range(1, 13), strict=True)) if table.find("DJ") else {}
    months = {c: month for c in table.columns if (month := month_of(c.name) or pairs.get(c.key))}
    if len(months) > 12:  # Seasons beside the months are summaries of them.
        months = {c: month for c, month in months.items() if c.name.lower() not in SEASONS}
    if sorted(months.values()) != [*range(1, 13)] or table.find("0") or table.find("13"):
        return None
    others = [column for column in table.columns if column not in months]
    named = [c for c in others if calendar_part(c) == "year"]
    year = next(iter(time or named or others), first)
    is_year = year in named and fits(year, "year") and year.numbers().min() > 99
    if {*map(calendar_part, others)} - {None, "year"} or not (is_year or year.matches(WHOLE_YEAR)):
        return None
    others = [c for c in others if c is not year and (c in keys or not _SUMMARY.fullmatch(c.key))]
    fix = "To read the columns as series, name them in columns=."
    if not keys and len(set(year.cells)) == len(year.cells):
        if lost := [column.name for column in others if column.kind == Kind.NUMBER]:
            table.notes.append(f"The months are one series, with {listed(lost)} left out. {fix}")
        others = []
    if all(column.name.isdecimal() for column in months):
        table.notes.append(f"The columns 1 to 12 were taken as the months of one series. {fix}")
    opening, offsets = next(iter(months)), np.arange(12)
    if months[opening] > 1 and (np.diff(list(months.values())) % 12 == 1).all():
        columns, offsets = list(months), offsets + months[opening] - 13
        table.notes.append(
            f"Each row starts in {opening.name!r}, and its year was taken as the one in which it "
            "ends, as a water year is. If it is the one in which it starts, add 1 to the years."
        )
    else:
        columns = sorted(months, key=months.__getitem__)
    return _melted(table, columns, _months(year.numbers().astype(int), offsets), others, name)


def _months(years: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Dates as text, on (years, months since their January)."""
    return (12 * (years[:, None] - 1970) + offsets).astype("M8[M]").astype("M8[D]").astype(str)


def _melted(
    table: Table, wide: list[Column], times: Any, others: list[Column], name: str, order: Any = "C"
) -> Table:
    """`others`, then `time`, then the cells of `wide` under `name`. `times` has each cell's."""
    shape = len(wide[0].cells), len(wide)
    row, column = np.unravel_index(np.arange(np.prod(shape)), shape, order)
    values = Column.stacked(name, wide).take(column * shape[0] + row)
    time = Column.of("time", np.broadcast_to(times, shape)[row, column], values.lines)
    return replace(table, columns=[*(one.take(row) for one in others), time, values])
