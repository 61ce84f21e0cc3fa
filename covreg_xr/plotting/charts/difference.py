"""A change or a contrast as maps, as a matrix, or for a few series as dots with intervals."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from covreg_xr.errors import CovRegError
from covreg_xr.plotting import palette
from covreg_xr.plotting.charts.chart import Chart, limits
from covreg_xr.plotting.charts.drawing import (
    INTERVAL,
    Dots,
    Drawing,
    Line,
    Mark,
    PlotAxis,
    Reading,
    Rules,
    Scale,
    Tips,
    segments,
)
from covreg_xr.plotting.charts.field import FieldChart, stipple
from covreg_xr.plotting.charts.maps import map_subject, markers, over_all, round_up, scale_for
from covreg_xr.plotting.charts.matrix import matrix_drawing
from covreg_xr.plotting.charts.tables import Columns, long_table, point_columns, side_columns
from covreg_xr.plotting.geography.places import Places
from covreg_xr.plotting.source import measure
from covreg_xr.plotting.source.index import Side
from covreg_xr.plotting.source.periods import Average, Period
from covreg_xr.plotting.source.reader import Group, Reader, remembered
from covreg_xr.plotting.source.text import capital

PANELS, OBSERVED = ("before", "after", "difference"), "observed"
# The pairs of up to this many series are listed, and those of more make a matrix.
_MOST_LISTED = 8
_MOST_ROWS = 60
_INTERVALS = {"difference": "hdi", OBSERVED: "observed_interval"}
# A change's colours span at least this share of the quantity, so that a trifle looks like one.
_LEAST_SCALE = 0.1
# Where nothing is clear they span this many times as much, up to the quantity itself.
_PALER = 4


@dataclass(frozen=True)
class Change:
    """The arguments of `fit.change`, or of `fit.contrast`. Without either it is the range along x.

    Attributes:
        within: The groups in each of which the question is asked, if the call selects or groups.
        other: The fit of a contrast. `records` names the two.
    """

    quantity: str = "correlation"
    periods: tuple[Period, ...] = ()
    group: Group = ()
    fdr: float = 0.05
    within: tuple[Average, ...] = ()
    other: Reader | None = None
    records: tuple[str, ...] = ()

    @property
    def ends(self) -> Sequence[str]:
        """The names of before and after."""
        return self.records or [one.name for one in self.periods]

    @property
    def noun(self) -> str:
        return "difference" if self.other else "change"

    @property
    def names(self) -> list[str]:
        return [one.name for one in self.within] or [""]

    @property
    def span(self) -> str:
        return " → ".join(self.ends)

    @property
    def clear(self) -> str:
        return f"Clear {self.noun} (FDR {100 * self.fdr:g}%)"

    def heading(self, panel: str, subject: str, within: str = "") -> str:
        if panel in PANELS[:2]:
            parts = [subject, self.ends[PANELS.index(panel)]]
        else:
            changed = self.prefixed(subject)
            parts = [
                changed if panel != OBSERVED else f"Observed {changed[0].lower()}{changed[1:]}",
                self.span,
            ]
        return " · ".join(filter(None, [*parts, within]))

    def prefixed(self, text: str) -> str:
        prefix = f"{capital(self.noun)} in" if self.ends else "Range of"
        return f"{prefix} {text[0].lower()}{text[1:]}"

    def scale(
        self, panel: str, label: str, found: dict[str, np.ndarray], shown: Sequence[str]
    ) -> Scale:
        """Before and after share theirs, as do the changes that are `shown`."""
        if panel in PANELS[:2]:
            return scale_for(self.quantity, label, np.r_[found["before"], found["after"]])
        level = 1.0 if measure.is_correlation(self.quantity) else 0.0
        if self.ends and not level and self.quantity != "mean":
            level = np.nanmax(np.abs(found["before"]), initial=0)
        changes = [np.abs(found[one]) for one in {panel, *shown} - set(PANELS[:2])]
        limit = np.nanmax(changes, initial=_LEAST_SCALE * level)
        if not found["clear"].any():
            limit = min(_PALER * limit, max(limit, level or np.inf))
        limit = round_up(limit)
        if self.ends:
            return Scale(self.prefixed(label), -limit, limit, palette.PURPLE_ORANGE)
        return Scale(self.prefixed(label), 0, limit, palette.YELLOW_BLUE)


def _contrast(reader: Reader, other: Reader, change: Change, options: dict[str, Any]) -> xr.Dataset:
    """With a place for each series that was asked for, even if the other fit lacks it."""
    own, others = (
        {f"{dim}{end}": labels for dim, labels in one.catalog.labels.items() for end in ("", "2")}
        for one in (reader, other)
    )
    asked = {dim: labels for dim, labels in options["indexers"].items() if dim in own}
    shared = {d: [one for one in asked[d] if one in others[d]] for d in asked if d in others}
    options = options | {"indexers": options["indexers"] | shared}
    result = reader.fit.contrast(other.fit, change.quantity, fdr=change.fdr, **options)
    fewer = {d: v for d, v in (own | asked).items() if result.sizes.get(d, len(v)) < len(v)}
    return result.reindex(fewer, fill_value={"clear": False})


@remembered
def parts_of_change(
    reader: Reader, change: Change, rows: tuple[Side, ...], columns: tuple[Side, ...]
) -> dict[str, np.ndarray]:
    """Each part of `fit.change` as (groups, rows, columns[, bound]). A range is `difference`."""
    options, arranged = reader.ask(change.group, rows, columns or None, bool(change.other))
    if change.within:
        options |= change.within[0].period.options(options["indexers"])
    groups = [one.number for one in change.within] or [0]
    periods = [one.indexers for one in change.periods]
    if change.other:
        result = _contrast(reader, change.other, change, options)
    else:
        result = reader.fit.change(change.quantity, *periods, fdr=change.fdr, **options)
    live = reader.live(change.group)
    varies = [[not isinstance(one, int) or live[one] for one in own] for own in (rows, columns)]
    known = np.outer(varies[0], varies[1] or True)
    found = {}
    for key, variable in result.data_vars.items():
        # A variable is renamed if the data have a coordinate of its name.
        name = str(key).rstrip("_").replace("range", "difference")
        is_interval = name in _INTERVALS.values()
        values = arranged(variable.variable, variable.dims[-1:] * is_interval)
        values = values.reshape(-1, *known.shape, *[2] * is_interval)[groups]
        found[name] = (
            values if name == "clear" else np.where(known.T[..., None], values.T, np.nan).T
        )
    return found


@remembered
def _level_interval(
    reader: Reader, change: Change, panel: str, rows: tuple[Side, ...], columns: tuple[Side, ...]
) -> np.ndarray:
    """That of before or of after, as (groups, rows, columns, 2). A change does not give it."""
    found = np.full((len(change.names), len(rows), len(columns) or 1, 2), np.nan)
    if change.other and not change.other.catalog.template.equals(reader.catalog.template):
        return found
    source = change.other if change.other and panel == "after" else reader
    within = change.within[0].period if change.within else Period({})
    own = change.periods[PANELS.index(panel)].indexers if change.periods else {}
    period = Period({**within.indexers, **own}, within.groupby, within.method)
    averages = {
        one.labels: one for one in period.averages(source.layout, source.select(change.group))
    }
    for i, labels in enumerate([one.labels for one in change.within] or [()]):
        if labels in averages:
            asked = averages[labels], change.group, rows, columns or None
            found[i] = source.read(change.quantity, *asked, "hdi").reshape(found[i].shape)
    return found


def _keys(reader: Reader, change: Change, panel: str, which: int) -> list[Columns]:
    """The columns of a table that say what is compared."""
    period = change.ends[PANELS.index(panel)] if panel in PANELS[:2] else change.span
    within = point_columns(reader, change.within[which] if change.within else (), change.group)
    return [within, {"period": period} if period else {}]


def difference_map(
    reader: Reader,
    change: Change,
    places: Places,
    against: Side | None,
    panel: str = "difference",
    also: Sequence[int] = (),
    which: int = 0,
    shown: Sequence[str] = (),
    marked: Side | None = None,
) -> FieldChart:
    """One panel, for every series of a map.

    Args:
        also: Further series to mark.
        which: The place of its group in `change.within`.
        shown: The other panels, with which it may share its colours.
        marked: What to mark where there is no `against`.
    """
    rows, columns = tuple(places.members.tolist()), () if against is None else (against,)
    found = parts_of_change(reader, change, rows, columns)
    every = {name: over_all(reader, places, values[which, :, 0]) for name, values in found.items()}
    label = measure.label(reader, change.quantity, places.members, columns)
    subject = map_subject(reader, places, change.quantity, against)
    is_change = panel not in PANELS[:2]

    def level(series: np.ndarray) -> np.ndarray:
        ends = _level_interval(reader, change, panel, rows, columns)[which, :, 0]
        return over_all(reader, places, ends)[series]

    chart = FieldChart(
        reader.title(change.heading(panel, subject, change.names[which]), group=change.group),
        places,
        every[panel],
        change.scale(panel, label, found, shown),
        reader.catalog,
        interval=every.get(_INTERVALS[panel]) if is_change else level,
        keys=[side_columns(reader, None, against), *_keys(reader, change, panel, which)],
        stippled=(every["clear"] == 1, change.clear) if is_change else None,
        **markers(reader, places, marked if against is None else against, also),
    )
    chart.shape = (chart.shape, change.group)
    return chart


class _Listed(Chart):
    """A change in some elements of (groups, rows, columns).

    Args:
        which: The one group to show, if not all.
    """

    def __init__(
        self,
        reader: Reader,
        change: Change,
        rows: tuple[Side, ...],
        columns: tuple[Side, ...],
        panels: Sequence[str],
        which: slice = slice(None),
    ) -> None:
        self.reader, self.change, self.panels = reader, change, panels
        self.sides, self.which = (rows, columns), which
        self.every = parts_of_change(reader, change, rows, columns)
        self.found = {name: values[which] for name, values in self.every.items()}
        self.label = measure.label(reader, change.quantity, rows, columns)
        names = [[measure.name_of(reader, s) for s in own] or [""] for own in (rows, columns)]
        first, second = (own[0] * (len(own) == 1) for own in names)
        members = [measure.members(own) for own in (rows, columns) if own]
        lead = measure.lead(reader, members, (first or "each series", second or "the second"))
        subject = " · ".join(filter(None, [measure.subject(change.quantity, first, second), lead]))
        groups = change.names[which]
        if len(groups) == 1:
            within, groups = groups[0], [""]
        else:
            within, groups = (
                change.within[0].period.name,
                [", ".join(a.names) for a in change.within],
            )
        heading = " · ".join(filter(None, [subject, within]))
        if len(panels) == 1 or "difference" in panels:
            heading = change.heading(panels[0], subject, within)
        self.title, self.names = reader.title(heading, group=change.group), [groups, *names]
        self.shape = (reader, change, rows, columns, tuple(panels))
        self.wanted = np.isfinite(self.found["difference"])
        if rows == columns and len(rows) > 1:
            self.wanted &= ~np.tri(len(rows), dtype=bool)

    def interval(self, panel: str) -> np.ndarray:
        if panel in PANELS[:2]:
            return _level_interval(self.reader, self.change, panel, *self.sides)[self.which]
        return self.found.get(_INTERVALS[panel], np.full((*self.wanted.shape, 2), np.nan))

    def table(self) -> pd.DataFrame:
        groups, parts = range(len(self.change.names))[self.which], []
        for panel, (i, group) in itertools.product(self.panels, enumerate(groups)):
            wanted = self.wanted[i]
            keys = [
                pd.DataFrame(side_columns(self.reader, *[None] * k, one) for one in own)
                .iloc[at]
                .to_dict("list")
                for k, (own, at) in enumerate(zip(self.sides, np.nonzero(wanted), strict=True))
                if own
            ]
            keys += _keys(self.reader, self.change, panel, group)
            found = self.found[panel][i][wanted], self.interval(panel)[i][wanted]
            parts.append(long_table(keys, capital(panel), *found))
            if panel in _INTERVALS:
                parts[-1]["clear"] = self.found["clear"][i][wanted]
        return pd.concat(parts)


class ChangeMatrixChart(_Listed):
    """One panel of every pair's change, stippled where it is clear."""

    shown: Sequence[str] = ()

    def drawing(self) -> Drawing:
        (panel,), marks = self.panels, []
        if panel in _INTERVALS:
            y, x = np.nonzero(self.found["clear"][0])
            marks = [stipple(x, y, self.wanted.size, self.change.clear)]
        scale = self.change.scale(panel, self.label, self.every, self.shown)

        def interval(cells: np.ndarray) -> np.ndarray:
            return self.interval(panel).reshape(-1, 2)[cells]

        return matrix_drawing(
            self.title, self.names[1], self.found[panel][0], scale, marks, interval
        )


