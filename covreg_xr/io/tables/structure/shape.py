"""Whether a row looks like data, like names or like units."""

from __future__ import annotations

import re

import numpy as np

from covreg_xr.io.tables.sheet.cells import Kind, folded, kind_of
from covreg_xr.io.tables.sheet.grid import Grid

_PROBED_COLUMNS = 60
_UNIT = re.compile(
    r"[(\[].*[)\]]|:?-+:?|[%‰1]|[°º]\w?|deg\w*|units?|utc|[ymd]{2,4}[-/.].*|hh:mm.*|pp[mbt]v?"
    r"|#?yr|mo|dy|hr|mn|sec|nmi"
    r"|(?:[kmcµμunh]?(?:m|g|s|l|pa|w|wh|v|j|mol|bar)|[kcfh]|in|ft|kts?|knots|mph|usd|eur|count)"
    r"(?:\^?-?[23²³])?(?:/\S+| \S+-\d)*",
    re.I,
)


class TableShape:
    """What the body's rows look like, judged on a spread of rows and columns."""

    def __init__(self, grid: Grid, first: int) -> None:
        self.grid = grid
        spread = np.linspace(first, len(grid.cells) - 1, 90).astype(int)
        rows = np.unique(spread[len(spread) // 2 :])
        filled = grid.cells[rows] != ""
        self.columns = np.flatnonzero(filled.any(axis=0))[:_PROBED_COLUMNS]
        kinds = np.array([self.kinds(row) for row in rows])
        valued = (kinds > Kind.GAP) & (kinds < Kind.WORD)
        if valued.any():
            kinds, valued = kinds[valued.any(axis=1)], valued[valued.any(axis=1)]
        self.valued = valued.sum(axis=0) >= np.maximum((kinds == Kind.WORD).sum(axis=0), 1)
        dated = np.flatnonzero((kinds == Kind.DATE).mean(axis=0) > 0.5)
        self.date = int(dated[0]) if len(dated) else None

    def kinds(self, row: int) -> np.ndarray:
        return np.array([kind_of(text) for text in self.grid.cells[row, self.columns].tolist()])

    def count(self, row: int) -> tuple[int, int]:
        """How many values and words a row has where the body has values."""
        kinds = self.kinds(row)[self.valued]
        words = int((kinds == Kind.WORD).sum())
        return int((kinds > Kind.GAP).sum()) - words, words

    def is_data(self, row: int) -> bool:
        if self.date is not None:
            return kind_of(self.grid.cells[row, self.columns[self.date]]) == Kind.DATE
        if _heads_dates(self.grid.cells[row, self.columns].tolist()):
            return False
        values, words = self.count(row)
        return words == 0 and (values > 0 or Kind.GAP in self.kinds(row)[self.valued])

    def naming(self, row: int) -> float:
        """How well a row would serve as the header: 0 if not at all."""
        texts = self.grid.cells[row, self.columns].tolist()
        names = set(texts) - {""}
        if 2 * np.count_nonzero(texts) < len(texts) + (len(texts) == 2 and not texts[1]):
            return 0
        words = sum(not Kind.GAP < kind_of(name) < Kind.WORD for name in names)
        unnamed_index = not texts[0] and all(texts[1:])
        names_time = any(re.match(r"(?i)#? ?(date|time|year|yy)", name) for name in names)
        score = len(names) + words + 2 * unnamed_index + names_time / 2
        return score / 4 if are_units(texts) else score


def _heads_dates(texts: list[str]) -> bool:
    """Whether a row ends in a run of dates or years, as the header of a table on its side does."""
    last = [text for text in texts if text][-3:]
    if all(re.fullmatch(r"(1[89]|2[01])\d\d", text) for text in last):
        return np.diff(np.array(last, int)).tolist() == [1, 1] and kind_of(texts[0]) == Kind.WORD
    return len(last) == 3 and all(kind_of(text) == Kind.DATE for text in last)


def are_units(texts: list[str]) -> bool:
    filled = [text for text in texts if text]
    return 3 * sum(bool(_UNIT.fullmatch(text)) for text in filled) >= 2 * len(filled) or (
        folded(filled[0]) in ("unit", "units")
    )
