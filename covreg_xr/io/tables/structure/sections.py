"""The tables in a file that holds several, and the footnotes that end one."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from covreg_xr.errors import CovRegError
from covreg_xr.io.tables.dates.parts import YEAR
from covreg_xr.io.tables.sheet.cells import Kind, folded, kind_of
from covreg_xr.io.tables.sheet.grid import Grid

_PROBED_COLUMNS = 60
_TIME_NAME = re.compile(r"(?i)date|time|year|yr|yyyy")
_CREDIT = re.compile(
    r"(?i)(?:(?:data )?sources?|(?:foot)?notes?|n\.?b\.?|quellen?|fuentes?|fonte|notas?) ?:"
    r"|©|copyright "
)
_DETAIL = re.compile(r"(?i)(?:lat|lon|latitude|longitude|elev|elevation|altitude|position)\b")
_MARK = re.compile(r"[*†‡¹²³]|[(\[]\w[)\]] ")


@dataclass
class _Section:
    """One table, by the grid's rows: where its titles start, its header and its first data."""

    start: int
    header: int
    data: int
    title: str


def _kinds(grid: Grid, row: int) -> np.ndarray:
    return np.array([kind_of(text) for text in grid.cells[row, :_PROBED_COLUMNS].tolist()])


def _valued(kinds: np.ndarray) -> np.ndarray:
    return (kinds > Kind.GAP) & (kinds < Kind.WORD)


def _apart(grid: Grid, row: int) -> bool:
    return bool(grid.lines[row] - grid.lines[row - 1] > 1)


def choose_table(
    grid: Grid, wanted: int | str | None, header_line: int | None, notes: list[str]
) -> Grid:
    """The rows of the table that is wanted, with its titles."""
    sections = _sections(grid)
    starts = [0, *(one.start for one in sections[1:]), len(grid.lines)]
    names = [
        f"{number} ({one.title and f'{one.title!r}, '}line {grid.lines[one.header]})"
        for number, one in enumerate(sections, 1)
    ]
    if wanted is not None:
        chosen = _named(sections, wanted, names)
    elif len(sections) < 2:
        return grid
    else:
        if isinstance(header_line, int):
            chosen = int(np.searchsorted(grid.lines[starts[1:-1]], header_line, "right"))
        else:
            # A table without times, above one with them, describes its stations or instruments.
            chosen = next((i for i, one in enumerate(sections) if _is_dated(grid, one.data)), 0)
        rest = names[:chosen] + names[chosen + 1 :]
        notes.append(
            f"The file holds {len(names)} tables. Table {names[chosen]} was read, and not "
            f"{_listed(rest)}. Give table={chosen + 1} to confirm it, or another."
        )
    return grid.part(starts[chosen], starts[chosen + 1])


def _listed(names: list[str]) -> str:
    return ", ".join(names[:12]) + (f" and {len(names) - 12} more" if len(names) > 12 else "")


def _named(sections: list[_Section], wanted: int | str, names: list[str]) -> int:
    text = folded(str(wanted)).strip()
    if text.isdecimal() and 1 <= int(text) <= max(len(sections), 1):
        return int(text) - 1
    titles = [folded(one.title) for one in sections] if isinstance(wanted, str) else []
    found = [i for i, title in enumerate(titles) if text == title]
    found = found or [i for i, title in enumerate(titles) if text in title]
    if len(found) != 1:
        raise CovRegError(
            f"table={wanted!r} names {'more than one' if found else 'none'} of the file's tables: "
            f"{_listed(names) or 1}. Give a number, or words from one title."
        )
    return found[0]


def _is_dated(grid: Grid, row: int) -> bool:
    texts = [text for text in grid.cells[row, :_PROBED_COLUMNS].tolist() if text]
    counted = re.fullmatch(rf"{YEAR}(?:\d\d){{0,5}}", texts[0])
    return bool(counted) or not {Kind.DATE, Kind.CLOCK}.isdisjoint(map(kind_of, texts))


def _sections(grid: Grid) -> list[_Section]:
    found: list[_Section] = []
    if not len(grid.cells):
        return found
    for header, data in _headers(grid):
        if not found:
            found.append(_Section(0, header, data, _title(grid, 0, header)))
            continue
        last, end = found[-1], header
        model = _kinds(grid, last.data)
        while end - 1 > last.data and not _resembles(_kinds(grid, end - 1), model):
            end -= 1
        if len(found) == 1 and _is_preamble(grid, last, end, header):
            found[0] = _Section(0, header, data, _title(grid, end, header))
        elif _starts_table(grid, last, end, header, data):
            breaks = (row for row in range(end, header + 1) if _apart(grid, row))
            start = next(breaks, max(end, header - 1))
            found.append(_Section(start, header, data, _title(grid, end, header)))
    return found


def _is_preamble(grid: Grid, first: _Section, end: int, header: int) -> bool:
    """Whether the first rows of values only describe what follows, as a station's position does."""
    if _is_dated(grid, first.data) and first.title and end < header:
        return False
    keys = grid.cells[first.data : end, 0][:30].tolist()
    return len(keys) == 1 or any(map(_DETAIL.match, keys))


def _title(grid: Grid, start: int, header: int) -> str:
    """The paragraph that stands last above a header."""
    first = max(start, header - 1)
    while first > max(start, header - 3) and not _apart(grid, first):
        first -= 1
    return " ".join(grid.text(row) for row in range(first, header))[:100]


def _resembles(kinds: np.ndarray, model: np.ndarray) -> bool:
    """Whether a row is data, as the row `model` is."""
    valued, first = _valued(model), np.argmax(model > Kind.EMPTY)
    values = np.count_nonzero(_valued(kinds)[valued])
    if valued[first]:
        return bool(kinds[first] == model[first] and values >= (kinds[valued] == Kind.WORD).sum())
    return bool(values > 1 or (kinds[valued] == Kind.GAP).any())


