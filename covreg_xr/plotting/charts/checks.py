"""Plots that say whether a fit can be trusted: the chains' mixing, and the residuals."""

from __future__ import annotations

import warnings
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd

from covreg_xr.errors import CovRegWarning
from covreg_xr.model.convergence import MOST_RHAT
from covreg_xr.plotting import palette
from covreg_xr.plotting.charts.chart import Chart, Columns, limits
from covreg_xr.plotting.interactive import style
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
    units = reader.catalog.index.units or ""
    return {"mean": units, "variance": squared(units)}.get(kind, "")


class _Still(Chart):
    """A chart that does not move with x, and is drawn anew when it changes."""

    def __init__(self, reader: Reader, group: Group, subject: str) -> None:
        self.title = reader.title(subject, group=group)
        self.shape = (subject, group)

    def layers(self) -> dict[str, Columns]:
        return {}

    def frame(self, layers: list[Any], xlabel: str, ylabel: str, **options: Any) -> hv.Overlay:
        labels: dict[str, Any] = {"xlabel": xlabel, "ylabel": style.plain(ylabel)}
        options = {"width": 480, "height": 260, "show_grid": True} | options
        return style.figure(layers, self.title, **labels, **options)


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
        columns = {"quantity": self.name, "chain": chain, "draw": draw}
        return pd.DataFrame(columns | {"value": self.draws.ravel()})

    def draw(self) -> hv.Overlay:
        layers = [
            style.layer(
                hv.Curve(
                    draws, ["draw"], [style.dimension("y", self.name)], label=f"Chain {chain}"
                ),
                f"chain {chain}",
                color=palette.colour(chain),
                line_width=1,
                alpha=0.75,
            )
            for chain, draws in enumerate(self.draws)
        ]
        up = limits(self.draws.ravel())
        legend = len(layers) <= 4
        return self.frame(layers, f"Draw ({self.mixing})", self.kind, ylim=up, show_legend=legend)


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
        named = self.found.drop(columns="kind").rename(columns={"quantity": "series"})
        return named.melt("series", var_name="quantity")

    def draw(self) -> hv.Overlay:
        layers = []
        tips = [("Quantity", "@number{name}"), ("R-hat", "@y{%.3f}"), ("Bulk ESS", "@x{%.0f}")]
        hover = style.hover(tips, self.found["quantity"].astype(str).tolist())
        for i, (kind, rows) in enumerate(self.found.groupby("kind", sort=False)):
            columns = (rows["ess_bulk"], rows["rhat"], rows.index)
            label = _kind_label(str(kind))
            dots = hv.Scatter(columns, ["x"], ["y", "number"], label=label)
            looks = {"color": palette.colour(i), "size": 6, "alpha": 0.7, "tools": ["hover"]}
            layers.append(style.layer(dots, str(kind), [hover], **looks))
        layers.append(style.layer(hv.HLines([MOST_RHAT]), "limit", **_GUIDE))
        options = {"xlim": self.across, "ylim": self.up, "show_legend": True}
        return self.frame(layers, "Bulk effective sample size (ESS)", "R-hat", **options)


class TailsChart(_Still):
    """The whitened residuals' quantiles against those that the model expects."""

    def __init__(self, reader: Reader, group: Group) -> None:
        super().__init__(reader, group, "Tails of the residuals")
        found = summary_of(reader, "check", group)
        self.expected, self.seen = (
            found["normal_quantile"].values,
            found["residual_quantile"].values,
        )

    def table(self) -> pd.DataFrame:
        at = [f"normal quantile = {one:.4g}" for one in self.expected]
        return pd.DataFrame({"at": at, "quantity": "Residual quantile", "value": self.seen})

    def draw(self) -> hv.Overlay:
        axes = ["normal_quantile"], ["residual_quantile"]
        line = hv.Curve((self.expected, self.expected), *axes)
        dots = hv.Scatter((self.expected, self.seen), *axes)
        layers = [
            style.layer(line, "expected", **_GUIDE),
            style.layer(dots, "quantiles", color=palette.BLUE, size=5),
        ]
        return self.frame(layers, "Normal quantile", "Whitened residual", padding=0.06)


class SerialChart(_Still):
    """The residuals' serial correlation, and the band in which independence would keep it."""

    def __init__(self, reader: Reader, group: Group) -> None:
        super().__init__(reader, group, "Serial correlation of the residuals")
        found = summary_of(reader, "check", group)
        self.lags, self.values = found["lag"].values, found["serial_correlation"].values
        self.reach = 2 * found["serial_correlation_se"].values

    def table(self) -> pd.DataFrame:
        columns = {"at": [f"lag = {lag}" for lag in self.lags], "quantity": "Serial correlation"}
        return pd.DataFrame(
            columns | {"value": self.values, "lower": -self.reach, "higher": self.reach}
        )

    def draw(self) -> hv.Overlay:
        up = limits(self.values, self.reach, -self.reach, np.array([-0.1, 0.1]))
        axes = ["lag"], ["serial_correlation"]
        band = hv.Area(
            (self.lags, -self.reach, self.reach),
            axes[0],
            [*axes[1], "higher"],
            label="If independent",
        )
        dots = hv.Scatter((self.lags, self.values), *axes, label="Observed")
        layers = [
            style.layer(band, "band", color=palette.MUTED, fill_alpha=0.2, line_alpha=0),
            style.layer(dots, "lags", color=palette.BLUE, size=7),
        ]
        options = {"ylim": up, "padding": 0.05, "show_legend": True}
        return self.frame(layers, "Lag (observations)", "Correlation", **options)


_GUIDE: dict[str, Any] = {"color": palette.MUTED, "line_width": 1, "line_dash": "dashed"}
