"""Provisional posteriors of chains that are still running. Taking them changes no draw."""

import collections
import copy
import time
from collections.abc import Callable, Sequence

import numpy as np

from covreg_xr.model.posterior import Posterior
from covreg_xr.sampling.running.chains import Chains
from covreg_xr.sampling.sampler import Chain

Preview = Callable[[], list[Posterior]]
# For each chain: the most states of warm-up, and the most draws.
_STATES, _DRAWS = 4, 50
# Previews are this many seconds apart at least, and take at most this share of the time.
_PAUSE, _SHARE = 0.25, 0.03


def stand_ins(chain_sets: Sequence[Chains]) -> list[Posterior]:
    """Each chain's state a few times over: the least that takes every step of a fit's checks."""
    return [one.posterior_at([one.chains] * _STATES) for one in chain_sets]


class Previews:
    """Hands `show` a function that builds the posteriors as they stand, on any thread."""

    def __init__(self, chain_sets: Sequence[Chains], show: Callable[[Preview], object]) -> None:
        self._chain_sets, self._show = chain_sets, show
        self._recent: dict[Chains, tuple[object, collections.deque[list[Chain]]]] = {}
        self._due, self._iterations = 0.0, -1

    def offer_if_due(self) -> None:
        began = time.monotonic()
        iterations = sum(chain.iteration for one in self._chain_sets for chain in one.chains)
        if began < self._due or iterations == self._iterations:
            return
        recent = [self._recent_states(one) for one in self._chain_sets]
        kept, states = min(one.least_kept for one in self._chain_sets), min(map(len, recent))
        # A shallow copy keeps the plan that goes with these states and draws.
        copies = [copy.copy(one) for one in self._chain_sets]
        if kept >= states:
            some = np.linspace(0, kept - 1, min(kept, _DRAWS)).astype(int)
            draws = [{name: v.take(some, 1) for name, v in one.draws.items()} for one in copies]
            self._show(lambda: list(map(Chains.posterior_of, copies, draws)))
        else:
            pairs = list(zip(copies, recent, strict=True))
            self._show(lambda: [one.posterior_at(own[-states:]) for one, own in pairs])
        now = time.monotonic()
        self._due, self._iterations = now + max(_PAUSE, (now - began) / _SHARE), iterations

    def _recent_states(self, chain_set: Chains) -> list[list[Chain]]:
        """(times, chains), under the present plan. A chain is never changed in place."""
        sampler, states = self._recent.get(chain_set, (None, collections.deque()))
        if sampler is not chain_set.sampler or self._iterations <= 0:
            states = collections.deque(maxlen=_STATES)
        states.append(list(chain_set.chains))
        self._recent[chain_set] = chain_set.sampler, states
        return list(states)
