"""`fit.change` as maps, as a matrix, or for a few series as dots with intervals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from covreg_xr.errors import CovRegError
from covreg_xr.plotting import palette
from covreg_xr.plotting.charts.chart import Chart, limits
from covreg_xr.plotting.charts.drawing import (
    Dots,
    Drawing,
    Line,
    Mark,
    PlotAxis,
    Rules,
    Scale,
    segments,
)
from covreg_xr.plotting.charts.field import FieldChart, stipple
from covreg_xr.plotting.charts.maps import map_subject, markers, over_all, round_up, scale_for
from covreg_xr.plotting.charts.matrix import matrix_drawing
from covreg_xr.plotting.geography.places import Places
from covreg_xr.plotting.source import measure
from covreg_xr.plotting.source.index import Side
from covreg_xr.plotting.source.periods import Period
from covreg_xr.plotting.source.reader import PROBABILITY, Group, Reader, remembered
from covreg_xr.plotting.source.text import capital

PANELS = ("before", "after", "difference")
# The pairs of up to this many series are listed, and those of more make a matrix.
_MOST_LISTED = 8
_MOST_ROWS = 60
# A change's colours span at least this share of the quantity, so that a trifle looks like one.
_LEAST_SCALE = 0.1


@dataclass(frozen=True)
class Change:
    """The arguments of `fit.change`. Without periods it is the range along x."""

    quantity: str = "correlation"
    periods: tuple[Period, ...] = ()
    group: Group = ()
    fdr: float = 0.05

    @property
    def span(self) -> str:
        return " → ".join(one.name for one in self.periods)

    @property
    def clear(self) -> str:
        return f"Clear change (FDR {100 * self.fdr:g}%)"

    def heading(self, panel: str, subject: str) -> str:
        if panel != "difference":
            return f"{subject} · {self.periods[PANELS.index(panel)].name}"
        changed = self.prefixed(subject)
        return f"{changed} · {self.span}" if self.periods else changed

    def prefixed(self, text: str) -> str:
        return f"{'Change in' if self.periods else 'Range of'} {text[0].lower()}{text[1:]}"

    def scale(self, panel: str, label: str, found: dict[str, np.ndarray]) -> Scale:
        """Before and after share theirs."""
        if panel != "difference":
            return scale_for(self.quantity, label, np.r_[found["before"], found["after"]])
        level = 1.0 if measure.is_correlation(self.quantity) else 0.0
        if self.periods and not level and self.quantity != "mean":
            level = np.nanmax(np.abs(found["before"]), initial=0)
        limit = round_up(np.nanmax(np.abs(found[panel]), initial=_LEAST_SCALE * level))
        if self.periods:
            return Scale(self.prefixed(label), -limit, limit, palette.PURPLE_ORANGE)
        return Scale(self.prefixed(label), 0, limit, palette.YELLOW_BLUE)


@remembered
def _found(
    reader: Reader, change: Change, rows: tuple[Side, ...], columns: tuple[Side, ...]
) -> dict[str, np.ndarray]:
    """Each variable of `fit.change` as (rows, columns[, bound]). A range counts as `difference`."""
    options, arranged = reader.ask(change.group, rows, columns or None)
    periods = [one.indexers for one in change.periods]
    result = reader.fit.change(change.quantity, *periods, fdr=change.fdr, **options)
    live = reader.live(change.group)
    varies = [[not isinstance(one, int) or live[one] for one in own] for own in (rows, columns)]
    known = np.outer(varies[0], varies[1] or True)
    found = {}
    for key, variable in result.data_vars.items():
        # A variable is renamed if the data have a coordinate of its name.
        name = str(key).rstrip("_").replace("range", "difference")
        is_interval = name in ("hdi", "observed_interval")
        values = arranged(variable.variable, variable.dims[-1:] * is_interval)
        values = values.reshape(*known.shape, *[2] * is_interval)
        found[name] = values if name == "clear" else np.where(known.T, values.T, np.nan).T
    return found


def difference_map(
    reader: Reader,
    change: Change,
    places: Places,
    against: Side | None,
    panel: str = "difference",
    also: Sequence[int] = (),
) -> FieldChart:
    """One of `PANELS`, for every series of a map. `also` are further series to mark."""
    columns = () if against is None else (against,)
    found = _found(reader, change, tuple(places.members.tolist()), columns)
    every = {name: over_all(reader, places, values[:, 0]) for name, values in found.items()}
    label = measure.label(reader, change.quantity, places.members, columns)
    heading = change.heading(panel, map_subject(reader, places, change.quantity, against))
    is_change = panel == "difference"
    chart = FieldChart(
        reader.title(heading, group=change.group),
        places,
        every[panel],
        change.scale(panel, label, every),
        reader.catalog.names,
        interval=every.get("hdi") if is_change else None,
        stippled=(every["clear"] == 1, change.clear) if is_change else None,
        **markers(reader, places, against, also),
    )
    chart.shape = (chart.shape, change.group)
    return chart


class _Listed(Chart):
    """A change in some elements of (rows, columns)."""

    def __init__(
        self,
        reader: Reader,
        change: Change,
        rows: tuple[Side, ...],
        columns: tuple[Side, ...],
        panels: Sequence[str],
    ) -> None:
        self.change, self.panels = change, panels
        self.found = _found(reader, change, rows, columns)
        self.label = measure.label(reader, change.quantity, rows, columns)
        self.names = [[measure.name_of(reader, s) for s in own] or [""] for own in (rows, columns)]
        shared = [own[0] * (len(own) == 1) for own in self.names]
        subject = measure.subject(change.quantity, *shared)
        heading = change.heading(panels[0], subject) if len(panels) == 1 else subject
        self.title = reader.title(heading, group=change.group)
        self.shape = (change, rows, columns, tuple(panels))
        self.wanted = np.isfinite(self.found["difference"])
        if rows == columns and len(rows) > 1:
            self.wanted &= ~np.tri(len(rows), dtype=bool)

    def table(self) -> pd.DataFrame:
        names = zip(("series", "series2"), self.names, np.nonzero(self.wanted), strict=True)
        table = pd.DataFrame({key: np.array(own, dtype=object)[at] for key, own, at in names})
        parts = []
        for panel in self.panels:
            part = table.assign(quantity=capital(panel), value=self.found[panel][self.wanted])
            if panel == "difference":
                part["clear"] = self.found["clear"][self.wanted]
                if "hdi" in self.found:
                    part[["lower", "higher"]] = self.found["hdi"][self.wanted]
            parts.append(part)
        return pd.concat(parts)


class ChangeMatrixChart(_Listed):
    """One panel of every pair's change, stippled where it is clear."""

    def drawing(self) -> Drawing:
        (panel,), marks = self.panels, []
        if panel == "difference":
            y, x = np.nonzero(self.found["clear"])
            marks = [stipple(x, y, self.wanted.size, self.change.clear)]
        scale = self.change.scale(panel, self.label, self.found)
        return matrix_drawing(self.title, self.names[0], self.found[panel], scale, marks)


