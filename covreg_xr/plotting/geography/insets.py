"""Moving far-flung regions, such as Alaska and Hawaii, under the rest, so that the map is large."""

from __future__ import annotations

import numpy as np

# Regions are apart where the gap between them is over this share of the whole map's size.
_GAP = 0.03
_MAINLAND_SHARE = 0.8
_MOST_INSETS = 5
_MOST_RINGS = 5000
# An inset's largest width and height, and its margin, as shares of the mainland's.
_SIZE, _MARGIN = np.array([0.22, 0.33]), 0.02


def _corners(points: np.ndarray) -> np.ndarray:
    return np.array([points.min(axis=0), points.max(axis=0)])


def with_insets(rings: list[np.ndarray], owners: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """The rings with outlying groups moved, and the frames around those as one path broken by NaN.

    Nothing moves unless most regions lie together, in under half of the map.
    """
    from scipy.sparse.csgraph import connected_components

    unmoved = rings, np.empty((0, 2))
    if len(rings) > _MOST_RINGS:
        return unmoved
    low, high = np.array([_corners(ring) for ring in rings]).swapaxes(0, 1)
    whole = high.max(axis=0) - low.min(axis=0)
    reaches = (low[:, None] <= high + _GAP * whole.max()).all(axis=2)
    close = (reaches & reaches.T) | (owners[:, None] == owners)
    count, groups = connected_components(close, directed=False)
    regions = [len(np.unique(owners[groups == group])) for group in range(count)]
    main = int(np.argmax(regions))
    points = [np.concatenate([rings[i] for i in np.flatnonzero(groups == g)]) for g in range(count)]
    corner, size = points[main].min(axis=0), np.ptp(points[main], axis=0)
    compact = regions[main] >= _MAINLAND_SHARE * sum(regions) and 2 * size.prod() < whole.prod()
    if not compact or count - 1 > _MOST_INSETS:
        return unmoved

    rings, frames, margin = list(rings), [], _MARGIN * size.max()
    left = corner[0]
    for group in sorted(set(range(count)) - {main}, key=lambda g: points[g][:, 0].min()):
        own = np.ptp(points[group], axis=0)
        scale = min(1.0, *(_SIZE * size / np.maximum(own, 1e-12)))
        width, height = scale * own + margin
        x, y = points[main].T
        above = (x >= left - margin) & (x <= left + width + margin)
        bottom = y[above].min(initial=corner[1] + size[1] / 2) - margin - height
        start = np.array([left, bottom])
        for i in np.flatnonzero(groups == group):
            rings[i] = (rings[i] - points[group].min(axis=0)) * scale + start + margin / 2
        frames.append(
            start
            + np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0], [np.nan] * 2]) * [width, height]
        )
        left += width + margin / 2
    return rings, np.concatenate(frames)
