"""A smooth, costly matrix at many points along one predictor, from its values at some of them."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

# The error of a spline through half the points, as a share of √(Σ_ii Σ_jj). That of the spline
# through all of them is about 2⁶ times less.
_TOLERANCE = 1e-4
_DEGREE, _FIRST_POINTS = 5, 32


def interpolated(exact: Callable[[np.ndarray], np.ndarray], t: np.ndarray) -> np.ndarray:
    """Covariance matrices (points, p, p) at the increasing `t`, by a quintic spline if one will do.

    The points that are computed exactly double until a spline through the earlier ones predicts the
    new ones. Where none does, as across a jump, every point is computed.

    Args:
        exact: Gives the matrices at these positions in `t`.
    """
    from scipy.interpolate import make_interp_spline

    if len(t) < 8 * _FIRST_POINTS:
        return exact(np.arange(len(t)))
    rng = np.random.default_rng(0)
    known = np.linspace(0, len(t) - 1, _FIRST_POINTS).astype(int)
    first = exact(known)
    result = np.empty((len(t), *first.shape[1:]))
    result[known] = first
    while 4 * len(known) <= len(t):
        # Off the exact middle, so that the points cannot all fall on one phase of a cycle.
        new = known[:-1] + np.diff(known) * rng.uniform(0.4, 0.6, len(known) - 1)
        new = np.setdiff1d(np.round(new).astype(int), known)
        coarse = make_interp_spline(t[known], result[known], _DEGREE)
        result[new], known = exact(new), np.union1d(known, new)
        if _is_close(coarse(t[new]), result[new], _TOLERANCE):
            fine = make_interp_spline(t[known], result[known], _DEGREE)(t)
            if _is_close(coarse(t), fine, 10 * _TOLERANCE):
                return fine
    rest = np.setdiff1d(np.arange(len(t)), known)
    result[rest] = exact(rest)
    return result


def _is_close(found: np.ndarray, matrices: np.ndarray, tolerance: float) -> bool:
    sd = np.sqrt(np.abs(np.einsum("nii->ni", matrices)))
    return bool((np.abs(found - matrices) <= tolerance * sd[:, None] * sd[..., None]).all())
