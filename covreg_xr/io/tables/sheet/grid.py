"""Delimited text, or any rows of cells, as one rectangle."""

from __future__ import annotations

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from covreg_xr.errors import CovRegError
from covreg_xr.io.tables.sheet import limits
from covreg_xr.io.tables.sheet.cells import Kind, kind_of
from covreg_xr.io.tables.sheet.source import find_encoding

TEXT = np.dtypes.StringDType()
_SEPARATORS = "\t;,|"
_SPELLED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
# Fields of fixed width touch where a negative number fills one: -1.7-999.9.
_TOUCHING = re.compile(r"[-+]?\d*\.?\d+(?:-(?:\d*\.\d+|9{3,}))+")

Rows = Iterable[tuple[int, list[str]]]


@dataclass
class Grid:
    """A table's rows that are not empty.

    Attributes:
        cells: (rows, columns) trimmed text.
        lines: Each row's line in the file, from 1.
        fields: How many fields each row had, empty ones included.
        separator: `None` for a workbook.
        typed: In a workbook, the cells that hold numbers and not text.
    """

    cells: np.ndarray
    lines: np.ndarray
    fields: np.ndarray
    separator: str | None = None
    typed: np.ndarray | None = None

    def part(self, start: int, stop: int) -> Grid:
        """Those rows, without the columns that only other rows have."""
        rows = slice(start, stop)
        cells = rows, slice(self.fields[rows].max(initial=0))
        typed = None if self.typed is None else self.typed[cells]
        return Grid(self.cells[cells], self.lines[rows], self.fields[rows], self.separator, typed)

    def text(self, row: int) -> str:
        """A row as it was written, more or less."""
        return (", " if self.separator == "," else " ").join(filter(None, self.cells[row].tolist()))


def build_grid(rows: Rows, separator: str | None) -> Grid:
    blocks: list[tuple[slice, np.ndarray]] = []
    pending: list[list[str]] = []
    lines, fields, width, waiting = [], [], 0, 0
    for line, row in rows:
        if not any(map(str.strip, row)):
            continue
        lines.append(line)
        fields.append(len(row))
        width = max(width, len(row))
        limits.require_cells(len(lines), width)
        pending.append(row)
        # Packed text takes a quarter of the memory of Python's strings.
        if (waiting := waiting + len(row)) > 2**20:
            blocks += _packed(pending, len(lines))
            pending, waiting = [], 0
    blocks += _packed(pending, len(lines))
    cells = np.empty((len(lines), width), TEXT)
    while blocks:
        where, block = blocks.pop()
        cells[where, : block.shape[1]] = block
    return Grid(cells, np.array(lines, int), np.array(fields, int), separator)


def _packed(rows: list[list[str]], end: int) -> Iterator[tuple[slice, np.ndarray]]:
    """Runs of rows of one length, and their places. Nothing is padded until the size is known."""
    start = end - len(rows)
    for _, run in itertools.groupby(rows, len):
        block = np.strings.strip(np.array(list(run), TEXT))
        yield slice(start, start + len(block)), block
        start += len(block)


def read_text(content: bytes, encoding: str, separator: str | None) -> Grid:
    try:
        return build_grid(*_split(content, encoding, separator))
    except UnicodeError:
        raise CovRegError(
            f"The text is not valid {encoding}. Save the file as UTF-8, or name its encoding, as "
            "in encoding='cp1252'."
        ) from None


def width_at_start(start: bytes, encoding: str | None, separator: str | None) -> int:
    """The most fields in the first rows of a text. Its faults are left for `read_text` to name."""
    width = 0
    with contextlib.suppress(CovRegError, UnicodeError):
        # The bytes may end within a character, which must not decide the encoding.
        encoding, _ = find_encoding(start[: start.rfind(b"\n") + 1] or start, encoding)
        for _, row in itertools.islice(_split(start, encoding, separator)[0], 600):
            width = max(width, len(row) * any(map(str.strip, row)))
    return width


def _split(content: bytes, encoding: str, separator: str | None) -> tuple[Rows, str]:
    def lines() -> Iterator[str]:
        # Joined files keep their byte-order marks, and DOS ends a file with Ctrl-Z.
        text = io.TextIOWrapper(io.BytesIO(content), encoding)
        return (line.strip("\ufeff\x1a") for line in text)

    start = list(itertools.islice(lines(), 600))
    declared = re.fullmatch(r'"?sep=(.)"?\s*', start[0], re.I) if start else None
    separator = _SPELLED.get(separator or "", separator) or (declared and declared[1])
    separator = separator or _find_separator(start)
    if len(separator) != 1 or separator in '"\r\n':
        raise CovRegError(f"Give one character, as in separator=';', not {separator!r}.")
    return itertools.islice(_rows(lines(), separator), bool(declared), None), separator


def _parted(row: list[str], expected: int) -> list[str]:
    """A row with its touching numbers apart, unless they may be ranges such as 1.5-2.5."""
    if not re.search(r"\d-(?:\d*\.\d|999)", text := " ".join(row)):
        return row
    parted = [
        part
        for cell in row
        for part in (re.split("(?<=.)(?=-)", cell) if _TOUCHING.fullmatch(cell) else [cell])
    ]
    return parted if len(parted) == expected or re.search(r"\d-9\.?9\.?9", text) else row


def _with_plain_blanks(line: str) -> str:
    """Text copied from a web page is spaced with no-break blanks, which also group digits."""
    line = line.replace("\t", " ")
    if "\xa0" not in line:
        return line
    return re.sub("[ \xa0]{2,}" if " " in line else "\xa0", " ", line)


def _reader(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = (_with_plain_blanks(line).strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _rows(lines: Iterable[str], separator: str) -> Rows:
    reader, line, before = _reader(lines, separator), 1, 0
    try:
        for row in reader:
            last = reader.line_num  # type: ignore[attr-defined]
            # A quoted cell may hold line breaks, but not what looks like a whole further row.
            if last > line and separator != " ":
                inside = (part for cell in row for part in cell.split("\n")[1:])
                if any(part.count(separator) >= max(before - 1, 1) for part in inside):
                    raise csv.Error
            if separator == " ":
                row = _parted(row, before)
                if row[:1] == ["#"]:
                    row = [" ".join(row[:2]), *row[2:]]
            yield line, row
            line, before = last + 1, len(row) or before
    except csv.Error:
        raise CovRegError(
            f"A quotation mark on line {line} is not closed, or a cell there is far too long. "
            "Mend that line."
        ) from None


def _find_separator(start: list[str]) -> str:
    """The separator that leaves the most text inside numbers and dates."""
    filled = [line[:2000] for line in start if re.search(r"\w", line)]
    sample = filled[len(filled) // 3 :: max(1, len(filled) // 40)]

    def score(separator: str) -> tuple[bool, int]:
        rows = [row for line in sample for row in _reader([line], separator)]
        cells = (cell.strip() for row in rows for cell in row)
        splits = 2 * sum(len(row) > 1 for row in rows) > len(rows)
        return splits, sum(len(cell) for cell in cells if kind_of(cell) != Kind.WORD)

    best = max(_SEPARATORS, key=score)
    # Blanks also stand inside names and after other separators, so they must win by far.
    return " " if score(" ")[1] > 2 * score(best)[1] else best
