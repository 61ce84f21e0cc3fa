"""The inputs of the form for a new fit: how to read a table, and what to fit."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import panel as pn
import xarray as xr
from panel.widgets import CheckBoxGroup, IntInput, Select, TextInput

import covreg_xr as cx
from covreg_xr.data.conventions import read_labels, roles
from covreg_xr.data.defaults import default_dims
from covreg_xr.data.layout import as_dataset
from covreg_xr.data.variables import measurements
from covreg_xr.errors import CovRegError
from covreg_xr.explorer.widgets import look

_KERNELS: dict[str, Callable[[float | str], cx.Kernel | None]] = {
    "Smoothly, with any yearly or daily cycle": lambda period: None,
    "Smoothly (squared exponential)": lambda period: cx.SquaredExponential(),
    "More roughly (Matérn 3/2)": lambda period: cx.Matern(),
    "In a cycle (periodic)": lambda period: cx.Periodic(period),
    "In a cycle, plus a trend": lambda period: cx.Periodic(period) + cx.SquaredExponential(),
    "Not at all (constant)": lambda period: cx.Constant(),
}
#: Options of `read_table`: what each is for, and how its text is read.
_TABLE_OPTIONS: dict[str, tuple[str, Callable[[str], Any]]] = {
    "time": ("Date columns", lambda text: _words(text)),
    "date_order": ("dmy, mdy or ymd", str),
    "date_format": ("%d/%m/%Y", str),
    "century": ("1900", int),
    "time_zone": ("Europe/London", str),
    "x": ("Predictor columns", lambda text: _words(text)),
    "missing": ("-200; or WSPD=99", lambda text: [_number(word) for word in _words(text)]),
    "series": ("Long layout: names", str),
    "value": ("Long layout: numbers", str),
    "decimal": (". or ,", str),
    "separator": (", or ;", str),
    "header_line": ("Line number", int),
    "sheet": ("Sheet's name", str),
    "table": ("Number or title", str),
    "encoding": ("cp1252", str),
    "columns": ("Columns to keep", lambda text: _words(text)),
}


def _words(text: str) -> list[str]:
    return [word.strip() for word in text.split(";") if word.strip()]


def _number(word: str) -> float | str:
    try:
        return float(word)
    except ValueError:
        return word


def _grid(*widgets: Any) -> pn.FlexBox:
    return pn.FlexBox(*widgets, gap="0 10px", sizing_mode="stretch_width", margin=0)


class TableOptions:
    """A box for each option of `read_table`, under the name that its messages use."""

    def __init__(self, changed: Callable[[], None]) -> None:
        self._boxes = {
            name: look.field(TextInput, name, placeholder=hint, width=140, sizing_mode=None)
            for name, (hint, _) in _TABLE_OPTIONS.items()
        }
        for box in self._boxes.values():
            box.param.watch(lambda _: changed(), "value")
        note = look.paragraph(
            "Empty boxes are worked out from the file. Separate items with ;", "note"
        )
        self.panel = pn.Column(
            look.heading("Table options"),
            look.html(note),
            _grid(*self._boxes.values()),
            sizing_mode="stretch_width",
            visible=False,
        )

    def read(self) -> dict[str, Any]:
        options = {}
        for name, box in self._boxes.items():
            if text := box.value.strip():
                try:
                    options[name] = _TABLE_OPTIONS[name][1](text)
                except ValueError:
                    raise CovRegError(f"{name} must be a whole number, not {text!r}.") from None
        return options


class FitChoices:
    """The arguments of `.covreg.fit`, offered in the terms of the data.

    Args:
        changed: Called when a choice changes how the data are read.
    """

    def __init__(self, changed: Callable[[], None]) -> None:
        self._data: Any = None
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
        fixed = {"sizing_mode": None}
        self._kernel = look.field(
            Select, "Covariance changes", options=list(_KERNELS), width=250, **fixed
        )
        self._period = look.field(
            TextInput, "Period", value="1 year", width=100, visible=False, **fixed
        )
        self._kernel.param.watch(
            lambda e: self._period.param.update(visible=e.new.startswith("In a cycle")), "value"
        )
        self._tails = look.field(
            Select,
            "Tails",
            options={"Gaussian": "gaussian", "Heavy": "student"},
            width=110,
            **fixed,
        )
        self._serial = look.field(
            Select,
            "Neighbouring rows",
            options={"May be alike": "auto", "Independent": "none"},
            width=150,
            **fixed,
        )
        self._counts = {
            name: look.field(IntInput, label, value=value, start=least, width=110, **fixed)
            for name, label, value, least in (
                ("draws", "Draws", 500, 1), ("tune", "Warm-up", None, 0),
                ("chains", "Chains", 4, 1), ("seed", "Seed", 0, 0),
            )
        }  # fmt: skip
        self._counts["tune"].placeholder = "auto"
        self.panel = pn.Column(
            *self._sections.values(),
            look.heading("Model"),
            _grid(self._kernel, self._period, self._tails, self._serial),
            look.heading("Sampler"),
            _grid(*self._counts.values()),
            sizing_mode="stretch_width",
            visible=False,
        )

    def offer(self, data: xr.Dataset | xr.DataArray | None) -> None:
        self._data, self.panel.visible = data, data is not None
        if data is None:
            return
        try:
            labelled, found = read_labels(as_dataset(data), []), default_dims(data)
        except CovRegError:  # The form's account of the reading gives the message.
            labelled, found = as_dataset(data), []
        self._labelled = labelled
        arrays = self._numeric().values()
        dims = [str(dim) for dim in labelled.dims if any(dim in one.dims for one in arrays)]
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
        arrays = {**self._labelled.coords, **(series if isinstance(self._data, xr.Dataset) else {})}
        predictors = [
            k for k, v in arrays.items() if v.dims and set(v.dims) <= dims and v.dtype.kind != "U"
        ]
        others = dict.fromkeys(dim for v in series.values() for dim in v.dims if dim not in dims)
        self._offer("variables", series, series)
        self._offer("x", [] if set(predictors) <= dims and len(dims) < 2 else predictors)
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
        period = _number(self._period.value)
        kernel, tails = _KERNELS[self._kernel.value](period), self._tails.value
        arguments |= {name: box.value for name, box in self._counts.items()}
        if arguments["tune"] is None:
            arguments["tune"] = "auto"
        written = ", ".join(f"{name}={value!r}" for name, value in arguments.items())
        fields: dict[str, Any] = {"kernel": kernel} if kernel else {}
        fields |= {"tails": tails} | ({"serial": "none"} if self._serial.value == "none" else {})
        terms = ", ".join(f"{name}={value!r}" for name, value in fields.items())
        model = (
            f"model = cx.Model({terms.replace('kernel=', 'kernel=cx.').replace(' + ', ' + cx.')})"
        )
        code = f"{model}\nfit = {code}.covreg.fit({written}, model=model)"
        return data, arguments | {"model": cx.Model(**fields)}, code


def _checkboxes(name: str) -> CheckBoxGroup:
    boxes = look.field(CheckBoxGroup, inline=True, css_classes=[name])
    boxes.stylesheets = [*boxes.stylesheets, look.WRAPPING]
    return boxes
