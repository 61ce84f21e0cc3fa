"""How the input was read, and what in it is doubtful, in words."""

import textwrap
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping

import numpy as np
import pandas as pd

from covreg_xr.data.conventions.roles import holds_members
from covreg_xr.data.labels import counted, flat_index, label_text, listed, place_text, some
from covreg_xr.data.lags import without_lags
from covreg_xr.data.layout import Layout
from covreg_xr.data.predictors import Predictor, is_named_as_replicates
from covreg_xr.data.variables import as_floats, reasons_left_out

_WIDTH = 100
_MOST_NOTES, _NAMED = 8, 3
# Seldom is in fewer rows than this, and than this share of the rows of the pair's shorter series.
_FEW, _SHARE = 20, 0.25
_BLOCK, _MOST_MASKS = 512, 4096


def _shape(sizes: Mapping[Hashable, int]) -> str:
    return f" ({', '.join(f'{dim}: {size}' for dim, size in sizes.items())})" if sizes else ""


def _span(values: pd.Index) -> str:
    return f"{label_text(values.min())} to {label_text(values.max())}"


def _predictor(layout: Layout, one: Predictor) -> str:
    if one.labels:
        return f"{one.name} (groups {some(map(label_text, one.labels), 4)})"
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
    parts = [some(map(with_units, named))] if named else []
    for dim, labels in layout.series.names.items():
        if not isinstance(labels, pd.RangeIndex):
            is_number = labels.dtype.kind in "fiuM" and len(labels) > 4
            shown = _span(labels) if is_number else some(map(label_text, labels), 4)
            parts.append(f"{dim} {shown}")
        if holds_members(layout.data, dim):
            parts.append(f"each {dim!r} is a series of its own, and a replicate only if in dims")
    return "; ".join(parts)


def rows(layout: Layout) -> dict[str, str]:
    """The data, the series, the predictors, the gaps, what is left out and what was decoded."""
    values = layout.matrix()
    lowest, highest = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    unused = {"empty": np.isnan(lowest), "constant": lowest == highest}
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
        if len(found := np.flatnonzero(which.any(axis=0))):
            more = f" and {len(found) - 3:,} more" * (len(found) > 3)
            omitted.append(f"{listed(map(layout.series.name, found[:3].tolist()))}{more} ({why})")

    predictors = ", ".join(_predictor(layout, one) for one in layout.predictors) or "none"
    used = {dim for column in layout.columns for dim in column.dims}
    if replicates := [dim for dim in layout.dims if dim not in used]:
        predictors += f"; replicates along {', '.join(replicates)}"
    for one in filter(is_named_as_replicates, layout.x):
        predictors += f". If {one!r} only numbers replicates, leave it out of x="
    cells = layout.n_points * int((highest > lowest).sum())
    gaps = int(np.isnan(values).sum(axis=1)[highest > lowest].sum())
    notes = layout.notes[:_MOST_NOTES]
    more = f" And {len(layout.notes) - len(notes)} more." * (len(layout.notes) > len(notes))
    found_rows = {
        "Data": data,
        "Series": _series(layout),
        "Predictors": predictors,
        "Gaps": f"{gaps:,} of {cells:,} values ({gaps / cells:.1%})" if gaps else "none",
        "Left out": "; ".join(omitted),
        "Decoded": " ".join(notes) + more,
    }
    return {name: text for name, text in found_rows.items() if text}


def doubts(layout: Layout) -> tuple[str, ...]:
    """Warnings of suspect values, and of pairs of series that are seldom observed together."""
    layout = without_lags(layout)
    return *_suspect_values(layout), *_suspect_predictors(layout), *_seldom_together(layout)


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
    advice = "Such values can decide the fit. To leave them out, use suspects='omit'."
    if omitted:
        advice = "Such values are left out, as gaps. To fit them, use suspects='keep'."
    yield (
        f"The series {names} {'has' if len(first) == 1 else 'have'} "
        f"{counted(len(values), 'suspect value')}, far from all that the others suggest: "
        f"{'; '.join(examples)}{'; and more' * (len(values) > _NAMED)}. {advice}"
    )


def _suspect_predictors(layout: Layout) -> Iterator[str]:
    from covreg_xr.data.checks.outliers import far_values

    for one in layout.predictors:
        if one.kind == "number" and not one.field and one.source not in layout.data.xindexes:
            variable = layout.data.variables[one.source]
            values = as_floats(variable).ravel()
            if len(found := np.flatnonzero(far_values(values[:, None]))):
                place = place_text(layout.data, variable.dims, found[0])
                yield (
                    f"The predictor {one.source!r} has {counted(len(found), 'suspect value')}, far "
                    f"from all others, such as {label_text(values[found[0]])} at {place}. If that "
                    "is a code for a gap, drop those points."
                )


def _seldom_together(layout: Layout) -> Iterator[str]:
    """A warning that names a few such pairs. Series that have the same gaps are counted at once."""
    seen = ~np.isnan(layout.matrix())
    total, examples, least = 0, list[str](), ""
    for g, own in enumerate(seen):
        counts = own.sum(axis=0)
        live = np.flatnonzero((counts > 1) & (counts < own.any(axis=1).sum()))
        if not len(live) or 2 * counts[live].min() >= own.any(axis=1).sum() + _FEW:
            continue
        masks = np.packbits(own[:, live], axis=0)
        _, first, alike = np.unique(masks, return_index=True, return_counts=True, axis=1)
        if len(first) > _MOST_MASKS:  # Only the shortest series are asked.
            kept, least = np.argsort(counts[live[first]])[:_MOST_MASKS], "At least "
            first, alike = first[kept], alike[kept]
        series, alike = live[np.sort(first)], alike[np.argsort(first)]
        masks, counts = own[:, series].astype(np.float32), counts[series]
        for start in range(0, len(series), _BLOCK):
            shared = masks[:, start : start + _BLOCK].T @ masks
            few = np.minimum(_FEW, _SHARE * np.minimum(counts[start:][:_BLOCK, None], counts))
            rows, columns = np.nonzero(np.triu(shared < few, start + 1))
            total += int(alike[start + rows] @ alike[columns])
            for a, b in zip(rows[: _NAMED - len(examples)], columns, strict=False):
                names = " and ".join(repr(layout.series.name(j)) for j in series[[start + a, b]])
                group = f", in {layout.group_label(g)}" * bool(layout.by)
                examples.append(f"{names} ({counted(int(shared[a, b]), 'row')}{group})")
    if total:
        yield (
            f"{least}{counted(total, 'pair')} of series {'is' if total == 1 else 'are'} seldom or "
            f"never observed together: {', '.join(examples)}"
            f"{f' and {total - len(examples):,} more' * (total > len(examples))}. The data say "
            "little of such a pair's correlation, so its interval is wide. See fit.overlap()."
        )


def as_lines(named: Iterable[tuple[str, str]]) -> list[str]:
    """Named texts in two columns, for a terminal."""
    wrapper = textwrap.TextWrapper(_WIDTH, break_long_words=False, break_on_hyphens=False)
    lines = []
    for name, text in named:
        wrapper.initial_indent, wrapper.subsequent_indent = f"{name + ':':<15}", " " * 15
        # A label must not be able to send commands to the terminal.
        lines += wrapper.wrap("".join(c if c.isprintable() else repr(c)[1:-1] for c in text))
    return lines
