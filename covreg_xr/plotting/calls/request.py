"""From the labels in a call on `fit.plot` to the indexes that charts take."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from covreg_xr.data.lags import LAG
from covreg_xr.errors import CovRegError
from covreg_xr.plotting.charts.chart import Focus
from covreg_xr.plotting.source.catalog import find_label
from covreg_xr.plotting.source.index import Side, at_lag
from covreg_xr.plotting.source.periods import Average, Period
from covreg_xr.plotting.source.reader import Reader

if TYPE_CHECKING:
    from covreg_xr import Fit

_MOST_PANELS = 24


def _is_of_points(fit: Fit, name: str) -> bool:
    """Whether a name is that of a predictor, a sample dimension, or a part of their dates."""
    known = {*fit.predictors, *fit.sample_dims}
    source = fit.data.coords.get(str(name).rpartition(".")[0])
    is_part = source is not None and source.ndim and set(source.dims) <= known
    return bool(is_part) or name in known or str(name).rpartition(".")[0] in known


def _spans(fit: Fit, at: Mapping[str, Any]) -> dict[str, Any]:
    """The entries that select among the observations, where the others give a predictor's value."""
    return {k: v for k, v in at.items() if isinstance(v, slice) or k not in fit.predictors}


def as_at(fit: Fit, at: Any) -> dict[str, Any]:
    """Values of predictors by name. A bare value is that of the only predictor."""
    if at is None:
        return {}
    if not isinstance(at, Mapping):
        if len(fit.predictors) != 1:
            raise CovRegError(f"Give a dict of values for the predictors {list(fit.predictors)}.")
        return {fit.predictors[0]: at}
    if unknown := [name for name in at if not _is_of_points(fit, name)]:
        raise CovRegError(f"{unknown[0]!r} is not a predictor. The fit has {list(fit.predictors)}.")
    return dict(at)


def _is_many(label: Any) -> bool:
    return isinstance(label, slice | list | np.ndarray)


def _select_unindexed(numbers: xr.DataArray, name: str, labels: Any) -> xr.DataArray:
    """By a coordinate whose values are unsorted or repeat, such as stations' latitudes."""
    (dim,), values = numbers[name].dims, numbers[name].values
    if not isinstance(labels, slice):
        return numbers.isel({dim: np.isin(values, labels)})
    above = labels.start is None or values >= labels.start
    below = labels.stop is None or values <= labels.stop
    return numbers.isel({dim: np.broadcast_to(above & below, values.shape)})


def is_label(fit: Fit, name: str, value: Any) -> bool:
    """Whether a keyword selects on the data's dimension or coordinate of the same name."""
    if value is None or isinstance(value, Mapping) or np.ndim(value):
        return False
    return name in fit.data.coords or name in fit.data.dims


