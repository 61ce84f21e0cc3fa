"""How the input was read, in words."""

from __future__ import annotations

import textwrap
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping

import numpy as np
import pandas as pd

from covreg_xr.data.checks.overlap import seldom_together
from covreg_xr.data.conventions.roles import holds_members
from covreg_xr.data.labels import counted, flat_index, label_text, listed, place_text
from covreg_xr.data.lags import without_lags
from covreg_xr.data.layout import Layout
from covreg_xr.data.predictors import Predictor, is_named_as_replicates
from covreg_xr.data.variables import as_floats, reasons_left_out

_WIDTH = 100
_MOST_NOTES, _NAMED = 8, 3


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
    """Warnings of suspect values, and of pairs of series that are seldom observed together."""
    layout = without_lags(layout)
    return *_suspect_values(layout), *_suspect_predictors(layout), *seldom_together(layout)


def _suspect_values(layout: Layout) -> Iterator[str]:
    (group, point, series), values, omitted = layout.suspects
    if not len(values):
        return
    first, dims = np.sort(np.unique(series, return_index=True)[1]), layout.by + layout.dims
    names = listed(map(layout.series.name, series[first].tolist()), most=4)
    examples = [
        label_text(values[i])
        + f" in {layout.series.name(series[i])!r}" * (len(first) > 1)
        + f" at {place_text(layout.data, dims, group[i] * layout.n_points + point[i])}"
        for i in (first if len(first) >= _NAMED else range(len(values)))[:_NAMED]
    ]
    yield (
        f"The series {names} {'has' if len(first) == 1 else 'have'} "
        f"{counted(len(values), 'suspect value')}, far from all that the others suggest: "
        f"{'; '.join(examples)}{'; and more' * (len(values) > _NAMED)}. "
        + (
            "Such values are left out, as gaps. To fit them, use suspects='keep'."
            if omitted
            else "Such values can decide the fit. To leave them out, use suspects='omit'."
        )
    )


def _suspect_predictors(layout: Layout) -> Iterator[str]:
    from covreg_xr.data.checks.outliers import far_values

    for one in layout.predictors:
        if one.kind == "number" and not one.field and one.source not in layout.data.xindexes:
            variable = layout.data.variables[one.source]
            values = as_floats(variable).ravel()
            if len(found := np.flatnonzero(far_values(values[:, None]))):
                place = place_text(layout.data, tuple(map(str, variable.dims)), found[0])
                yield (
                    f"The predictor {one.source!r} has {counted(len(found), 'suspect value')}, far "
                    f"from all others, such as {label_text(values[found[0]])} at {place}. If that "
                    "is a code for a gap, drop those points."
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
