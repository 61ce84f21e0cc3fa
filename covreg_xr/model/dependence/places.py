"""Neighbours among rows.

Rows have `places`, shaped (rows, 1 + dimensions). The first column is `APART` times the number of
the row's replicate. The others are its time or position, in steps between neighbouring rows.
"""

import numpy as np

from covreg_xr.memory import available_cores

# Rows at least this far from each other are of different replicates, and independent.
APART = 1e9
# Rows nearer than this are at one place.
SAME_PLACE = 1e-6
_MANY_PAIRS = 10**6


def nearest(places: np.ndarray, targets: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The distances and numbers of each target's nearest `places`, shaped (targets, count).

    Where its replicate has too few, the distance is infinite and the number 0.
    """
    ranks = np.arange(1, count + 1)
    workers = available_cores() if len(targets) * count > _MANY_PAIRS else 1
    from scipy.spatial import KDTree  # the chains' processes need not load it

    distance, index = KDTree(places).query(
        targets, ranks, distance_upper_bound=APART / 2, workers=workers
    )
    return distance, np.where(np.isfinite(distance), index, 0)


def spacing(places: np.ndarray) -> float:
    """The median distance from a place to the nearest other one; 1 if there is none."""
    distinct = np.unique(places, axis=0)
    distance = nearest(distinct, distinct[:: len(distinct) // 2000 + 1], 2)[0][:, 1]
    return float(np.median(distance[np.isfinite(distance)])) if np.isfinite(distance).any() else 1.0


def arrangements(offsets: np.ndarray, present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct arrangements of neighbours about a row. Even steps give only a few.

    Args:
        offsets: (rows, neighbours, dimensions): each neighbour's place less the row's.
        present: (rows, neighbours): false where a row has no such neighbour.

    Returns:
        The distances within each arrangement, (arrangements, 1 + neighbours, 1 + neighbours), with
        the row itself first; and each row's arrangement.
    """
    absent = APART * np.arange(1, present.shape[1] + 1)[:, None]
    rounded = np.where(present[..., None], np.round(offsets * 256) / 256 + 0.0, absent)
    distinct, which = np.unique(rounded, axis=0, return_inverse=True)
    points = np.pad(distinct, [(0, 0), (1, 0), (0, 0)])
    return np.linalg.norm(points[:, :, None] - points[:, None], axis=-1), which.ravel()


def halves(places: np.ndarray, members: np.ndarray, count: int) -> list[np.ndarray]:
    """`count` compact parts of nearly equal size, by halving along the longest side."""
    if count == 1:
        return [members]
    own = places[members]
    members = members[np.argsort(own[:, np.ptp(own, axis=0).argmax()], kind="stable")]
    half = count // 2
    cut = len(members) * half // count
    return halves(places, members[:cut], half) + halves(places, members[cut:], count - half)


def blocks(places: np.ndarray, size: float) -> np.ndarray:
    """The block of each row, for blocks of `size` neighbouring rows on average."""
    count = int(np.clip(round(len(places) / size), 1, len(places)))
    result = np.empty(len(places), dtype=np.intp)
    if places.shape[1] <= 2:
        result[np.lexsort(places.T[::-1])] = np.arange(len(places)) * count // len(places)
        return result
    for number, part in enumerate(halves(places, np.arange(len(places)), count)):
        result[part] = number
    return result
