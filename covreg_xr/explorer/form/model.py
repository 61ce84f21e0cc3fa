"""The inputs that choose a model and set the sampler."""

from __future__ import annotations

import functools
import operator
import re
from collections.abc import Callable
from typing import Any

import panel as pn
from panel.widgets import IntInput, Select, TextInput

import covreg_xr as cx
from covreg_xr.explorer.form.table import number_or_text
from covreg_xr.explorer.widgets import look

#: The kernels that are added, given the period and the place of a jump.
_KERNELS: dict[str, Callable[[Any, Any], list[cx.Kernel]]] = {
    "Smoothly, with any yearly or daily cycle": lambda period, at: [],
    "Smoothly (squared exponential)": lambda period, at: [cx.SquaredExponential()],
    "More roughly (Matérn 3/2)": lambda period, at: [cx.Matern()],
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


def _field(kind: type[Any], label: str, width: int, **options: Any) -> Any:
    return look.field(kind, label, width=width, sizing_mode=None, **options)


class ModelChoices:
    def __init__(self) -> None:
        self._kernel = _field(Select, "Covariance changes", 310, options=list(_KERNELS))
        self._period = _field(TextInput, "Period", 150, value="1 year", visible=False)
        self._jump = _field(TextInput, "Jump at", 150, placeholder="learned", visible=False)
        self._kernel.param.watch(lambda event: self._chose(event.new), "value")
        self._fields = {
            name: _field(Select, label, 150, options=options)
            for name, (label, options) in _FIELDS.items()
        }
        self._lags = _field(TextInput, "Lags, in steps", 150, placeholder="0, 3, 6")
        self._counts = {
            "draws": _field(IntInput, "Draws", 86, value=500, start=1),
            "tune": _field(IntInput, "Warm-up", 86, value=None, start=0, placeholder="auto"),
            "chains": _field(IntInput, "Chains", 86, value=4, start=1),
            "seed": _field(IntInput, "Seed", 86, value=0, start=0),
        }
        self._limit = _field(TextInput, "Time limit", 86, placeholder="30 s")
        self.panel = pn.Column(
            look.heading("Model"),
            look.grid(self._kernel, self._period, self._jump, *self._fields.values(), self._lags),
            look.heading("Sampler"),
            look.grid(*self._counts.values(), self._limit),
            sizing_mode="stretch_width",
        )

    def _chose(self, kernel: str) -> None:
        self._period.visible, self._jump.visible = "In a cycle" in kernel, "In a jump" in kernel

    def model(self, has_dates: bool) -> tuple[cx.Model, str]:
        """The model, and Python that makes it. With dates, a jump at 1977 is in that year."""
        jump = self._jump.value.strip()
        at = (jump if has_dates else number_or_text(jump)) if jump else None
        terms = _KERNELS[self._kernel.value](number_or_text(self._period.value), at)
        fields = {
            name: box.value for name, box in self._fields.items() if box.value != box.values[0]
        }
        written = [f"{name}={value!r}" for name, value in fields.items()]
        if terms:
            fields["kernel"] = functools.reduce(operator.add, terms)
            written.insert(0, "kernel=" + " + ".join(f"cx.{term!r}" for term in terms))
        return cx.Model(**fields), f"cx.Model({', '.join(written)})"

    def arguments(self) -> dict[str, Any]:
        """The other arguments of `.covreg.fit`. Empty boxes leave their defaults."""
        found = {name: box.value for name, box in self._counts.items() if box.value is not None}
        if lags := self._lags.value.strip():
            try:
                found["lags"] = [int(word) for word in re.split(r"[,;\s]+", lags) if word]
            except ValueError:
                raise cx.CovRegError(
                    f"Lags are whole numbers of steps, such as 0, 3, 6, not {lags!r}."
                ) from None
        if limit := self._limit.value.strip():
            found["time_limit"] = number_or_text(limit)
        return found
