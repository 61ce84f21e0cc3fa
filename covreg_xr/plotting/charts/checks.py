"""Plots that say whether a fit can be trusted: the chains' mixing, and the residuals."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from covreg_xr.errors import CovRegWarning
from covreg_xr.model.convergence import MOST_RHAT
from covreg_xr.plotting import palette
from covreg_xr.plotting.charts.chart import Chart, limits
from covreg_xr.plotting.charts.drawing import (
    Band,
    Dots,
    Drawing,
    Line,
    Mark,
    PlotAxis,
    Reading,
    Rules,
    Tips,
)
from covreg_xr.plotting.charts.tables import long_table
from covreg_xr.plotting.source.reader import Group, Reader, remembered
from covreg_xr.plotting.source.text import shorten, squared, with_units


@remembered
def _of_every_group(reader: Reader, name: str) -> Any:
    # The verdict beside the plots says what the warnings would.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CovRegWarning)
        if name == "watched":
            return reader.fit.to_datatree()["posterior"]["watched"]
        return getattr(reader.fit, name)()


def summary_of(reader: Reader, name: str, group: Group) -> Any:
    """One group's `diagnostics`, `check`, `length_scales` or `watched` draws."""
    positions = dict(zip(reader.groups, group, strict=True))
    return _of_every_group(reader, name).isel(positions, missing_dims="ignore")


def slowest(reader: Reader, group: Group) -> list[int]:
    """For each kind of quantity, the one whose chains agree least. The worst comes first."""
    found = summary_of(reader, "diagnostics", group)
    table = pd.DataFrame({name: found[name].values for name in ("rhat", "ess_bulk", "kind")})
    ranked = table.sort_values(["rhat", "ess_bulk"], ascending=[False, True])
    return ranked.drop_duplicates("kind").index.tolist()


def _kind_label(kind: str) -> str:
    return "Degrees of freedom" if kind == "dof" else kind.replace("_", " ").capitalize()


def _units(reader: Reader, group: Group, kind: str, name: str) -> str:
    if kind == "length_scale":
        scales = summary_of(reader, "length_scales", group).data_vars
        return next(
            (v.attrs.get("units", "") for k, v in scales.items() if name.endswith(f" {k}")), ""
        )
    units = "" if reader.ranked.any() else reader.catalog.index.units or ""
    return {"mean": units, "variance": squared(units)}.get(kind, "")


class _Still(Chart):
    """A chart that does not move with x, and is drawn anew when it changes."""

    def __init__(self, reader: Reader, group: Group, subject: str) -> None:
        self.title = reader.title(subject, group=group)
        self.shape, self.group = (subject, group), reader.select(group)

    def frame(self, marks: Sequence[Mark], x: PlotAxis, y: PlotAxis, *tips: Tips) -> Drawing:
        return Drawing(self.title, marks, x, y, (480, 260), tips=tips)


class TraceChart(_Still):
    """Each chain's draws of one of the quantities in `fit.diagnostics()`."""

    def __init__(self, reader: Reader, group: Group, quantity: int) -> None:
        found = summary_of(reader, "diagnostics", group).isel(quantity=quantity)
        self.name = str(found["quantity"].item())
        kind = str(found["kind"].item())
        self.kind = with_units(_kind_label(kind), _units(reader, group, kind, self.name))
        draws = summary_of(reader, "watched", group).isel(quantity=quantity)
        self.draws = draws.transpose("chain", "draw").values
        self.mixing = f"R-hat {found['rhat'].item():.3f}, bulk ESS {found['ess_bulk'].item():,.0f}"
        super().__init__(reader, group, f"Trace of {shorten(self.name, 70)}")
        self.shape = (quantity, group)

    def table(self) -> pd.DataFrame:
        chain, draw = np.indices(self.draws.shape).reshape(2, -1)
        return long_table(
            [self.group, {"chain": chain, "draw": draw}], self.name, self.draws.ravel()
        )

    def drawing(self) -> Drawing:
        x, few = np.arange(self.draws.shape[1]), len(self.draws) <= 4
        marks = [
            Line(f"chain {i}", x, draws, palette.colour(i), 1, f"Chain {i}" * few, 0.75)
            for i, draws in enumerate(self.draws)
        ]
        across = PlotAxis(f"Draw ({self.mixing})", (0, max(x[-1], 1)))
        readings = [Reading(f"Chain {i}", draws) for i, draws in enumerate(self.draws)]
        tips = Tips([f"Draw {i}" for i in x], readings, x)
        return self.frame(marks, across, PlotAxis(self.kind, limits(self.draws.ravel())), tips)


