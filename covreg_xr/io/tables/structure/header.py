"""Where a table's header and body lie, among titles, units, summaries and footnotes."""

import re

import numpy as np

from covreg_xr.errors import CovRegError
from covreg_xr.io.tables.sheet import cells
from covreg_xr.io.tables.sheet.cells import YEAR, Kind, are_values, folded, kind_of, month_of
from covreg_xr.io.tables.sheet.grid import Grid
from covreg_xr.io.tables.structure import names
from covreg_xr.io.tables.structure.table import Column, Table

_TOTAL = re.compile(
    r"(?:grand |sub)?(?:totals?|totale|totaal|sum|summe|somme|suma|gesamt|average|avg|mean|median"
    r"|mittelwert|moyenne|min|max|minimum|maximum|sd|std|stdev|count):?"
)
# In place of a time: a word, a span of years, or a number with a word such as in "30-year mean".
_NO_TIME = re.compile(rf"\D|{YEAR}(?: ?[-–/] ?| to ){YEAR}|.*\b(?:{_TOTAL.pattern}|years?|yrs?)\b")
_FOOTNOTE = re.compile(
    r"(?i)(?:(?:data )?sources?|(?:foot)?notes?|n\.?b\.?|quellen?|fuentes?|fonte|notas?) ?:"
    r"|©|copyright |[*†‡¹²³]+ ?[^\W\d]{2}\w*\W+[^\W\d]|[(\[]\w[)\]] "
)


