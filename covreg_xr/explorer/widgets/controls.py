"""The sidebar, and the tie between a widget and the state."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import panel as pn

from covreg_xr.explorer.selections.periods import comparisons, parts_of, times_of_year
from covreg_xr.explorer.state import MAPPED, MODE_COUNTS, PANELS, ViewState
from covreg_xr.explorer.subject import Subject
from covreg_xr.explorer.views.base import View
from covreg_xr.explorer.widgets import look
from covreg_xr.plotting.charts.matrix import ORDERS
from covreg_xr.plotting.source.course import choose_part
from covreg_xr.plotting.source.index import Index
from covreg_xr.plotting.source.reader import MATRICES
from covreg_xr.plotting.summary import count_draws, describe

Change = Callable[[Callable[[ViewState], ViewState]], None]
# A drop-down list of more labels than this is slow to build and no help to scroll.
_LONGEST_LIST = 1500
_FEWEST_MORE = 100
_PARTS = {"The slow change": "slow", "The cycle": "cycle", "Both together": "whole"}


class Controls:
    """Widgets that follow the state, and ask `change` to alter it when their user does."""

    def __init__(self, change: Change) -> None:
        self.change = change
        self._ties: list[tuple[Any, Callable[[ViewState], Any]]] = []
        self._following = False

    @staticmethod
    def reveal(layout: Any, parts: Mapping[Any, bool]) -> None:
        """Show or hide each of a layout's parts. None goes to the browser until it is shown."""
        for part, visible in parts.items():
            # Each change of `visible` would have the whole page laid out again.
            part.styles = part.styles | {"display": "" if visible else "none"}
        sent = [part for part, visible in parts.items() if visible or part in layout]
        if sent != layout.objects:
            layout.objects = sent

    def tie(
        self,
        widget: Any,
        read: Callable[[ViewState], Any],
        write: Callable[[ViewState, Any], ViewState],
    ) -> Any:
        def changed(event: Any) -> None:
            if not self._following:
                self.change(lambda state: write(state, event.new))

        widget.param.watch(changed, "value")
        self._ties.append((widget, read))
        return widget

    @contextmanager
    def following(self) -> Iterator[None]:
        """Inside, a change to a widget is not its user's."""
        self._following = True
        try:
            yield
        finally:
            self._following = False

    def follow(self, state: ViewState) -> None:
        with self.following():
            for widget, read in self._ties:
                widget.value = read(state)


def distinct(texts: Sequence[str]) -> dict[str, int]:
    """Each text with its position. A text that repeats is told apart by that position."""
    options: dict[str, int] = {}
    for i, text in enumerate(texts):
        options[f"{text} #{i}" if text in options else text] = i
    return options


