"""Write the chains and their new draws to a journal as they go, and read them back to resume."""

from __future__ import annotations

import dataclasses
import time
import warnings
from typing import Any

import numpy as np

from covreg_xr.errors import CovRegWarning
from covreg_xr.sampling.chain import Chain
from covreg_xr.sampling.ensemble import Ensemble
from covreg_xr.sampling.journal import Journal
from covreg_xr.sampling.plan import Plan
from covreg_xr.sampling.state import Drive, Mover, State, Tuning

_KINDS = {kind.__name__: kind for kind in (Chain, State, Mover, Tuning, Drive)}
# The pause between saves is a tenth of the time run so far, within these bounds in seconds.
_PAUSE = (0.2, 30.0)


def _pack(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    """JSON for `value`, which refers by name to the arrays that it adds to `arrays`."""
    if isinstance(value, np.ndarray | np.integer):
        name = f"array_{len(arrays)}"
        arrays[name] = np.asarray(value)
        return {"array": name}
    if isinstance(value, np.random.Generator):
        return {"generator": value.bit_generator.state}
    if dataclasses.is_dataclass(value):
        return {type(value).__name__: {k: _pack(v, arrays) for k, v in vars(value).items()}}
    if isinstance(value, dict):
        return {"dict": {key: _pack(item, arrays) for key, item in value.items()}}
    return [_pack(item, arrays) for item in value] if isinstance(value, list) else value


def _unpack(stored: Any, arrays: dict[str, np.ndarray]) -> Any:
    if not isinstance(stored, dict):
        return [_unpack(item, arrays) for item in stored] if isinstance(stored, list) else stored
    [(kind, content)] = stored.items()
    if kind == "array":
        return arrays[content]
    if kind == "generator":
        rng = np.random.default_rng()
        rng.bit_generator.state = content
        return rng
    values = {key: _unpack(item, arrays) for key, item in content.items()}
    return values if kind == "dict" else _KINDS[kind](**values)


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
    def _position(ensemble: Ensemble) -> tuple[list[int], list[int]]:
        kept = [ensemble.kept(chain) for chain in range(len(ensemble.chains))]
        return [chain.iteration for chain in ensemble.chains], kept

    @staticmethod
    def _restore(ensemble: Ensemble, text: Any, arrays: dict[str, np.ndarray]) -> None:
        for chain, draws in enumerate(_unpack(text["draws"], arrays)):
            if draws:
                first = ensemble.kept(chain)
                ensemble.store(chain, slice(first, first + len(draws["loadings"])), draws)
        ensemble.design = dataclasses.replace(ensemble.design, plan=Plan.from_json(text["plan"]))
        ensemble.chains, ensemble.revisions = _unpack(text["chains"], arrays), text["revisions"]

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
            draws = [
                {name: values[c, a:b] for name, values in ensemble.draws.items() if b > a}
                for c, (a, b) in enumerate(zip(self._saved[job][1], position[1], strict=True))
            ]
            text = {
                "job": job,
                "revisions": ensemble.revisions,
                "plan": ensemble.design.plan.to_json(),
                "chains": _pack(ensemble.chains, arrays),
                "draws": _pack(draws, arrays),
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
