"""Codes for missing values: those that the user gives, and those that a table seems to have."""

import re
from collections import Counter
from collections.abc import Mapping

import numpy as np

from covreg_xr.data.labels import listed
from covreg_xr.errors import CovRegError
from covreg_xr.io.tables.sheet.cells import number_in
from covreg_xr.io.tables.structure.table import Column, Table, Values, items, unknown_column

_STATED = re.compile(r"(?i)\b(?:missing|no.?data)\D{0,40}?(-99+(?:[.,]\d+)?)(?!\d)")
_FILL_VALUE = re.compile(r"-?(?:9{2,}(?:\.9+)?|8{3,}|7{4,}|3276[78]|65535|[\d.]+e\+(?:20|3\d))")
# The columns of the National Data Buoy Center's files, by the code that fills their gaps.
_BUOY_CODES = dict.fromkeys(["WSPD", "GST", "WVHT", "DPD", "APD", "VIS", "TIDE"], 99)
_BUOY_CODES |= dict.fromkeys(["WDIR", "WD", "MWD", "GDR", "ATMP", "WTMP", "DEWP"], 999)
_BUOY_CODES |= {"PRES": 9999, "BAR": 9999}


class Missing:
    """The option `missing`, for one or more tables."""

    def __init__(self, given: object) -> None:
        self._everywhere: set[str] = set()
        self._by_name: list[tuple[str, str]] = []
        for item in items(given):
            if isinstance(item, Mapping):
                self._by_name += [(str(n), str(c)) for n, own in item.items() for c in items(own)]
                continue
            self._everywhere.add(str(item).strip().lower())
            if pair := re.fullmatch(r"(.*[^=<>\s]) *=(.+)", str(item)):
                self._by_name.append((pair[1], pair[2]))
        self._unused, self._seen = dict(self._by_name), list[str]()

    def codes(self, table: Table, times: list[Column]) -> dict[Column, set[str]]:
        """The codes of each column, in lower case. Those in `times` can have no gaps."""
        found = dict.fromkeys(table.columns, self._everywhere)
        for name, code in self._by_name:
            if (column := table.find(name)) in times:
                raise CovRegError(f"missing= names {name!r}, which holds the times. Leave it out.")
            if column:
                found[column] = found[column] | {code.strip().lower()}
            # A code may itself hold an equals sign.
            if column or any((c.cells == f"{name}={code}").any() for c in table.columns):
                self._unused.pop(name, None)
        self._seen += [column.name for column in table.columns]
        return found

    def require_used(self) -> None:
        for name in self._unused:
            raise unknown_column("missing", name, list(dict.fromkeys(self._seen)))


def mask_codes(table: Table, numbers: Values, codes: dict[Column, set[str]], padded: bool) -> None:
    """Takes as gaps the codes that are given, and those that the table's own text states.

    If no number is given, it also takes the codes of a buoy's file, and the nines that fill out the
    first or last year of a table that is `padded`.
    """
    stated = _STATED.findall(table.prose)
    for column, values in numbers.items():
        given = np.array([number_in(code) for code in [*codes[column], *stated]], float)
        values[np.isin(values, given)] = np.nan
    if any(number_in(code) is not None for own in codes.values() for code in own):
        return
    upper, found = {column.name.upper() for column in table.columns}, {}
    is_buoy = len(_BUOY_CODES.keys() & upper) > 1 and {"MM", "DD", "HH"} <= upper
    for column, values in numbers.items():
        if is_buoy and (code := _BUOY_CODES.get(column.name.upper())) in values:
            values[values == code], found[column.name] = np.nan, code
        for end in values[[0, -1]].tolist() if padded and column is table.columns[-1] else ():
            if re.fullmatch(r"-9\.?9+|-?99+\.9+|-?999+", f"{end:g}") and end in _outlying(values):
                values[values == end] = np.nan
                done = f"The value {end:g}, which fills out a year, was taken as a gap."
                table.notes.append(f"{done} Give missing={end:g} to confirm it, or another code.")
    if found:
        done = "The columns are those of an NDBC buoy, and its codes were taken as gaps."
        table.notes.append(f"{done} Give missing={found} to confirm them, or other codes.")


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
            apart = lone_negative or gap > spread * (0.5 if code < 0 else 1)
            # Among a few values, a 99 that is the least of them says nothing.
            found += [code] if apart and not (0 < code < rest[0] and len(rest) < 5) else []
        elif code and code.is_integer() and len(rest) >= 5:
            apart = gap > spread or (lone_negative and code <= -9)
            found += [code] if apart and (counts[end] > 1 or (code < 0 and code % 100 == 0)) else []
    return found