class Shape:
    """What a table's rows of data are like, judged on a spread of those from `start` to `stop`.

    They have `fields` fields, and fill the columns `filled`. The column `key`, if any, holds their
    dates or years. The columns `valued` hold their other values, and not labels.
    """

    def __init__(self, grid: Grid, start: int, stop: int) -> None:
        self.grid = grid
        rows = np.unique(np.linspace(start, stop - 1, 90).astype(int))
        kinds = np.array([grid.kinds(row) for row in rows])
        values = are_values(kinds).sum(axis=1) * [not self.is_footnote(row) for row in rows]
        self.fields = int(np.bincount(grid.fields[rows], values + 0.01).argmax())
        alike = grid.fields[rows] == self.fields
        usual = np.flatnonzero(alike & (2 * values >= values[alike].mean()))
        # What stands above the header is in the earlier half, and summaries are in the later one.
        later = usual[len(usual) // 2 :]
        self.filled = np.flatnonzero(kinds[later].any(axis=0))
        words = (kinds[later] == Kind.WORD).sum(axis=0)
        self.valued = are_values(kinds[later]).sum(axis=0) >= np.maximum(words, 1)
        share = np.maximum(*(np.mean(kinds[some] == Kind.DATE, 0) for some in (later, usual)))
        dates, samples = np.flatnonzero(share >= 0.5).tolist(), (rows[later], rows[usual])
        years = (i for own in samples for i in self.filled[:3] if _are_years(grid.cells[own, i]))
        self.dated, self.key = bool(dates), dates[0] if dates else next(years, None)
        if self.key is not None:
            self.valued[self.key] = False

    def count(self, row: int) -> tuple[int, int]:
        """How many values and words a row has where the data have values."""
        kinds = self.grid.kinds(row)[self.valued]
        return int(are_values(kinds).sum()), int((kinds == Kind.WORD).sum())

    def is_data(self, row: int) -> bool:
        kinds, (values, words) = self.grid.kinds(row), self.count(row)
        if self.dated:
            return bool(kinds[self.key] == Kind.DATE)
        if _heads_dates(self.grid.texts(row)):
            return False
        if self.key is not None:
            return bool(kinds[self.key] == Kind.NUMBER and values >= words)
        return words == 0 and (values > 0 or Kind.GAP in kinds[self.valued])

    def is_footnote(self, row: int) -> bool:
        return bool(_FOOTNOTE.match(" ".join(self.grid.cells[row, :4].tolist()).strip()))

    def naming(self, row: int) -> float:
        """How well a row would serve as the header: 0 if not at all."""
        texts = self.grid.cells[row, self.filled].tolist()
        if 2 * np.count_nonzero(texts) < len(texts) + (len(texts) == 2 and not texts[1]):
            return 0
        score = sum(1.0 if Kind.GAP < kind_of(t) < Kind.WORD else 2.0 for t in set(texts) - {""})
        unnamed_index = not texts[0] and all(texts[1:])
        score += 2 * unnamed_index + any(map(names.TIME_NAME.match, texts)) / 2
        # Between blanks, the words of a sentence are fields too, but seldom as many.
        is_prose = self.grid.separator == " " and abs(self.grid.fields[row] - self.fields) > 1
        return score / 4 if is_prose or names.are_units(texts) else score


def _are_years(texts: np.ndarray) -> bool:
    """Whether most are numbers, in order, that begin with a year, as 199001 and 1990.5 do."""
    years = [text for text in texts if kind_of(text) == Kind.NUMBER]
    ordered = years in (sorted(years), sorted(years, reverse=True)) and 2 * len(years) >= len(texts)
    return ordered and all(re.fullmatch(rf"{YEAR}(?:\d\d)*(?:[.,]\d+)?", text) for text in years)


def _heads_dates(texts: list[str]) -> bool:
    """Whether a row ends in a run of dates or years, as the header of a table on its side does."""
    if all(re.fullmatch(YEAR, text) for text in texts[-3:]):
        return list(np.diff(np.array(texts[-3:], int))) == [1, 1] and kind_of(texts[0]) == Kind.WORD
    return list(map(kind_of, texts[-3:])) == [Kind.DATE] * 3


def find_table(grid: Grid, header_line: int | None, notes: list[str]) -> Table:
    if not (length := len(grid.cells)):
        raise CovRegError("The file is empty. Export it again.")
    if header_line is None:
        header = _find_header(shape := Shape(grid, 0, length), notes)
    elif isinstance(header_line, bool) or header_line not in [0, *grid.lines.tolist()]:
        fix = "Give header_line= the header's line, counted from 1, or 0 if there is no header."
        raise CovRegError(f"There is no text on line {header_line!r}. {fix}")
    else:
        header = int(np.searchsorted(grid.lines, header_line, "right")) - 1
        shape = Shape(grid, min(header + 1, length - 1), length)
    rows = _without_footer(shape, _below_header(shape, header, notes), notes)
    if not len(rows) or not (shape.valued.any() or shape.key is not None):
        fix = "Check the export, or name the field separator, as in separator=';'."
        raise CovRegError(f"There are no rows of numbers below the header. {fix}")
    units = blank = [""] * grid.cells.shape[1]
    found = blank if header < 0 else names.column_names(grid, header, rows, notes)
    for row in range(rows[0] - 1, header, -1) if header >= 0 else ():
        in_place = grid.separator != " " or grid.fields[row] == shape.fields
        if in_place and names.are_units(texts := grid.cells[row].tolist()):
            units = ["" if text.lower() in cells.GAPS else text.strip("()[]:-") for text in texts]
    body = grid.part(slice(rows[0], rows[-1] + 1) if np.ptp(rows) < len(rows) else rows)
    columns = [
        Column(name or f"column {i + 1}", texts, body.lines, body.typed[:, i], units[i], bool(name))
        for i, name in enumerate(found[: _width(shape, header, found, body, notes)])
        if ((texts := body.cells[:, i]) != "").any() or name
    ]
    prose = "\n".join(map(grid.text, [*range(max(header, 0)), *range(rows[-1] + 1, length)]))
    return Table(columns, grid.separator, notes, prose)


def _find_header(shape: Shape, notes: list[str]) -> int:
    """The row that names the columns best, above the first long run of data; −1 for none."""
    grid, longest, start, run = shape.grid, 0, 1, 0
    for row in range(min(len(grid.cells), 600)):
        run = run + 1 if longest < 12 and shape.is_data(row) else 0
        if run > longest:
            longest, start = run, row + 1 - run
    header = max(reversed(range(start)), key=shape.naming, default=-1)
    if header < 0 or not shape.naming(header):
        first = next(filter(shape.is_data, range(start)), start)
        if first == 0 and (shape.dated or (shape.key == 0 and len(grid.cells) > 5)):
            return -1
        line = grid.lines[min(first, len(grid.lines) - 1)]
        raise CovRegError(
            f"Cannot tell whether line {line} is a header or data. Give header_line={line} if it "
            "names the columns, or header_line=0 if the table has no header."
        )
    # A header that comes again belongs to a file joined to this one.
    header = next(r for r in range(start) if (grid.cells[r] == grid.cells[header]).all())
    while header + 1 < start and names.is_group_row(grid, header):
        if shape.count(header + 1)[0] and grid.cells[header + 1, shape.filled[0]]:
            break
        header += 1
    above = [r for r in range(header) if shape.is_data(r) and sum(shape.count(r)) > 1 - shape.dated]
    grouped = names.repeated(grid.texts(header)) or names.is_group_row(grid, header - 1)
    if header and not grid.is_apart(header) and not grouped:
        above += [header - 1] * (shape.naming(header - 1) == shape.naming(header))
    if above:
        line, other = grid.lines[[header, above[0]]]
        notes.append(
            f"Line {line} was taken as the header, and line {other}, which may belong to the "
            f"table, was left out. Give header_line={line} to confirm it, or another line."
        )
    return header


def _below_header(shape: Shape, header: int, notes: list[str]) -> np.ndarray:
    """The rows below the header, less comments, units and repeats of the header."""
    grid, rows = shape.grid, np.arange(header + 1, len(shape.grid.cells))
    first, heading = grid.cells[rows, shape.filled[0]], [header] * (header >= 0)
    skipped = np.strings.startswith(first, "#")
    for i in np.flatnonzero(skipped):
        skipped[i] = not (shape.is_data(rows[i]) or cells.FAULT.fullmatch(first[i]))
    for row in map(int, rows[~skipped]):
        texts, line = grid.texts(row), grid.lines[row]
        if shape.count(row)[0] or (shape.is_data(row) and "".join(texts).strip("-:=")):
            break
        heading.append(row)
        if not names.are_units(texts) and len(texts) > 1:
            fix = f"If it names the columns, give header_line={line}."
            notes.append(f"Line {line}, below the header, has no numbers and was left out. {fix}")
    for row in heading[:3]:
        alike = np.flatnonzero(first == grid.cells[row, shape.filled[0]])
        skipped[alike] |= (grid.cells[rows[alike]] == grid.cells[row]).all(axis=1)
    return rows[~skipped & (rows > max(heading, default=-1))]


def _without_footer(shape: Shape, rows: np.ndarray, notes: list[str]) -> np.ndarray:
    """The rows down to the last of data. Those below it that hold more than prose are named."""
    grid, end, said = shape.grid, len(rows), []

    def closes(row: int) -> bool:
        word = next((text for text in grid.texts(row) if kind_of(text) == Kind.WORD), "")
        is_total = _TOTAL.fullmatch(folded(word)) and (grid.cells[rows[-50:]] == word).sum() == 1
        time = None if shape.key is None else grid.cells[row, shape.key]
        no_time = time and kind_of(time) == Kind.WORD and _NO_TIME.match(folded(time))
        is_stray = time == "" and 2 * shape.count(row)[0] < shape.valued.sum()
        is_dated = shape.dated and shape.is_data(row)
        return not is_dated and bool(is_total or no_time or is_stray or shape.is_footnote(row))

    while end and (closes(rows[end - 1]) or not shape.is_data(rows[end - 1])):
        end -= 1
    # Rows that follow on are data with a fault. They are kept, so that the fault is named.
    for place, row in enumerate(rows[end:].tolist(), end):
        values, words = shape.count(row)
        is_prose = words > values and grid.fields[row] != shape.fields
        if closes(row) or is_prose or (place and grid.is_apart(row)):
            break
        if values or (shape.key is not None and kind_of(grid.cells[row, shape.key]) == Kind.NUMBER):
            end = place + 1
    for row in (row for row in rows[end:].tolist() if not shape.is_footnote(row)):
        (values, words), (first, *more) = shape.count(row), grid.texts(row)
        if values > words:
            said.append(f"Line {grid.lines[row]}, {first[:40]!r}, is no row of data")
        elif more and shape.key is None and not grid.is_apart(row) and " " not in first:
            said.append(f"Line {grid.lines[row]}, at the end, has no numbers")
    others = f", with {len(said) - 1:,} more" * (len(said) > 1)
    notes += [f"{first} and was left out{others}." for first in said[:1]]
    return rows[:end]


def _width(shape: Shape, header: int, found: list[str], body: Grid, notes: list[str]) -> int:
    """How many columns there are. A field too many or too few moves values into the wrong ones."""
    named = max((i + 1 for i, name in enumerate(found) if name), default=shape.fields)
    width, kept = max(named, shape.grid.fields[header]) if header >= 0 else named, len(found)
    beyond = (body.cells[:, named:] != "").any(axis=1)
    long, short = beyond & (body.fields > width), body.fields < named
    if beyond.any() and (long.any() or not beyond.all()):
        last, further = (set(map(kind_of, set(body.cells[beyond, i]))) for i in (named - 1, named))
        if further == {Kind.WORD} and Kind.WORD not in last:
            row, kept, long = beyond.argmax(), named, np.zeros_like(long)
            notes.append(
                f"Remarks after the last column, such as {body.cells[row, named]!r} on line "
                f"{body.lines[row]}, were left out, and their rows were read."
            )
    months = [i for i, name in enumerate(found) if month_of(name)]
    if body.separator and short[-1] and len(months) >= 12 and body.fields[-1] <= months[11]:
        short[-1] = False  # The year in progress.
        if named > months[11] + 1:
            notes.append(
                f"Line {body.lines[-1]} is short, and its values were taken as the year's first "
                "months. If the last of them is for the whole year, remove it."
            )
    if body.separator and (long | short).any():
        row = np.argmax(long if long.any() else short)
        fault = f"Line {body.lines[row]} has {body.fields[row]} fields, where {width} are expected."
        if long.any() or short.all() or body.separator == " ":
            fix = f"Put quotes round values that contain {body.separator!r}"
            raise CovRegError(f"{fault} {fix}, or set separator= or header_line=.")
        done = f"The last values of {short.sum()} such lines were taken as missing."
        notes.append(f"{fault} {done} Check that the file is not cut short.")
    return kept
