"""The one place where plots ask a fit for numbers: by index, as plain arrays, and remembered."""

from __future__ import annotations

import copy
import functools
import itertools
import math
import threading
from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from covreg_xr.data.labels import dim_labels
from covreg_xr.data.lags import LAG
from covreg_xr.data.weights import cell_areas
from covreg_xr.errors import CovRegError
from covreg_xr.plotting.geography.outlines import read_outlines
from covreg_xr.plotting.geography.places import Places, find_places
from covreg_xr.plotting.source.axis import PredictorAxis, evenly
from covreg_xr.plotting.source.catalog import Catalog
from covreg_xr.plotting.source.cycle import Cycle, find_cycle
from covreg_xr.plotting.source.index import Index, Side, describe_mean, labelled_rows, stacked
from covreg_xr.plotting.source.memory import remembered
from covreg_xr.plotting.source.periods import Average, Period
from covreg_xr.results.checks.diagnostics import of_chain
from covreg_xr.results.indices.weights import SERIES, name_of_index, weights_of
from covreg_xr.results.prediction.margins import to_values
from covreg_xr.results.quantities.skeleton import Skeleton, find_skeleton
from covreg_xr.results.quantities.statistics import PROB, Statistic
from covreg_xr.results.quantities.table import QUANTITIES

if TYPE_CHECKING:
    from covreg_xr import Fit

Point = tuple[int | None, ...]
Group = tuple[int, ...]

#: The probability of every interval that is drawn.
PROBABILITY = PROB
MATRICES = ("correlation", "covariance", "partial_correlation")
# The most values of a quantity that are read before they are asked for.
_READ_AHEAD = 500_000
# The trial curves that choose a skeleton: their cells and draws. And the fewest points for one.
_TRIAL_CELLS, _TRIAL_DRAWS, _MANY_POINTS = 36, 24, 200
_STAT_DIMS = {"draws": ["chain", "draw"], "band": ["hdi"], "hdi": ["hdi"]}


def summarise(draws: np.ndarray, band_of: str | None = None) -> np.ndarray:
    """The mean and the ends of the HDI of each row: one request to a fit, where it would be two.

    If the rows are a curve of the quantity `band_of`, the ends are widened as by `stat="band"`.
    """
    ends = Statistic("hdi", 1, draws.shape[1]).of_draws(draws).T
    if band_of and (ends[1] > ends[0]).all():
        entry = QUANTITIES[band_of]
        lower, higher = entry.link(ends)
        middle, half = (lower + higher) / 2, (higher - lower) / 2
        largest = np.sort((np.abs(entry.link(draws).T - middle) / half).max(axis=1))
        reach = half * largest[int(PROB * len(largest))]
        ends = entry.inverse_link(np.array([middle - reach, middle + reach]))
    return np.vstack([draws.mean(axis=1), ends])


