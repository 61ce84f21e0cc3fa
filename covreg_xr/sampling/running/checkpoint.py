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
    def of(cls, ensemble: Chains) -> _Position:
        kept = [ensemble.kept(chain) for chain in range(len(ensemble.chains))]
        return cls([c.iteration for c in ensemble.chains], kept, ensemble.schedule, ensemble.ended)


def _restore(ensemble: Chains, text: Any, arrays: dict[str, np.ndarray]) -> None:
    version = text.get("format_version", 1)
    if "first" in text:
        where = slice(text["first"], text["first"] + len(arrays["loadings"]))
        ensemble.store(text["chain"], where, arrays)
        return
    # In format 1 a record of states also held the draws made since the one before.
    for chain, draws in enumerate(unpack(text.get("draws", []), arrays, version)):
        if draws:
            first = ensemble.kept(chain)
            ensemble.store(chain, slice(first, first + len(draws["loadings"])), draws)
    if version > 1:
        ensemble.schedule = unpack(text["schedule"], arrays, version)
        ensemble.ended = text["ended"]
    ensemble.chains = unpack(text["chains"], arrays, version)
    plan, ensemble.revisions = schema.from_json(text["plan"], version), text["revisions"]
    ensemble.design = dataclasses.replace(ensemble.design, plan=plan)
    for one in ensemble.chains if version == 1 else ():
        put_dictionary_first(one.state, plan)


def _records(job: int, ensemble: Chains, saved: list[int]) -> Iterator[Record]:
    """The draws after those `saved` of each chain, and last the states, which make them count."""
    label = {"format_version": FORMAT_VERSION, "job": job}
    for chain, start in enumerate(saved):
        for first in range(start, ensemble.kept(chain), _DRAWS_IN_A_RECORD):
            where = slice(first, min(first + _DRAWS_IN_A_RECORD, ensemble.kept(chain)))
            draws = {name: values[chain, where] for name, values in ensemble.draws.items()}
            yield label | {"chain": chain, "first": first}, draws
    arrays = dict[str, np.ndarray]()
    states = {
        "revisions": ensemble.revisions,
        "ended": ensemble.ended,
        "schedule": pack(ensemble.schedule, arrays),
        "plan": schema.to_json(ensemble.design.plan),
        "chains": pack(ensemble.chains, arrays),
    }
    yield label | states, arrays


class Checkpoint:
    """Brings the ensembles to where the journal ends, and keeps it up to date from there."""

    def __init__(self, journal: Journal, ensembles: list[Chains]) -> None:
        self._journal, self._ensembles = journal, ensembles
        self._began = self._saved_at = time.monotonic()
        self._working = True
        for text, arrays in journal.replay():
            _restore(ensembles[text["job"]], text, arrays)
        self._saved = [_Position.of(ensemble) for ensemble in ensembles]
        # What was found may be mostly outdated.
        self._outdated = journal.size

    def save_if_due(self) -> None:
        now = time.monotonic()
        if now - self._saved_at > np.clip((now - self._began) / 10, *_PAUSE):
            self.save()

    def save(self) -> None:
        positions = [_Position.of(ensemble) for ensemble in self._ensembles]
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
