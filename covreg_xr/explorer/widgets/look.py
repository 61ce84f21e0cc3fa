"""The page's look. It needs no font, icon or script from the network."""

from __future__ import annotations

from html import escape
from typing import Any

import panel as pn

from covreg_xr.plotting.palette import BLUE, INK, MUTED, RULE
from covreg_xr.plotting.summary import TEXT_CSS

NAVY, PAPER = "#14304a", "#f1f3f6"
_FONT = "system-ui, -apple-system, 'Segoe UI', Roboto, Helvetica, Arial, sans-serif"

PAGE = {
    "background": PAPER,
    "color": INK,
    "min-width": "640px",
    "--bokeh-base-font": _FONT,
    "--bokeh-font-size": "13px",
}
PANEL = {"background": "white", "border": f"1px solid {RULE}", "border-radius": "6px"}
#: Panel otherwise makes a layout as wide as its parts would like to be, and the page is cut off.
SHRINKS = {"min-width": "0", "min-height": "0"}
# A style that is left out keeps its last value in the browser.
BUSY, READY = {"opacity": "0.45", "cursor": "progress"}, {"opacity": "1", "cursor": "auto"}
CARD = PANEL | SHRINKS | {"padding": "4px 6px 2px", "overflow": "hidden"}
HEADER = {
    "background": NAVY,
    "align-items": "center",
    "padding": "0 12px",
    "flex": "none",
    "flex-wrap": "wrap",
}
BANNER = {"background": "#fdf0d0", "color": "#6e4b00", "padding": "5px 12px", "flex": "none"}
SIDEBAR = {
    "background": "white",
    "border-right": f"1px solid {RULE}",
    "padding": "4px 12px 10px",
    "overflow-y": "auto",
    "flex": "none",
}

TO_THE_RIGHT = ":host { margin-left: auto !important; }"
TABS = """
.bk-btn {
  height: 44px; padding: 0 9px !important; font-size: 14px !important; color: #b9c8d8 !important;
  outline-offset: -6px !important;
  border: 0 !important; border-radius: 0 !important; background: none !important;
}
.bk-btn:hover, .bk-btn.bk-active { color: white !important; }
.bk-btn.bk-active { box-shadow: inset 0 -3px #56b4e9 !important; }
"""
HEADER_BUTTON = """
.bk-btn { background: none !important; border: 1px solid #4b6782 !important; padding: 0; }
.bk-btn:hover { background: #27496b !important; }
.bk-btn a { color: white; padding: 5px 10px; display: block; }
"""
BUTTON = f"""
.bk-btn-default {{ background: white !important; border: 1px solid {RULE} !important; }}
.bk-btn-primary {{ background: {BLUE} !important; }}
.bk-btn {{ padding-top: 0 !important; padding-bottom: 0 !important; min-height: 28px; }}
.bk-btn {{ display: inline-flex; align-items: center; justify-content: center; }}
.bk-btn:hover {{ filter: brightness(0.95); }}
.bk-btn[disabled] {{ opacity: 0.45; }}
"""
INPUT = f"""
.bk-input {{ border-color: {RULE}; color: {INK}; min-height: 28px; padding-left: 8px; }}
.bk-input-group > label:first-child:not(:has(input)) {{ color: {MUTED}; font-size: 12px; }}
input[type=checkbox] {{ accent-color: {BLUE}; }}
"""
COMPACT = """
.bk-input { font-size: 12px; padding: 0 5px !important; }
.bk-spin-btn { display: none !important; }
"""
CODE = f"""
.bk-input-group {{ flex-direction: row !important; align-items: center !important; gap: 8px; }}
label {{ color: {MUTED}; font-size: 12px; }}
.bk-input {{ min-height: 24px; font: 12px ui-monospace, monospace; border-color: {RULE}; }}
"""
WRAPPING = """
.bk-input-group { flex-wrap: wrap; gap: 3px 14px; }
.bk-input-group > label { margin: 0 !important; }
"""
SLIDER = f"""
.bk-slider-title {{ color: {MUTED}; }}
.bk-slider-value {{ color: {INK}; font-variant-numeric: tabular-nums; }}
.noUi-handle {{ border: 2px solid {BLUE} !important; }}
"""


def html(markup: str = "", scroll: bool = False, **options: Any) -> pn.pane.HTML:
    """A pane for markup in which every piece of a user's text has been escaped."""
    styles = {"overflow-y": "auto", "min-height": "0"} if scroll else {}
    options = {"margin": 0, "sizing_mode": "stretch_width", "styles": styles} | options
    return pn.pane.HTML(markup, stylesheets=[TEXT_CSS], disable_math=True, **options)


def paragraph(text: str, kind: str = "") -> str:
    """Plain text as markup. `kind` is a class of `TEXT_CSS`."""
    return f'<p class="{kind}">{escape(text)}</p>' if text else ""


def heading(text: str, mark: str = "") -> pn.pane.HTML:
    symbol = f'<span class="mark">{mark}</span> ' if mark else ""
    return html(f"<h4>{symbol}{escape(text)}</h4>")


def field(kind: type[Any], label: str = "", **options: Any) -> Any:
    """An input that fills the width that it is given."""
    options = {"margin": (3, 0), "sizing_mode": "stretch_width"} | options
    return kind(label=label, stylesheets=[INPUT], **options)


def compact(kind: type[Any], label: str, width: int, **options: Any) -> Any:
    """A narrow input, for a row of several."""
    made = field(kind, label, width=width, sizing_mode=None, **options)
    made.stylesheets = [INPUT, COMPACT]
    return made


def button(label: str, primary: bool = False, **options: Any) -> pn.widgets.Button:
    color: Any = "primary" if primary else "default"
    return pn.widgets.Button(label=label, color=color, stylesheets=[BUTTON], **options)


def grid(*fields: Any) -> pn.FlexBox:
    return pn.FlexBox(*fields, gap="0 10px", sizing_mode="stretch_width", margin=0)
