"""From the labels in a call on `fit.plot` to the indexes that charts take."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from covreg_xr.errors import CovRegError
from covreg_xr.plotting.charts.chart import Focus
from covreg_xr.plotting.source.catalog import find_label
from covreg_xr.plotting.source.index import Side
from covreg_xr.plotting.source.reader import Reader

if TYPE_CHECKING:
    from covreg_xr import Fit


def as_at(fit: Fit, at: Any) -> dict[str, Any]:
    """Values of predictors by name. A bare value is that of the only predictor."""
    if at is None:
        return {}
    if not isinstance(at, Mapping):
        if len(fit.predictors) != 1:
            raise CovRegError(f"Give a dict of values for the predictors {list(fit.predictors)}.")
        return {fit.predictors[0]: at}
    if unknown := [name for name in at if name not in fit.predictors]:
        raise CovRegError(f"{unknown[0]!r} is not a predictor. The fit has {list(fit.predictors)}.")
    return dict(at)


def _is_many(label: Any) -> bool:
    return isinstance(label, slice | list | np.ndarray)


def is_label(fit: Fit, name: str, value: Any) -> bool:
    """Whether a keyword selects on the data's dimension or coordinate of the same name."""
    if value is None or isinstance(value, Mapping) or np.ndim(value):
        return False
    return name in fit.data.coords or name in fit.data.dims


class Request:
    """A call's labels, sorted into predictors, groups and series.

    Args:
        start: A second set of predictor values.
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
    ) -> None:
        if method not in (None, "nearest"):
            raise CovRegError(f"method must be None or 'nearest', not {method!r}.")
        by, self.method = fit.settings["by"] or (), method
        self.at = as_at(fit, at) | {k: v for k, v in labels.items() if k in fit.predictors}
        self.start = as_at(fit, start)
        groups = dict(group or {}) | {k: v for k, v in labels.items() if k in by}
        if unknown := [dim for dim in groups if dim not in by]:
            raise CovRegError(f"group names {unknown[0]!r}, but the fit's groups are {list(by)}.")
        self.labels = {k: v for k, v in labels.items() if k not in (*by, *fit.predictors)}
        extra = {
            name: [each[name] for each in (self.at, self.start) if name in each]
            for name in (fit.predictors if method is None else ())
        }
        self.reader = Reader(fit, boundaries, extra=extra)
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
        if self.labels:
            known = [*self.reader.fit.predictors, *self.reader.groups]
            raise CovRegError(f"This plot cannot select on {list(self.labels)}. It knows {known}.")
        return Focus(self.point(self.at), a, a if b is None else b, self.group, along)

    def along(self, name: str | None) -> int:
        """The predictor that a curve runs along: by default the first that is not held still."""
        names = [one.name for one in self.reader.predictors]
        if not names:
            raise CovRegError(
                "This fit has no predictor to draw along. Use plot.matrix or plot.map."
            )
        if name is not None and name not in names:
            raise CovRegError(f"along must be one of the predictors {names}, not {name!r}.")
        return names.index(name or next((one for one in names if one not in self.at), names[0]))

    def cursors(self, along: int) -> tuple[int, ...]:
        """A value for the predictor that a curve runs along is marked on it."""
        marked = self.reader.predictors[along].name in self.at
        return (self.point(self.at)[along],) if marked else ()

    def find(self, spec: Any) -> int:
        return self.reader.catalog.find(spec, self.method)

    def sides(self, spec: Any, name: str) -> list[Side]:
        """The series or indices that the argument `name` holds. `of` and `against` take lists."""
        reader, is_keyword = self.reader, name in ("of", "against")
        if is_keyword and isinstance(spec, list) and spec:
            return [side for one in spec for side in self.sides(one, name)]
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

    def side(self, spec: Any, name: str) -> Side:
        side, *others = self.sides(spec, name)
        if others:
            raise CovRegError(
                f"This plot takes one series or index, and {name} holds {len(others) + 1}. Select "
                "one, or draw them together with plot.curve."
            )
        return side

    def layer(self, default: Side | None) -> tuple[int, tuple[int, ...] | None]:
        """A series on the map to draw, and the series that keywords select, if they do."""
        shown = self.several_series(None)
        wanted = getattr(default, "members", [0] if default is None else [default])
        if shown is None:
            live = self.reader.live(self.group)
            return int(np.argmax(live)) if default is None else wanted[0], None
        # The map is of the variable of `default`, if the selection holds any of it.
        found = np.intersect1d(shown, self.reader.places(wanted[0]).members)
        return int(found[0]) if len(found) else shown[0], shown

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
