"""The inputs that say what to fit: the variables, and the roles of their dimensions."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import panel as pn
import xarray as xr
from panel.widgets import CheckBoxGroup

from covreg_xr.data.conventions import read_labels, roles
from covreg_xr.data.defaults import default_dims
from covreg_xr.data.layout import as_dataset
from covreg_xr.data.variables import measurements
from covreg_xr.errors import CovRegError
from covreg_xr.explorer.form.model import ModelChoices
from covreg_xr.explorer.widgets import look


class FitChoices:
    """The arguments of `.covreg.fit`, offered in the terms of the data.

    Args:
        changed: Called when a choice changes how the data are read.
    """

    def __init__(self, changed: Callable[[], None]) -> None:
        self._data: Any = None
        self._predictors: Sequence[str] = ()
        self._labelled = xr.Dataset()
        self._changed, self._offering = changed, False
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
            boxes.param.watch(lambda _, name=name: self._ticked(name), "value")
        self._model = ModelChoices()
        self.panel = pn.Column(
            *self._sections.values(), self._model.panel, sizing_mode="stretch_width", visible=False
        )

    def offer(self, data: xr.Dataset | xr.DataArray | None, predictors: Sequence[str] = ()) -> None:
        self._predictors = predictors
        self._data, self.panel.visible = data, data is not None
        if data is None:
            return
        try:
            labelled, found = read_labels(as_dataset(data), []), default_dims(data)
        except CovRegError:  # The form's account of the reading gives the message.
            labelled, found = as_dataset(data), []
        self._labelled = labelled
        arrays = self._numeric().values()
        dims = list(dict.fromkeys(str(dim) for one in arrays for dim in one.dims))
        dated = [dim for dim in dims if labelled[dim].dtype.kind == "M"]
        self._offer("dims", dims, found or (dated or dims)[:1])
        self._ticked("dims")

    def _ticked(self, name: str) -> None:
        if not self._offering:
            if name == "dims":
                self._offer_the_rest()
            self._changed()

    def _numeric(self) -> dict[Any, xr.DataArray]:
        """The variables that could be series, or predictors."""
        data = self._labelled
        is_array = isinstance(self._data, xr.DataArray)
        names = list(data.data_vars) if is_array else measurements(data)
        names += [name for name, one in data.data_vars.items() if one.dtype == bool]
        return {name: data[name] for name in names if data[name].ndim}

    def _offer(self, name: str, options: Iterable[Any], chosen: Iterable[Any] = ()) -> None:
        names = [str(option) for option in options]
        self._offering = True
        self._groups[name].param.update(options=names, value=[str(one) for one in chosen])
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
        self._offer("variables", series, series)
        predictors = [] if set(predictors) <= dims and len(dims) < 2 else predictors
        self._offer("x", predictors, [name for name in self._predictors if name in predictors])
        self._offer("by", others)
        self._sections["by"].visible |= len(others) == 1 and len(series) > 1

    def roles(self) -> tuple[Any, dict[str, Any], str]:
        """The ticked data, their `dims`, `x` and `by`, and Python that takes them from `data`."""
        chosen = {name: list(boxes.value) for name, boxes in self._groups.items()}
        if not chosen["dims"]:
            raise CovRegError("Tick the dimension along which the series are observed.")
        if not chosen["variables"]:
            raise CovRegError("Tick at least one variable to fit.")
        data, code = self._data, "data"
        kept = chosen["variables"] + chosen["x"]
        dropped = [name for name in self._groups["variables"].options if name not in kept]
        if isinstance(data, xr.Dataset) and dropped:
            # What described a dropped variable would be taken for a series without it.
            before, after = roles.auxiliaries(data), roles.auxiliaries(data.drop_vars(dropped))
            dropped += [name for name in before if name not in after]
            data, code = data.drop_vars(dropped), f"data.drop_vars({dropped!r})"
        return data, {name: chosen[name] for name in ("dims", "x", "by") if chosen[name]}, code

    def read(self) -> tuple[Any, dict[str, Any], str]:
        """The data, the arguments of its fit, and that call as Python on a variable `data`."""
        data, arguments, code = self.roles()
        arguments |= self._model.arguments()
        written = ", ".join(f"{name}={value!r}" for name, value in arguments.items())
        predictors = [self._labelled[name] for name in arguments.get("x", arguments["dims"])]
        # Only dates and durations have the accessor `dt`.
        model, made = self._model.model(any(hasattr(one, "dt") for one in predictors))
        code = f"model = {made}\nfit = {code}.covreg.fit({written}, model=model)"
        return data, arguments | {"model": model}, code


def _may_predict(array: xr.DataArray) -> bool:
    """Text is a predictor only if its labels repeat, and so make groups."""
    values = array.values.ravel()
    return not isinstance(values[0], str) or len(set(values)) < len(values)


def _checkboxes(name: str) -> CheckBoxGroup:
    boxes = look.field(CheckBoxGroup, inline=True, css_classes=[name])
    boxes.stylesheets = [*boxes.stylesheets, look.WRAPPING]
    return boxes
