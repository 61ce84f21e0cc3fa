"""Write the chains and their new draws to a journal as they go, and read them back to resume."""

from __future__ import annotations

import dataclasses
import time
import warnings
from typing import Any

import numpy as np

from covreg_xr.errors import CovRegWarning
from covreg_xr.sampling import schema
from covreg_xr.sampling.ensemble import Ensemble
from covreg_xr.sampling.job import Schedule
from covreg_xr.sampling.journal import Journal

# The pause between saves is a tenth of the time run so far, within these bounds in seconds.
_PAUSE = (0.2, 30.0)


class Checkpoint:
    """Brings the ensembles to where the journal ends, and keeps it up to date from there."""

    def __init__(self, journal: Journal, ensembles: list[Ensemble]) -> None:
        self._journal, self._ensembles = journal, ensembles
        self._began = self._saved_at = time.monotonic()
        self._working = True
        for text, arrays in journal.replay():
            self._restore(ensembles[text["job"]], text, arrays)
        self._saved = [self._position(ensemble) for ensemble in ensembles]

    @staticmethod
    def _position(ensemble: Ensemble) -> tuple[list[int], list[int], Schedule]:
        kept = [ensemble.kept(chain) for chain in range(len(ensemble.chains))]
        return [chain.iteration for chain in ensemble.chains], kept, ensemble.schedule

    @staticmethod
    def _restore(ensemble: Ensemble, text: Any, arrays: dict[str, np.ndarray]) -> None:
        version = text.get("format_version", 1)
        if "schedule" in text:
            ensemble.schedule = schema.unpack(text["schedule"], arrays, version)
        ensemble.chains = schema.unpack(text["chains"], arrays, version)
        for chain, draws in enumerate(schema.unpack(text["draws"], arrays, version)):
            if draws:
                end = ensemble.kept(chain)
                ensemble.store(chain, slice(end - len(draws["loadings"]), end), draws)
        plan, ensemble.revisions = schema.from_json(text["plan"], version), text["revisions"]
        ensemble.design = dataclasses.replace(ensemble.design, plan=plan)

    def save_if_due(self) -> None:
        now = time.monotonic()
        if now - self._saved_at > np.clip((now - self._began) / 10, *_PAUSE):
            self.save()

    def save(self) -> None:
        for job, ensemble in enumerate(self._ensembles):
            position = self._position(ensemble)
            if position == self._saved[job] or not self._working:
                continue
            arrays: dict[str, np.ndarray] = {}
            _, saved, schedule = self._saved[job]
            # Under a new schedule the draws that were saved have other numbers.
            starts = saved if schedule == ensemble.schedule else [0] * len(saved)
            draws = [
                {name: values[c, a:b] for name, values in ensemble.draws.items() if b > a}
                for c, (a, b) in enumerate(zip(starts, position[1], strict=True))
            ]
            text = {
                "format_version": schema.FORMAT_VERSION,
                "job": job,
                "schedule": schema.pack(ensemble.schedule, arrays),
                "revisions": ensemble.revisions,
                "plan": schema.to_json(ensemble.design.plan),
                "chains": schema.pack(ensemble.chains, arrays),
                "draws": schema.pack(draws, arrays),
            }
            # A write that fails or is interrupted must be the last, or a gap would follow it.
            self._working = False
            try:
                self._journal.append(text, arrays)
            except OSError as error:
                warnings.warn(
                    f"Cannot write to {str(self._journal.path)!r}: {error.strerror}. The fit "
                    "goes on with no checkpoint; save the result somewhere else.",
                    CovRegWarning,
                    stacklevel=1,
                )
                return
            self._saved[job], self._working = position, True
        self._saved_at = time.monotonic()
