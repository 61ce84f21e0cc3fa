"""The weights and hyperparameters of several processes, laid end to end for a trajectory."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from covreg_xr.model.process import Process, Spectrum
from covreg_xr.sampling.compiled.prior import Prior


class Coordinates(NamedTuple):
    """Where each process is in a position.

    Attributes:
        shapes: As in a `Density`.
        weights: Each one's part of the weights.
        hyper: Each one's places among the hyperparameters. Those hold all the lengths, then the
            terms' amplitudes, and then the columns'.
    """

    prior: Prior
    shapes: np.ndarray
    weights: list[slice]
    hyper: list[np.ndarray]


def _hyper_places(spectra: list[Spectrum]) -> list[np.ndarray]:
    kinds = []
    for spectrum in spectra:
        lengths, terms = len(spectrum.factor), len(spectrum.normalised)
        kinds.append(np.repeat([0, 1, 2], [lengths, terms, len(spectrum.lowest) - lengths - terms]))
    places = np.concatenate(kinds).argsort(kind="stable").argsort()
    return np.split(places, np.cumsum([len(one) for one in kinds[:-1]], dtype=int))


def _joined(spectra: list[Spectrum], places: list[np.ndarray]) -> Spectrum:
    order = np.concatenate(places).argsort()
    kernels = np.cumsum([0, *(len(one.nu) for one in spectra)])
    features = np.cumsum([0, *(len(one.least) for one in spectra)])

    def every(name: str) -> np.ndarray:
        return np.concatenate([getattr(one, name) for one in spectra])

    return Spectrum(
        block_diag(*(one.squared_frequency for one in spectra)),
        np.concatenate([one.factor + first for one, first in zip(spectra, kernels, strict=False)]),
        every("nu"),
        every("dimension"),
        np.concatenate([[0], *(s.bounds[1:] + n for s, n in zip(spectra, features, strict=False))]),
        every("normalised"),
        every("prior_mean")[order],
        every("prior_precision")[order],
        every("lowest")[order],
        every("highest")[order],
        every("least"),
    )


@lru_cache(maxsize=32)
def coordinates(*every: tuple[Process, tuple[int, ...]]) -> Coordinates:
    """Of these processes, each with the shape of its weights."""
    spectra = [process.spectrum for process, _ in every]
    places, shapes = _hyper_places(spectra), np.zeros((3, 3), np.intp)
    classes, member, weights = np.zeros((2, 0), np.intp), np.zeros(0, np.intp), []
    for b, (process, shape) in enumerate(every):
        column = np.full((1, process.size), -1)
        if process.columns:
            where, has_own = process.column_places
            column = np.where(has_own, places[b][where], -1)
        feature = shapes[:, 2].sum() + np.indices(column.shape)[1]
        numbers = classes.shape[1] + np.arange(column.size).reshape(column.shape)
        classes = np.hstack([classes, [feature.ravel(), column.ravel()]])
        member, first = np.append(member, np.broadcast_to(numbers, shape)), len(member)
        shapes[b] = shape
        weights.append(slice(first, len(member)))
    prior = Prior(_joined(spectra, places), classes, member.astype(np.uint32))
    return Coordinates(prior, shapes, weights, places)