def _starts_table(grid: Grid, last: _Section, end: int, header: int, data: int) -> bool:
    """Whether a header is a new table's, and not that of a page or a file joined to the last."""
    if grid.cells[header, 0].startswith("#"):
        return False
    titled = any(not grid.cells[row, 0].startswith("#") for row in range(end, header))
    before, after = grid.cells[[last.header, header]]
    if not (grid.cells[max(last.header - 3, 0) : last.data] == after).all(axis=1).any():
        return titled or _apart(grid, header) or before[0] == after[0]
    times = grid.cells[[last.data, data], 0].tolist()
    # Months as 199001 and then years; or, under a comment, the same times and series again.
    recounted = all(re.match(rf"{YEAR}\d*$", t) for t in times) and len({*map(len, times)}) > 1
    again = end < header and times[0] == times[1] and Kind.WORD not in _kinds(grid, data)
    return titled or recounted or again


def _headers(grid: Grid) -> Iterator[tuple[int, int]]:
    """Each row that names the values below it, and the first row of those."""
    wordy = _wordy(grid)
    for data in (np.flatnonzero(wordy[:-1] & ~wordy[1:]) + 1).tolist():
        first = data - 1
        while first > max(data - 3, 0) and wordy[first - 1] and not _apart(grid, first):
            first -= 1
        if naming := [row for row in range(first, data) if _names(grid, row, data)]:
            # Between blanks, a title's words are fields too.
            yield min(naming, key=lambda row: grid.fields[row] != grid.fields[data]), data


def _wordy(grid: Grid) -> np.ndarray:
    """The rows that may be titles or headers: most have no cell that starts as a number does."""
    numeric = _start_as_numbers(grid.cells[:, 0])
    rows = np.flatnonzero(~numeric)
    for column in range(1, min(grid.cells.shape[1], _PROBED_COLUMNS)):
        rows = rows[~_start_as_numbers(grid.cells[rows, column])]
    wordy = np.zeros(len(grid.cells), bool)
    wordy[rows] = True
    # Names such as 10Y are told from data by the first column.
    opens = np.concatenate([[True], wordy[:-1] | (np.diff(grid.lines) > 1)])
    for row in np.flatnonzero(~numeric[:-1] & numeric[1:]):
        wordy[row] |= opens[row] or bool(_TIME_NAME.fullmatch(grid.cells[row, 0]))
    return wordy


def _start_as_numbers(cells: np.ndarray) -> np.ndarray:
    bare = np.strings.lstrip(cells, "+-−.($")
    return (bare >= "0") & (bare < ":")


def _names(grid: Grid, row: int, data: int) -> bool:
    if grid.separator == " " and abs(grid.fields[row] - grid.fields[data]) > 1:
        return False
    kinds = _kinds(grid, row)
    if Kind.DATE in kinds or (valued := _valued(_kinds(grid, data))).sum() < 2:
        return False
    worded = 2 * (kinds[valued] == Kind.WORD).sum() >= valued.sum()
    last = np.flatnonzero(valued)[-1] - (grid.separator == " ")
    return bool(kinds[last] and (worded or _TIME_NAME.fullmatch(grid.cells[row, 0])))


def without_footnotes(grid: Grid) -> Grid:
    """The rows above the closing lines of prose, whose commas are not separators."""
    if not len(grid.cells):
        return grid
    end = len(grid.cells)
    start = max((data for _, data in _headers(grid)), default=0)
    spread = np.unique(np.linspace(start, end - 1, 40).astype(int)).tolist()
    valued = {row: tuple(_valued(_kinds(grid, row))) for row in spread}
    counts = Counter(valued.values())
    model = max(spread, key=lambda row: counts[valued[row]] ** 2 * sum(valued[row]))
    while any(valued[model]) and end - 1 > model and _is_footnote(grid, end - 1, model):
        end -= 1
    return grid.part(0, end) if (grid.fields[end:] > 1).any() else grid


def _is_footnote(grid: Grid, row: int, model: int) -> bool:
    texts, kinds, usual = grid.cells[row].tolist(), _kinds(grid, row), _kinds(grid, model)
    first = int(np.argmax(kinds > Kind.EMPTY))
    dated = (kinds[usual == Kind.DATE] == Kind.DATE).any()
    if dated or _valued(kinds)[first] or Kind.WORD not in kinds:
        return False
    if _CREDIT.match(grid.text(row)) or np.count_nonzero(texts) == 1:
        return True
    valued = _valued(usual)
    # Prose does not have its numbers where the row above has them.
    alike = (_valued(kinds) == _valued(_kinds(grid, row - 1))).all()
    if alike and _valued(kinds).any() and grid.fields[row] == grid.fields[row - 1]:
        return False
    labelled = not valued[first] and usual[first] != Kind.EMPTY
    valued[first] = False
    words, values = (kinds[valued] == Kind.WORD).sum(), _valued(kinds)[valued].sum()
    longer = any(texts[grid.fields[model] :])
    if grid.separator == " ":
        return words > values and (not labelled or grid.fields[row] != grid.fields[model])
    marked = bool(_MARK.match(texts[first]))
    opening = len(re.findall(r"[^\W\d_]{2,}", texts[first]))
    if labelled:
        # "New York,1.5,not measured" is a row of data with a fault, and must not be lost.
        return bool(words and (marked or (opening > 1 and (longer or _apart(grid, row)))))
    prose = marked or any(" " in text for text in texts)
    if words or longer:
        return prose and (marked or opening > 1 or not values)
    return marked or opening > 3