class PlotRequest:
    """A call's labels, sorted into predictors, groups and series.

    Args:
        start: A second set of predictor values.
        averaged: Whether the plot is of one point, and so of the average where several are chosen.
    """

    def __init__(
        self,
        fit: Fit,
        labels: Mapping[str, Any],
        at: Any = None,
        group: Mapping[str, Any] | None = None,
        method: str | None = None,
        boundaries: Any = None,
        start: Any = None,
        groupby: Any = None,
        averaged: bool = False,
    ) -> None:
        if method not in (None, "nearest"):
            raise CovRegError(f"method must be None or 'nearest', not {method!r}.")
        by, self.method = fit.settings["by"] or (), method
        if is_label(fit, "groupby", groupby):
            labels, groupby = {**labels, "groupby": groupby}, None
        self.at = as_at(fit, at) | {k: v for k, v in labels.items() if _is_of_points(fit, k)}
        self.start = as_at(fit, start)
        spans = _spans(fit, self.at)
        # An average is over the data's own points, so all that `at` names selects among those.
        if groupby is not None or (averaged and spans):
            spans = self.at
        self.at = {name: value for name, value in self.at.items() if name not in spans}
        #: The observations that the call selects, and their groups, unless it takes them all.
        self.period = Period(spans, groupby, method) if spans or groupby is not None else None
        #: Likewise for `start`.
        self.earlier = Period(self.start, None, method) if _spans(fit, self.start) else None
        self.start = {} if self.earlier else self.start
        groups = dict(group or {}) | {k: v for k, v in labels.items() if k in by}
        if unknown := [dim for dim in groups if dim not in by]:
            raise CovRegError(f"group names {unknown[0]!r}, but the fit's groups are {list(by)}.")
        self.labels = {k: v for k, v in labels.items() if k not in by and not _is_of_points(fit, k)}
        #: Predictors that are given a list of labels, to show side by side.
        self.lists = {k: list(v) for k, v in self.at.items() if isinstance(v, list) and v}
        self.at |= {name: values[0] for name, values in self.lists.items()}
        extra = {
            name: [each[name] for each in (self.at, self.start) if name in each]
            + self.lists.get(name, [])
            for name in (fit.predictors if method is None else ())
        }
        self.reader = Reader(fit, boundaries, extra=extra, period=None if averaged else self.period)
        keys = () if self.reader.catalog.lags is None else (LAG, f"{LAG}2")
        #: The lags asked for, of the first series and of the second, until a plot takes them.
        self.lags = {k: np.ravel(self.labels.pop(k)).tolist() for k in keys if k in self.labels}
        self.is_grouped = groupby is not None
        self.group = tuple(
            find_label(known, groups[dim], dim, method) if dim in groups else 0
            for dim, known in self.reader.groups.items()
        )

    def point(self, at: Mapping[str, Any]) -> tuple[int, ...]:
        """Predictors that are not named stay in the middle of their values."""
        pairs = zip(self.reader.predictors, self.reader.middle, strict=True)
        return tuple(
            one.locate(at[one.name]) if one.name in at else middle for one, middle in pairs
        )

    def focus(self, a: int = 0, b: int | None = None, along: int = 0) -> Focus:
        if self.lists:
            raise CovRegError(
                f"This plot takes one value of {next(iter(self.lists))!r}, not a list."
            )
        if unused := [*self.labels, *self.lags]:
            known = [*self.reader.fit.predictors, *self.reader.groups]
            raise CovRegError(f"This plot cannot select on {unused}. It knows {known}.")
        return Focus(self.point(self.at), a, a if b is None else b, self.group, along)

    def averages(self, period: Period | None = None) -> list[Average]:
        """One for each group of the selected observations; none if the call selects none."""
        period = period or self.period
        return period.averages(self.reader.layout, self.reader.select(self.group)) if period else []

    def panels(self, a: int = 0) -> list[Focus]:
        """A focus for each group of `groupby`, or else `foci`."""
        if len(averages := self.averages()) > _MOST_PANELS:
            raise CovRegError(
                f"{len(averages)} groups are too many to show side by side. Select up to "
                f"{_MOST_PANELS}, group more coarsely, or draw a curve with the same groupby."
            )
        return [replace(self.focus(a), average=one) for one in averages] or self.foci(a)

    def foci(self, a: int = 0, along: int | None = None) -> list[Focus]:
        """A focus for each label of the categorical predictors, or for those in `at`."""
        held = {}
        for i, one in enumerate(self.reader.predictors):
            if one.is_category and i == along:
                held[one.name] = [self.point(self.at)[i]]
            elif one.is_category and one.name in self.at:
                held[one.name] = list(
                    map(one.locate, self.lists.pop(one.name, [self.at[one.name]]))
                )
        focus = self.focus(a, along=along or 0)
        points = self.reader.each_label(focus.point, held)
        if len(points) > _MOST_PANELS:
            one = next(one for one in self.reader.predictors if one.is_category and len(one) > 1)
            raise CovRegError(
                f"{len(points)} groups are too many to show side by side. Choose some, as in "
                f"at={{{one.name!r}: [{one.literal(0)!r}, {one.literal(1)!r}]}}, or draw a curve "
                f"along={one.name!r}."
            )
        return [replace(focus, point=point) for point in points]

    def along(self, name: str | None) -> int:
        """The predictor that a curve runs along: by default the first free one with an order."""
        names = [one.name for one in self.reader.predictors]
        if not names:
            raise CovRegError(
                "This fit has no predictor to draw along. Use plot.matrix or plot.map."
            )
        if name is not None and name not in names:
            raise CovRegError(f"along must be one of the predictors {names}, not {name!r}.")
        ranks = [(one.is_category, one.name in self.at) for one in self.reader.predictors]
        return names.index(name) if name else ranks.index(min(ranks))

    def cursors(self, along: int) -> tuple[int, ...]:
        """A value for the predictor that a curve runs along is marked on it."""
        marked = self.reader.predictors[along].name in self.at
        return (self.point(self.at)[along],) if marked else ()

    def find(self, spec: Any) -> int:
        return self.reader.catalog.find(spec, self.method)

    def lagged(self, sides: Sequence[Side], key: str) -> list[Any]:
        """The sides at each lag that the keyword `key` asks for."""
        if key not in self.lags:
            return list(sides)
        if not (lags := self.lags.pop(key)):
            raise CovRegError(f"{key} is empty. Give one of the fit's lags, or a list of them.")
        return [at_lag(self.reader.catalog, side, lag) for side in sides for lag in lags]

    def sides(self, spec: Any, name: str, key: str) -> list[Side]:
        """The series or indices that the argument `name` holds, at the lags given as `key`."""
        return self.lagged(self._sides(spec, name), key)

    def _sides(self, spec: Any, name: str) -> list[Side]:
        reader, is_keyword = self.reader, name in ("of", "against")
        if is_keyword and isinstance(spec, list) and spec:
            return [side for one in spec for side in self._sides(one, name)]
        is_array = isinstance(spec, xr.Dataset) or (isinstance(spec, xr.DataArray) and spec.ndim)
        if not is_array:
            try:
                return [self.find(spec)]
            except CovRegError:
                # Labels of several series stand for their mean.
                if not isinstance(spec, Mapping) or not (
                    is_keyword or any(map(_is_many, spec.values()))
                ):
                    raise
        return list(reader.indices(spec, self.group, name, self.method))

    def only(self, sides: Sequence[Any], name: str) -> Any:
        if len(sides) > 1:
            raise CovRegError(
                f"This plot takes one series or index, and {name} gives {len(sides)}. Select one, "
                "or draw them together with plot.curve."
            )
        return sides[0]

    def layers(self, default: Side | None) -> list[tuple[int, tuple[int, ...] | None]]:
        """For each map to draw, a series on it, and those that keywords select, if they do."""
        reader, shown = self.reader, self.several_series(None)
        near = self.first_live() if default is None else getattr(default, "members", [default])[0]
        if shown is not None:
            # The map is of the variable of `default`, if the selection holds any of it.
            found = np.intersect1d(shown, reader.places(near).members)
            near = int(found[0]) if len(found) else shown[0]
        if LAG not in self.lags:
            return [(near, shown)]
        layers: list[tuple[int, tuple[int, ...] | None]] = []
        for one in self.lagged([near], LAG):
            assert reader.catalog.lags is not None
            among = np.flatnonzero(reader.catalog.lags == reader.catalog.lags[one])
            among = among if shown is None else np.intersect1d(among, shown)
            layers.append((one, tuple(among.tolist())))
        return layers

    def first_live(self) -> int:
        first = int(np.argmax(self.reader.live(self.group)))
        return first if self.reader.catalog.lags is None else self.reader.catalog.at_lag(first, 0)

    def one_series(self, spec: Any) -> int:
        """The series given as an argument, or as keywords, which may have a matrix's suffix."""
        if spec is None:
            catalog = self.reader.catalog
            known = {*catalog.dims, *catalog.template.coords}
            spec = {k if k in known else k.removesuffix("2"): v for k, v in self.labels.items()}
            self.labels = {}
        return self.find(spec)

    def several_series(self, specs: Any) -> tuple[int, ...] | None:
        """The series in a list, or those that keywords select. `None` if neither was given."""
        catalog = self.reader.catalog
        if specs is not None:
            if isinstance(specs, str | Mapping) or not len(specs):
                raise CovRegError(f"series takes a list, such as [{catalog.spec(0)!r}].")
            return tuple(map(self.find, specs))
        if not self.labels:
            return None
        numbers = catalog.template
        for name, labels in self.labels.items():
            method = None if isinstance(labels, slice) else self.method
            try:
                if name in numbers.coords and name not in numbers.xindexes:
                    numbers = _select_unindexed(numbers, name, labels)
                else:
                    numbers = numbers.sel({name: labels}, method=method)
            except (KeyError, IndexError, TypeError, ValueError):
                raise CovRegError(
                    f"Cannot select {name}={labels!r}. The series lie on {list(catalog.dims)}."
                ) from None
        if not numbers.size:
            raise CovRegError(
                f"{self.labels} selects no series. Check the order of a slice's ends."
            )
        self.labels = {}
        return tuple(numbers.values.ravel().tolist())
