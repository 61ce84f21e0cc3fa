"""The explorer, for `panel serve apps/explorer.py --address 127.0.0.1`.

To start from a saved fit or a data file, add `--args FILE [BOUNDARIES ...]`.
"""

import sys

import panel as pn

import covreg_xr as cx
from covreg_xr.explorer import explore
from covreg_xr.io.files import is_fit, open_data


@pn.cache
def explorer(path=None, *boundaries):
    """Made once and shared: each browser tab gets a page of its own from it."""
    source = None if path is None else cx.load(path) if is_fit(path) else open_data(path)
    return explore(source, boundaries=list(boundaries) or None)


pn.extension("filedropper")
explorer(*sys.argv[1:]).servable(title="covreg-xr explorer")
