"""Which labels name the series of a long table, and which only describe its rows."""

import re

import numpy as np
import pandas as pd

from covreg_xr.data.labels import listed
from covreg_xr.io.tables.dates import zones
from covreg_xr.io.tables.layouts import Contents, is_fixed
from covreg_xr.io.tables.sheet.cells import Kind, folded, month_of
from covreg_xr.io.tables.structure.table import STATION, Column, Table

_NAMES_SERIES = re.compile(rf"{STATION}|id|name")
_QUALITY = r"(?:.* )?(?:\w*flags?|qc|qa|qn|qf|qual|quality|status|ind)(?: .*)?"
_DESCRIBES_ROWS = (
    r"flag|qc|note|comment|remark|day|dow|week|month|quarter|year|season|^q | q$|souid"
)


def counts_rows(column: Column) -> bool:
    """Whether a column is the row numbers that pandas, R or a database adds."""
    if column.named and column.key not in ("", "unnamed 0", "index", "row", "rownames", "id", "no"):
        return False
    steps = np.diff(numbers := column.numbers())
    thinned = column.key.startswith("unnamed") and (steps > 0).all()
    return column.matches(r"\d+") and bool(thinned or (numbers[0] <= 1 and (steps == 1).all()))


def is_identifier(column: Column, table: Table) -> bool:
    """Whether a column of digits names its rows, as an `id` or a leading 01, 02 does."""
    cells, is_first = column.cells, column is table.columns[0]
    if re.fullmatch(r"\w+ id|\w+ code|site no" + "|id|code|fips|zip" * is_first, column.key):
        return bool(np.strings.isalnum(cells).all())
    is_padded = is_first and column.matches(r"[^\W_]+") and any(re.match("0.", c) for c in cells)
    return is_padded and bool((cells[1:] >= cells[:-1]).all())


def code_columns(columns: list[Column], table: Table, is_long: bool) -> list[Column]:
    """A record's columns that name or place its station, rate its values, or count its rows."""
    keys = {column.key for column in columns}

    def is_whole(column: Column) -> bool:
        return column.kind <= Kind.NUMBER and not (column.numbers() % 1 > 0).any()

    def is_code(column: Column) -> bool:
        key, rated = column.key, re.sub(r"^q | q$", "", column.key)
        if re.fullmatch(rf"(?:.* )?{STATION}|id|wban|usaf|wmo|souid", key):
            is_id = key.endswith(("id", "no", "nr", "number", "stn")) or len(set(column.cells)) == 1
            return is_id and is_whole(column)
        if re.search("date|datum|timestamp", key):  # Such as the end of each row's period.
            return column.matches(r"\d{8,14}")
        if re.fullmatch(_QUALITY, key) or (rated != key and rated in keys):
            return len(set(column.cells)) <= 10 and is_whole(column)
        if key in ("lat", "lon", "latitude", "longitude", "elevation") and not is_long:
            return len(set(column.cells)) == 1 < len(column.cells)
        if key == "record" or (not column.named and table.columns[-1].named):
            return len(set(np.diff(column.numbers()))) == 1
        return column.name.endswith("_cd")  # The US Geological Survey's codes.

    found = list(filter(is_code, columns))
    return found if len(found) < len(columns) else []


def long_key(contents: Contents, notes: list[str]) -> list[Column]:
    """The column that names the series, if the table is plainly a long one."""
    if (times := contents.times) is None:
        return []
    distinct = len(pd.unique(times))
    shared = 3 * distinct <= 2 * len(times)
    keys = [column for column, labels in contents.labels.items() if _may_be_key(labels, times)]
    plain = keys if shared else [column for column in keys if _owns_times(column, contents)]
    if plain and len(contents.numbers) == 1 and not contents.x:
        return plain[:1]
    if shared:
        example = f", as in series={keys[0].name!r}" if keys else " in series="
        notes.append(
            f"The {len(times):,} rows have only {distinct:,} different times, and were read as "
            "repeated observations. If the table is long, name the column that says which series "
            f"a row belongs to{example}."
        )
        return []
    # Numbered stations may be series too, and so may the labels beside a lone column of numbers.
    named = [c for c in contents.numbers if _NAMES_SERIES.fullmatch(c.key) and c.matches(r"\d+")]
    plain += [column for column in named if _may_be_key(column.cells, times)]
    plain += [c for c in keys if len(contents.numbers) == 1 and not _describes_rows(c)]
    for column in [column for column in plain if len(set(column.cells)) > 1][:1]:
        notes.append(
            f"The rows of {listed(pd.unique(column.labels()), most=3)} were pooled. If each is a "
            f"series, give series={column.name!r}. If not, name the series in columns=."
        )
    return []


def _may_be_key(labels: np.ndarray, times: np.ndarray) -> bool:
    """Whether the labels come again, but never at one time unless the clocks went back."""
    if len(set(labels)) > len(labels) / 2:
        return False
    again = pd.MultiIndex.from_arrays([times, labels]).duplicated()
    return not again.any() or zones.clocks_went_back(times, again)


def _owns_times(column: Column, contents: Contents) -> bool:
    """Whether labels that seldom share a time name series, and not seasons, flags or the like."""
    groups = pd.factorize(contents.labels[column])[0]
    if not groups.any() or _describes_rows(column):
        return False
    times = pd.Series(contents.times)
    in_order = times.is_monotonic_increasing or times.is_monotonic_decreasing
    starts_again = not in_order and np.count_nonzero(np.diff(groups)) == groups.max()
    placed = any(is_fixed(v, groups) and np.ptp(v) > 0 for v in contents.numbers.values())
    return bool(_NAMES_SERIES.fullmatch(column.key)) or starts_again or placed


def _describes_rows(column: Column) -> bool:
    is_named = re.fullmatch(_QUALITY, column.key) or re.search(_DESCRIBES_ROWS, column.key)
    is_month = column.kind == Kind.WORD and month_of(column.cells[0])
    return bool(is_named or is_month or (column.cells == "").any())


def respelled(key: Column) -> list[str]:
    """Warnings where labels differ only as typing makes them: one series would become two."""
    first: dict[str, str] = {}
    counts = pd.Series(key.labels()).value_counts(sort=False).to_dict()
    pairs = [(first.setdefault(_essence(text), text), text) for text in counts]
    # A slip of one letter counts only in a rare label, since Kerry and Derry are two places.
    usual = {slip: text for text, n in counts.items() if n >= 5 for slip in _slips(text)}
    for rare in (text for text, n in counts.items() if n <= 2):
        pairs += [(usual[slip], rare) for slip in _slips(rare) if slip in usual]
    fix = "were read as two series. If they are one, spell them alike."
    twins = dict.fromkeys(tuple(sorted(pair)) for pair in pairs if pair[0] != pair[1])
    return [f"{a!r} and {b!r}, in the column {key.name!r}, {fix}" for a, b in twins][:5]


def _essence(text: str) -> str:
    """A label without case, accents, blanks and punctuation. Signs, as in A+ and -1.5, stay."""
    words = re.findall(r"(?:^-)?\d+(?:[^\w]\d+)*|[^\W\d_]+|[+%<>]|-$", folded(text))
    return re.sub(r"(?<!\d) | (?!\d)", "", " ".join(words)) or text


def _slips(label: str) -> list[str]:
    """A label, and each way to drop a letter but the last, by which "Site A" differs on purpose."""
    text = _essence(label)
    slips = [text, *(text[:i] + text[i + 1 :] for i in range(len(text) - 1))]
    return slips if len(text) > 3 and not re.search(r"\d", text) else []
