"""The columns' names and units, from a header of one row or of several with merged cells."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from covreg_xr.data.labels import listed
from covreg_xr.errors import CovRegError
from covreg_xr.io.tables.sheet.cells import YEAR, Kind, kind_of, month_of
from covreg_xr.io.tables.sheet.grid import Grid
from covreg_xr.io.tables.structure.table import label

TIME_NAME = re.compile(r"(?i)#? ?(?:date(?:time)?|time(?:stamp)?|year|yr|yy(?:yy)?)\b")
_UNIT = re.compile(
    r"[(\[].*[)\]]|:?-+:?|[%‰1]|[°º]\w?|deg ?\w*|units?|utc|[ymd]{2,4}[-/.].*|hh:mm.*|pp[mbt]v?"
    r"|#?yr|mo|dy|hr|mn|sec|nmi|ts|rn|days|hours"
    r"|(?:[kmcµμunh]?(?:m|g|s|l|pa|w|wh|v|j|mol|bar)|[kcfh]|in|ft|kts?|knots|mph|usd|eur|count)"
    r"(?:\^?-?[23²³])?(?:/\S+| \S+-\d)*",
    re.I,
)


def are_units(texts: list[str]) -> bool:
    filled = [text.lower() for text in texts if text]
    units = sum(bool(_UNIT.fullmatch(text)) for text in filled)
    return 3 * units >= 2 * len(filled) or filled[0] in ("unit", "units")


def repeated(names: list[str]) -> list[str]:
    return [name for name, count in Counter(names).items() if name and count > 1]


def is_group_row(grid: Grid, upper: int) -> bool:
    """Whether a cell of one row spans several of the next. A merged cell fills only its first."""
    texts = grid.cells[upper + 1].tolist()
    if upper < 0 or grid.is_apart(upper + 1):
        return False
    above, below = grid.cells[upper : upper + 2] != ""
    spans = above[:-1] & below[:-1] & ~above[1:] & below[1:]
    only_units = are_units(texts) and (texts[0] or not repeated(texts))
    # A title starts in the table's first column, and a group of series does not.
    return bool(spans[np.argmax(above | below) + 1 :].any() and not only_units)


def column_names(grid: Grid, header: int, rows: np.ndarray, notes: list[str]) -> list[str]:
    """The name of each column, or nothing, given the header's last row and the body's rows."""
    names = [label(text) for text in grid.cells[header].tolist()]
    names[0] = re.sub(r"^#(?: |(?=(?i:date|time|y|stn)))", "", names[0])
    if _lacks_row_names(grid, header, rows, names[0]):
        names = ["", *names[:-1]]
    levels = range(header - 1, max(header - 4, -1), -1)
    above = list(itertools.takewhile(lambda row: len(grid.texts(row)) > 1, levels))
    if above and is_group_row(grid, header - 1):
        # A cell that is merged down into the header's last row names its column.
        for i in np.flatnonzero((grid.cells[rows] != "").any(axis=0)):
            if not names[i] and not (i == 0 and grid.cells[rows[0], 0] in ("0", "1")):
                names[i] = label(next(filter(None, grid.cells[above, i].tolist()), ""))
        if are_units(grid.cells[header].tolist()):
            names = _joined([header - 1], grid, header, names)
    for fuller in _fuller(grid, header, above, rows, names):
        if not repeated(fuller):
            return fuller
    found = f"The header, on line {grid.lines[header]}, repeats {listed(twice := repeated(names))}."
    if any(map(TIME_NAME.match, twice)):
        raise CovRegError(f"{found} Keep one column of times, or give each column its own name.")
    notes.append(f"{found} Each of those columns has its number added to its name.")
    return [f"{name} (column {i})" if name in twice else name for i, name in enumerate(names, 1)]


def _fuller(
    grid: Grid, header: int, above: list[int], rows: np.ndarray, names: list[str]
) -> Iterator[list[str]]:
    """The names as they are, and then the ways to tell equal ones apart, the likeliest first."""
    yield names
    twice, choices = repeated(names), [above[: depth + 1] for depth in range(len(above))]
    if header + 1 < rows[0] and len(grid.texts(header + 1)) > 1:
        choices.insert(1, [header + 1])
    for groups in choices:
        # Between blanks, a row with fewer fields does not show which columns they stand over.
        if grid.separator != " " or (grid.fields[groups] == grid.fields[header]).all():
            yield _joined(groups, grid, header, names)
    if above and all(names.count(name) == len(grid.texts(header - 1)) for name in twice):
        turns = {name: iter(grid.texts(header - 1)) for name in twice}
        yield [f"{next(turns[name])} {name}" if name in twice else name for name in names]
    # As in NINO3 ANOM NINO4 ANOM, where each belongs to the series on its left.
    left = pd.Series(names).mask(np.isin(names, twice)).ffill().fillna("").tolist()
    if not re.match(r"(?i)$|date|time|y[ery]|mon|mm|day", left[names.index(twice[0])]):
        yield [f"{left[i]} {name}" if name in twice else name for i, name in enumerate(names)]


def _lacks_row_names(grid: Grid, header: int, rows: np.ndarray, first_name: str) -> bool:
    """R leaves the column of row names out of the header, and an index its column of years."""
    whole = rows[: max(len(rows) - 1, 1)]  # The last year may be in progress.
    if not grid.separator or (grid.fields[whole] != grid.fields[header] + 1).any():
        return False
    first, second = grid.cells[rows[:50], :2].T.tolist()
    counts = first == [str(i + 1) for i in range(len(first))]
    years = month_of(first_name) and all(re.fullmatch(YEAR, text) for text in first)
    # Between commas, the field too many could as well come from a decimal comma.
    words = grid.separator != "," and not repeated(first) and Kind.WORD not in map(kind_of, second)
    words = words and set(map(kind_of, first)) == {Kind.WORD}
    named = bool(counts or years or words or kind_of(first[0]) == Kind.DATE)
    filled = (grid.cells[rows, grid.fields[header]] != "").any()
    return named and filled and not re.search("(?i)date|time", first_name)


def _joined(groups: list[int], grid: Grid, header: int, names: list[str]) -> list[str]:
    """Each name with its groups, in the order of their rows."""
    spanning, joined = [""] * len(groups), []
    for name, texts in zip(names, grid.cells[sorted(groups)].T.tolist(), strict=True):
        for level, text in enumerate(texts):
            if text:
                spanning[level:] = [text] + [""] * (len(groups) - level - 1)
        own = [] if name in map(label, texts) else [name]
        parts = own + spanning if groups[0] > header else spanning + own
        joined.append(name and label(" ".join(parts)))
    return joined
