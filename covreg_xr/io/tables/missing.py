"""Codes for missing values: those that the user gives, and those that a table seems to have."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from covreg_xr.data.labels import listed
from covreg_xr.errors import CovRegError
from covreg_xr.io.tables.sheet.cells import parse_number
from covreg_xr.io.tables.structure.table import Column, Table, Values, unknown_column

_FILL_VALUE = re.compile(r"-?(?:9{2,}(?:\.9+)?|8{3,}|7{4,}|3276[78]|65535|[\d.]+e\+(?:20|3\d))")
# The columns of the National Data Buoy Center's files, by the code that fills their gaps.
_BUOY_COLUMNS = {
    99: "WSPD GST WVHT DPD APD VIS TIDE",
    999: "WDIR WD MWD GDR ATMP WTMP DEWP",
    9999: "PRES BAR",
}
_BUOY_CODES = {name: code for code, names in _BUOY_COLUMNS.items() for name in names.split()}


@dataclass(frozen=True)
class Codes:
    """One column's codes. A number matches however it is spelled."""

    texts: frozenset[str] = frozenset()
    numbers: tuple[float, ...] = ()

    @classmethod
    def of(cls, texts: list[str]) -> Codes:
        numbers = (parse_number(text, "." if "." in text else ",") for text in texts)
        return cls(frozenset(map(str.lower, texts)), tuple(n for n in numbers if n is not None))


def _items(given: object) -> list[object]:
    if isinstance(given, Iterable) and not isinstance(given, str | Mapping):
        return list(given)
    return [] if given is None else [given]


class Missing:
    """The option `missing`, for one or more tables."""

    def __init__(self, given: object) -> None:
        self._everywhere: list[str] = []
        self._by_name: dict[str, list[str]] = {}
        for item in _items(given):
            if isinstance(item, str) and (pair := re.fullmatch(r"(.*[^=<>\s]) *=(.+)", item)):
                self._everywhere.append(item.strip())
                item = {pair[1]: pair[2]}
            if not isinstance(item, Mapping):
                self._everywhere.append(str(item).strip())
                continue
            for name, codes in item.items():
                self._by_name.setdefault(str(name), []).extend(
                    str(code).strip() for code in _items(codes)
                )
        self._unused, self._seen = dict.fromkeys(self._by_name), list[str]()

    def codes(self, table: Table, times: list[Column]) -> dict[Column, Codes]:
        """The codes of each column. Those in `times` can have no gaps."""
        found = dict.fromkeys(table.columns, Codes.of(self._everywhere))
        texts: dict[Column, list[str]] = {}
        for name, own in self._by_name.items():
            column = table.find(name)
            if column in times:
                raise CovRegError(
                    f"missing= names {name!r}, which holds the times. Remove the rows that have "
                    "no time."
                )
            if column:
                texts.setdefault(column, list(self._everywhere)).extend(own)
            # A code may itself hold an equals sign.
            if column or any((c.cells == f"{name}={t}").any() for c in table.columns for t in own):
                self._unused.pop(name, None)
        self._seen += [column.name for column in table.columns]
        return found | {column: Codes.of(own) for column, own in texts.items()}

    def require_used(self) -> None:
        for name in self._unused:
            raise unknown_column("missing", name, list(dict.fromkeys(self._seen)))


def mask_buoy_codes(numbers: Values, names: list[str], notes: list[str]) -> None:
    """Take the codes of a buoy's file as gaps. Each is impossible for its own column alone."""
    upper = {name.upper() for name in names}
    if len(_BUOY_CODES.keys() & upper) < 2 or not {"MM", "DD", "HH"} <= upper:
        return
    known = {c: _BUOY_CODES[c.name.upper()] for c in numbers if c.name.upper() in _BUOY_CODES}
    found = {column: code for column, code in known.items() if (numbers[column] == code).any()}
    for column, code in found.items():
        numbers[column][numbers[column] == code] = np.nan
    if named := {column.name: code for column, code in found.items()}:
        notes.append(
            "The columns are those of an NDBC buoy, and its codes were taken as gaps. Give "
            f"missing={named} to confirm them, or other codes."
        )


def mask_padding(values: np.ndarray, notes: list[str]) -> None:
    """Take as gaps the nines that fill out the first or the last year of a monthly record."""
    for code in dict.fromkeys(values[[0, -1]].tolist()):
        if re.fullmatch(r"-9\.?9+|-?99+\.9+|-?999+", f"{code:g}") and code in _outlying(values):
            values[values == code] = np.nan
            notes.append(
                f"The value {code:g}, which fills out a year, was taken as a gap. Give "
                f"missing={code:g} to confirm it, or another code."
            )


def suspect_codes(series: dict[str, np.ndarray]) -> list[str]:
    """Warnings about values that look like codes for a gap."""
    outlying = {name: _outlying(values) for name, values in series.items()}
    notes = []
    for code, _ in Counter(code for own in outlying.values() for code in own).most_common(5):
        counts = {name: n for name, values in series.items() if (n := int((values == code).sum()))}
        fix = f"{code:.10g}"
        # Such as 99, which is no wind speed but is a direction.
        if code > 0 and any(code < np.nanmax(series[name]) for name in counts):
            counts = {name: n for name, n in counts.items() if code in outlying[name]}
            fix = "{" + ", ".join(f"{name!r}: {fix}" for name in list(counts)[:8]) + "}"
        notes.append(
            f"The value {code:.10g} looks like a code for missing data, and was kept as a number "
            f"({sum(counts.values()):,} cells of {listed(counts, most=3)}). If it marks gaps, "
            f"give missing={fix}."
        )
    return notes


def _outlying(values: np.ndarray) -> list[float]:
    """The extremes that stand apart from the rest and are round, repeated or all nines."""
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(distinct) == 1:
        text = f"{distinct[0]:.10g}"
        return [distinct[0]] if _FILL_VALUE.fullmatch(text) and len(text) > 2 else []
    found = []
    for end, rest in ((0, distinct[1:]), (-1, distinct[:-1])) if len(distinct) else ():
        code = float(distinct[end])
        gap, spread = abs(code - rest[end]), np.ptp(rest)
        lone_negative = code < 0 <= rest[0]
        if _FILL_VALUE.fullmatch(f"{code:.10g}"):
            suspect = lone_negative or gap > spread * (0.5 if code < 0 else 1)
            # Among a few values, a 99 that is the least of them says nothing.
            suspect = suspect and not (0 < code < rest[0] and len(rest) < 5)
        elif code and code.is_integer() and len(rest) >= 5:
            apart = gap > spread or (lone_negative and code <= -9)
            suspect = apart and (counts[end] > 1 or (code < 0 and code % 100 == 0))
        else:
            suspect = False
        if suspect:
            found.append(code)
    return found
