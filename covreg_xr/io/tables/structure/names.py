"""The columns' names, from a header of one row or of several with merged cells."""

from __future__ import annotations

import itertools
import re
from collections import Counter

import numpy as np

from covreg_xr.data.labels import listed
from covreg_xr.errors import CovRegError
from covreg_xr.io.tables.dates.parts import YEAR
from covreg_xr.io.tables.sheet.cells import Kind, kind_of, month_number
from covreg_xr.io.tables.sheet.grid import Grid
from covreg_xr.io.tables.structure.shape import are_units
from covreg_xr.io.tables.structure.table import label

_MOST_LEVELS = 4


def repeated(names: list[str]) -> list[str]:
    return [name for name, count in Counter(names).items() if name and count > 1]


def is_group_row(grid: Grid, upper: int, lower: int) -> bool:
    """Whether a cell of one row spans several of the next. A merged cell fills only its first."""
    if upper < 0 or grid.lines[lower] - grid.lines[upper] != lower - upper:
        return False
    texts = grid.cells[lower].tolist()
    if are_units(texts) and (texts[0] or not repeated(texts)):
        return False
    above, below = grid.cells[upper] != "", grid.cells[lower] != ""
    # A title starts in the table's first column, and a group of series does not.
    first = int(np.argmax(above | below)) + 1
    return bool(
        (above[first:-1] & below[first:-1] & ~above[first + 1 :] & below[first + 1 :]).any()
    )


def column_names(grid: Grid, header: int, rows: np.ndarray) -> list[str]:
    """The name of each column, or nothing, given the header's last row and the body's rows."""
    if header < 0:
        return [""] * grid.cells.shape[1]
    names = [label(text) for text in grid.cells[header].tolist()]
    names[0] = re.sub(r"^#(?: |(?=(?i:date|time|y)))", "", names[0])
    if _lacks_row_names(grid, header, rows, names[0]):
        names = ["", *names[:-1]]
    levels = range(header - 1, max(header - _MOST_LEVELS, -1), -1)
    above = list(itertools.takewhile(lambda r: np.count_nonzero(grid.cells[r] != "") > 1, levels))
    if above and is_group_row(grid, header - 1, header):
        names = _lowered(grid, above, names, rows)
        if are_units(grid.cells[header].tolist()):
            return _distinct(grid, header, _joined([header - 1], grid, header, names))
    choices = [above[: depth + 1] for depth in range(len(above))]
    if header + 1 < rows[0] and np.count_nonzero(grid.cells[header + 1] != "") > 1:
        choices.insert(1, [header + 1])
    # The fewest rows of groups that tell equal names apart.
    joined = (_joined(groups, grid, header, names) for groups in choices)
    distinct = (one for one in itertools.chain([names], joined) if not repeated(one))
    return _distinct(grid, header, next(distinct, names))


def _lacks_row_names(grid: Grid, header: int, rows: np.ndarray, first_name: str) -> bool:
    """R leaves the column of row names out of the header, and an index its column of years."""
    if not grid.separator or (grid.fields[rows] != grid.fields[header] + 1).any():
        return False
    first, last = grid.cells[rows[:50], 0], grid.cells[rows, grid.fields[header]]
    counts = first.tolist() == [str(i + 1) for i in range(len(first))]
    years = month_number(first_name) and all(re.fullmatch(YEAR, text) for text in first)
    # Between commas, the field too many could as well come from a decimal comma.
    words = grid.separator != "," and len(set(first.tolist())) == len(first)
    words = words and {kind_of(text) for text in first.tolist()} == {Kind.WORD}
    words = words and Kind.WORD not in map(kind_of, grid.cells[rows[:50], 1].tolist())
    row_names = counts or years or words or kind_of(first[0]) == Kind.DATE
    return bool(row_names) and (last != "").any() and not re.search("(?i)date|time", first_name)


def _lowered(grid: Grid, above: list[int], names: list[str], rows: np.ndarray) -> list[str]:
    """With the names of cells that are merged down into the header's last row."""
    names = list(names)
    for i in np.flatnonzero((grid.cells[rows] != "").any(axis=0)):
        counts_rows = i == 0 and grid.cells[rows[0], 0] in ("0", "1")
        if not names[i] and not counts_rows:
            names[i] = label(next(filter(None, grid.cells[above, i].tolist()), ""))
    return names


def _joined(groups: list[int], grid: Grid, header: int, names: list[str]) -> list[str]:
    """Each name with its groups, in the order of their rows."""
    order = sorted(groups)
    spanning, joined = [""] * len(order), []
    for i, name in enumerate(names):
        for level, text in enumerate(grid.cells[order, i].tolist()):
            if text:
                spanning[level:] = [label(text)] + [""] * (len(order) - level - 1)
        own = [] if name in map(label, grid.cells[order, i]) else [name]
        parts = own + spanning if order[0] > header else spanning + own
        joined.append(name and label(" ".join(parts)))
    return joined


def _distinct(grid: Grid, header: int, names: list[str]) -> list[str]:
    if twice := repeated(names):
        raise CovRegError(
            f"The header, on line {grid.lines[header]}, repeats {listed(twice)}. Give each column "
            "its own name, or, if that line is not the header, set header_line=."
        )
    return names
