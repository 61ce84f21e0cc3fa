"""The banner that shows how far a running fit has come, and stops it."""

from __future__ import annotations

import time
from html import escape

import panel as pn

from covreg_xr.explorer.kept import Kept
from covreg_xr.explorer.run import Run
from covreg_xr.explorer.widgets import look

_PROVISIONAL = "<b>Provisional.</b> These pictures will change, and their bands mean little yet. "
_BARS_WIDTH = 200


class Banner:
    def __init__(self) -> None:
        self._run: Run | None = None
        self._words = look.html(align="center", css_classes=["progress"])
        stop = look.button("Stop", width=70, height=28, margin=(0, 0, 0, 12), align="center")
        stop.on_click(lambda _: self._run.stopped.set() if self._run else None)
        self.panel = pn.Row(
            self._words, stop, sizing_mode="stretch_width", styles=look.BANNER, visible=False
        )

    def show(self, kept: Kept | None, provisional: bool) -> None:
        self._run = run = kept.run if kept else None
        self.panel.visible = run is not None
        if kept and run:
            rounds = run.rounds
            style = f"width:{_BARS_WIDTH // len(rounds)}px;flex:none;accent-color:#b97f00"
            bars = "".join(
                f'<progress style="{style}"'
                + f' value="{share:.2f}"' * any(rounds)
                + "></progress>"
                for share in rounds
            )
            self._words.object = (
                '<div style="display:flex;align-items:center;gap:3px"><span style="flex:1">'
                f"{_PROVISIONAL * provisional}<b>{escape(kept.name)}:</b> "
                f"{_stage(run, kept.subject is not None)}</span>{bars}</div>"
            )


def _stage(run: Run, extending: bool) -> str:
    if run.began is None:
        return "Waiting for the fit before it"
    rounds = run.rounds
    if run.stopped.is_set():
        words = "Stopping"
    elif rounds[-1] >= 1:
        words = "Checking the chains"
    elif extending:
        words = "Adding draws"
    elif rounds[1:]:
        words = f"Not converged yet, so sampling for longer: round {len(rounds)}"
    elif rounds[0]:
        words = "Sampling: round 1, and more if the chains need it"
    else:
        words = "Starting (the first fit compiles)"
    return f"{words} · {time.monotonic() - run.began:.0f} s"
