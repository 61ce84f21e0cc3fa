"""A table's named columns, still as text."""

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from covreg_xr.data.labels import listed
from covreg_xr.errors import CovRegError
from covreg_xr.io.tables.sheet.cells import Kind, folded, kind_of, number_in
from covreg_xr.io.tables.sheet.grid import TEXT

# The words of a name for a column of stations, or of other things that each have a series.
STATION = (
    r"(?:station|sta|stn|site|sensor|device|logger|buoy|gau?ge|well|location|place|city|country"
    r"|region|ticker|symbol|series|variable|parameter|estacion|stazione|standort|ort)s?"
    r"(?: ?(?:id|name|code|no|nr|number))?"
)


def label(text: str) -> str:
    """A name on one line, without the apostrophe that keeps it from being a formula."""
    return re.sub(r"^'(?=[-+=@])", "", " ".join(unicodedata.normalize("NFC", text).split()))


def words_of(name: str) -> str:
    """A name's words in lower case, without any in brackets."""
    words = re.sub(r"[(\[].*|(?<=[a-z])(?=[A-Z][a-z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+", folded(words)))


@dataclass(eq=False)
class Column:
    """One column of the body. `lines` and `typed` are as in `Grid`."""

    name: str
    cells: np.ndarray
    lines: np.ndarray
    typed: np.ndarray
    units: str = ""
    named: bool = True  # Whether the header gave the name.

    @classmethod
    def of(cls, name: str, texts: Any, lines: Any) -> Self:
        """A column of texts that the file does not have as a column."""
        cells = np.array(texts, TEXT)
        return cls(name, cells, np.broadcast_to(lines, len(cells)), np.zeros(len(cells), bool))

    @classmethod
    def stacked(cls, name: str, columns: list[Self]) -> Self:
        """Columns, one below another."""
        parts = zip(*((one.cells, one.lines, one.typed) for one in columns), strict=True)
        cells, lines, typed = map(np.concatenate, parts)
        return cls(name, cells, lines, typed, columns[0].units, columns[0].named)

    @cached_property
    def key(self) -> str:
        return words_of(self.name)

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

    def mapped(self, function: Callable[[str], Any], dtype: Any = float) -> np.ndarray:
        """A function of each cell. It is called once for each distinct text."""
        codes, texts = self.distinct()
        return np.array([function(text) for text in texts], dtype)[codes]

    def labels(self) -> np.ndarray:
        return self.mapped(label, object)

    def numbers(self) -> np.ndarray:
        """Each cell's number, or NaN, where the column is a time or a part of one."""
        return self.mapped(number_in)

    def matches(self, pattern: str | re.Pattern[str]) -> bool:
        return all(map(re.compile(pattern).fullmatch, self.cells))

    def require_filled(self) -> None:
        if len(blank := self.lines[self.cells == ""]):
            found = f"Line {blank[0]} has values, but no {self.name!r}."
            raise CovRegError(f"{found} Fill it in, or remove the line.")

    def take(self, rows: np.ndarray) -> Self:
        return replace(self, cells=self.cells[rows], lines=self.lines[rows], typed=self.typed[rows])

    def quote(self, row: int | np.integer) -> str:
        """A cell and its place, for a message."""
        return f"{self.cells[row][:60]!r} (line {self.lines[row]}, column {self.name!r})"


Values = dict[Column, np.ndarray]


@dataclass
class Table:
    columns: list[Column]
    separator: str | None
    notes: list[str]  # Doubts to warn of once the table has been read.
    prose: str = ""  # The text above and below the body.
    station: str | None = None  # The column that names the series, if the layout shows it.

    @cached_property
    def _by_name(self) -> dict[str, Column]:
        return {column.name: column for column in self.columns}

    def pick(self, option: str, wanted: object) -> list[Column]:
        """The columns that an option names. Case matters only where it tells two apart."""
        found = []
        for name in items(wanted):
            if (column := self.find(name)) is None:
                raise unknown_column(option, label(str(name)), list(self._by_name))
            found.append(column)
        return list(dict.fromkeys(found))

    def find(self, wanted: object) -> Column | None:
        if (name := label(str(wanted))) in self._by_name:
            return self._by_name[name]
        alike = [column for column in self.columns if folded(column.name) == folded(name)]
        return alike[0] if len(alike) == 1 else None


def items(option: Any) -> list[Any]:
    """An option that may be one thing, several or `None`, as a list."""
    if pd.api.types.is_list_like(option) and not isinstance(option, Mapping):
        return list(option)
    return [] if option is None else [option]


def unknown_column(option: str, name: str, names: list[str]) -> CovRegError:
    hint = "".join(f" Did you mean {one!r}?" for one in difflib.get_close_matches(name, names, 1))
    known = listed(names, most=15)
    return CovRegError(f"{option}= names {name!r}, which is not among the columns: {known}.{hint}")
