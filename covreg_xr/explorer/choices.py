"""The inputs of the form for a new fit: how to read a table, and what to fit."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import panel as pn
import xarray as xr
from panel.widgets import CheckBoxGroup, IntInput, Select, TextInput

import covreg_xr as cx
from covreg_xr.errors import CovRegError
from covreg_xr.explorer import look

_KERNELS: dict[str, Callable[[float | str], cx.Kernel]] = {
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
    "x": ("Predictor columns", lambda text: _words(text)),
    "missing": ("-200; n.d.", lambda text: [_number(word) for word in _words(text)]),
    "series": ("Long layout: names", str),
    "value": ("Long layout: numbers", str),
    "decimal": (". or ,", str),
    "separator": (", or ;", str),
    "header_line": ("Line number", int),
    "sheet": ("Sheet's name", str),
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
    """The arguments of `.covreg.fit`, offered in the terms of the data."""

    def __init__(self) -> None:
        self._data: Any = None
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
        self._groups["dims"].param.watch(lambda _: self._offer_the_rest(), "value")
        fixed = {"sizing_mode": None}
        self._kernel = look.field(
            Select, "Covariance changes", options=list(_KERNELS), width=250, **fixed
        )
        self._period = look.field(
            TextInput, "Period", value="1 year", width=100, visible=False, **fixed
        )
        self._kernel.param.watch(
            lambda e: self._period.param.update(visible="cycle" in e.new), "value"
        )
        self._tails = look.field(
            Select,
            "Tails",
            options={"Gaussian": "gaussian", "Heavy": "student"},
            width=110,
            **fixed,
        )
        self._counts = {
            name: look.field(IntInput, label, value=value, start=least, width=110, **fixed)
            for name, label, value, least in (
                ("draws", "Draws", 500, 1), ("tune", "Warm-up", 500, 0),
                ("chains", "Chains", 4, 1), ("seed", "Seed", 0, 0),
            )
        }  # fmt: skip
        self.panel = pn.Column(
            *self._sections.values(),
            look.heading("Model"),
            _grid(self._kernel, self._period, self._tails),
            look.heading("Sampler"),
            _grid(*self._counts.values()),
            sizing_mode="stretch_width",
            visible=False,
        )

    def offer(self, data: xr.Dataset | xr.DataArray | None) -> None:
        self._data, self.panel.visible = data, data is not None
        if data is None:
            return
        dims = [
            str(dim) for dim in data.dims if any(dim in v.dims for v in _numeric(data).values())
        ]
        dated = [dim for dim in dims if dim == "time" or data[dim].dtype.kind == "M"]
        self._offer("dims", dims, (dated or dims)[:1])
        self._offer_the_rest()

    def _offer(self, name: str, options: Iterable[Any], chosen: Iterable[Any] = ()) -> None:
        names = [str(option) for option in options]
        self._groups[name].param.update(options=names, value=[str(one) for one in chosen])
        self._sections[name].visible = len(names) > (name in ("variables", "by"))

    def _offer_the_rest(self) -> None:
        data, dims = self._data, set(self._groups["dims"].value)
        series = {k: v for k, v in _numeric(data).items() if dims <= set(v.dims)}
        arrays = {**data.coords, **(series if isinstance(data, xr.Dataset) else {})}
        predictors = [
            k for k, v in arrays.items() if v.dims and set(v.dims) <= dims and v.dtype.kind != "U"
        ]
        others = dict.fromkeys(dim for v in series.values() for dim in v.dims if dim not in dims)
        self._offer("variables", series, series)
        self._offer("x", [] if set(predictors) <= dims and len(dims) < 2 else predictors)
        self._offer("by", others)
        self._sections["by"].visible |= len(others) == 1 and len(series) > 1

    def read(self) -> tuple[Any, dict[str, Any], str]:
        """The data, the arguments of its fit, and that call as Python on a variable `data`."""
        chosen = {name: list(boxes.value) for name, boxes in self._groups.items()}
        if not chosen["dims"]:
            raise CovRegError("Tick the dimension along which the series are observed.")
        if not chosen["variables"]:
            raise CovRegError("Tick at least one variable to fit.")
        data, code = self._data, "data"
        kept = list(dict.fromkeys(chosen["variables"] + chosen["x"]))
        if isinstance(data, xr.Dataset) and set(self._groups["variables"].options) - set(kept):
            data, code = data[kept], f"data[{kept!r}]"
        period = _number(self._period.value)
        kernel, tails = _KERNELS[self._kernel.value](period), self._tails.value
        arguments = {name: chosen[name] for name in ("dims", "x", "by") if chosen[name]}
        arguments |= {name: box.value for name, box in self._counts.items()}
        written = ", ".join(f"{name}={value!r}" for name, value in arguments.items())
        terms = repr(kernel).replace(") + ", ") + cx.")
        model = f"model = cx.Model(kernel=cx.{terms}, tails={tails!r})"
        code = f"{model}\nfit = {code}.covreg.fit({written}, model=model)"
        return data, arguments | {"model": cx.Model(kernel=kernel, tails=tails)}, code


def _checkboxes(name: str) -> CheckBoxGroup:
    boxes = look.field(CheckBoxGroup, inline=True, css_classes=[name])
    boxes.stylesheets = [*boxes.stylesheets, look.WRAPPING]
    return boxes


def _numeric(data: xr.Dataset | xr.DataArray) -> dict[Any, xr.DataArray]:
    arrays = data.data_vars if isinstance(data, xr.Dataset) else {data.name: data}
    return {
        name: array
        for name, array in arrays.items()
        if array.dtype.kind in "fiub"
        and array.ndim
        and not str(name).endswith(("_bnds", "_bounds"))
    }
