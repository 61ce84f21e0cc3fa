"""A table's named columns, still as text."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from covreg_xr.data.labels import listed
from covreg_xr.errors import CovRegError
from covreg_xr.io.tables.sheet.cells import Kind, folded, kind_of


def label(text: str) -> str:
    """A name on one line, without the apostrophe that keeps it from being a formula."""
    return re.sub(r"^'(?=[-+=@])", "", " ".join(unicodedata.normalize("NFC", text).split()))


@dataclass(eq=False)
class Column:
    """One column of the body.

    Attributes:
        lines: Each cell's line in the file.
        typed: In a workbook, the cells that hold numbers and not text.
        named: Whether the header gave the name.
    """

    name: str
    cells: np.ndarray
    lines: np.ndarray
    typed: np.ndarray | None = None
    units: str = ""
    named: bool = True

    @cached_property
    def key(self) -> str:
        """The name's words in lower case, without any in brackets."""
        words = re.sub(r"[(\[].*|(?<=[a-z])(?=[A-Z][a-z])", " ", self.name)
        return " ".join(re.findall(r"[^\W_]+", folded(words)))

    @cached_property
    def kind(self) -> Kind:
        """The commonest kind among a spread of the cells, gaps aside."""
        filled = self.cells[self.cells != ""]
        kinds = Counter(map(kind_of, filled[:: max(1, len(filled) // 9)].tolist()))
        kinds[Kind.GAP] = 0
        return kinds.most_common(1)[0][0]

    def distinct(self) -> tuple[np.ndarray, list[str]]:
        """Each cell's index among the distinct texts, and those, in order of appearance."""
        codes, texts = pd.factorize(self.cells.astype(object))
        return codes, list(texts)

    def labels(self) -> np.ndarray:
        codes, texts = self.distinct()
        return np.array([label(text) for text in texts], dtype=object)[codes]

    def take(self, rows: np.ndarray) -> Column:
        typed = None if self.typed is None else self.typed[rows]
        return replace(self, cells=self.cells[rows], lines=self.lines[rows], typed=typed)

    def quote(self, row: int | np.integer) -> str:
        """A cell and its place, for a message."""
        return f"{self.cells[row][:60]!r} (line {self.lines[row]}, column {self.name!r})"


Values = dict[Column, np.ndarray]


@dataclass
class Table:
    """The body's columns, and `notes`: doubts to warn of once the table has been read."""

    columns: list[Column]
    separator: str | None
    notes: list[str]

    @cached_property
    def _by_name(self) -> dict[str, Column]:
        return {column.name: column for column in self.columns}

    def pick(self, option: str, wanted: object) -> list[Column]:
        """The columns that an option names. Case matters only where it tells two apart."""
        if wanted is None:
            return []
        several = isinstance(wanted, list | tuple | np.ndarray | pd.Index)
        found = []
        for name in wanted if several else [wanted]:  # type: ignore[attr-defined]
            if (column := self.find(name)) is None:
                raise unknown_column(option, label(str(name)), list(self._by_name))
            found.append(column)
        return list(dict.fromkeys(found))

    def find(self, wanted: object) -> Column | None:
        name = label(str(wanted))
        if name in self._by_name:
            return self._by_name[name]
        alike = [column for column in self.columns if folded(column.name) == folded(name)]
        return alike[0] if len(alike) == 1 else None


def unknown_column(option: str, name: str, names: list[str]) -> CovRegError:
    close = difflib.get_close_matches(name, names, 1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return CovRegError(
        f"{option}= names {name!r}, which is not among the columns: {listed(names, most=15)}.{hint}"
    )
