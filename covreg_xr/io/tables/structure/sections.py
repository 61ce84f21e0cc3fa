"""The tables in a file that holds several: one is chosen, or stations' blocks are made one."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from covreg_xr.data.labels import some
from covreg_xr.errors import CovRegError
from covreg_xr.io.tables.sheet.cells import YEAR, Kind, are_values, folded
from covreg_xr.io.tables.sheet.grid import PROBED_COLUMNS, Grid
from covreg_xr.io.tables.structure.header import Shape
from covreg_xr.io.tables.structure.names import TIME_NAME
from covreg_xr.io.tables.structure.table import STATION, Column, Table, words_of

_DETAIL = re.compile(r"(?i)(?:lat|lon|latitude|longitude|elev|elevation|altitude|position)\b")
_NAMED_STATION = re.compile(
    r"(?i)\b(?:station|site|gau?ge|well|buoy)(?:[ _](?:id|name|no|number))?\.?"
    r"(?: *[:=] *| #?(?=\S*\d))([^,;(\n]+)"
)
# The Geological Survey puts the number of each gauge's record before the code of its quantity.
_RECORD_NUMBER = re.compile(r"^\d+_(?=\d{5}(?:_|$))")


class _Section(NamedTuple):
    """One table, by the grid's rows: where its titles start, its header, and its data."""

    start: int
    header: int
    data: int
    end: int
    title: str
    timed: bool
    station: tuple[str, str] | None  # Its column, which is none if a title names it, and its name.


def choose_table(
    grid: Grid, wanted: int | str | None, header_line: int | None, notes: list[str]
) -> dict[str, Grid]:
    """The rows of the table that is wanted, with its titles; or each station's block, by name."""
    sections = _sections(grid)
    starts = [0, *(one.start for one in sections[1:])]
    parts = [grid.part(slice(*ends)) for ends in zip(starts, [*starts[1:], None], strict=True)]
    names = [
        f"{number} ({one.title and f'{one.title!r}, '}line {grid.lines[one.header]})"
        for number, one in enumerate(sections, 1)
    ]
    if wanted is not None:
        text, titles = folded(str(wanted)).strip(), [folded(one.title) for one in sections]
        found = [i for i in range(len(parts)) if text == str(i + 1)]
        if not found and isinstance(wanted, str):
            found = [i for i, title in enumerate(titles) if text == title]
            found = found or [i for i, title in enumerate(titles) if text in title]
        if len(found) != 1:
            raise CovRegError(
                f"table={wanted!r} names {'more than one' if found else 'none'} of the file's "
                f"tables: {some(names, 12) or 1}. Give a number, or words from one title."
            )
        return {"": parts[found[0]]}
    if len(parts) == 1:
        return {"": parts[0]}
    stations = dict.fromkeys(one.station for one in sections if one.station and one.timed)
    if len(stations) == len(parts) and len({c for c, _ in stations}) == 1 and header_line is None:
        return {name: part for (_, name), part in zip(stations, parts, strict=True)}
    # A table without times, above one with them, describes its stations or instruments.
    chosen = next((i for i, one in enumerate(sections) if one.timed), 0)
    if isinstance(header_line, int):
        chosen = int(np.searchsorted(grid.lines[starts[1:]], header_line, "right"))
    notes.append(
        f"The file holds {len(names)} tables. Table {names.pop(chosen)} was read, and not "
        f"{some(names, 12)}. Give table={chosen + 1} to confirm it, or another."
    )
    return {"": parts[chosen]}


def stacked(tables: dict[str, Table]) -> Table:
    """One long table from a block for each station. Where one lacks a column, it is empty."""
    blocks = []
    for name, table in tables.items():
        own = {_RECORD_NUMBER.sub("", column.name): column for column in table.columns}
        own = own if len(own) == len(table.columns) else {c.name: c for c in table.columns}
        lines = table.columns[0].lines
        station = next((c.name for c in table.columns if re.fullmatch(STATION, c.key)), "station")
        own.setdefault(station, Column.of(station, [name] * len(lines), lines))
        blocks.append((own, Column.of("", [""] * len(lines), lines)))
    names = dict.fromkeys(name for own, _ in blocks for name in own)
    columns = [Column.stacked(n, [own.get(n, empty) for own, empty in blocks]) for n in names]
    return replace(next(iter(tables.values())), columns=columns, station=station)


