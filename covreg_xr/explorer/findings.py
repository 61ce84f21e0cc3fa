"""What a fit found, in a few sentences. Each is one `fit.change`, and leads to its view."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from covreg_xr.explorer.selections.periods import steps_of, times_of_year
from covreg_xr.explorer.state import ViewState
from covreg_xr.plotting.charts.difference import Change, parts_of_change
from covreg_xr.plotting.charts.matrix import default_series
from covreg_xr.plotting.source import measure
from covreg_xr.plotting.source.jumps import jumps
from covreg_xr.plotting.source.periods import Period
from covreg_xr.plotting.source.reader import Reader, remembered

# The most series whose variances are tested, and whose pairs are.
_MOST = {"variance": 1024, "correlation": 32}
# Two seasons of four are chosen for being unlike. By Tukey's rule, 1% for those is 5% for any.
_FDR_OF_SEASONS = 0.01
# The draws that choose those seasons, and that give the posterior means of pairs.
_TO_CHOOSE, _OF_PAIRS = 12, 48


class Finding(NamedTuple):
    """`share` is that of the elements whose `quantity` changes clearly, if that was asked."""

    heading: str
    text: str
    target: ViewState
    quantity: str = ""
    share: float = 0.0


def findings(state: ViewState) -> list[Finding]:
    first = ViewState.initial(state.subject).but(group=state.group)
    return _findings(state.reader, first)


@remembered
def _findings(reader: Reader, state: ViewState) -> list[Finding]:
    found, steps, seasonal = [], steps_of(reader), bool(times_of_year(reader))
    quantities = list(_MOST)[: np.count_nonzero(reader.live(state.group))]
    if seasonal:
        found += [_tested("With the season", _unlike_seasons(state, one)) for one in quantities]
    if steps:
        along = "Over the record" if steps.predictor.is_date else f"Along {steps.predictor.name}"
        found += [_tested(along, state.but(mapped=one, between="periods")) for one in quantities]
    cycle = reader.cycle_of("covariance", steps.along) if steps else None
    has_other_cycle = cycle and (cycle.has_faster or not cycle.is_year)
    if reader.predictors and (not seasonal or has_other_cycle or reader.predictors[1:]):
        anywhere = "Anywhere along " + " and ".join(one.name for one in reader.predictors)
        found += [_tested(anywhere, state.but(mapped=q, between="points")) for q in quantities]
    return [*found, *_events(state), _record(state)]


def _elements(state: ViewState) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The rows and columns to ask about: all series, or an even spread of them."""
    reader = state.reader
    series = default_series(reader, state.group, _MOST[state.mapped])
    if state.mapped == "correlation":
        return series, series
    if reader.catalog.lags is not None:
        series = tuple(dict.fromkeys(reader.catalog.at_lag(series, 0)))
    return series, ()


def _unlike_seasons(state: ViewState, quantity: str) -> ViewState:
    """Between the two seasons whose posterior means differ most."""
    state = state.but(mapped=quantity, between="seasons")
    (rows, columns), means = _elements(state), {}
    for one in state.averages(None, "season"):
        mean = state.reader.thinned(_TO_CHOOSE).read(
            quantity, one, state.group, rows, columns or None
        )
        means[one.name] = mean if columns else np.log(mean)
    before, after = max(
        itertools.combinations(means, 2),
        key=lambda pair: np.nansum(np.square(means[pair[0]] - means[pair[1]])),
    )
    return state.but(season_before=before, season_after=after)


def _tested(heading: str, state: ViewState) -> Finding:
    """The answer to the question that a state of the Change view asks, of many series at once."""
    reader, quantity, (rows, columns) = state.reader, state.mapped, _elements(state)
    periods = () if state.between == "points" else tuple(map(Period, state.ends))
    fdr = _FDR_OF_SEASONS if state.between == "seasons" else Change.fdr
    change = Change(quantity, periods, state.group, fdr)
    parts = parts_of_change(reader.thinned(_OF_PAIRS) if columns else reader, change, rows, columns)
    is_tested = np.isfinite(parts["p_value"][0])
    places = np.nonzero(np.triu(is_tested, 1) if columns else is_tested)
    found = {name: values[0][places] for name, values in parts.items()}
    span = _span(state, change)
    subject = quantity + measure.of_scores(reader, rows)
    view = "change" if periods else "pair" if columns else "series"
    if not len(places[0]):
        text = f"There are too few independent rows to test for a change in {subject}{span}."
        return Finding(heading, text, state.but(view=view), quantity)
    best = np.lexsort((-np.abs(found["difference"]), found["p_value"]))[0]
    a = rows[places[0][best]]
    b = columns[places[1][best]] if columns else state.b
    b = b if columns or reader.places(a) is reader.places(b) else a
    target, count = state.but(view=view, a=a, b=b), int(found["clear"].sum())
    among = _among(target, count, len(places[0]), rows)
    if not count:
        text = f"No clear change in {subject}{span}, in {among}." + _unseen(found, columns)
    else:
        named = " and ".join(reader.catalog.names([a, b] if columns else [a]))
        text = f"The {subject} changes clearly{span}, in {among}. "
        text += _size(found, best, named, "" if columns else _units(reader, a), bool(columns))
    return Finding(heading, text, target, quantity, count / len(places[0]))


