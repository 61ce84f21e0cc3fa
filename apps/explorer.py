"""The explorer, for `panel serve apps/explorer.py --address 127.0.0.1`.

To start from saved fits or a data file, add `--args FILE ... [BOUNDARIES ...]`. Every visitor sees
those, and none sees what another uploads or fits.
"""

import sys
from pathlib import Path

import panel as pn

import covreg_xr as cx
from covreg_xr.explorer import explore
from covreg_xr.io.files import is_fit, open_data


@pn.cache
def explorer(*words):
    """Made once, so that it outlives the browser tabs, each of which gets a page from it."""
    paths = [Path(word) for i, word in enumerate(words) if i == 0 or is_fit(word)]
    sources = {path: cx.load(path) if is_fit(path) else open_data(path) for path in paths}
    return explore(sources, boundaries=[word for word in words if Path(word) not in paths] or None)


pn.extension("filedropper")
explorer(*sys.argv[1:]).servable(title="covreg-xr explorer")
