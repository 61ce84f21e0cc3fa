"""The inputs that say what to fit: the variables, and the roles of their dimensions."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from typing import Any

import panel as pn
import xarray as xr
from panel.widgets import CheckBoxGroup

from covreg_xr import Model
from covreg_xr.data.conventions import read_labels, roles
from covreg_xr.data.defaults import default_dims
from covreg_xr.data.layout import as_dataset
from covreg_xr.data.variables import measurements
from covreg_xr.errors import CovRegError
from covreg_xr.explorer.form.model import ModelChoices
from covreg_xr.explorer.form.opening import Opened
from covreg_xr.explorer.widgets import look


class FitChoices:
    """The arguments of `.covreg.fit`, offered in the terms of the data.

    Args:
        changed: Is told of each choice, and whether it bears on how the data are read.
    """

    def __init__(self, changed: Callable[[bool], None]) -> None:
        self._data: Any = None
        self._opened = Opened(None, "")
        self._labelled = xr.Dataset()
        self._changed, self._offering = changed, False
        # By group and label, the boxes that the user has ticked or unticked.
        self._ticks: dict[tuple[str, str], bool] = {}
        self._groups = {name: _checkboxes(name) for name in ("dims", "variables", "x", "by")}
        titles = (
            "Observed along",
            "Variables to fit",
            "Predictors (default: the coordinates)",
            "Fit separately for each",
        )
        self._sections = {
            name: pn.Column(look.heading(title), boxes, sizing_mode="stretch_width")
            for (name, boxes), title in zip(self._groups.items(), titles, strict=True)
        }
        for name, boxes in self._groups.items():
            boxes.param.watch(partial(self._ticked, name), "value")
        self.model = ModelChoices(changed)
        self.panel = pn.Column(
            *self._sections.values(), self.model.panel, sizing_mode="stretch_width", visible=False
        )

    def chosen(self) -> dict[str, Any]:
        """What `offer` takes, to set these choices again wherever they still apply."""
        return {"ticks": self._ticks, "model": self.model.chosen()}

    def offer(self, opened: Opened | None, chosen: Mapping[str, Any]) -> None:
        self._opened, self.panel.visible = opened or Opened(None, ""), opened is not None
        self._data = data = self._opened.contents
        self._ticks, self._labelled = chosen.get("ticks", {}), xr.Dataset()
        if opened:
            try:
                labelled, found = read_labels(as_dataset(data), []), default_dims(data)
            except CovRegError:  # The form's account of the reading gives the message.
                labelled, found = as_dataset(data), []
            self._labelled = labelled
            arrays = self._numeric().values()
            dims = list(dict.fromkeys(str(dim) for one in arrays for dim in one.dims))
            dated = [dim for dim in dims if labelled[dim].dtype.kind == "M"]
            self._offer("dims", dims, opened.settings.get("dims") or found or (dated or dims)[:1])
            self._offer_the_rest()
        self.model.offer(self._opened, self._groups["dims"].value, chosen.get("model", {}))

    def _ticked(self, name: str, event: Any) -> None:
        if self._offering:
            return
        toggled = set(event.old) ^ set(event.new)
        self._ticks = self._ticks | {(name, label): label in event.new for label in toggled}
        if name == "dims":
            self._offer_the_rest()
            self.model.offer(self._opened, event.new, self.model.chosen())
        self._changed(True)

    def _numeric(self) -> dict[Any, xr.DataArray]:
        """The variables that could be series, or predictors."""
        data = self._labelled
        is_array = isinstance(self._data, xr.DataArray)
        names = list(data.data_vars) if is_array else measurements(data)
        names += [name for name, one in data.data_vars.items() if one.dtype == bool]
        return {name: data[name] for name in names if data[name].ndim}

    def _offer(self, name: str, options: Iterable[Any], usual: Iterable[Any]) -> None:
        """Tick the `usual` ones, except where the user has chosen otherwise."""
        names, usual = [str(option) for option in options], [str(one) for one in usual]
        ticked = [
            one
            for one in dict.fromkeys([*usual, *names])
            if one in names and self._ticks.get((name, one), one in usual)
        ]
        self._offering = True
        self._groups[name].param.update(options=names, value=ticked)
        self._offering = False
        self._sections[name].visible = len(names) > (name in ("variables", "by"))

    def _offer_the_rest(self) -> None:
        dims = set(self._groups["dims"].value)
        series = {k: v for k, v in self._numeric().items() if dims <= set(v.dims)}
        labelled = self._labelled
        texts = {k: v for k, v in labelled.data_vars.items() if v.dtype.kind in "OU"}
        arrays = {
            **labelled.coords,
            **((series | texts) if isinstance(self._data, xr.Dataset) else {}),
        }
        predictors = [
            k
            for k, v in arrays.items()
            if v.dims and v.size and set(v.dims) <= dims and _may_predict(v)
        ]
        others = dict.fromkeys(dim for v in series.values() for dim in v.dims if dim not in dims)
        settings = self._opened.settings
        given = settings.get("x", ()) if set(settings.get("dims", dims)) == dims else ()
        # A fit's predictor may be a part of a date, which is no variable.
        predictors += [name for name in given if name not in predictors and "dims" in settings]
        predictors = [] if set(predictors) <= dims and len(dims) < 2 else predictors
        self._offer("variables", series, series)
        self._offer("x", predictors, given)
        self._offer("by", others, settings.get("by", ()))
        self._sections["by"].visible |= len(others) == 1 and len(series) > 1
        self._sections["by"].visible |= bool(self._groups["by"].value)

    def roles(self) -> tuple[Any, dict[str, Any], str]:
        """The data to fit, their `dims`, `x` and `by`, and Python that makes `data` those."""
        chosen = {name: list(boxes.value) for name, boxes in self._groups.items()}
        if not chosen["dims"]:
            raise CovRegError("Tick the dimension along which the series are observed.")
        if not chosen["variables"]:
            raise CovRegError("Tick at least one variable to fit.")
        data, code = self._data, ""
        kept = chosen["variables"] + chosen["x"]
        dropped = [name for name in self._groups["variables"].options if name not in kept]
        if isinstance(data, xr.Dataset) and dropped:
            # What described a dropped variable would be taken for a series without it.
            before, after = roles.auxiliaries(data), roles.auxiliaries(data.drop_vars(dropped))
            dropped += [name for name in before if name not in after]
            data, code = data.drop_vars(dropped), f"data = data.drop_vars({dropped!r})\n"
        if dim := self.model.chosen()["differences"]:
            data, made = _differences(data, dim, set(chosen["variables"]) - set(chosen["x"]))
            code += made
        found = {name: chosen[name] for name in ("dims", "x", "by") if chosen[name]}
        # No tick asks for the default, which is not what a fit without predictors had.
        return data, ({"x": []} if self._opened.settings.get("x") == () else {}) | found, code

    def _dropped(self) -> set[str]:
        return set(self._groups["variables"].options) - set(self._groups["variables"].value)

    def to_read(self) -> tuple[Any, dict[str, Any], Model]:
        return *self.roles()[:2], self.model.without_kernel(self._dropped())

    def read(self) -> tuple[Any, dict[str, Any], str]:
        """The data, the arguments of its fit, and that call as Python on a variable `data`."""
        data, arguments, code = self.roles()
        arguments |= self.model.arguments()
        written = ", ".join(f"{name}={value!r}" for name, value in arguments.items())
        predictors = [self._labelled[name] for name in arguments.get("x", arguments["dims"])]
        # Only dates and durations have the accessor `dt`.
        has_dates = any(hasattr(one, "dt") for one in predictors)
        model, made = self.model.model(has_dates, self._dropped())
        code += f"model = {made}\nfit = data.covreg.fit({written}, model=model)"
        return data, arguments | {"model": model}, code


def _differences(data: Any, dim: str, series: Collection[str]) -> tuple[Any, str]:
    """Each series' change from the row before, in the order of `dim`, and Python that takes it."""
    data, code = data.sortby(dim), f"data = data.sortby({dim!r})\n"
    if isinstance(data, xr.DataArray):
        return data.diff(dim), f"{code}data = data.diff({dim!r})\n"
    # The first row becomes a gap, and predictors keep their values.
    names = sorted(series)
    code += f"data = data.assign(data[{names!r}] - data[{names!r}].shift({{{dim!r}: 1}}))\n"
    return data.assign(data[names] - data[names].shift({dim: 1})), code


def _may_predict(array: xr.DataArray) -> bool:
    """Text is a predictor only if its labels repeat, and so make groups."""
    values = array.values.ravel()
    return not isinstance(values[0], str) or len(set(values)) < len(values)


def _checkboxes(name: str) -> CheckBoxGroup:
    boxes = look.field(CheckBoxGroup, inline=True, css_classes=[name])
    boxes.stylesheets = [*boxes.stylesheets, look.WRAPPING]
    return boxes