def _span(state: ViewState, change: Change) -> str:
    """Seasons and whole years have short names. Other periods are left to their view."""
    if not change.periods:
        return ""
    if not state.steps.predictor.is_date:
        return " from its lowest third to its highest"
    if " to " in change.ends[0]:
        return " from the first part of the record to the last"
    return f" from {change.ends[0]} to {change.ends[1]}"


def _among(state: ViewState, clear: int, count: int, rows: tuple[int, ...]) -> str:
    """Such as "any of 378 pairs of 28 evenly spread cells"."""
    reader, is_pair = state.reader, state.mapped == "correlation"
    noun = state.plural if np.isin(rows, reader.places(state.b).members).all() else "series"
    is_all = np.count_nonzero(reader.live(state.group)) <= _MOST[state.mapped]
    if count == 1:
        return f"the only {'pair' if is_pair else 'series'} that can be tested"
    some = f"{'at least ' * (state.between == 'seasons')}{clear:,}"
    some = "any of" if not clear else "all" if clear == count else f"{some} of"
    if not is_pair:
        return f"{some} {count:,} {'evenly spread ' * (not is_all)}{noun}"
    return f"{some} {count:,} pairs" + f" of {len(rows)} evenly spread {noun}" * (not is_all)


def _units(reader: Reader, series: int) -> str:
    units = "" if reader.ranked[series] else reader.units(series)
    return f" {units}" if units not in ("", "1") else ""


def _size(found: dict[str, np.ndarray], best: int, named: str, units: str, is_pair: bool) -> str:
    """The posterior's typical change among the clear ones, and the clearest."""
    if "before" not in found:
        return f"It is clearest for {named}, with a range of {found['difference'][best]:.2g}."
    before, after, clear = found["before"], found["after"], found["clear"]
    if np.allclose(before, after, rtol=1e-5, atol=1e-6 * is_pair):
        return f"It is clearest for {named}, but this fit's kernel cannot follow it."
    if is_pair:
        typical = f"Those typically differ by {np.median(np.abs(after - before)[clear]):.2f}"
        course = f"{before[best]:.2f} to {after[best]:.2f}".replace("-", "−")
    else:
        ratio = np.exp(np.median(np.abs(np.log(after / before))[clear]) / 2)
        size = f"{ratio - 1:.0%}" if ratio < 2 else f"a factor of {ratio:,.1f}"
        typical = f"Their standard deviations typically differ by {size}"
        first, second = (f"{float(f'{one[best] ** 0.5:.3g}'):,g}" for one in (before, after))
        course = f"a standard deviation of {first} to {second}{units}"
    return f"{typical}. " * bool(clear.sum() > 1) + f"It is clearest for {named}: from {course}."


def _unseen(found: dict[str, np.ndarray], columns: tuple[int, ...]) -> str:
    """Half the width of the typical observed interval: no finding is not the same as no change."""
    if "observed_interval" not in found:
        return ""
    reach = np.ptp(found["observed_interval"], axis=1) / 2
    if columns:
        return f" A change of {np.median(reach):.2g} could have gone unseen."
    share = np.sqrt(1 + np.median(2 * reach / (found["before"] + found["after"]))) - 1
    return f" A change of {share:.0%} in a standard deviation could have gone unseen."


def _events(state: ViewState) -> Iterator[Finding]:
    """Jumps in the covariance, shifts in level, and suspect values."""
    reader, heading = state.reader, "Also found"
    for along, one in enumerate(reader.predictors):
        if len(learned := jumps(reader, state.group, along).learned):
            at, first, last = np.searchsorted(one.x, learned).clip(max=len(one) - 1).tolist()
            doubt = f" (95% interval {one.texts[first]} to {one.texts[last]})" * (first < last)
            text = f"A jump at {one.texts[at]}{doubt}."
            yield Finding(heading, text, state.moved("point", along, at).but(view="overview"))
    kinds = (
        (reader.fit.shifts(), "shift{} in level, fitted as part of the mean"),
        (reader.fit.suspects(), "suspect value{}"),
    )
    for table, kind in kinds:
        if len(labels := next(iter(table.data_vars.values())).values):
            place = ", ".join(str(one.to_index().astype(str)[0]) for one in table.coords.values())
            text = f"{len(labels):,} {kind.format('s' * (len(labels) > 1))}"
            text += f"{'. The first is' if labels[1:].size else ','} in {labels[0]} at {place}."
            every = range(reader.catalog.size)
            a = next((j for j in every if reader.layout.series.label(j) == labels[0]), state.a)
            view = "series" if reader.predictors else "overview"
            yield Finding(heading, text, state.but(view=view, a=a))


def _record(state: ViewState) -> Finding:
    reader = state.reader
    worth = reader.fit.sizes["effective_points"].values[state.group]
    text = (
        f"The record has {reader.layout.n_points:,} observations, which are worth about "
        f"{worth:,.0f} independent ones."
    )
    text += " It has no predictor, so its covariance is constant." * (not reader.predictors)
    return Finding("How sure", text, state.but(view="diagnostics"))