class IntervalChart(_Listed):
    """A row for each element, largest change first: before and after, or the change's intervals."""

    def drawing(self) -> Drawing:
        found = {name: values[self.wanted] for name, values in self.found.items()}
        places = np.argwhere(self.wanted)
        order = np.lexsort((-found["difference"], places[:, 0]))
        found = {name: values[order] for name, values in found.items()}
        differing = [len(own) > 1 for own in self.names]
        names = [
            " – ".join(
                own[i]
                for own, i, differs in zip(self.names, at, differing, strict=True)
                if own[i] and (differs or not any(differing))
            )
            for at in places[order]
        ]
        y, size = np.arange(len(names), dtype=float), float(np.clip(300 / len(names), 2, 8))
        if self.panels[0] in _INTERVALS:
            label = self.change.prefixed(self.label)
            marks, span = self._changes(found, y, size)
        else:
            ends, label = np.column_stack([found[panel] for panel in self.panels]), self.label
            marks = [Line("link", *segments(ends[:, [0, -1]], y), palette.RULE, size / 5)]
            for panel, x in zip(self.panels, ends.T, strict=True):
                period = self.change.ends[PANELS.index(panel)]
                colour = palette.ORANGE if panel == "before" else palette.BLUE
                marks.append(Dots(panel, x, y, colour, size, period))
            span = limits(ends.ravel())
        down = PlotAxis("", (len(names) - 0.4, -0.6), "names", names=names)
        height = 130 + 18 * min(len(names), _MOST_ROWS)
        titles = dict(zip(PANELS, self.change.ends, strict=False)) | {"difference": label}

        def interval(panel: str, rows: Any) -> np.ndarray:
            return self.interval(panel)[self.wanted][order][rows]

        readings = [
            Reading(
                titles.get(one, capital(one)),
                found[one],
                interval(one, slice(None)) if one in _INTERVALS else partial(interval, one),
            )
            for one in self.panels
        ]
        tips = [Tips(names, readings, y, "y")]
        return Drawing(self.title, marks, PlotAxis(label, span), down, (560, height), tips=tips)

    def _changes(
        self, found: dict[str, np.ndarray], y: np.ndarray, size: float
    ) -> tuple[list[Mark], tuple[float, float]]:
        """The posterior's change, filled where it is clear, and under it the observed one."""
        marks: list[Mark] = []
        drawn, apart = [np.zeros(1)], 0.17 * (len(self.panels) - 1)
        if "difference" in self.panels:
            x, clear, up = found["difference"], found["clear"], y - apart
            drawn.append(ends := found.get("hdi", np.column_stack([0 * x, x])))
            label = f"Posterior, {INTERVAL}" * ("hdi" in found)
            marks += [
                Line("interval", *segments(ends, up), palette.EDGE, size / 5, label),
                Dots("clear", x[clear], up[clear], palette.INK, size, self.change.clear),
                Dots(
                    "unclear", x[~clear], up[~clear], "white", size, "Not clear", edge=palette.INK
                ),
            ]
        if OBSERVED in self.panels:
            x, ends, label = found[OBSERVED], found["observed_interval"], f"Observed, {INTERVAL}"
            drawn += [x, ends]
            marks += [
                Line("observed interval", *segments(ends, y + apart), palette.RED, size / 5, label),
                Dots(OBSERVED, x, y + apart, palette.RED, 0.6 * size),
            ]
        marks.insert(1, Rules("zero", "x", np.zeros(1), palette.EDGE))
        return marks, limits(*(one.ravel() for one in drawn))


def listed_charts(
    reader: Reader,
    change: Change,
    rows: tuple[Side, ...],
    columns: tuple[Side, ...],
    panels: Sequence[str],
) -> list[Chart]:
    """The charts of a change in series that have no map, or in pairs."""
    if not np.isfinite(parts_of_change(reader, change, rows, columns)["difference"]).any():
        raise CovRegError("None of those series varies, so nothing changes. Choose others.")
    if rows == columns and len(rows) > _MOST_LISTED:
        charts: list[Chart] = []
        for i, panel in itertools.product(range(len(change.names)), panels):
            charts.append(
                one := ChangeMatrixChart(reader, change, rows, columns, [panel], slice(i, i + 1))
            )
            one.shown = panels
        return charts
    # In a list the observed change has room beside the posterior's.
    wanted = {*panels, *[OBSERVED] * bool(change.ends and "difference" in panels)}
    parts = [[one for one in kind if one in wanted] for kind in (PANELS[:2], _INTERVALS)]
    return [IntervalChart(reader, change, rows, columns, part) for part in parts if part]