def _sections(grid: Grid) -> list[_Section]:
    found: list[_Section] = []
    headers = list(_headers(grid)) if len(grid.cells) else []
    end, stops = 0, [*(header for header, _ in headers[1:]), len(grid.lines)]
    for (header, data), stop in zip(headers, stops, strict=False):
        # The titles lie between the last row of data above and this header.
        start = next(filter(grid.is_apart, range(end, header + 1)), max(end, header - 1))
        shape, titles = Shape(grid, data, min(data + 5, stop)), range(end, header)
        end = next((row for row in range(stop, data, -1) if shape.is_data(row - 1)), data + 1)
        first = max([titles.start, header - 3, *filter(grid.is_apart, titles)])
        title = " ".join(map(grid.text, range(first, header)))[:100]
        timed = shape.key is not None or Kind.CLOCK in grid.kinds(data)
        timed = timed or "datetime" in grid.texts(header)
        named = _NAMED_STATION.search("\n".join(map(grid.text, titles)))
        station = ("", named[1].strip()) if named else None
        for i, name in reversed(list(enumerate(grid.cells[header, :PROBED_COLUMNS]))):
            if re.fullmatch(STATION, words_of(name)):
                labels = grid.cells[data:end, i]
                station = (name, labels[0]) if (labels == labels[0]).all() else None
        this = _Section(start, header, data, end, title, timed, station)
        if len(found) == 1 and _is_preamble(grid, found[0], titles):
            found = [this]
        elif not found or _starts_table(grid, found[-1], this, titles):
            found.append(this)
    return found


def _is_preamble(grid: Grid, first: _Section, titles: range) -> bool:
    """Whether the first rows of values only describe what follows, as a station's position does."""
    keys = grid.cells[first.data : titles.start, 0][:30].tolist()
    is_record = first.timed and (first.station or (first.title and titles))
    return not is_record and (len(keys) == 1 or any(map(_DETAIL.match, keys)))


def _starts_table(grid: Grid, last: _Section, this: _Section, titles: range) -> bool:
    """Whether a header is a new table's, and not that of a page or a file joined to the last."""
    if last.station and this.station and last.station != this.station:
        # Titles may also differ from one part of a record to the next, but then no time recurs.
        old, new = (set(grid.cells[one.data : one.end, 0]) for one in (last, this))
        if this.station[0] or old & new:
            return True
    if grid.text(this.header).startswith("#"):
        return False
    titled = any(not grid.text(row).startswith("#") for row in titles)
    before, after = grid.cells[[last.header, this.header]]
    if not (grid.cells[max(last.header - 3, 0) : last.data] == after).all(axis=1).any():
        return titled or grid.is_apart(this.header) or before[0] == after[0]
    times = grid.cells[[last.data, this.data], 0].tolist()
    # Months as 199001 and then years; or, under a comment, the same times and series again.
    recounted = all(re.match(rf"{YEAR}\d*$", t) for t in times) and len({*map(len, times)}) > 1
    again = bool(titles) and times[0] == times[1] and Kind.WORD not in grid.kinds(this.data)
    return titled or recounted or again


def _headers(grid: Grid) -> Iterator[tuple[int, int]]:
    """Each row that names the values below it, and the first row of those."""
    # Titles and headers have no cell that starts as a number does. Comments may.
    numeric = _start_as_numbers(grid.cells[:, 0])
    wordy = ~numeric
    for column in grid.cells.T[1:PROBED_COLUMNS]:
        wordy[wordy] = ~_start_as_numbers(column[wordy])
    wordy |= np.strings.startswith(grid.cells[:, 0], "# ")
    # Names such as 10Y are told from data by the first column.
    for row in np.flatnonzero(~numeric[:-1] & numeric[1:]).tolist():
        opens = row == 0 or wordy[row - 1] or grid.is_apart(row)
        wordy[row] |= opens or bool(TIME_NAME.fullmatch(grid.cells[row, 0]))
    # So are names such as 68478_00060, by the name of the dates beside them.
    wordy |= (grid.cells[:, :4] == "datetime").any(axis=1)
    for data in (np.flatnonzero(wordy[:-1] & ~wordy[1:]) + 1).tolist():
        first = data - 1
        while first > max(data - 3, 0) and wordy[first - 1] and not grid.is_apart(first):
            first -= 1
        if naming := [row for row in range(first, data) if _names(grid, row, data)]:
            # Between blanks, a title's words are fields too.
            yield min(naming, key=lambda row: grid.fields[row] != grid.fields[data]), data


def _start_as_numbers(cells: np.ndarray) -> np.ndarray:
    bare = np.strings.lstrip(cells, "+-−.($")
    return (bare >= "0") & (bare < ":")


def _names(grid: Grid, row: int, data: int) -> bool:
    kinds, valued = grid.kinds(row), are_values(grid.kinds(data))
    is_prose = grid.separator == " " and abs(grid.fields[row] - grid.fields[data]) > 1
    if is_prose or Kind.DATE in kinds or valued.sum() < 2:
        return False
    worded = 2 * (kinds[valued] == Kind.WORD).sum() >= valued.sum()
    last = np.flatnonzero(valued)[-1] - (grid.separator == " ")
    return bool(kinds[last] and (worded or TIME_NAME.fullmatch(grid.cells[row, 0])))
