"""Delimited text, or any rows of cells, as one rectangle."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from covreg_xr.data.tables.cells import Kind, kind_of
from covreg_xr.errors import CovRegError

MAX_CELLS = 200_000_000
TEXT = np.dtypes.StringDType()
_SEPARATORS = "\t;,|"
_SPELLED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}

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


def build_grid(rows: Rows, separator: str | None) -> Grid:
    blocks: list[np.ndarray] = []
    pending: list[list[str]] = []
    lines, fields, width = [], [], 0
    for line, row in rows:
        if not any(map(str.strip, row)):
            continue
        lines.append(line)
        fields.append(len(row))
        width = max(width, len(row))
        if len(lines) * width > MAX_CELLS:
            raise CovRegError(
                f"The table has over {MAX_CELLS:,} cells. Export fewer rows or columns, or convert "
                "it to NetCDF."
            )
        pending.append(row)
        # Packed text takes a quarter of the memory of Python's strings.
        if len(pending) * width > 2**20:
            blocks.append(_packed(pending, width))
            pending = []
    blocks.append(_packed(pending, width))
    cells = np.empty((len(lines), width), TEXT)
    end = len(lines)
    while blocks:
        block = blocks.pop()
        cells[end - len(block) : end, : block.shape[1]] = block
        end -= len(block)
    return Grid(cells, np.array(lines), np.array(fields), separator)


def _packed(rows: list[list[str]], width: int) -> np.ndarray:
    padded = [row + [""] * (width - len(row)) for row in rows]
    return np.strings.strip(np.array(padded, TEXT).reshape(len(rows), width))


def read_text(content: bytes, encoding: str, separator: str | None) -> Grid:
    def lines() -> Iterator[str]:
        # Joined files keep their byte-order marks, and DOS ends a file with Ctrl-Z.
        text = io.TextIOWrapper(io.BytesIO(content), encoding)
        return (line.strip("\ufeff\x1a") for line in text)

    try:
        start = list(itertools.islice(lines(), 600))
        declared = re.fullmatch(r'"?sep=(.)"?\s*', start[0], re.I) if start else None
        separator = _SPELLED.get(separator or "", separator) or (declared and declared[1])
        separator = separator or _find_separator(start)
        if len(separator) != 1 or separator in '"\r\n':
            raise CovRegError(f"Give one character, as in separator=';', not {separator!r}.")
        rows = itertools.islice(_rows(lines(), separator), bool(declared), None)
        return build_grid(rows, separator)
    except UnicodeError:
        raise CovRegError(
            f"The text is not valid {encoding}. Save the file as UTF-8, or name its encoding, as "
            "in encoding='cp1252'."
        ) from None


def _reader(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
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
