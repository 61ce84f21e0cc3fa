"""Sliders over the predictors, the periods and the lags, and the button that plays them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any, ClassVar

import panel as pn
from bokeh.models import CustomJSTickFormatter

from covreg_xr.explorer.selections.periods import times_of_year
from covreg_xr.explorer.state import ViewState
from covreg_xr.explorer.views.base import View
from covreg_xr.explorer.widgets import look
from covreg_xr.explorer.widgets.controls import Change, Controls
from covreg_xr.plotting.interactive import style
from covreg_xr.plotting.source.periods import SEASONS

_PLAY, _PAUSE = "Play", "Pause"
_FRAME_MILLISECONDS = 200
_ECHO = "requestAnimationFrame(() => setTimeout(() => { painted.value = cb_obj.value }))"
_SPEEDS = (1, 2, 4, 8, 16, 64)


class _Slider(pn.widgets.IntSlider):
    # Panel otherwise holds each step back for 50 ms, a quarter of the time that a redraw may take.
    _debounce: ClassVar[int] = 1


def _slider(texts: Sequence[str], label: str, css: str, kind: Any = _Slider) -> Any:
    """A slider whose value is a position in `texts`."""
    formatter = CustomJSTickFormatter(
        args={"texts": list(texts)}, code="return texts[Math.round(tick)]"
    )
    return kind(
        label=style.plain(label),
        start=0,
        end=max(len(texts) - 1, 1),
        disabled=len(texts) < 2,
        format=formatter,
        # The handle's tooltip would take a predictor's units for HTML.
        tooltips=False,
        sizing_mode="stretch_width",
        margin=(0, 12),
        stylesheets=[look.SLIDER],
        css_classes=[css],
    )


class Timeline(Controls):
    """Playing and stepping move along the predictor that curves run along."""

    def __init__(self, state: ViewState, change: Change) -> None:
        super().__init__(change)
        predictors = state.reader.predictors
        self._starts, self._points = (
            [
                self.tie(
                    _slider(one.texts.tolist(), label.format(one.name), field),
                    partial(lambda field, i, state: getattr(state, field)[i], field, i),
                    partial(lambda field, i, state, value: state.moved(field, i, value), field, i),
                )
                for i, one in enumerate(predictors)
            ]
            for field, label in (("start", "{}, from"), ("point", "{}"))
        )
        size: dict[str, Any] = {"height": 32, "margin": (0, 2), "align": "center"}
        self._play = look.button(_PLAY, primary=True, width=64, **size)
        self._play.on_click(lambda _: self.pause() if self._playing else self.play())
        back, forward = (look.button(arrow, width=32, **size) for arrow in "‹›")
        back.on_click(lambda _: self._step(-1))
        forward.on_click(lambda _: self._step(1))
        speeds = {f"{n} step{'s' * (n > 1)}": n for n in _SPEEDS}
        self._speed = look.field(
            pn.widgets.Select, options=speeds, width=92, sizing_mode=None, **size
        )
        self._playing: Any = None
        self._is_averaged = False
        # The browser echoes each frame's number once it has painted it.
        self._sent, self._painted = (pn.widgets.IntInput(value=0, visible=False) for _ in "ab")
        self._sent.jscallback(args={"painted": self._painted}, value=_ECHO)
        lags = [state.subject.lag_dim] if state.subject.lag_dim else []
        self._times = times = times_of_year(state.reader)
        self._during = self.tie(
            look.field(
                pn.widgets.Select, width=116, sizing_mode=None, css_classes=["during"], **size
            ),
            lambda state: state.during,
            lambda state, during: state.but(during=during),
        )
        #: Each widget, and the name under which a view asks for it.
        self._parts = {
            **({self._during: "during"} if times else {}),
            **dict.fromkeys([self._play, back, forward], "steps"),
            self._speed: "position",
            **dict.fromkeys(self._starts, "start"),
            **dict.fromkeys(self._points, "position"),
            **{self._period(state, i): "periods" for i in range(len(state.periods))},
            **{self._lag(state, dim): "lag" for dim in lags},
        }
        self._sliders = pn.Row(sizing_mode="stretch_width", styles=look.SHRINKS)
        self.panel = pn.Row(
            self._sliders,
            self._sent,
            self._painted,
            sizing_mode="stretch_width",
            styles=look.PANEL | look.SHRINKS | {"padding": "5px 8px", "flex": "none"},
            margin=4,
        )

    def _period(self, state: ViewState, i: int) -> Any:
        name = ("before", "after")[i]
        return self.tie(
            _slider(state.steps.texts, name.capitalize(), name, pn.widgets.IntRangeSlider),
            lambda state: state.periods[i],
            lambda state, span: state.moved("periods", i, tuple(span)),
        )

    def _lag(self, state: ViewState, dim: str) -> Any:
        """Moves the series `b`, and so the map, to a later time than `a`."""
        catalog = state.reader.catalog
        texts = [f"{lag}" for lag in catalog.labels[dim]]
        return self.tie(
            _slider(texts, "Lag of ◆ and the map, in steps", "lag"),
            lambda state: catalog.unravel(state.b)[dim],
            lambda state, lag: state.but(b=catalog.ravel(catalog.unravel(state.b) | {dim: lag})),
        )

    def show(self, state: ViewState, view: View) -> None:
        shown = set(view.controls_in(state)) - ({"position"} if not state.point else set())
        with self.following():
            whole = "One date" if "position" in shown else "All year"
            self._during.options = {whole: None} | {one: one for one in self._times}
        self.follow(state)
        if "position" in shown:
            shown.add("steps")
            shown -= {"position"} if state.during and "during" in shown else set()
        self._is_averaged = "position" not in shown
        self.reveal(self._sliders, {one: name in shown for one, name in self._parts.items()})
        self.panel.visible = not shown.isdisjoint(self._parts.values())
        for slider, predictor in zip(self._points, state.reader.predictors, strict=True):
            slider.label = style.plain(predictor.name + ", to" * ("start" in shown))
        if "steps" not in shown:
            self.pause()

    def play(self) -> None:
        self._playing = pn.state.add_periodic_callback(self._frame, _FRAME_MILLISECONDS)
        self._play.label = _PAUSE

    def pause(self) -> None:
        if self._playing:
            self._playing.stop()
        self._playing, self._play.label = None, _PLAY

    def _frame(self) -> None:
        """Frames sent faster than they are painted would pile up, and Pause would not respond."""
        if self._painted.value == self._sent.value:
            self._step(1)
            self._sent.value = (self._sent.value or 0) + 1

    def _step(self, direction: int) -> None:
        def step(state: ViewState) -> ViewState:
            if state.during and self._is_averaged:
                like = [one for one in self._times if (one in SEASONS) == (state.during in SEASONS)]
                return state.but(during=like[(like.index(state.during) + direction) % len(like)])
            count = len(state.reader.predictors[state.along])
            position = state.point[state.along] + direction * self._speed.value
            return state.moved("point", state.along, position % count)

        self.change(step)
