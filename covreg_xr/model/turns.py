"""The correlation between two sets of series that are seldom or never observed together.

Let s_A and s_B be the leading patterns of what the other series leave of each set. The data fix
every correlation but that of s_A with s_B, which is cos θ. Turning the factors of B in the plane of
those two patterns changes θ, and leaves the covariance of B with itself and with the others alone.
"""

from typing import Any, NamedTuple

import numpy as np


class Turn(NamedTuple):
    """One such angle.

    Attributes:
        turned: (series,) whether each is in B.
        frame: (patterns, any): loadings that span the other series', and then those of s_A and s_B.
        angles: (replicates,) draws of θ.
    """

    turned: np.ndarray
    frame: np.ndarray
    angles: np.ndarray

    def applied(
        self, factors: np.ndarray, root: np.ndarray, series: Any, replicates: np.ndarray | None
    ) -> np.ndarray:
        """F, shaped (s, n, J, q), whose first L rows are `root`, (s, n, L, L), times the loadings.

        Without `replicates`, it gains two rows, and gives the average of Σ over θ.
        """
        if not (own := self.turned[series]).any() and replicates is not None:
            return factors
        axes, upper = np.linalg.qr(root @ self.frame.astype(root.dtype))
        signs = np.where(np.einsum("...jj->...j", upper)[..., -2:] < 0, -1, 1).astype(root.dtype)
        plane, ends = axes[..., -2:] * signs[..., None, :], upper[..., -2:, -1] * signs
        wanted = np.exp(1j * self.angles)
        wanted = wanted.mean(keepdims=True) if replicates is None else wanted[replicates]
        turn = wanted[:, None] * np.exp(-1j * np.arctan2(ends[..., 1], ends[..., 0]))
        change = np.stack([turn.real - 1, -turn.imag, turn.imag, turn.real - 1], axis=-1)
        within = plane.mT @ factors[:, :, : root.shape[2]] * own
        factors[:, :, : root.shape[2]] += (
            plane @ change.reshape(*turn.shape, 2, 2).astype(root.dtype) @ within
        )
        if replicates is None:
            return np.concatenate([factors, np.sqrt(1 - abs(wanted) ** 2) * within], axis=2)
        return factors
