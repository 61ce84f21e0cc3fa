"""Provisional posteriors of chains that are still running. Taking them changes no draw."""

from __future__ import annotations

import collections
import copy
import time
from collections.abc import Callable, Sequence

import numpy as np

from covreg_xr.model.draws import selected
from covreg_xr.model.posterior import Posterior
from covreg_xr.sampling.running.chain import stacked
from covreg_xr.sampling.running.chains import Chains
from covreg_xr.sampling.state import Parameters

Preview = Callable[[], list[Posterior]]
# For each chain: the most states of warm-up, and the most draws.
_STATES, _DRAWS = 4, 50
# Previews are this many seconds apart at least, and take at most this share of the time.
_PAUSE, _SHARE = 0.25, 0.03


def stand_ins(chain_sets: Sequence[Chains]) -> list[Posterior]:
    """Each chain's state a few times over: the least that takes every step of a fit's checks."""
    states = ([[chain.state for chain in one.chains]] * _STATES for one in chain_sets)
    return [e.posterior_of(stacked(e.design, s)) for e, s in zip(chain_sets, states, strict=True)]


class Previews:
    """Hands `show` a function that builds the posteriors as they stand, on any thread."""

    def __init__(self, chain_sets: Sequence[Chains], show: Callable[[Preview], object]) -> None:
        self._ensembles, self._show = chain_sets, show
        self._recent: dict[Chains, tuple[object, collections.deque[list[Parameters]]]] = {}
        self._due, self._iterations = 0.0, -1

    def offer_if_due(self) -> None:
        began = time.monotonic()
        iterations = sum(chain.iteration for one in self._ensembles for chain in one.chains)
        if began < self._due or iterations == self._iterations:
            return
        recent = [self._recent_states(one) for one in self._ensembles]
        kept, states = min(one.least_kept for one in self._ensembles), min(map(len, recent))
        # A shallow copy keeps the plan that goes with these states and draws.
        copies = [copy.copy(one) for one in self._ensembles]
        if kept >= states:
            some = np.linspace(0, kept - 1, min(kept, _DRAWS)).astype(int)
            draws = [selected(one.draws, some) for one in copies]
            self._show(lambda: list(map(Chains.posterior_of, copies, draws)))
        else:
            pairs = list(zip(copies, recent, strict=True))
            self._show(lambda: [e.posterior_of(stacked(e.design, s[-states:])) for e, s in pairs])
        now = time.monotonic()
        self._due, self._iterations = now + max(_PAUSE, (now - began) / _SHARE), iterations

    def _recent_states(self, chain_set: Chains) -> list[list[Parameters]]:
        """(times, chains), under the present plan. A chain's state is never changed in place."""
        design, states = self._recent.get(chain_set, (None, collections.deque()))
        if design is not chain_set.design or self._iterations <= 0:
            states = collections.deque(maxlen=_STATES)
        states.append([chain.state for chain in chain_set.chains])
        self._recent[chain_set] = chain_set.design, states
        return list(states)