class IntervalChart(_Listed):
    """A row for each element, largest change first: before and after, or the change's interval."""

    def drawing(self) -> Drawing:
        found = {name: values[self.wanted] for name, values in self.found.items()}
        order = np.argsort(-found["difference"], kind="stable")
        found = {name: values[order] for name, values in found.items()}
        differing = [len(own) > 1 for own in self.names]
        names = [
            " – ".join(
                own[i]
                for own, i, differs in zip(self.names, at, differing, strict=True)
                if own[i] and (differs or not any(differing))
            )
            for at in np.argwhere(self.wanted)[order]
        ]
        y, size = np.arange(len(names), dtype=float), float(np.clip(300 / len(names), 2, 8))
        marks: list[Mark] = []
        if "difference" in self.panels:
            x, clear, label = found["difference"], found["clear"], self.change.prefixed(self.label)
            ends = found.get("hdi", np.column_stack([0 * x, x]))
            interval = f"{PROBABILITY:.0%} interval" * ("hdi" in found)
            unclear = Dots("unclear", x[~clear], y[~clear], "white", size, edge=palette.INK)
            marks += [
                Line("interval", *segments(ends, y), palette.EDGE, size / 5, interval),
                Rules("zero", "x", np.zeros(1), palette.EDGE),
                Dots("clear", x[clear], y[clear], palette.INK, size, self.change.clear),
                replace(unclear, label="Not clear"),
            ]
            span = limits(ends.ravel(), np.zeros(1))
        else:
            ends, label = np.column_stack([found[panel] for panel in self.panels]), self.label
            marks.append(Line("link", *segments(ends[:, [0, -1]], y), palette.RULE, size / 5))
            for panel, x in zip(self.panels, ends.T, strict=True):
                period = self.change.periods[PANELS.index(panel)].name
                colour = palette.ORANGE if panel == "before" else palette.BLUE
                marks.append(Dots(panel, x, y, colour, size, period, at=names))
            span = limits(ends.ravel())
        down = PlotAxis("", (len(names) - 0.4, -0.6), "names", names=names)
        height = 130 + 18 * min(len(names), _MOST_ROWS)
        return Drawing(self.title, marks, PlotAxis(label, span), down, (560, height))


def listed_charts(
    reader: Reader,
    change: Change,
    rows: tuple[Side, ...],
    columns: tuple[Side, ...],
    panels: Sequence[str],
) -> list[Chart]:
    """The charts of a change in series that have no map, or in pairs."""
    if not np.isfinite(_found(reader, change, rows, columns)["difference"]).any():
        raise CovRegError("None of those series varies, so nothing changes. Choose others.")
    if rows == columns and len(rows) > _MOST_LISTED:
        return [ChangeMatrixChart(reader, change, rows, columns, [panel]) for panel in panels]
    levels = [panel for panel in panels if panel != "difference"]
    parts = [levels, ["difference"] * ("difference" in panels)]
    return [IntervalChart(reader, change, rows, columns, part) for part in parts if part]
