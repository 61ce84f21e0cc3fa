"""The likelihood of red noise, as a product of each row's density given a few earlier neighbours.

This is Vecchia's (1988) approximation. It is exact for AR(1), at any spacing.
"""

from itertools import product

import numpy as np
from scipy.sparse import csr_array

from covreg_xr.model.dependence.places import arrangements, nearest, spacing
from covreg_xr.model.dependence.shapes import WHITE, Shape, kriging, shapes

# Which of a row's earlier neighbours are used, by their rank in distance: along a line, and else.
_RANKS = {True: [0, 1, 2, 3, 4, 5, 7, 11, 17, 26], False: list(range(10))}
_SHARES = (0.9999, 0.97, 0.88, 0.7, 0.45, 0.2)
# Red noise with a white part reaches over at most this share of the record. What is slower is mean.
_LONGEST = 1 / 10
# The longest scale of long memory, as a share of the record, and its share of the variance.
_LONG_MEMORY = (0.1, 0.3, 1), (_SHARES[0], 0.8)
# The most rows, and arrangements of neighbours, on which shapes are shortlisted.
_SCREENED_ROWS, _SCREENED_ARRANGEMENTS = 1500, 200


class Whitening:
    """Each row's earlier neighbours.

    Attributes:
        index: (rows, neighbours): their numbers. An absent one is the row's own, with weight 0.
    """

    def __init__(self, places: np.ndarray) -> None:
        self.places, self.line = places, places.shape[1] <= 2
        ranks, rows = np.array(_RANKS[self.line]), np.arange(len(places))[:, None]
        position = np.argsort(np.lexsort(places.T[::-1]))
        distance, index = nearest(places, places, 60)
        earlier = np.isfinite(distance) & (position[index] < position[:, None])
        present = ranks < earlier.sum(axis=1, keepdims=True)
        chosen = np.argsort(~earlier, axis=1, kind="stable")[:, ranks]
        self.index = np.where(present, index[rows, chosen], rows)
        offsets = (places[self.index] - places[:, None])[..., 1:]
        self._distances, self._arrangement = arrangements(offsets, present)

    def matrix(self, shape: Shape, scale: np.ndarray | float = 1.0) -> tuple[csr_array, float]:
        """W, such that W y is white if y has this correlation T; and log|T|.

        `scale` multiplies each row's innovation. If it multiplied the noise itself, a persistent
        noise with a seasonal scale would tie the level to the size of the mean's cycle.
        """
        weights, variance = (a[self._arrangement] for a in kriging(shape.matrices(self._distances)))
        entries = (
            np.column_stack([np.ones(len(weights)), -weights])
            / (scale * np.sqrt(variance))[:, None]
        )
        columns = np.column_stack([np.arange(len(weights)), self.index])
        starts = np.arange(0, entries.size + 1, entries.shape[1])
        matrix = csr_array((entries.ravel(), columns.ravel(), starts), (len(weights),) * 2)
        return matrix, float(np.log(variance).sum())

    def _candidates(self) -> list[Shape]:
        step, extent = spacing(self.places), float(np.ptp(self.places[:, 1:], axis=0).max())
        # Along a line, and without a white part, it may be as slow as a random walk.
        slow = np.geomspace(1.5 * _LONGEST * extent + step, extent + step, 5)
        plain = [Shape("exponential", length, _SHARES[0]) for length in slow.tolist()]
        plain += [Shape("long memory", (extent + step) * k, s) for k, s in product(*_LONG_MEMORY)]
        return shapes(step, _LONGEST * extent, self.line, _SHARES) + plain * self.line

    def shortlist(self, values: np.ndarray, jitter: np.ndarray, most: int) -> list[Shape]:
        """White noise, then a few shapes among which each column finds a likely one.

        Args:
            jitter: The variance of white noise that each column is taken to have as well.
        """
        rows = np.arange(0, len(values), len(values) // _SCREENED_ROWS + 1)
        if (excess := len(np.unique(self._arrangement[rows])) // _SCREENED_ARRANGEMENTS) > 1:
            rows = rows[::excess]
        used, which = np.unique(self._arrangement[rows], return_inverse=True)
        candidates, distances = [WHITE, *self._candidates()], self._distances[used]
        weights, variance = kriging(np.array([shape.matrices(distances) for shape in candidates]))
        entries = np.concatenate([np.ones((*variance.shape, 1)), -weights], axis=2)
        entries /= np.sqrt(variance)[..., None]
        around = np.concatenate([values[rows, None], values[self.index[rows]]], axis=1)
        squares = np.full((len(candidates), values.shape[1]), 1e-300)
        for a, own in enumerate(entries.transpose(1, 0, 2)):
            near = around[which == a].transpose(2, 0, 1)
            products = near.mT @ near + near.shape[1] * jitter[:, None, None] * np.eye(own.shape[1])
            products = products.reshape(len(near), -1)
            squares += (own[:, :, None] * own[:, None]).reshape(len(own), -1) @ products.T
        volume = np.log(variance) @ np.bincount(which)
        loss = (len(rows) * np.log(squares.clip(1e-300)) + volume[:, None]) / 2
        loss -= loss.min(axis=0)
        chosen = [0]
        while len(chosen) < most and (best := loss[chosen].min(axis=0)).max() > 0.1:
            chosen.append(int(np.minimum(loss, best).sum(axis=1).argmin()))
        return [candidates[c] for c in chosen]
