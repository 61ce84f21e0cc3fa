"""Long tables, with one row for each time and series."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd
import xarray as xr

from covreg_xr.data.labels import label_text, listed
from covreg_xr.errors import CovRegError
from covreg_xr.io.tables.dates import zones
from covreg_xr.io.tables.layouts import Contents, labelled
from covreg_xr.io.tables.sheet import limits
from covreg_xr.io.tables.sheet.cells import folded, month_number
from covreg_xr.io.tables.structure.table import Column

_NAMES_SERIES = re.compile(
    r"(?:station|stn|site|sensor|device|logger|buoy|gauge|well|location|place|city|country|region"
    r"|ticker|symbol|series|variable|parameter|estacion|stazione|standort|ort)s?"
    r"(?: ?(?:id|name|code|no|number))?|id|name"
)
_DESCRIBES_ROWS = re.compile(
    r".*(?:flag|qc|quality|status|note|comment|remark|day|dow|week|month|quarter|year|season).*"
)


def long_key(contents: Contents, notes: list[str]) -> list[Column]:
    """The column that names the series, if the table is plainly a long one."""
    times = contents.times
    if times is None:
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
    elif doubted := plain or _doubtful_keys(contents, keys, times):
        name, labels = doubted[0].name, pd.unique(doubted[0].labels())
        notes.append(
            f"The rows of {listed(labels, most=3)}, in the column {name!r}, were pooled. If each "
            f"is a series with its own times, give series={name!r}. If not, name the series in "
            "columns=."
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
    placed = any(_is_fixed(v, groups) and np.ptp(v) > 0 for v in contents.numbers.values())
    return bool(_NAMES_SERIES.fullmatch(column.key)) or starts_again or placed


def _describes_rows(column: Column) -> bool:
    first = column.cells[0]
    blank = (column.cells == "").any()
    return bool(_DESCRIBES_ROWS.fullmatch(column.key) or month_number(first) or blank)


def _doubtful_keys(contents: Contents, keys: list[Column], times: np.ndarray) -> list[Column]:
    """Numbered stations, or else the labels beside a lone column of numbers."""
    named = (c for c in contents.numbers if _NAMES_SERIES.fullmatch(c.key))
    found = [c for c in named if np.strings.isdecimal(c.cells).all()]
    found = [c for c in found if _may_be_key(c.cells, times)]
    if len(contents.numbers) == 1:
        found += [column for column in keys if not _describes_rows(column)]
    return [column for column in found if (column.cells != column.cells[0]).any()]


def respelled(key: Column) -> list[str]:
    """Warnings where labels differ only as typing makes them: one series would become two."""
    first: dict[str, str] = {}
    counts = pd.Series(key.labels()).value_counts(sort=False).to_dict()
    pairs = [(first.setdefault(_essence(text), text), text) for text in counts]
    pairs = [(one, other) for one, other in pairs if one != other]
    # A slip of one letter counts only in a rare label, since Kerry and Derry are two places.
    usual = [text for text, count in counts.items() if count >= 5 and len(text) > 3][:500]
    for rare in [text for text, count in counts.items() if count <= 2][:500]:
        pairs += [(text, rare) for text in usual if _is_slip(_essence(text), _essence(rare))]
    return [
        f"{one!r} and {other!r}, in the column {key.name!r}, were read as two series. If they are "
        "one, spell them alike."
        for one, other in pairs[:5]
    ]


def _essence(text: str) -> str:
    """A label without case, accents, blanks and punctuation. Signs, as in A+ and -1.5, stay."""
    words = re.findall(r"(?:^-)?\d+(?:[^\w]\d+)*|[^\W\d_]+|[+%<>]|-$", folded(text))
    return re.sub(r"(?<!\d) | (?!\d)", "", " ".join(words)) or text


def _is_slip(one: str, other: str) -> bool:
    """Whether a letter was added, dropped, changed or swapped with the next."""
    if one == other or abs(len(one) - len(other)) > 1 or re.search(r"\d", one + other):
        return False
    at = next((i for i, (a, b) in enumerate(zip(one, other, strict=False)) if a != b), None)
    if at is None:
        return True
    a, b = one[at:], other[at:]
    # Labels such as "Site A" and "Site B" differ in their last letter on purpose.
    changed = a[1:] == b[1:] != ""
    return changed or a[1:] == b or a == b[1:] or (a[:2] == b[1::-1] and a[2:] == b[2:])


def _is_fixed(values: np.ndarray, groups: np.ndarray) -> bool:
    codes = pd.factorize(values)[0]
    return bool((codes == codes[_firsts(groups)][groups]).all())


def _firsts(groups: np.ndarray) -> np.ndarray:
    return np.unique(groups, return_index=True)[1]


def long(contents: Contents, keys: list[Column], value: list[Column], in_utc: bool) -> xr.DataArray:
    """One row for each time and series."""
    places = [contents.times] if contents.times is not None else list(contents.x.values())
    if not places:
        raise CovRegError(
            "A long table needs dates, or predictors, to tell which rows were observed together. "
            "Name their columns in time= or x=."
        )
    for key in keys:
        if (blank := key.cells == "").any():
            raise CovRegError(
                f"Line {key.lines[blank.argmax()]} has no {key.name!r}. Fill it in, or remove the "
                "line."
            )
    rows = pd.MultiIndex.from_arrays(places).factorize(sort=contents.times is not None)[0]
    series, names = pd.MultiIndex.from_arrays([key.labels() for key in keys]).factorize()
    _require_one_value(rows * len(names) + series, keys, contents.times, in_utc)
    if not value and len(lone := list(contents.numbers)) == 1:
        value = lone
    others = {c: v for c, v in (contents.labels | contents.numbers).items() if c not in keys}
    fixed = {c: v for c, v in others.items() if c not in value and _is_fixed(v, series)}
    value = value or [column for column in contents.numbers if column not in fixed]
    if not value:
        raise CovRegError("No column of numbers changes within a series. Name one in value=.")
    if len(keys) > 1:
        fixed |= {key: key.labels() for key in keys}
    for column, values in contents.x.items():
        if not _is_fixed(values, rows):
            raise CovRegError(
                f"The predictor {column.name!r} differs between series at the same time. Leave it "
                "out of x=."
            )
    table = limits.empty_array(rows.max() + 1, len(names) * len(value))
    table = table.reshape(len(table), len(names), len(value))
    table[rows, series] = np.column_stack([contents.numbers[column] for column in value])
    suffixes = [(column.name,) for column in value] if len(value) > 1 else [()]
    first_row, first_series = _firsts(rows), _firsts(series).repeat(len(value))
    return labelled(
        table.reshape(len(table), -1),
        None if contents.times is None else contents.times[first_row],
        [label_text(name + suffix) for name in names for suffix in suffixes],
        {column.name: values[first_row] for column, values in contents.x.items()},
        {column.name: values[first_series] for column, values in fixed.items()},
    )


def _require_one_value(
    cells: np.ndarray, keys: list[Column], times: np.ndarray | None, in_utc: bool
) -> None:
    if not (again := pd.Index(cells).duplicated()).any():
        return
    second = again.argmax()
    first, lines = (cells == cells[second]).argmax(), keys[0].lines
    when, fix = "the same time or place", "Remove"
    if times is not None and times.dtype.kind == "M":
        when = zones.written(times[second]) + " UTC" * in_utc
        if not in_utc and zones.clocks_went_back(times, np.arange(len(times)) == second):
            fix = f"{zones.ADVICE} If not, remove"
    raise CovRegError(
        f"Lines {lines[first]} and {lines[second]} both give "
        f"{listed(key.cells[second] for key in keys)} at {when}. {fix} one, or add the column "
        "that tells them apart to series=."
    )
