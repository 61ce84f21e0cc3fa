"""From a kernel's terms to a process whose features resolve them."""

from dataclasses import replace

import numpy as np
from scipy.stats import qmc

from covreg_xr.model.bases.crossed import fixed_basis, wave_basis
from covreg_xr.model.kernels.base import Term, geometries_of
from covreg_xr.model.process import Basis, Process

# A fixed length scale was asked for, so its basis may be as large as this.
_MOST_FIXED = 960
_LONGEST, _LENGTHS = 0.7, 10


def length_floors(term: Term, points: float) -> np.ndarray:
    """For each geometry, the length below which a function could not be told from noise."""
    geometries = geometries_of(term)
    dimension = sum(geometry.dimension for geometry in geometries)
    spacings = np.array([one.distinct ** (-1 / one.dimension) for one in geometries])
    return np.maximum(points ** (-1 / dimension), spacings / 2).clip(max=0.25)


def basis_of(term: Term, x: np.ndarray, shortest: np.ndarray, pad: float, limit: int) -> Basis:
    """The features of a term, for learned lengths down to `shortest` if `limit` of them will do."""
    fixed = np.array([geometry.length or np.nan for geometry in geometries_of(term)])
    if not np.isnan(fixed).any():
        return fixed_basis(term, np.unique(x, axis=0), _MOST_FIXED)
    shortest = np.where(np.isnan(fixed), np.maximum(shortest, length_floors(term, len(x))), fixed)
    pads = np.where(np.isnan(fixed), pad, (4 * fixed).clip(0.1, 2.0))
    return wave_basis(term, pads, shortest, limit, True)


def assemble(bases: tuple[Basis, ...], x: np.ndarray) -> tuple[Process, np.ndarray]:
    """A process on these bases, and its features, which average zero over the rows."""
    process = Process(bases, (0.3, 1.5), 0.0, np.zeros(sum(basis.size for basis in bases)))
    features = process.raw_features(x)
    process = replace(process, centre=features.mean(axis=0))
    features -= process.centre
    return process, features


def modifiers(process: Process) -> list[bool]:
    """For each term, whether it is a product of other terms, as a cycle's drift is."""
    kinds = [{(one.columns, one.shape) for one in geometries_of(b.term)} for b in process.bases]
    return [len(own) > 1 and all({one} in kinds for one in own) for own in kinds]


def length_grid(process: Process, term: int) -> tuple[np.ndarray, np.ndarray]:
    """Hyperparameters that spread a term's learned lengths evenly, and the width of a cell."""
    spectrum = process.spectrum
    learned = [h for h in process.lengths_of(term) if spectrum.prior_precision[h] > 0]
    hyper = np.where(np.arange(len(spectrum.lowest)) < process.lengths, spectrum.prior_mean, 0)
    unit = (np.arange(_LENGTHS)[:, None] + 0.5) / _LENGTHS if learned else np.zeros((1, 0))
    if len(learned) > 1:
        unit = qmc.Halton(len(learned), scramble=False).random(2 * _LENGTHS + 1)[1:]
    low = spectrum.lowest[learned]
    span = np.maximum(np.log(_LONGEST) - low, 0.5)
    grid, width = np.tile(hyper, (len(unit), 1)), np.zeros(len(hyper))
    if len(learned) > 1:  # few of the scattered points are long in every direction
        unit[-3:] = np.array([0.72, 0.84, 0.95])[:, None]
    grid[:, learned], width[learned] = low + span * unit, span / _LENGTHS
    return grid, width
