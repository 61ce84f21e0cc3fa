"""Write the chains and their new draws to a journal as they go, and read them back to resume."""

from __future__ import annotations

import dataclasses
import itertools
import time
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from covreg_xr.errors import CovRegWarning
from covreg_xr.model import schema
from covreg_xr.model.settings import Schedule
from covreg_xr.sampling.running import store
from covreg_xr.sampling.running.chains import Chains
from covreg_xr.sampling.running.journal import Journal, Record
from covreg_xr.sampling.running.packing import pack, put_dictionary_first, unpack
from covreg_xr.version import FORMAT_VERSION

# The pause between saves is a tenth of the time run so far, within these bounds in seconds.
_PAUSE = (0.2, 30.0)
# The journal is written afresh once this share of it is states that later ones have outdated.
_OUTDATED = 0.25
_DRAWS_IN_A_RECORD = 100


class _Position(NamedTuple):
    iterations: list[int]
    kept: list[int]
    schedule: Schedule
    ended: bool

    @classmethod
    def of(cls, chain_set: Chains) -> _Position:
        kept = [chain_set.kept(chain) for chain in range(len(chain_set.chains))]
        return cls(
            [c.iteration for c in chain_set.chains], kept, chain_set.schedule, chain_set.ended
        )


def _restore(chain_set: Chains, text: Any, arrays: dict[str, np.ndarray]) -> None:
    version = text.get("format_version", 1)
    if "schedule" in text:
        chain_set.schedule = unpack(text["schedule"], arrays, version)
    else:  # before format 3, no draws shared anything
        chain_set.schedule = chain_set.schedule._replace(period=1)
    if "first" in text:
        chain_set.store(text["chain"], text["first"], arrays)
        return
    # In format 1 a record of states also held the draws made since the one before.
    for chain, draws in enumerate(unpack(text.get("draws", []), arrays, version)):
        if draws:
            chain_set.store(chain, chain_set.kept(chain), draws)
    if version > 1:
        chain_set.ended = text["ended"]
    chain_set.chains = unpack(text["chains"], arrays, version)
    plan, chain_set.revisions = schema.from_json(text["plan"], version), text["revisions"]
    chain_set.design = dataclasses.replace(chain_set.design, plan=plan)
    for one in chain_set.chains if version == 1 else ():
        put_dictionary_first(one.state, plan)


def _records(job: int, chain_set: Chains, saved: list[int]) -> Iterator[Record]:
    """The draws after those `saved` of each chain, and last the states, which make them count."""
    label = {"format_version": FORMAT_VERSION, "job": job, "schedule": pack(chain_set.schedule, {})}
    for chain, start in enumerate(saved):
        for first in range(start, chain_set.kept(chain), _DRAWS_IN_A_RECORD):
            end = min(first + _DRAWS_IN_A_RECORD, chain_set.kept(chain))
            draws = store.get(chain_set.draws, chain_set.schedule, chain, first, end)
            yield label | {"chain": chain, "first": first}, draws
    arrays = dict[str, np.ndarray]()
    states = {
        "revisions": chain_set.revisions,
        "ended": chain_set.ended,
        "plan": schema.to_json(chain_set.design.plan),
        "chains": pack(chain_set.chains, arrays),
    }
    yield label | states, arrays


class Checkpoint:
    """Brings each job's chains to where the journal ends, and keeps it up to date from there."""

    def __init__(self, journal: Journal, chain_sets: list[Chains]) -> None:
        self._journal, self._ensembles = journal, chain_sets
        self._began = self._saved_at = time.monotonic()
        self._working = True
        for text, arrays in journal.replay():
            _restore(chain_sets[text["job"]], text, arrays)
        self._saved = [_Position.of(chain_set) for chain_set in chain_sets]
        # What was found may be mostly outdated.
        self._outdated = journal.size

    def save_if_due(self) -> None:
        now = time.monotonic()
        if now - self._saved_at > np.clip((now - self._began) / 10, *_PAUSE):
            self.save()

    def save(self) -> None:
        positions = [_Position.of(chain_set) for chain_set in self._ensembles]
        if self._working and positions != self._saved:
            # A write that fails or is interrupted must be the last, or a gap would follow it.
            self._working = False
            try:
                self._write(positions)
            except OSError as error:
                warnings.warn(
                    f"Cannot write to {str(self._journal.path)!r}: {error.strerror}. The fit "
                    "goes on with no checkpoint; save the result somewhere else.",
                    CovRegWarning,
                    stacklevel=1,
                )
                return
            self._saved, self._working = positions, True
        self._saved_at = time.monotonic()

    def _write(self, positions: list[_Position]) -> None:
        pairs = list(zip(self._saved, positions, strict=True))
        # Under a new schedule the draws that were saved have other numbers.
        afresh = any(old.schedule != new.schedule for old, new in pairs)
        afresh |= all(new.ended for new in positions)
        if afresh or self._outdated > _OUTDATED * self._journal.size:
            every = (
                _records(j, one, [0] * len(one.chains)) for j, one in enumerate(self._ensembles)
            )
            self._journal.replace(itertools.chain.from_iterable(every))
            self._outdated = 0
            return
        for job, (old, new) in enumerate(pairs):
            if old != new:
                records = _records(job, self._ensembles[job], old.kept)
                self._outdated += [self._journal.append(*record) for record in records][-1]
