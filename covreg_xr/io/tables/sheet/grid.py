"""Rows of cells as one rectangle."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from covreg_xr.io.tables.sheet import limits
from covreg_xr.io.tables.sheet.cells import kind_of

TEXT = np.dtypes.StringDType()
PROBED_COLUMNS = 60

Rows = Iterable[tuple[int, list[str]]]


@dataclass
class Grid:
    """A table's rows that are not empty."""

    cells: np.ndarray  # Trimmed text, on (rows, columns).
    typed: np.ndarray  # The cells that a workbook holds as numbers, and not as text.
    lines: np.ndarray  # Each row's line in the file, from 1.
    fields: np.ndarray  # How many fields each row had, empty ones included.
    separator: str | None  # None for a workbook.
    guess: str | None = None  # The encoding, if it had to be guessed.

    def part(self, rows: slice | np.ndarray) -> Self:
        cells, typed, lines = self.cells[rows], self.typed[rows], self.lines[rows]
        return replace(self, cells=cells, typed=typed, lines=lines, fields=self.fields[rows])

    def texts(self, row: int) -> list[str]:
        """A row's cells that are not empty."""
        return list(filter(None, self.cells[row].tolist()))

    def text(self, row: int) -> str:
        return (", " if self.separator == "," else " ").join(self.texts(row))

    def kinds(self, row: int) -> np.ndarray:
        return np.array([kind_of(text) for text in self.cells[row, :PROBED_COLUMNS].tolist()])

    def is_apart(self, row: int) -> bool:
        """Whether an empty line stands above a row."""
        return bool(self.lines[row] - self.lines[row - 1] > 1)


def build_grid(rows: Rows, separator: str | None) -> Grid:
    lines, fields = [], []

    def texts(width: int = 0) -> Iterator[str]:
        for line, row in rows:
            if any(row := [text.strip() for text in row]):
                lines.append(line)
                fields.append(len(row))
                limits.require_cells(len(lines), width := max(width, len(row)))
                yield from row

    flat = np.fromiter(texts(), np.dtypes.StringDType())
    cells = np.empty((len(lines), max(fields, default=0)), TEXT)
    cells[np.arange(cells.shape[1]) < np.c_[fields]] = flat
    return Grid(cells, np.zeros(cells.shape, bool), np.array(lines), np.array(fields), separator)
