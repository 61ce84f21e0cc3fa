"""Arrays of draws, shaped (chain, draw, ...), among which consecutive draws may share some.

In a large field the parameters of single series are nearly all of the memory and of the work, and
they mix the fastest. So they are drawn afresh only every few iterations, and are stored once for
each time. The array `SERIES_DRAW` then says which of those belongs to each draw.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike

Draws = dict[str, np.ndarray]

SERIES_DRAW = "series_draw"
OF_SERIES = frozenset({"loadings", "noise_variance", "series_noise_weights", "scale_loadings"})
# These scale a series' variance, and have no units. Where draws are shared they are held in half
# precision, whose error is a thousandth of a variance.
_HALVED = frozenset({"series_noise_weights", "series_scale", "scale_loadings"})


def shape_of(arrays: Draws) -> tuple[int, int]:
    """The chains, and the draws of each."""
    chains, draws, *_ = arrays.get(SERIES_DRAW, arrays["loadings"]).shape
    return chains, draws


def is_shared(arrays: Draws, name: str) -> bool:
    return name in OF_SERIES and SERIES_DRAW in arrays


def held_as(arrays: Draws, name: str, dtype: DTypeLike = np.float32) -> DTypeLike:
    """The type in which `arrays` are to hold values of this `dtype`."""
    return np.float16 if name in _HALVED and SERIES_DRAW in arrays else dtype


def widened(values: np.ndarray) -> np.ndarray:
    """In single precision at least, for arithmetic and for files."""
    return values.astype(np.float32) if values.dtype == np.float16 else values


def series_draws(arrays: Draws) -> np.ndarray:
    """(draws,) each one's place in the arrays `OF_SERIES`. It is the same in every chain."""
    return arrays[SERIES_DRAW][0] if SERIES_DRAW in arrays else np.arange(shape_of(arrays)[1])


def selected(arrays: Draws, draws: np.ndarray) -> Draws:
    """A copy of these draws of each chain."""
    if SERIES_DRAW not in arrays:
        return {name: values.take(draws, 1) for name, values in arrays.items()}
    stored, index = np.unique(series_draws(arrays)[draws], return_inverse=True)
    result = {n: v.take(stored if n in OF_SERIES else draws, 1) for n, v in arrays.items()}
    result[SERIES_DRAW][:] = index
    return result


def leading(arrays: Draws, count: int) -> Draws:
    """A view of the first draws of each chain, of which there must be some."""
    stored = series_draws(arrays)[count - 1] + 1
    return {n: v[:, : stored if n in OF_SERIES else count] for n, v in arrays.items()}


def concatenated(old: Draws, new: Draws) -> Draws:
    """Each chain's new draws after its old ones."""
    arrays = {name: np.hstack([one, new[name]]) for name, one in old.items()}
    if SERIES_DRAW in old:
        arrays[SERIES_DRAW][:, shape_of(old)[1] :] += old["loadings"].shape[1]
    return arrays
