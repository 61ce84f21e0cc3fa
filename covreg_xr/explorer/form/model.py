"""The inputs that choose a model and set the sampler."""

from __future__ import annotations

import dataclasses
import functools
import operator
import re
from collections.abc import Callable, Collection, Mapping
from typing import Any

import panel as pn
from panel.widgets import IntInput, Select, TextInput

import covreg_xr as cx
from covreg_xr.explorer.advice import AUTOMATIC, COUNTS, ROUGH
from covreg_xr.explorer.form.opening import Opened
from covreg_xr.explorer.form.table import number_or_text
from covreg_xr.explorer.widgets import look

_AS_FITTED = "As in the fit's own model"
#: The kernels that are added, given the period and the place of a jump.
_KERNELS: dict[str, Callable[[Any, Any], list[cx.Kernel]]] = {
    AUTOMATIC: lambda period, at: [],
    "Smoothly (squared exponential)": lambda period, at: [cx.SquaredExponential()],
    ROUGH: lambda period, at: [cx.Matern()],
    "In a cycle (periodic)": lambda period, at: [cx.Periodic(period)],
    "In a cycle, plus a trend": lambda period, at: [cx.Periodic(period), cx.SquaredExponential()],
    "In a jump": lambda period, at: [cx.Step(at)],
    "In a jump, plus a trend": lambda period, at: [cx.Step(at), cx.SquaredExponential()],
    "Not at all (constant)": lambda period, at: [cx.Constant()],
}
#: Fields of `Model`: each one's label and choices, of which the first is its default.
_FIELDS = {
    "tails": ("Tails", {"Gaussian": "gaussian", "Heavy": "student"}),
    "margins": ("Margins", {"Gaussian": "gaussian", "Ranks (rain, counts)": "rank"}),
    "serial": ("Neighbouring rows", {"May be alike": "auto", "Independent": "none"}),
    "suspects": ("Suspect values", {"Left out": "omit", "Fitted": "keep"}),
}
#: The controls on which the data's reading, or the warnings before a fit, depend.
_READ = ("kernel", "margins", "suspects", "differences")


def _field(kind: type[Any], label: str, width: int = 134, **options: Any) -> Any:
    return look.field(kind, label, width=width, sizing_mode=None, **options)


