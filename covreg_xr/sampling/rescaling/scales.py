"""The arrays by which a posterior's series are rescaled."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from covreg_xr.blas import single_threaded
from covreg_xr.sampling.design import Design
from covreg_xr.sampling.parts.part import Draw
from covreg_xr.sampling.rescaling.averages import series_scales
from covreg_xr.sampling.rescaling.curves import draw_curves, terms_of
from covreg_xr.sampling.rescaling.variances import Variances


def rescaling(
    design: Design,
    arrays: Draw,
    inflations: np.ndarray | None,
    term_inflations: np.ndarray,
    rng: np.random.Generator,
    cores: int,
) -> Draw:
    """The arrays that set each series' variance right, in its average and along x.

    Args:
        inflations: Each series' τ; `None` leaves the averages as they are.
        term_inflations: (terms, series): the same for each term of the kernel.
    """
    terms, constant = terms_of(design), np.ones(len(design.rows.count))
    values = (term.weights @ design.features["series_noise"].matrix for term in terms)
    functions, result = np.vstack([*values, constant]), Draw()
    if inflations is None and not terms:
        return result
    with single_threaded(), ThreadPoolExecutor(cores) as threads:
        fitted = Variances(design, arrays, functions, threads)
        if inflations is not None:
            result["series_scale"] = series_scales(design, arrays, fitted, inflations, threads)
        if terms:
            result |= draw_curves(
                design, arrays, terms, functions, fitted, term_inflations, rng, threads
            )
    return result
