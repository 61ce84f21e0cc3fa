"""Draw the manual's pictures, but the explorer's and the paper's: `python docs/images/draw.py`."""

import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.dates import DateFormatter, MonthLocator

import covreg_xr as cx

WEST, EAST = {"lat": 40, "lon": -160}, {"lat": 35, "lon": -130}
BLUE, CHAINS = "#0072b2", ("#0072b2", "#d55e00", "#009e73", "#cc79a7")


def as_second(cell):
    return {f"{name}2": label for name, label in cell.items()}


PAIR = WEST | as_second(EAST)


def covariance(fit):
    """The two cells' departures from their means, with the ellipse of Σ(x) that holds 95%."""
    figure, axes = plt.subplots(1, 4, figsize=(9, 2.7), sharex=True, sharey=True)
    west, east = (fit.data.sel(cell) - fit.mean(cell) for cell in (WEST, EAST))
    angle = np.linspace(0, 2 * np.pi, 200)
    circle = np.sqrt(-2 * np.log(0.05)) * np.array([np.cos(angle), np.sin(angle)])
    axes[0].plot(west, east, ".", color="grey", markersize=3)
    axes[0].set(title="All weeks", ylabel="East (°C)")
    for axis, (name, month) in zip(
        axes[1:], {"January": 1, "April": 4, "July": 7}.items(), strict=True
    ):
        at, weeks = {"time": f"2018-{month:02}-15"}, west.time.dt.month == month
        cells = WEST, EAST
        sigma = [[fit.covariance(a | as_second(b), at=at).item() for b in cells] for a in cells]
        axis.plot(west[weeks], east[weeks], ".", color="grey", markersize=5)
        axis.plot(*np.linalg.cholesky(sigma) @ circle, color=BLUE)
        axis.set(title=name)
    for axis in axes:
        axis.set(xlabel="West (°C)", aspect="equal")
    return figure


def interval(fit):
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), sharex=True, sharey=True)
    year = PAIR | {"time": "2018"}
    draws = fit.thin(40).correlation(year, stat="draws").stack(each=("chain", "draw"))
    left.plot(draws.time, draws, color=BLUE, linewidth=0.6, alpha=0.5)
    left.set(title="40 of the draws", ylabel="Correlation of west and east", ylim=(-1, 1))

    true = cx.datasets.load("demo_truth").covariance.sel(time="2018")
    variances = [true.sel(cell | as_second(cell), drop=True) for cell in (WEST, EAST)]
    for stat, alpha in (("band", 0.15), ("hdi", 0.3)):
        ends = fit.correlation(year, stat=stat).transpose("hdi", "time")
        right.fill_between(ends.time, *ends, color=BLUE, alpha=alpha, lw=0, label=f'stat="{stat}"')
    right.plot(true.time, fit.correlation(year), color=BLUE, label='stat="mean"')
    right.plot(
        true.time, true.sel(PAIR) / np.sqrt(variances[0] * variances[1]), "k--", label="truth"
    )
    right.set(title="Summaries of all the draws")
    right.legend(frameon=False, loc="lower center")
    right.xaxis.set(major_locator=MonthLocator((1, 4, 7, 10)), major_formatter=DateFormatter("%b"))
    return figure


def chains(fit):
    """The default chains agree within a few steps, so the slow ones are the paper's."""
    slow = {"model": cx.Model.paper(kappa=100), "sampler": "gibbs", "start": "prior", "tune": 0}
    with warnings.catch_warnings(action="ignore", category=cx.CovRegWarning):
        short = (fit.data - fit.mean()).covreg.fit("time", draws=100, seed=0, **slow)
    figure, axes = plt.subplots(1, 2, figsize=(9, 2.8))
    for axis, one, title in zip(axes, (short, fit), ("Slow chains", "The default"), strict=True):
        draws = one.correlation(PAIR, time="2018-07-15", stat="draws")
        for chain, colour in zip(draws.transpose("chain", "draw"), CHAINS, strict=True):
            axis.plot(chain[:100], color=colour, linewidth=0.9)
        title += f": worst R-hat {one.diagnostics().rhat.max():.2f}"
        axis.set(title=title, xlabel="Draw", ylabel="Correlation in July")
    return figure


def boxes(sst):
    west = ((abs(sst.lat - 40) <= 5) & (sst.lon <= -155)).rename("the western box")
    return west, {"lat": slice(30, 40), "lon": slice(-135, -125)}


def seasons(fit):
    periods = {"time.season": "DJF"}, {"time.season": "JJA"}
    return fit.plot.for_print().difference("correlation", *periods, against=boxes(fit.data)[0])


def cycle(fit):
    west, east = boxes(fit.data)
    return fit.plot.for_print(width_mm=89).curve(of=east, against=west, part="cycle", stat="band")


def nino34(sst):
    return ((abs(sst.lat) <= 5) & (sst.lon >= -170) & (sst.lon <= -120)).rename("Niño 3.4")


def el_nino(fit):
    """The last figure of the El Niño tutorial."""
    figure, (left, right) = plt.subplots(1, 2, figsize=(12, 3.8))
    index, cell = nino34(fit.data), {"lat": 22.5, "lon": -177.5}
    fit.plot.for_print(ax=left).curve(of=cell, against=index, part="slow", stat="band", window=252)
    periods = {"time.season": "MAM"}, {"time.season": "DJF"}
    fit.plot.for_print(ax=right).difference(
        "correlation", *periods, against=index, panels="difference"
    )
    return figure


def el_nino_seasons(fit):
    return fit.plot.for_print().map(nino34(fit.data), groupby="time.season")


def save(figure, name, dpi=110):
    figure.savefig(Path(__file__).with_name(f"{name}.png"), dpi=dpi)


if __name__ == "__main__":
    plt.rcParams |= {"axes.spines.top": False, "axes.spines.right": False}
    plt.rcParams["figure.constrained_layout.use"] = True
    fit = cx.datasets.load("demo").sst.covreg.fit("time", seed=0)
    for draw in (covariance, interval, chains):
        save(draw(fit), f"concepts-{draw.__name__}")
    save(seasons(fit), "seasons", 130)
    save(cycle(fit), "cycle", 150)
    fit = cx.datasets.load("kaplan").sst.sel(time=slice("1950", None)).covreg.fit("time", seed=0)
    save(el_nino(fit), "el-nino")
    save(el_nino_seasons(fit), "el-nino-seasons", 130)