class ModelChoices:
    """`changed` is told of each choice, and whether it bears on how the data are read."""

    def __init__(self, changed: Callable[[bool], None]) -> None:
        self._changed, self._offering = changed, False
        self._opened: Opened | None = None
        model = {
            "kernel": _field(Select, "Covariance changes", 278, options=list(_KERNELS)),
            "period": _field(TextInput, "Period", value="1 year"),
            "jump": _field(TextInput, "Jump at", placeholder="learned"),
            "cycle": _field(TextInput, "Add a cycle of", placeholder="none"),
            **{name: _field(Select, label, options=own) for name, (label, own) in _FIELDS.items()},
            "differences": _field(Select, "Values", options={"As given": ""}),
            "lags": _field(TextInput, "Lags, in steps", placeholder="0, 3, 6"),
        }
        sampler = {
            "draws": look.compact(IntInput, COUNTS["draws"], 62, value=500, start=1),
            "tune": look.compact(
                IntInput, COUNTS["tune"], 62, value=None, start=0, placeholder="auto"
            ),
            "chains": look.compact(IntInput, COUNTS["chains"], 62, value=4, start=1),
            "thin": look.compact(
                IntInput, COUNTS["thin"], 62, value=None, start=1, placeholder="auto"
            ),
            # A seed may have more digits than a browser's numbers do.
            "seed": look.compact(TextInput, "Seed", 62, value="0"),
            "time_limit": look.compact(TextInput, "Time limit", 62, placeholder="30 s"),
        }
        self._boxes = model | sampler
        self._defaults = self.chosen()
        for name, box in self._boxes.items():
            box.param.watch(lambda _, name=name: self._chose(name in _READ), "value")
        self._fitted = look.html()
        self.panel = pn.Column(
            look.heading("Model"),
            look.grid(*model.values()),
            self._fitted,
            look.heading("Sampler"),
            look.grid(*sampler.values()),
            sizing_mode="stretch_width",
        )

    def chosen(self) -> dict[str, Any]:
        return {name: box.value for name, box in self._boxes.items()}

    def offer(self, opened: Opened, dims: Collection[str], chosen: Mapping[str, Any]) -> None:
        """Start from the defaults, or from the fit that the data are of, and then set `chosen`."""
        self._opened, self._offering = opened, True
        self._boxes["kernel"].options = [_AS_FITTED] * bool(opened.model) + list(_KERNELS)
        along = {"Differences" + f" along {dim}" * (len(dims) > 1): dim for dim in dims}
        self._boxes["differences"].options = {"As given": ""} | along
        for name, (_, options) in _FIELDS.items():
            self._boxes[name].options = options
        values = self._defaults | _values_of(opened) | dict(chosen)
        self._set(values if values["differences"] in dims else values | {"differences": ""})

    def choose(self, values: Mapping[str, Any]) -> None:
        """Follow advice. With `paper` false, the paper's model gives way to the default one."""
        values, fitted = dict(values), self._fitted_model()
        if not values.pop("paper", True) and fitted and fitted.kappa is not None:
            values |= {"kernel": AUTOMATIC, "serial": "auto"}
        self._set(values)
        self._changed(True)

    def _set(self, values: Mapping[str, Any]) -> None:
        self._offering = True
        for name, value in values.items():
            box = self._boxes[name]
            if name in _FIELDS and value not in box.values:
                box.options = box.options | {_label(value): value}
            box.value = value
        self._offering = False
        self._reveal()

    def _chose(self, changes_reading: bool) -> None:
        if not self._offering:
            self._reveal()
            self._changed(changes_reading)

    def _reveal(self) -> None:
        kernel, fitted = self._boxes["kernel"].value, self._fitted_model()
        self._boxes["period"].visible = "In a cycle" in kernel
        self._boxes["jump"].visible = "In a jump" in kernel
        self._boxes["cycle"].visible = bool(fitted and fitted.kappa is None)
        self._fitted.object = look.paragraph(f"The fit's own: {fitted!r}" * bool(fitted), "note")

    def _fitted_model(self) -> cx.Model | None:
        is_chosen = self._boxes["kernel"].value == _AS_FITTED
        return self._opened.model if self._opened and is_chosen else None

    def _fields(self, dropped: Collection[str]) -> dict[str, Any]:
        fields = {name: self._boxes[name].value for name in _FIELDS}
        if isinstance(margins := fields["margins"], Mapping):
            fields["margins"] = {k: v for k, v in margins.items() if k not in dropped} or "gaussian"
        return fields

    def without_kernel(self, dropped: Collection[str]) -> cx.Model:
        """Enough of the model to read the data by. `dropped` are the unticked variables."""
        return dataclasses.replace(self._fitted_model() or cx.Model(), **self._fields(dropped))

    def model(self, has_dates: bool, dropped: Collection[str]) -> tuple[cx.Model, str]:
        """The model, and Python that makes it. With dates, a jump at 1977 is in that year."""
        chosen = self.chosen()
        if self._fitted_model():
            model = self.without_kernel(dropped)
            if (cycle := chosen["cycle"].strip()) and model.kappa is None:
                added = cx.Periodic(number_or_text(cycle))
                own = model.mean_kernel and model.mean_kernel + added
                model = dataclasses.replace(model, kernel=model.kernel + added, mean_kernel=own)
            return model, f"cx.Model.from_json({model.to_json()!r})"
        jump = chosen["jump"].strip()
        at = (jump if has_dates else number_or_text(jump)) if jump else None
        terms = _KERNELS[chosen["kernel"]](number_or_text(chosen["period"]), at)
        fields = {k: v for k, v in self._fields(dropped).items() if v != self._defaults[k]}
        written = [f"{name}={value!r}" for name, value in fields.items()]
        if terms:
            fields["kernel"] = functools.reduce(operator.add, terms)
            written.insert(0, "kernel=" + " + ".join(f"cx.{term!r}" for term in terms))
        return cx.Model(**fields), f"cx.Model({', '.join(written)})"

    def arguments(self) -> dict[str, Any]:
        """The other arguments of `.covreg.fit`. Empty boxes leave their defaults."""
        chosen, settings = self.chosen(), self._opened.settings if self._opened else {}
        found = {name: chosen[name] for name in COUNTS if chosen[name] is not None}
        if self._fitted_model():
            found |= {name: settings[name] for name in ("sampler", "start")}
        if seed := chosen["seed"].strip():
            found["seed"] = int(seed) if seed.isdecimal() else seed
        if text := chosen["lags"].strip():
            try:
                lags = [int(word) for word in re.split(r"[,;\s]+", text) if word]
            except ValueError:
                raise cx.CovRegError(
                    f"Lags are whole numbers of steps, such as 0, 3, 6, not {text!r}."
                ) from None
            along = settings.get("lags")
            found["lags"] = dict.fromkeys(along, lags) if isinstance(along, dict) else lags
        if limit := chosen["time_limit"].strip():
            found["time_limit"] = number_or_text(limit)
        return found


def _label(value: Any) -> str:
    """For margins by name, or a number of rows that count as one. The lists have neither."""
    if isinstance(value, Mapping):
        return "Ranks for " + ", ".join(name for name, kind in value.items() if kind == "rank")
    return f"{value:g} count as one"


def _values_of(opened: Opened) -> dict[str, Any]:
    """The controls that repeat the fit that the data are of."""
    if opened.model is None:
        return {}
    settings, lags = opened.settings, opened.settings.get("lags", [])
    lags = next(iter(lags.values())) if isinstance(lags, dict) else lags
    fields = {name: getattr(opened.model, name) for name in _FIELDS}
    return {
        **{name: dict(one) if isinstance(one, Mapping) else one for name, one in fields.items()},
        **{name: None if settings[name] == "auto" else settings[name] for name in COUNTS},
        "kernel": _AS_FITTED,
        "seed": str(settings["seed"]),
        "lags": ", ".join(map(str, lags)),
    }