class MixingChart(_Still):
    """R-hat against the bulk effective sample size, a dot for each quantity."""

    def __init__(self, reader: Reader, group: Group) -> None:
        super().__init__(reader, group, "Agreement of the chains")
        found = summary_of(reader, "diagnostics", group)
        names = ("quantity", "kind", "rhat", "ess_bulk", "ess_tail")
        self.found = pd.DataFrame({name: found[name].values for name in names})
        self.across = (0.0, limits(self.found["ess_bulk"].to_numpy())[1])
        self.up = limits(self.found["rhat"].to_numpy(), np.array([1, MOST_RHAT + 0.005]))

    def pick(self, x: float, y: float) -> int | None:
        """The quantity nearest to a click."""
        across = (self.found["ess_bulk"] - x) / np.ptp(self.across)
        distance = np.hypot(across, (self.found["rhat"] - y) / np.ptp(self.up)).dropna()
        return int(distance.idxmin()) if len(distance) else None

    def table(self) -> pd.DataFrame:
        keys = [self.group, {"series": self.found["quantity"]}]
        return pd.concat(
            long_table(keys, name, self.found[name]) for name in self.found.columns[2:]
        )

    def drawing(self) -> Drawing:
        marks, tips = list[Mark](), []
        for i, (kind, rows) in enumerate(self.found.groupby("kind", sort=False)):
            x, y = rows["ess_bulk"].to_numpy(), rows["rhat"].to_numpy()
            label, names = _kind_label(str(kind)), rows["quantity"].astype(str).tolist()
            marks.append(Dots(str(kind), x, y, palette.colour(i), 6, label, 0.7))
            tips.append(Tips(names, [Reading("R-hat", y), Reading("Bulk ESS", x)], layer=str(kind)))
        marks.append(Rules("limit", "y", np.array([MOST_RHAT])))
        across = PlotAxis("Bulk effective sample size (ESS)", self.across)
        return self.frame(marks, across, PlotAxis("R-hat", self.up), *tips)


class TailsChart(_Still):
    """The standardised residuals' quantiles against those that the model expects."""

    def __init__(self, reader: Reader, group: Group) -> None:
        super().__init__(reader, group, "Tails of the residuals")
        found = summary_of(reader, "check", group)
        self.expected, self.seen = (
            found["normal_quantile"].values,
            found["residual_quantile"].values,
        )

    def table(self) -> pd.DataFrame:
        return long_table(
            [self.group, {"normal_quantile": self.expected}], "Residual quantile", self.seen
        )

    def drawing(self) -> Drawing:
        line = Line("expected", self.expected, self.expected, palette.MUTED, 1, dashed=True)
        dots = Dots("quantiles", self.expected, self.seen)
        across, up = PlotAxis("Normal quantile"), PlotAxis("Standardised residual")
        heads = [f"{across.label} {one:.3g}" for one in self.expected]
        tips = Tips(heads, [Reading(up.label, self.seen)], self.expected)
        return self.frame([line, dots], across, up, tips)


class SerialChart(_Still):
    """The residuals' serial correlation, and the band in which independence would keep it."""

    def __init__(self, reader: Reader, group: Group) -> None:
        super().__init__(reader, group, "Serial correlation of the residuals")
        found = summary_of(reader, "check", group)
        self.lags, self.values = found["lag"].values, found["serial_correlation"].values
        self.ends = np.outer(found["serial_correlation_se"], [-2, 2])

    def table(self) -> pd.DataFrame:
        return long_table(
            [self.group, {"lag": self.lags}], "Serial correlation", self.values, self.ends
        )

    def drawing(self) -> Drawing:
        up = PlotAxis("Correlation", limits(self.values, self.ends.ravel(), np.array([-0.1, 0.1])))
        lower, higher = self.ends.T
        band = Band("band", self.lags, lower, higher, palette.MUTED, "If independent")
        dots = Dots("lags", self.lags, self.values, size=7, label="Observed")
        reading = Reading(up.label, self.values, self.ends, "if independent,")
        tips = Tips([f"Lag {lag}" for lag in self.lags], [reading], self.lags)
        return self.frame([band, dots], PlotAxis("Lag (observations)"), up, tips)
