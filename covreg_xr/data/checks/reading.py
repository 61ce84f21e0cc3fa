"""How the input was read, in words."""

from __future__ import annotations

import textwrap
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from covreg_xr.data.conventions.roles import holds_members
from covreg_xr.data.labels import counted, flat_index, label_text, listed, place_text
from covreg_xr.data.layout import Layout
from covreg_xr.data.predictors import Predictor, is_named_as_replicates
from covreg_xr.data.variables import as_floats, reasons_left_out

_WIDTH = 100
_MOST_NOTES = 8


def _shape(sizes: Mapping[Hashable, int]) -> str:
    return f" ({', '.join(f'{dim}: {size}' for dim, size in sizes.items())})" if sizes else ""


def _extremes(layout: Layout) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, int]]:
    """For each variable: its series' numbers, which are empty and constant, and the others' gaps.

    The second and third are (groups, series).
    """
    for name in layout.variables:
        values = layout.matrix(name)
        lowest, highest = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
        gaps = int(np.isnan(values).sum(axis=1)[highest > lowest].sum())
        yield layout.series.numbers(name).ravel(), np.isnan(lowest), lowest == highest, gaps


def _span(values: pd.Index) -> str:
    return f"{label_text(values.min())} to {label_text(values.max())}"


def _predictor(layout: Layout, one: Predictor) -> str:
    if one.labels:
        return f"{one.name} (groups {_some(map(label_text, one.labels), 4)})"
    if one.field:
        values = pd.Index(one.columns(layout.data[one.source])[0].values.ravel())
    else:
        values = flat_index(layout.data[one.source])
    units = "" if one.kind in ("date", "duration") or one.units in ("", "1") else f" {one.units}"
    calendar = f", {one.clock.calendar} calendar" if one.clock and one.clock.calendar else ""
    kind = {"position": "positions ", "latitude": "latitude ", "longitude": "longitude "}
    return f"{one.name} ({kind.get(one.kind, '')}{_span(values)}{units}{calendar})"


def _series(layout: Layout) -> str:
    def with_units(name: Hashable) -> str:
        units = layout.data.variables[name].attrs.get("units")
        return f"{name} ({units})" if units else str(name)

    named = layout.variables if not layout.is_array or layout.array_name is not None else ()
    parts = [_some(map(with_units, named))] if named else []
    for dim, labels in layout.series.names.items():
        if not isinstance(labels, pd.RangeIndex):
            is_number = labels.dtype.kind in "fiuM" and len(labels) > 4
            parts.append(
                f"{dim} {_span(labels) if is_number else _some(map(label_text, labels), 4)}"
            )
        if holds_members(layout.data, dim):
            parts.append(f"each {dim!r} is a series of its own, and a replicate only if in dims")
    return "; ".join(parts)


def _some(texts: Iterable[str], most: int = 8) -> str:
    every = list(texts)
    return ", ".join(every[:most]) + f" and {len(every) - most:,} more" * (len(every) > most)


