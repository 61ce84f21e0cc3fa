"""Sliders over the predictors, and the button that plays them."""

from __future__ import annotations

from functools import partial
from typing import Any, ClassVar

import panel as pn
from bokeh.models import CustomJSTickFormatter

from covreg_xr.explorer.state import ViewState
from covreg_xr.explorer.views.base import View
from covreg_xr.explorer.widgets import look
from covreg_xr.explorer.widgets.controls import Change, Controls
from covreg_xr.plotting.interactive import style
from covreg_xr.plotting.source.axis import PredictorAxis

_PLAY, _PAUSE = "Play", "Pause"
_FRAME_MILLISECONDS = 200
_ECHO = "requestAnimationFrame(() => setTimeout(() => { painted.value = cb_obj.value }))"
_SPEEDS = (1, 2, 4, 8, 16, 64)


class _Slider(pn.widgets.IntSlider):
    # Panel otherwise holds each step back for 50 ms, a quarter of the time that a redraw may take.
    _debounce: ClassVar[int] = 1


def _slider(predictor: PredictorAxis, label: str, kind: str) -> _Slider:
    texts = CustomJSTickFormatter(
        args={"texts": predictor.texts.tolist()}, code="return texts[Math.round(tick)]"
    )
    return _Slider(
        label=style.plain(label),
        start=0,
        end=max(len(predictor) - 1, 1),
        disabled=len(predictor) < 2,
        format=texts,
        # The handle's tooltip would take a predictor's units for HTML.
        tooltips=False,
        sizing_mode="stretch_width",
        margin=(0, 12),
        stylesheets=[look.SLIDER],
        css_classes=[kind],
    )


class Timeline(Controls):
    """Playing and stepping move along the predictor that curves run along."""

    def __init__(self, state: ViewState, change: Change) -> None:
        super().__init__(change)
        predictors = state.reader.predictors
        self._starts, self._points = (
            [
                self.tie(
                    _slider(one, label.format(one.name), field),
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
        # The browser echoes each frame's number once it has painted it.
        self._sent, self._painted = (pn.widgets.IntInput(value=0, visible=False) for _ in "ab")
        self._sent.jscallback(args={"painted": self._painted}, value=_ECHO)
        self.panel = pn.Row(
            self._play, back, forward, self._speed, *self._starts, *self._points,
            self._sent, self._painted,
            sizing_mode="stretch_width",
            styles=look.PANEL | {"padding": "5px 8px", "flex": "none"},
            margin=4,
        )  # fmt: skip

    def show(self, state: ViewState, view: View) -> None:
        self.follow(state)
        self.panel.visible = bool(state.point) and "position" in view.controls
        for slider in self._starts:
            slider.visible = "start" in view.controls
        for slider, predictor in zip(self._points, state.reader.predictors, strict=True):
            slider.label = style.plain(predictor.name + ", to" * ("start" in view.controls))
        if not self.panel.visible:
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
            count = len(state.reader.predictors[state.along])
            position = state.point[state.along] + direction * self._speed.value
            return state.moved("point", state.along, position % count)

        self.change(step)
