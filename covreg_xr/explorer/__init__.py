"""The explorer: linked views of a fit in a browser or a notebook."""

from covreg_xr.explorer.app import explore
from covreg_xr.explorer.server import serve

__all__ = ["explore", "serve"]
