"""The Earth's coastlines, which come with the package.

`coastlines.npz` holds Natural Earth's `ne_110m_coastline` and `ne_50m_coastline` (public domain,
naturalearthdata.com), rounded to 0.01°. For each scale, `steps` (2, points) are the differences
between successive longitudes and latitudes in hundredths of a degree, and `starts` says where each
line but the first begins.
"""

from __future__ import annotations

import functools
from importlib import resources

import numpy as np

# A map of at most this many degrees each way gets the finer scale.
_REGIONAL = 60


def coastlines(span: float) -> np.ndarray:
    """(points, 2): the coasts as one path broken by NaN, for a map `span` degrees across."""
    return _read("50m" if span <= _REGIONAL else "110m")


@functools.cache
def _read(scale: str) -> np.ndarray:
    source = resources.files("covreg_xr.plotting.geography") / "coastlines.npz"
    with source.open("rb") as file, np.load(file) as stored:
        points = stored[f"steps_{scale}"].cumsum(axis=1).T / 100
        return np.insert(points, stored[f"starts_{scale}"], np.nan, axis=0)
