"""Makes plots display in a notebook that cannot reach the internet."""

from __future__ import annotations

import sys
from typing import Any

import holoviews as hv
from holoviews.plotting import Renderer


def load_scripts() -> None:
    """Load the Bokeh backend. In a notebook, put its scripts into the current cell's output.

    Running that cell again clears its output, and the saved notebook would lose its plots. So the
    scripts are then sent again.
    """
    was_loaded, current = "bokeh" in hv.Store.loaded_backends(), hv.Store.current_backend
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if not hasattr(shell, "kernel"):
        if not was_loaded:
            hv.extension("bokeh", logo=False)
        return
    assert shell is not None
    hv.extension("bokeh", logo=False, inline=True)
    if was_loaded:
        hv.Store.set_current_backend(current)
    holder = shell.kernel.get_parent().get("metadata", {}).get("cellId")

    def send_again(cell: Any) -> None:
        if holder and cell.cell_id == holder:
            Renderer.load_nb(inline=True)

    shell.events.register("pre_run_cell", send_again)
