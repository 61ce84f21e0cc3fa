"""The place of a learned step, and whether there is a jump at all.

Given the functions, each row has one likelihood if it lies before the step and another if after.
Cumulative sums of those give the place's conditional everywhere, so it is a Gibbs draw and not a
random walk. "No jump" is two more places, −∞ and ∞, which leave every row on one side.

Once a smooth term has taken up a jump, nothing draws the step towards it. So wherever a chain
starts, its warm-up opens with a place from a scan that does not depend on the functions.
"""

from __future__ import annotations

import numpy as np

from covreg_xr.sampling.design import Design
from covreg_xr.sampling.likelihood.context import Sweep
from covreg_xr.sampling.parts.part import Draw, Part, Stage
from covreg_xr.sampling.setup.step_places import StepPlaces
from covreg_xr.sampling.state import Parameters

# The sweeps for which warm-up keeps that place, while the functions adapt to it.
_HELD_SWEEPS = 25


def _places(design: Design) -> StepPlaces:
    assert design.step is not None
    return design.step


def _choose(design: Design, state: Parameters, gain: np.ndarray, rng: np.random.Generator) -> None:
    """Sets `others["step"]`: a candidate's number, and 0 if there is a jump or else ±1 for ±∞.

    Args:
        gain: The log likelihood of each candidate, and then of −∞ and ∞.
    """
    prior = _places(design).log_odds
    logs = gain + np.r_[prior, np.log([0.5, 0.5])]
    if not np.isfinite(logs).all():
        raise FloatingPointError
    chosen, count = int(np.argmax(logs + rng.gumbel(size=len(logs)))), len(prior)
    no_jump = [rng.integers(count), 2 * (chosen - count) - 1]
    state.others["step"] = np.array([chosen, 0] if chosen < count else no_jump)


def _place(design: Design, state: Parameters) -> float:
    number, beyond = state.others["step"]
    return float(beyond * np.inf if beyond else _places(design).rounded[number])


def _row_log_likelihood(given: Sweep) -> np.ndarray:
    """log N(y; μ, Σ/ω) for each row, with the factors integrated out, up to a constant."""
    design, cells, rows = given.design, given.cells, given.design.rows
    precision = np.where(cells.precision > 0, cells.precision, 1)
    volume = -cells.to_groups(np.log(precision).sum(axis=0)) / 2
    volume += np.log(np.einsum("llg->lg", given.marginal.lower)).sum(axis=0)
    if design.plan.background:
        volume += np.log(np.einsum("llg->lg", given.evidence.background_root)).sum(axis=0)
    volume, width, weight, distance = (
        one[: rows.size]
        for one in (rows.expand(volume), rows.expand(rows.width), given.weight, given.distance)
    )
    return (width * np.log(weight) - weight * distance) / 2 - volume


def _move_design(sweep: Sweep) -> None:
    sweep.design = sweep.design.at_place(_place(sweep.design, sweep.state))


def _update(sweep: Sweep) -> None:
    """p(place | rest) ∝ prior × Π_{before} N_before^β × Π_{after} N_after^β."""
    design, state, places = sweep.design, sweep.state, _places(sweep.design)
    if sweep.mover.adapting and (held := state.others["step_held"]):
        if held == _HELD_SWEEPS:
            _from_scan(design, state, sweep.rng)
            _move_design(sweep)
        state.others["step_held"] = np.array(held - 1)
        return
    after, before = (
        _row_log_likelihood(Sweep(design.at_place(end), state, sweep.mover))
        for end in (-np.inf, np.inf)
    )
    values = design.rows.expand(design.rows.x[:, places.step.column])[: design.rows.size]
    order = np.argsort(values, kind="stable")
    onward = np.r_[np.cumsum((after - before)[order][::-1])[::-1], 0]
    first = np.searchsorted(values[order], np.r_[places.rounded, -np.inf, np.inf])
    _choose(design, state, design.powers.rows * onward[first], sweep.rng)
    _move_design(sweep)


def _from_prior(design: Design, state: Parameters, rng: np.random.Generator) -> None:
    _choose(design, state, np.zeros(len(_places(design).places) + 2), rng)
    state.others["step_held"] = np.array(_HELD_SWEEPS)


def _from_scan(design: Design, state: Parameters, rng: np.random.Generator) -> None:
    guess = _places(design).guess
    state.others["step"] = np.array([rng.choice(len(guess), p=guess), 0])


def _record(design: Design, state: Parameters) -> Draw:
    number, beyond = state.others["step"]
    return {"step": np.array([_place(design, state), _places(design).places[number], not beyond])}


# It comes first among the parts, so that all their steps see the design at the step's place.
PART = Part(
    lambda *_: [(Stage.DESIGN, _move_design), (Stage.PLACE, _update)],
    _from_prior,
    lambda design, _, state, rng: _from_scan(design, state, rng),
    _record,
    is_used=lambda design: design.step,
)