class Reader:
    """A fit, with its predictors, series and groups numbered. Safe to share between pages.

    Args:
        boundaries: Outlines for maps.
        points: The most points that a curve has. Default: every value of the predictor.
        extra: For some predictors, values to look at that the data may not hold.
        period: The observations that curves run over, if not all.
    """

    def __init__(
        self,
        fit: Fit,
        boundaries: Any = None,
        points: int | None = None,
        extra: Mapping[str, Any] | None = None,
        period: Period | None = None,
    ) -> None:
        self.fit, self.points, self.period = fit, points, period
        self.lock = threading.Lock()
        self.memory: dict[Any, OrderedDict[Any, Any]] = {}
        self.outlines = read_outlines(boundaries)
        self.layout = layout = fit._state.layout
        self.data, self.sizes = layout.data, layout.sizes(layout.dims)
        self.catalog = Catalog(layout.series, layout.lagged_dim is not None)
        #: Whether each series has rank margins, so that its results are of latent normal scores.
        self.ranked = fit._state.ranked
        rows = period.rows(layout) if period else slice(None)
        self.predictors = [
            PredictorAxis(one, layout, (extra or {}).get(one.name, ()), rows)
            for one in layout.predictors
        ]
        cycle = self.cycle_of("covariance", 0) if len(self.predictors) == 1 else None
        #: The cycle of a fit that repeats exactly.
        self.cycle = cycle if cycle and not cycle.drifts else None
        self.is_folded = False
        self.groups = {dim: dim_labels(self.data, dim) for dim in layout.by}
        self.middle = tuple(0 if one.is_category else len(one) // 2 for one in self.predictors)
        if self.cycle and self.cycle.can_fold:
            self.middle = (self.cycle.at_phase(0.54, self.middle[0]),)
        self._places: list[Places] = []
        self._ahead: dict[Any, np.ndarray] = {}

    def with_draws(self, fit: Fit) -> Reader:
        """A twin for other draws of the same fit. It keeps the maps, so its charts keep shape."""
        twin = copy.copy(self)
        twin.fit, twin.memory, twin._ahead = fit, {}, {}
        vars(twin).pop("folded", None)
        return twin

    @remembered
    def thinned(self, draws: int) -> Reader:
        """A twin for at most this many of the draws."""
        return self.with_draws(self.fit.thin(draws))

    @remembered
    def cycle_of(self, quantity: str, along: int) -> Cycle | None:
        """The cycle that the model gives a quantity along a predictor, with or without a drift."""
        model = self.fit.model
        if quantity == "mean" and model.mean != "varying":
            return None
        kernel = (model.mean_kernel if quantity == "mean" else None) or model.kernel
        return find_cycle(kernel, self.predictors, along)

    @functools.cached_property
    def mode_weights(self) -> Any:
        """The modes' weights: area, if every series lies on a grid of the Earth."""
        variables = self.catalog.variables
        firsts = [0] if variables is None else np.unique(variables.astype(str), True)[1].tolist()
        maps = [self.places(one) for one in firsts]
        is_field = all(one.is_earth and one.series.ndim == 2 for one in maps)
        return "area" if is_field and cell_areas(self.layout) is not None else None

    @functools.cached_property
    def folded(self) -> Reader:
        """A twin whose curves cover one cycle. Without cycles to fold, the reader itself."""
        if self.cycle is None or not self.cycle.can_fold:
            return self
        twin = copy.copy(self)
        twin.is_folded, twin.memory = True, {}
        return twin

    @property
    def contrast(self) -> tuple[int, ...]:
        """A point to compare `middle` with.

        It is half a cycle on if the fit repeats exactly. Otherwise it is half-way to the start, and
        at the same phase of any cycle, so that the season does not pass for a slow change.
        """
        if self.cycle:
            return (self.cycle.at_phase(self.cycle.phases[self.middle[0]] + 0.5, self.middle[0]),)
        point = []
        for along, (one, at) in enumerate(zip(self.predictors, self.middle, strict=True)):
            earlier, cycle = at // 2, self.cycle_of("covariance", along)
            if cycle and cycle.turns[at] - cycle.turns[0] >= 1:
                back = max(round(cycle.turns[at] - cycle.turns[earlier]), 1)
                earlier = int(np.abs(cycle.turns - cycle.turns[at] + back).argmin())
            point.append(min(1, len(one) - 1) if one.is_category else earlier)
        return tuple(point)

    def positions(self, along: int) -> np.ndarray:
        """The positions that a curve along a predictor passes through."""
        every = np.arange(len(self.predictors[along]))
        every = self.cycle.positions if self.cycle and self.is_folded else every
        return every[evenly(len(every), self.points or len(every))]

    def each_label(
        self, point: Point, held: Mapping[str, Sequence[int]] | None = None
    ) -> list[Any]:
        """The point at every label of the categorical predictors, or at those that are `held`."""
        choices = [
            (held or {}).get(one.name, range(len(one)))
            if one.is_category and at is not None
            else [at]
            for one, at in zip(self.predictors, point, strict=True)
        ]
        return list(itertools.product(*choices))

    def on_curve(self, position: int) -> int:
        """Where a position falls on a curve that may be folded."""
        if self.cycle and self.is_folded:
            return self.cycle.at_phase(self.cycle.phases[position], self.cycle.positions[0])
        return position

    def select(self, group: Group) -> dict[Any, Any]:
        """The indexers of a `by` group."""
        return {dim: labels[i] for (dim, labels), i in zip(self.groups.items(), group, strict=True)}

    def at(self, point: Point) -> dict[str, Any]:
        """`at=` for a point. Where the point has `None`, it runs along that predictor."""
        return {
            one.name: one.values[self.positions(i) if position is None else position]
            for i, (one, position) in enumerate(zip(self.predictors, point, strict=True))
        }

    def describe(self, point: Point | Average) -> str:
        """The predictors that are held still, or the points that are averaged."""
        if isinstance(point, Average):
            return point.name
        held = zip(self.predictors, point, strict=False)
        return ", ".join(one.describe(position) for one, position in held if position is not None)

    def title(self, subject: str, point: Point | Average = (), group: Group = ()) -> str:
        labels = [f"{dim} {one}" for dim, one in self.select(group).items()]
        return " · ".join(filter(None, [subject, *labels, self.describe(point)]))

    def read(
        self,
        quantity: str,
        point: Point | Average | Mapping[str, Any] | None,
        group: Group,
        rows: Any,
        columns: Any = None,
        stat: str = "mean",
    ) -> np.ndarray:
        """A quantity as an array (x, rows[, columns][, draws]).

        `point` may also be a value for `at=`. Without one, x runs over the observations. Rows and
        columns are sequences of sides.
        """
        if isinstance(point, Average):
            sides = tuple(rows), None if columns is None else tuple(columns)
            return self._averages(quantity, point.period, group, *sides, stat)[[point.number]]
        at = self.at(point) if isinstance(point, tuple) else point
        options, arranged = self.ask(group, rows, columns)
        result = getattr(self.fit, quantity)(**options, at=at, stat=stat).variable
        leading = list(self.sizes) if at is None else [d for d in at if d in result.dims]
        return arranged(result.transpose(*leading, ...), _STAT_DIMS.get(stat, []))

    @remembered
    def _averages(
        self, quantity: str, period: Period, group: Group, rows: Any, columns: Any, stat: str
    ) -> np.ndarray:
        options, arranged = self.ask(group, rows, columns)
        options |= period.options(options["indexers"])
        result = getattr(self.fit, quantity)(**options, stat=stat)
        return arranged(result.variable, _STAT_DIMS.get(stat, []))

    def along(self, track: Point, positions: Any) -> dict[str, Any]:
        """`at=` for some positions on a track."""
        one = self.predictors[track.index(None)]
        return self.at(track) | {one.name: one.values[np.asarray(positions)]}

    @remembered
    def skeleton(
        self, quantity: str, track: Point, group: Group, positions: tuple[int, ...]
    ) -> Skeleton | None:
        """A few of the positions, whose draws give the others' on most curves of a quantity.

        Only a reader that thins its curves has one.
        """
        draws, live = self.fit.chains * self.fit.draws, np.flatnonzero(self.live(group))
        is_large = len(positions) >= _MANY_POINTS and draws >= 4 * _TRIAL_DRAWS
        if not (self.points and is_large and len(live) >= _TRIAL_CELLS):
            return None
        rows, columns = live[evenly(len(live), _TRIAL_CELLS)], None
        if len(QUANTITIES[quantity].powers) == 2:
            some = live[evenly(len(live), 2 * math.isqrt(_TRIAL_CELLS))]
            rows, columns = some[::2], some[1::2]
        few = self.thinned(_TRIAL_DRAWS)
        trial = few.read(quantity, self.along(track, positions), group, rows, columns, "draws")
        return find_skeleton(np.nan_to_num(trial).reshape(len(positions), -1, trial.shape[-1]))

    def ask(
        self, group: Group, rows: Any, columns: Any = None, as_given: bool = False
    ) -> tuple[dict[str, Any], Callable[[xr.Variable, Sequence[Any]], np.ndarray]]:
        """The keywords that ask a fit for some sides, and a function that unpacks its answer.

        That gives an array (all other dimensions, rows[, columns][, the dimensions given to it]).
        With `as_given`, a lone index is asked for in terms that another fit can take too.
        """
        indexers, options, dims, places = self.select(group), {}, list[list[str]](), []
        for sides, name, suffix in ((rows, "of", ""), (columns, "against", "2")):
            if sides is None:
                continue
            given = getattr(sides[0], "given", None) if as_given and len(sides) == 1 else None
            if given is not None:
                options[name] = given
                dims.append([])
                places.append(np.arange(1))
            elif not isinstance(sides, np.ndarray) and any(isinstance(s, Index) for s in sides):
                options[name] = stacked(self.catalog, sides, f"<{name}>")
                dims.append([f"<{name}>"])
                places.append(np.arange(len(sides)))
            else:
                box, found = self.catalog.box(np.asarray(sides), suffix)
                indexers |= box
                dims.append([f"{dim}{suffix}" for dim in self.catalog.dims])
                places.append(found)

        def arranged(result: xr.Variable, own: Sequence[Any]) -> np.ndarray:
            blocks = [*dims, own] if own else dims
            values = result.transpose(..., *(dim for block in blocks for dim in block)).values
            sizes = [math.prod(result.sizes[dim] for dim in block) for block in blocks]
            chosen: Any = (slice(None), *np.ix_(*places))
            return values.reshape(-1, *sizes)[chosen]

        return {"indexers": indexers, **options}, arranged

    def indices(
        self, given: Any, group: Group = (), name: str = "against", method: str | None = None
    ) -> list[Index]:
        """The indices that a value of `of=` or `against=` holds: several, on further dimensions.

        One takes the name of its DataArray or its label, or else says what it averages. In a fit
        with lags it is at lag 0, unless it names one.
        """
        weights = weights_of(self.fit._state, name, given, method)
        alone = given if method is None and weights.ndim == len(self.groups) + 1 else None
        weights = weights.isel(dict(zip(self.groups, group, strict=True)), missing_dims="ignore")
        if self.catalog.lags is not None:
            added = {LAG, f"{LAG}2"} & set(weights.dims) - set(getattr(given, "dims", ()))
            weights = weights.sel(dict.fromkeys(added, 0))
        title = name_of_index(self.layout, given)
        found = []
        for label, own in labelled_rows(self.catalog, weights.transpose(..., SERIES)):
            text = label or title or self._describe(own, group)
            if not len(members := np.flatnonzero(own)):
                raise CovRegError(f"{name} includes no series that has data for {text!r}.")
            found.append(Index(text, tuple(members.tolist()), tuple(own[members].tolist()), alone))
        return found

    def _describe(self, weights: np.ndarray, group: Group) -> str:
        members = np.flatnonzero(weights)
        if not len(members) or weights.min() < 0 or not np.isclose(weights.sum(), 1):
            return "the index"
        if len(members) == 1:
            return self.catalog.without_lag(self.catalog.name(int(members[0])))
        return describe_mean(self.catalog, self.places(int(members[0])), members, self.live(group))

    def of_series(
        self, quantity: str, track: Point | None, group: Group, series: Any, stat: str = "mean"
    ) -> np.ndarray:
        """The mean or variance of a series, or of a list, along a track or at each observation."""
        every = self._ahead.get((quantity, track, group, stat))
        if every is None or (track and self.is_folded):
            found = self.read(quantity, track, group, np.atleast_1d(series), stat=stat)
            return found if np.ndim(series) else found[:, 0]
        return every[:, series]

    def read_ahead(self, group: Group) -> None:
        """Read the curves of all series, if they are few, so that choosing one will be quick."""
        every, track = np.arange(self.catalog.size), (None,)
        if len(self.predictors) != 1 or math.prod(self.sizes.values()) * len(every) > _READ_AHEAD:
            return
        curves = [("mean", track, "mean"), ("mean", track, "sd"), ("variance", track, "mean")]
        for quantity, where, stat in [*curves, ("mean", None, "mean")]:
            if (key := (quantity, where, group, stat)) not in self._ahead:
                self._ahead[key] = self.read(quantity, where, group, every, stat=stat)

    @remembered
    def live(self, group: Group) -> np.ndarray:
        """Whether each series varies, and so has correlations."""
        return self.read("variance", self.middle, group, np.arange(self.catalog.size))[0] > 0

    def places(self, near: Side, among: Sequence[int] | None = None) -> Places:
        """The map that a series is on; for a series without a place, that of its fellows.

        With `among`, the map is cut down to those series.
        """
        near = near.members[0] if isinstance(near, Index) else near
        if among is not None:
            return find_places(self.catalog, near, self.outlines, among)
        return self._places_of(self._fellow(near))

    def _fellow(self, near: int) -> int:
        for known in self._places:
            if known.kind != "bars" and near in known.members:
                return int(known.members[0])
        return near

    @remembered
    def _places_of(self, near: int) -> Places:
        found = find_places(self.catalog, near, self.outlines)
        for known in self._places:
            if known.kind == found.kind and np.array_equal(known.series, found.series):
                return known
        self._places.append(found)
        return found

    def of_chain(self, diagnostics: xr.Dataset) -> xr.Dataset:
        """The diagnostics that decide convergence."""
        return of_chain(self.fit._state, diagnostics)

    def variable(self, series: int) -> xr.DataArray:
        """The part of the fitted data that a series comes from."""
        return self.data[self.catalog.index.locate(series)[0]]

    def units(self, series: int) -> str:
        return str(self.variable(series).attrs.get("units", ""))

    def _fitted(self, group: Group) -> Any:
        shape = [len(labels) for labels in self.groups.values()]
        return self.fit._state.groups[int(np.ravel_multi_index(group, shape)) if shape else 0]

    def as_values(self, scores: np.ndarray, series: int, group: Group) -> np.ndarray:
        """A ranked series' values at these latent scores."""
        fitted = self._fitted(group)
        columns = np.full(scores.shape[-1], fitted.scaling.columns[series])
        return to_values(fitted, scores.copy(), columns)

    def modelled(self, series: int, group: Group) -> np.ndarray:
        """A series at each observation: its values, or their normal scores if it is ranked."""
        values = self.column(self.data, series, group)
        margin = self._fitted(group).scaling.margins.get(series)
        return values if margin is None else margin.scores(values)

    def column(self, data: xr.DataArray | xr.Dataset, series: int, group: Group) -> np.ndarray:
        """One series of the fitted data, or of data like them, at each observation."""
        name, positions = self.catalog.index.locate(series)
        variable = (data[name] if isinstance(data, xr.Dataset) else data).variable
        where = dict(zip(self.groups, group, strict=True)) | positions
        found = variable.isel(where, missing_dims="ignore").set_dims(self.sizes)
        return found.values.astype(float).ravel()