class Sidebar(Controls):
    def __init__(
        self,
        state: ViewState,
        change: Change,
        extend: Callable[[int], None],
        kept: Callable[[], Mapping[str, Subject]],
    ) -> None:
        super().__init__(change)
        reader, self._kept = state.reader, kept
        times = {one: one for one in times_of_year(reader)}
        between = {f"Two {one}": one for one in comparisons(reader)}
        self._other = self.tie(
            look.field(pn.widgets.Select, css_classes=["other"]),
            lambda state: state.other and state.other.name,
            lambda state, name: state.but(other=kept().get(name)),
        )
        groups = [
            self._select(
                str(dim),
                [str(label) for label in labels],
                partial(lambda i, state: state.group[i], i),
                partial(lambda i, state, value: state.moved("group", i, value), i),
            )
            for i, (dim, labels) in enumerate(reader.groups.items())
        ]
        self._index = look.html(css_classes=["index"])
        clear = look.button("Back to one series", sizing_mode="stretch_width", margin=0)
        clear.on_click(lambda _: change(lambda state: state.but(box=None)))
        parts: dict[str, list[Any]] = {
            "group": [look.heading("Group"), *groups] if groups else [],
            "series": [look.heading("Series", "●"), self._series_picker(state, "a")],
            "index": [look.heading("Index", "□"), self._index, clear],
            "pair": [
                look.heading("Compared with", "◆"),
                self._series_picker(state, "b"),
            ],
            "mapped": [
                look.heading("Map"),
                self._option("mapped", "", {_words(one): one for one in MAPPED}),
            ],
            "fade": [self._switch("fade", "Fade if the interval includes 0")],
            "between": [
                look.heading("Change between"),
                self.tie(
                    look.field(pn.widgets.Select, options=between, css_classes=["between"]),
                    lambda state: state.between,
                    self._comparing,
                ),
            ],
            "seasons": [
                self._option(f"season_{when}", _words(when), times)
                for when in ("before", "after")
                if times
            ],
            "fits": [self._other],
            "panels": [self._option("panels", "", {f"Each {one}": one for one in PANELS})],
            "matrix": [
                look.heading("Matrix"),
                self._option("quantity", "", {_words(one): one for one in MATRICES}),
                self._option("order", "", {f"{_words(one)} order": one for one in ORDERS}),
            ],
            "modes": [
                look.heading("Modes"),
                self._option("modes", "", {str(n): n for n in MODE_COUNTS}),
            ],
        }
        if layers := self._layer_pickers(state):
            parts["layer"] = [look.heading("Map of"), *layers]
        if reader.folded is not reader:
            parts["fold"] = [look.heading("Curves"), self._switch("fold", "Show one cycle")]
        elif parts_of(reader):
            part = self.tie(
                look.field(pn.widgets.Select, options=_PARTS, css_classes=["part"]),
                lambda state: choose_part(reader.cycle_of("correlation", 0), state.part),
                lambda state, new: state.but(part=new),
            )
            parts["fold"] = [look.heading("Curves"), part]
        if len(reader.predictors) > 1:
            names = distinct([one.name for one in reader.predictors])
            parts["along"] = [look.heading("Curves run along"), self._option("along", "", names)]
        self._parts = {
            name: pn.Column(*widgets, sizing_mode="stretch_width", styles={"flex": "none"})
            for name, widgets in parts.items()
            if widgets
        }
        self._hint = look.html(margin=(10, 0, 0, 0))
        self._standing = look.html(look.paragraph("Checking the chains…", "badge note"))
        more = max(state.subject.fit.draws, _FEWEST_MORE)
        self._extend = look.button(
            f"Add {more:,} draws to each chain", sizing_mode="stretch_width", margin=(2, 0, 0, 0)
        )
        self._extend.on_click(lambda _: extend(more))
        self._footer = [
            self._hint,
            pn.Spacer(sizing_mode="stretch_both"),
            look.html(_about(state)),
            self._standing,
        ]
        self.panel = pn.Column(width=236, sizing_mode="stretch_height", styles=look.SIDEBAR)

    def show(self, state: ViewState, view: View) -> None:
        self._offer_others(state)
        self.follow(state)
        shown, side = {"group", *view.controls_in(state)}, state.side
        if "pair" in shown:
            shown.add("index" if isinstance(side, Index) else "series")
        if state.against is None:
            shown.discard("fade")
        parts = {part: name in shown for name, part in self._parts.items()}
        footer = dict.fromkeys(self._footer, True) | {self._extend: "extend" in shown}
        self.reveal(self.panel, parts | footer)
        if isinstance(side, Index):
            self._index.object = look.paragraph(side.name)
        self._hint.object = look.paragraph(view.hint_in(state), "note")

    def _others(self, state: ViewState) -> list[str]:
        return [name for name in self._kept() if name != state.subject.name]

    def _comparing(self, state: ViewState, between: str) -> ViewState:
        """Two fits begin with the latest other one."""
        if between == "fits" and state.other is None and (others := self._others(state)):
            state = state.but(other=self._kept()[others[-1]])
        return state.but(between=between)

    def _offer_others(self, state: ViewState) -> None:
        names = [*self._others(state), *([state.other.name] if state.other else [])]
        with self.following():
            self._other.options = {"Choose a fit": None} | {name: name for name in names}

    def judge(self, words: str, kind: str) -> None:
        self._standing.object = look.paragraph(words, f"badge {kind}")

    def _option(self, field: str, label: str, options: Mapping[str, Any]) -> Any:
        widget = look.field(pn.widgets.Select, label, options=dict(options), css_classes=[field])
        return self.tie(widget, lambda s: getattr(s, field), lambda s, new: s.but(**{field: new}))

    def _switch(self, field: str, label: str) -> Any:
        # Unlike a lone Checkbox, a group's label can be clicked and is read out with its box.
        return self.tie(
            look.field(pn.widgets.CheckBoxGroup, options=[label]),
            lambda state: [label] * getattr(state, field),
            lambda state, ticked: state.but(**{field: bool(ticked)}),
        )

    def _select(
        self,
        label: str,
        texts: Sequence[str],
        read: Callable[[ViewState], int],
        write: Callable[[ViewState, int], ViewState],
    ) -> Any:
        """A choice among labels, whose value in the state is a position."""
        options = distinct(texts)
        names = list(options)
        if len(names) <= _LONGEST_LIST:
            return self.tie(look.field(pn.widgets.Select, label, options=options), read, write)
        search = {"search_strategy": "includes", "case_sensitive": False}
        return self.tie(
            look.field(pn.widgets.AutocompleteInput, label, options=names, **search),
            lambda state: names[read(state)],
            lambda state, name: write(state, options[name]) if name in options else state,
        )

    def _dim_picker(self, state: ViewState, field: str, dim: Hashable, label: str) -> Any:
        """Moves the series `field` along one dimension."""
        catalog = state.reader.catalog

        def write(state: ViewState, position: int) -> ViewState:
            place = catalog.unravel(getattr(state, field)) | {dim: position}
            return state.but(**{field: catalog.ravel(place)})

        return self._select(
            label, catalog.texts[dim], lambda s: catalog.unravel(getattr(s, field))[dim], write
        )

    def _layer_pickers(self, state: ViewState) -> list[Any]:
        """Selectors for the variable or level that is mapped, which is that of the series `b`."""
        catalog, places = state.reader.catalog, state.reader.places(state.b)
        if catalog.is_ragged and catalog.variables is not None:
            codes, names = pd.factorize(catalog.variables)
            return [
                self._select(
                    "variable",
                    list(map(str, names)),
                    lambda state: int(codes[state.b]),
                    lambda state, code: state.but(b=int(np.argmax(codes == code))),
                )
            ]
        dims = [dim for dim in catalog.shared(places.members) if len(catalog.labels[dim]) > 1]
        return [self._dim_picker(state, "b", dim, str(dim)) for dim in dims]

    def _series_picker(self, state: ViewState, field: str) -> Any:
        """A selector for each dimension of the series, variables included."""
        catalog = state.reader.catalog
        several = len(catalog.dims) > 1
        selectors = [self._dim_picker(state, field, d, str(d) * several) for d in catalog.dims]
        short = all(len(text) <= 9 for texts in catalog.texts.values() for text in texts)
        layout = pn.Row if short and len(selectors) == 2 else pn.Column
        styles = {"column-gap": "8px"}
        return layout(*selectors, sizing_mode="stretch_width", styles=styles, css_classes=[field])


def _words(name: str) -> str:
    return name.replace("_", " ").capitalize()


def _about(state: ViewState) -> str:
    subject = state.subject
    used, every = count_draws(subject.reader.fit), count_draws(subject.fit)
    draws = f"Views use {used:,} of the {every:,} draws" if used < every else f"{every:,} draws"
    lines = [describe(subject.reader), *[draws] * (not subject.provisional)]
    return "".join(look.paragraph(line, "note") for line in lines)
