"""The explorer: linked views of a fit in a browser or a notebook."""

from covreg_xr.explorer.app import explore, serve

__all__ = ["explore", "serve"]
