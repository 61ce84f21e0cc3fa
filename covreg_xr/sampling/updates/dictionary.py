"""The collapsed update of ξ, of a tied ψ, and of their length scales."""

from __future__ import annotations

import numpy as np

from covreg_xr.sampling.compiled.batched import cholesky, inner, pair_products, solve
from covreg_xr.sampling.compiled.likelihoods import COLLAPSED
from covreg_xr.sampling.design import Design
from covreg_xr.sampling.rows import Rows
from covreg_xr.sampling.state import Mover, State, Tuning
from covreg_xr.sampling.updates.algebra import unpacking
from covreg_xr.sampling.updates.evidence import Signal, Spread
from covreg_xr.sampling.updates.hamiltonian import Conditional, Path, transition

PATH = Path(length=3.0, most_steps=32)
# Past this signal-to-noise ratio in amplitude, single precision loses the I in I + AAᵀ.
_SINGLE_PRECISION_LIMIT = 1e3


def collapsed_data(rows: Rows, signal: Signal, weight: np.ndarray) -> np.ndarray:
    """The signal as the collapsed likelihood reads it: a group is a mean and a scatter matrix."""
    rank = len(signal.root)
    total = rows.total(weight)
    mean = rows.total(signal.value * weight) / np.maximum(total, 1e-300)
    data = np.zeros((rank + 1, rank + 1 + rank * (rows.group is not None), len(total)))
    data[:rank, :rank] = signal.root
    data[:rank, rank] = mean * np.sqrt(total)
    data[rank, 0], data[rank, 1] = np.sqrt(total), rows.count
    if rows.group is not None:
        scatter = rows.total(pair_products(signal.value - rows.expand(mean), weight))
        data[:rank, rank + 1 :] = cholesky(scatter[unpacking(rank)], 0.0)
    return data


def _information(design: Design, state: State, root: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The expected information on the values, averaged over the factors: (rows, groups)."""
    features, rows, factors = design.features["covariance"], design.rows, design.plan.factors
    spread = Spread.of(root, features.values(state.weights["covariance"]))
    x = solve(spread.lower, root.transpose(1, 0, 2), False)
    a = solve(spread.lower, spread.reach, False)
    own, seen = (x**2).sum(axis=0), (a**2).sum(axis=(0, 1))
    information = rows.count * (own * seen + (inner(x, a) ** 2).sum(axis=1))
    if spread.centre is not None:
        total = rows.total(weight)
        information += total * own * (spread.centre**2).sum(axis=0)
        information = np.vstack([information, total * seen])
    return information / factors


def update_dictionary(
    design: Design, state: State, signal: Signal, weight: np.ndarray, mover: Mover
) -> None:
    features, name = design.features["covariance"], "covariance"
    tuning = mover.tuning.setdefault(name, Tuning())
    # This information depends on ξ itself, so only warm-up may look at it.
    information = tuning.information
    if not len(information) or (mover.adapting and (tuning.age < 40 or tuning.age % 4 == 0)):
        information = _information(design, state, signal.root, weight)
    given = Conditional(
        features,
        features.targets(COLLAPSED, collapsed_data(design.rows, signal, weight)),
        information,
        design.plan.level(name, design.series),
        precise=bool(np.abs(signal.root).max() > _SINGLE_PRECISION_LIMIT),
    )
    state.weights[name], state.hyper[name] = transition(
        name, given, PATH, state.weights[name], state.hyper[name], mover
    )