def rows(layout: Layout) -> dict[str, str]:
    """The data, the series, the predictors, the gaps, what is left out and what was decoded."""
    numbers, empty, constant, gaps = zip(*_extremes(layout), strict=True)
    unused = {"empty": np.hstack(empty), "constant": np.hstack(constant)}
    data = f"{counted(layout.n_points, 'point')}{_shape(layout.sizes(layout.dims))} of "
    data += f"{layout.series.size:,} series{_shape(layout.series.all_numbers().sizes)}"
    if layout.by:
        data += f", in {counted(layout.n_groups, 'group')}{_shape(layout.sizes(layout.by))}"
    if counts := [f"{which.sum():,} {why}" for why, which in unused.items() if which.any()]:
        data += f"; left out: {' and '.join(counts)}"

    left: dict[str, list[Hashable]] = defaultdict(list)
    sources = [one.source for one in layout.predictors]
    for name, why in reasons_left_out(layout.data, layout.dims, sources).items():
        if name not in layout.variables:
            left[why].append(name)
    omitted = [f"{listed(names, most=6)} ({why})" for why, names in left.items()]
    for why, which in unused.items():
        if len(found := np.hstack(numbers)[which.any(axis=0)]):
            more = f" and {len(found) - 3:,} more" * (len(found) > 3)
            omitted.append(f"{listed(map(layout.series.name, found[:3].tolist()))}{more} ({why})")

    predictors = ", ".join(_predictor(layout, one) for one in layout.predictors) or "none"
    used = {dim for column in layout.columns for dim in column.dims}
    if replicates := [dim for dim in layout.dims if dim not in used]:
        predictors += f"; replicates along {', '.join(replicates)}"
    for one in filter(is_named_as_replicates, layout.x):
        predictors += f". If {one!r} only numbers replicates, leave it out of x="
    cells = layout.n_points * int((~unused["empty"] & ~unused["constant"]).sum())
    notes = layout.notes[:_MOST_NOTES]
    more = f" And {len(layout.notes) - len(notes)} more." * (len(layout.notes) > len(notes))
    found_rows = {
        "Data": data,
        "Series": _series(layout),
        "Predictors": predictors,
        "Gaps": f"{sum(gaps):,} of {cells:,} values ({sum(gaps) / cells:.1%})"
        if sum(gaps)
        else "none",
        "Left out": "; ".join(omitted),
        "Decoded": " ".join(notes) + more,
    }
    return {name: text for name, text in found_rows.items() if text}


def doubts(layout: Layout) -> tuple[str, ...]:
    """A warning for the suspect values among the series, and one for each predictor with some."""
    series = {name: cells for name, cells in layout.suspects.items() if name in layout.variables}
    texts = [
        _suspect(layout, {name: cells}, f"The predictor {name!r} has", "drop those points.")
        for name, cells in layout.suspects.items()
        if name not in series
    ]
    if series:
        numbers = [
            xr.Variable(layout.series.own_dims[name], layout.series.numbers(name))
            .set_dims(dict(cells.sizes))
            .values[cells.values]
            for name, cells in series.items()
        ]
        distinct = pd.unique(np.concatenate(numbers)).tolist()
        names = listed(map(layout.series.name, distinct), most=4)
        fix = (
            "mark it with data.where({test}), or with missing={code} when reading a file. With "
            "tails='student' such values are left out of the fit; otherwise they decide it."
        )
        subject = f"The series {names} {'has' if len(distinct) == 1 else 'have'}"
        texts.insert(0, _suspect(layout, series, subject, fix))
    return tuple(texts)


def _suspect(layout: Layout, found: Mapping[Hashable, xr.Variable], subject: str, fix: str) -> str:
    cells = next(iter(found.values()))
    first = int(cells.values.argmax())
    place = place_text(layout.data, tuple(map(str, cells.dims)), first)
    values = np.concatenate(
        [as_floats(layout.data[n].variable)[c.values] for n, c in found.items()]
    )
    code = label_text(values[0])
    # A code that has been rounded for print would not compare equal.
    exact = float(code) == values[0] and len(set(values)) == 1
    beyond = 0.999 * values[np.abs(values).argmin()]
    test = f"data != {code}" if exact or abs(values[0]) < 10 else f"abs(data) < {abs(beyond):.4g}"
    return (
        f"{subject} {counted(len(values), 'suspect value')}, far from all others: "
        f"{_some(map(label_text, pd.unique(values)), 3)}{', the first' * (len(values) > 1)} at "
        f"{place}. If that is a code for a gap, {fix.format(test=test, code=code)}"
    )


def as_lines(named: Iterable[tuple[str, str]]) -> list[str]:
    """Named texts in two columns, for a terminal."""
    lines = []
    for name, text in named:
        # A label must not be able to send commands to the terminal.
        text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
        lines += textwrap.wrap(
            text,
            _WIDTH,
            initial_indent=f"{name + ':':<15}",
            subsequent_indent=" " * 15,
            break_long_words=False,
            break_on_hyphens=False,
        )
    return lines
