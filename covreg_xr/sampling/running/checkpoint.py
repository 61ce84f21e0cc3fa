"""Write the chains and their new draws to a journal as they go, and read them back to resume."""

from __future__ import annotations

import itertools
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from covreg_xr.errors import CovRegWarning
from covreg_xr.model import schema
from covreg_xr.model.settings import Schedule
from covreg_xr.model.spec import Model
from covreg_xr.sampling.running.chains import Chains
from covreg_xr.sampling.running.journal import Journal, Record
from covreg_xr.sampling.running.packing import pack, unpack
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


def _restore(journal: Journal, chain_sets: list[Chains]) -> None:
    """Draws under a new schedule have new numbers, so they wait for their chains' states."""
    waiting: dict[int, list[Record]] = {}
    plans: dict[int, tuple[str, int]] = {}
    for text, arrays in journal.replay():
        job, version = text["job"], text.get("format_version", 1)
        chain_set = chain_sets[job]
        schedule = unpack(text.get("schedule"), arrays, version) or chain_set.schedule
        if "first" in text:
            if job in plans and schedule != chain_set.schedule:
                waiting.setdefault(job, []).append((text, arrays))
            else:
                chain_set.store(text["chain"], text["first"], arrays)
            continue
        for label, draws in waiting.pop(job, ()):
            if label["schedule"] == text["schedule"]:
                chain_set.store(label["chain"], label["first"], draws)
        # In format 1 a record of states also held the draws made since the one before.
        for chain, draws in enumerate(unpack(text.get("draws", []), arrays, version)):
            chain_set.store(chain, chain_set.kept(chain), draws or {})
        chain_set.schedule, chain_set.revisions = schedule, text["revisions"]
        chain_set.chains = unpack(text["chains"], arrays, version)
        chain_set.ended, plans[job] = text.get("ended", False), (text["plan"], version)
    for job, plan in plans.items():
        chain_sets[job].sampler = chain_sets[job].sampler.under(schema.from_json(*plan))


def _records(job: int, chain_set: Chains, saved: list[int]) -> Iterator[Record]:
    """The draws after those `saved` of each chain, and last the states, which make them count."""
    label = {"format_version": FORMAT_VERSION, "job": job, "schedule": pack(chain_set.schedule, {})}
    for chain, start in enumerate(saved):
        for first in range(start, chain_set.kept(chain), _DRAWS_IN_A_RECORD):
            end = min(first + _DRAWS_IN_A_RECORD, chain_set.kept(chain))
            draws = {name: values[chain, first:end] for name, values in chain_set.draws.items()}
            yield label | {"chain": chain, "first": first}, draws
    arrays = dict[str, np.ndarray]()
    states = {
        "revisions": chain_set.revisions,
        "ended": chain_set.ended,
        "plan": schema.to_json(chain_set.sampler.transition.plan),
        "chains": pack(chain_set.chains, arrays),
    }
    yield label | states, arrays


def _stages_record(job: int, model: Model, stages: Any) -> Record:
    arrays = dict[str, np.ndarray]()
    text = {"format_version": FORMAT_VERSION, "job": job, "model": model.to_json()}
    return text | {"stages": schema.to_json(stages, arrays)}, arrays


class Checkpoint:
    """Brings each job to where the journal ends, and keeps it up to date from there."""

    def __init__(self, journal: Journal) -> None:
        self._journal, self._working = journal, True

    def stages(
        self, asked: Model, count: int, prepare: Callable[[], tuple[Model, list[Any]]]
    ) -> tuple[Model, list[Any]]:
        """The chosen model and each job's `Stages`: those stored, or else prepared and stored."""
        if records := self._journal.read_preamble(count):
            chosen = records[0][0]["model"]
            model = asked if chosen == asked.to_json() else Model.from_json(chosen)
            return model, [
                schema.from_json(text["stages"], text["format_version"], arrays)
                for text, arrays in records
            ]
        model, every = prepare()
        preamble = (_stages_record(job, model, one) for job, one in enumerate(every))
        self._attempt(lambda: self._journal.write_preamble(preamble))
        return model, every

    def resume(self, chain_sets: list[Chains]) -> None:
        if self._working:
            _restore(self._journal, chain_sets)
        self._chain_sets, self._saved = chain_sets, list(map(_Position.of, chain_sets))
        self._began = self._saved_at = time.monotonic()
        # What was found may be mostly outdated.
        self._outdated = self._journal.size - self._journal.fixed_size

    def save_if_due(self) -> None:
        now = time.monotonic()
        if now - self._saved_at > np.clip((now - self._began) / 10, *_PAUSE):
            self.save()

    def save(self) -> None:
        positions = [_Position.of(chain_set) for chain_set in self._chain_sets]
        if self._working and positions != self._saved:
            self._attempt(lambda: self._write(positions))
            self._saved = positions
        self._saved_at = time.monotonic()

    def _attempt(self, write: Callable[[], None]) -> None:
        # A write that fails or is interrupted must be the last, or a gap would follow it.
        self._working = False
        try:
            write()
        except OSError as error:
            warnings.warn(
                f"Cannot write to {str(self._journal.path)!r}: {error.strerror}. The fit goes on "
                "with no checkpoint; save the result somewhere else.",
                CovRegWarning,
                stacklevel=1,
            )
        else:
            self._working = True

    def _write(self, positions: list[_Position]) -> None:
        journal, pairs = self._journal, list(zip(self._saved, positions, strict=True))
        # Under a new schedule the draws that were saved have other numbers.
        if any(old.schedule != new.schedule for old, new in pairs):
            self._outdated = journal.size - journal.fixed_size
        # Writing afresh copies the preamble, so it must save a share of that too.
        has_ended = all(new.ended for new in positions)
        if self._outdated > _OUTDATED * (journal.fixed_size if has_ended else journal.size):
            every = (
                _records(j, one, [0] * len(one.chains)) for j, one in enumerate(self._chain_sets)
            )
            journal.replace(itertools.chain.from_iterable(every))
            self._outdated = 0
            return
        for job, (old, new) in enumerate(pairs):
            if old != new:
                saved = old.kept if old.schedule == new.schedule else [0] * len(old.kept)
                records = _records(job, self._chain_sets[job], saved)
                self._outdated += [journal.append(*record) for record in records][-1]
