"""A factor model of the noise, by which the mean's stages let series speak for each other."""

import numpy as np

from covreg_xr.sampling.components import principal

_MOST_FACTORS, _LEAST_OWN = 8, 0.003


class NoiseFactors:
    """e_i = Λᵀu_i + ε_i, with u_i ~ N(0, I) and ε_ij ~ N(0, ψ_j), fitted by EM.

    Only observed cells count, so two series that never overlap are tied only through others.

    Attributes:
        loadings, own: Λ, shaped (factors, series), and ψ.
        covariance: (rows, factors, factors): that of u_i, given the row.
    """

    def __init__(self, noise: np.ndarray, seen: np.ndarray, further: int = 0) -> None:
        """`noise` is (rows, series), with mean squares near 1, and zero where not `seen`.

        EM takes three steps, and any `further` ones.
        """
        self._seen, self._count = seen.astype(np.float32), seen.sum(axis=0).clip(1)
        factors = min(_MOST_FACTORS, noise.shape[1] // 2 + 1, len(noise) // 6 + 1)
        weight = np.sqrt(len(noise) / self._count, dtype=np.float32)
        self.loadings = 0.8 * principal((noise * weight).T, factors)[0] * (noise.shape[1] > 1)
        self.own = (1 - (self.loadings**2).sum(axis=0)).clip(0.1)
        self._condition()
        for _ in range(3 + further):
            self.improve(noise)

    @property
    def _products(self) -> np.ndarray:
        """(series, factors²): each λλᵀ."""
        return (self.loadings.T[:, :, None] * self.loadings.T[:, None]).reshape(len(self.own), -1)

    def _condition(self) -> None:
        identity = np.eye(len(self.loadings))
        packed = self._seen @ (self._products / self.own[:, None]).astype(np.float32)
        self.covariance = np.linalg.inv(packed.reshape(-1, *identity.shape) + identity)

    def scores(self, noise: np.ndarray) -> np.ndarray:
        """(rows, factors): the expectation of each u_i."""
        linear = noise @ (self.loadings / self.own).T.astype(noise.dtype)
        return (self.covariance @ linear[..., None])[..., 0]

    def improve(self, noise: np.ndarray) -> None:
        """One step of EM. A ridge of one row keeps a short series from fitting its own noise."""
        scores, rank = self.scores(noise), len(self.loadings)
        second = self.covariance + scores[:, :, None] * scores[:, None]
        gram = self._seen.T @ second.reshape(len(noise), -1).astype(np.float32)
        across = (noise.T @ scores.astype(noise.dtype))[..., None].astype(float)
        loadings = np.linalg.solve(gram.reshape(-1, rank, rank) + np.eye(rank), across)
        left = np.einsum("np,np->p", noise, noise) - (loadings * across).sum(axis=(1, 2))
        self.loadings, self.own = loadings[..., 0].T, (left / self._count).clip(_LEAST_OWN)
        self._condition()

    def unknown(self, rows: np.ndarray) -> np.ndarray:
        """(series,) the variance of λᵀu_i given the row, averaged over each series' `rows`."""
        packed = self.covariance.reshape(len(rows), -1).astype(np.float32)
        total = np.einsum("pk,pk->p", rows.T.astype(np.float32) @ packed, self._products)
        return (total / rows.sum(axis=0).clip(1)).clip(0)


def persistence(values: np.ndarray, previous: np.ndarray) -> np.ndarray:
    """Each column's correlation with its `previous` rows, within [0, 0.99]. Gaps hold zeros."""
    rows = np.flatnonzero(previous != np.arange(len(values)))
    now, before = values[rows], values[previous[rows]]
    squares = np.einsum("np,np->p", now, now * (before != 0))
    squares += np.einsum("np,np->p", before, before * (now != 0))
    return (2 * np.einsum("np,np->p", now, before) / (squares + 1e-30)).clip(0, 0.99)


def innovations(values: np.ndarray, previous: np.ndarray) -> np.ndarray:
    """What AR(1) leaves of each column. It is NaN in a gap, and just after one."""
    return values - persistence(np.nan_to_num(values), previous) * values[previous]
