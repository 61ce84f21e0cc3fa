"""Columns of text as numbers: decimal marks, marks after a value, and codes for a gap."""

import contextlib
import re
from collections import Counter
from collections.abc import Mapping

import numpy as np

from covreg_xr.data.labels import listed
from covreg_xr.errors import CovRegError
from covreg_xr.io.tables.sheet.cells import FAULT, MARK, is_gap, number_in, parse_number
from covreg_xr.io.tables.structure.table import Column, Table, Values, items, unknown_column

_OTHER = {".": ",", ",": "."}
_QUALIFIED = re.compile(r"[<>≤≥~]? ?[-+]?\d[\d.,]*(?: ?[^\d:/.,-]\D{0,7})?")


def read_numbers(
    table: Table, columns: list[Column], decimal: str | None, codes: dict[Column, set[str]]
) -> Values:
    """The values of those of `columns` that hold numbers. `codes` are their texts for a gap."""
    if decimal not in (None, ".", ","):
        raise CovRegError(f"Give decimal='.' or decimal=',', not {decimal!r}.")
    marks = dict.fromkeys(columns, decimal) if decimal else _find_marks(table, columns)
    found, doubts = {}, dict[str, str]()
    for column, mark in marks.items():
        values, unread = _floats(column, mark, codes[column], doubts)
        row = int(unread.argmax() if unread.any() else np.isinf(values).argmax())
        text, place = column.cells[row], column.quote(row)
        if not unread.any():
            if np.isinf(values[row]):
                fix = f"give missing={text!r} to take it as a gap"
                raise CovRegError(f"{place} is infinite. Mend it, or {fix}.")
            found[column] = values
        elif _holds_numbers(column, values, unread, mark):
            fix = f"The decimal mark is taken to be {mark!r}. Mend it, set decimal="
            if parse_number(text, _OTHER[mark]) is None:
                fix = f"Mend it, give missing={text[:60]!r} if it marks a gap"
            fault = f"{place} is not a number, as others in its column are."
            raise CovRegError(f"{fault} {fix}, or name the columns to read in columns=.")
        elif all(map(_QUALIFIED.fullmatch, column.cells[unread])) and len(set(column.cells)) > 1:
            done = f"{place} is not a plain number, so its column was taken as labels."
            table.notes.append(f"{done} For a series, keep only the numbers in its cells.")
    table.notes += doubts.values()
    return found


def _holds_numbers(column: Column, values: np.ndarray, unread: np.ndarray, mark: str) -> bool:
    """Whether a column with cells that are not numbers is a faulty series, and not labels."""
    words = set(column.cells[unread].tolist())
    count = np.count_nonzero(~np.isnan(values))
    if count and (count >= unread.sum() or len(words) <= min(3, unread.sum() / 2)):
        return True
    some = sorted(words)[:: max(1, len(words) // 50)]
    if all(parse_number(word, _OTHER[mark]) is not None for word in some):
        return True
    # Such as "12.5 kg" and "<0.1"; whole numbers with a suffix are more often labels.
    return all(map(_QUALIFIED.fullmatch, some)) and any(re.search(r"\d[.,]\d", w) for w in some)


def _has(cells: np.ndarray, part: str) -> np.ndarray:
    return np.strings.find(cells, part) >= 0


def _floats(
    column: Column, mark: str, codes: set[str], doubts: dict[str, str]
) -> tuple[np.ndarray, np.ndarray]:
    """The values, and which cells are neither numbers nor gaps. Adds to `doubts`, by cause."""
    cells, typed = column.cells, column.typed
    values, todo = np.full(len(cells), np.nan), (cells != "") & ~typed
    values[typed], texts = cells[typed].astype(float), cells[todo]
    # NumPy reads plain numbers many times faster, but it would also take 1_000.
    if not (_has(texts, "_").any() or (mark == "," and _has(texts, ".").any())):
        with contextlib.suppress(ValueError), np.errstate(over="ignore"):
            plain = np.strings.replace(texts, ",", ".") if mark == "," else texts
            values[todo] = plain.astype(float)
            if not np.isinf(values).any():
                return values, np.zeros(len(cells), bool)
    index, distinct = column.distinct()
    parsed = [_value(text, mark, codes) for text in distinct]
    lettered = [bool((m := MARK.search(text)) and m["letter"]) for text in distinct]
    if all(letter or is_gap(text) for letter, text in zip(lettered, distinct, strict=True)):
        # A letter after every number is a unit or a part of a label, as in 53.5E.
        parsed = [None if letter else np.nan for letter in lettered]
    for i, text in enumerate(distinct):
        if FAULT.fullmatch(text) and text.lower() not in codes and text not in doubts:
            place = column.quote(np.argmax(index == i))
            doubts[text] = f"{place} was taken as a gap. Give missing={text!r} to confirm it."
        elif "mark" not in doubts and MARK.search(text) and parsed[i] not in (None, np.nan):
            place = column.quote(np.argmax(index == i))
            doubts["mark"] = f"Numbers with a mark, such as {place}, were read as any others."
    values[todo] = np.array(parsed, dtype=float)[index[todo]]
    return values, todo & np.array([value is None for value in parsed])[index]


def _value(text: str, mark: str, codes: set[str]) -> float | None:
    lower = text.lower()
    if is_gap(text) or lower in codes:
        return np.nan
    return np.inf if lower.lstrip("+-") in ("inf", "infinity", "∞") else parse_number(text, mark)


def _evidence(column: Column) -> str | int | None:
    """The decimal mark that a column proves, or else the first row that could have either."""
    marked = (_has(column.cells, ".") | _has(column.cells, ",")) & ~column.typed
    votes, doubtful = Counter[str](), None
    for row in np.flatnonzero(marked):
        possible = [mark for mark in ".," if parse_number(column.cells[row], mark) is not None]
        if len(possible) == 1:
            votes[possible[0]] += 1
            if votes[possible[0]] == 3:
                break
        elif possible and doubtful is None:
            doubtful = int(row)
    return votes.most_common(1)[0][0] if votes else doubtful


def _find_marks(table: Table, columns: list[Column]) -> dict[Column, str]:
    """Each column's decimal mark: its own evidence, or else that of the other columns."""
    evidence = {column: _evidence(column) for column in columns}
    proven = {mark for mark in evidence.values() if isinstance(mark, str)}
    usual = min(proven) if len(proven) == 1 else "."
    for column, row in evidence.items():
        if not isinstance(row, int):
            continue
        text = column.cells[row]
        settled = len(proven) == 1 or not (proven or "," in text or table.separator == ";")
        if not settled or (usual in text and _may_group(column, usual)):
            as_point, as_comma = (f"{parse_number(text, mark):g}" for mark in ".,")
            raise CovRegError(
                f"{column.quote(row)} could be {as_point} or {as_comma}, and no other value "
                "settles it. Give decimal='.' for the first, or decimal=',' for the second."
            )
    return {c: mark if isinstance(mark, str) else usual for c, mark in evidence.items()}


def _may_group(column: Column, mark: str) -> bool:
    """Whether the whole numbers stay under 1000 and dwarf the rest, as 902 does 1.092."""
    values, _ = _floats(column, mark, set(), {})
    known, marked = np.isfinite(values), _has(column.cells, mark)
    whole, rest = values[known & ~marked], np.abs(values[known & marked])
    return len(whole) > 0 and whole.max() < 1000 and np.median(whole) > 5 * np.median(rest)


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
