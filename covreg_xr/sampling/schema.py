"""The names under which fits and checkpoints store things. docs/format.md describes them.

A stored name never changes. To rename a class or a field, change only its side of `RECORDS`. To add
or remove a field, raise `FORMAT_VERSION`, and say in `_MIGRATIONS` what earlier files mean.
"""

from __future__ import annotations

import json
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from covreg_xr.model.eigen import EigenBasis
from covreg_xr.model.factors import Chart, Factor
from covreg_xr.model.fourier import FourierBasis
from covreg_xr.model.process import Process
from covreg_xr.sampling.job import Schedule
from covreg_xr.sampling.plan import Plan
from covreg_xr.sampling.posterior import Dependence, Posterior
from covreg_xr.sampling.state import Chain, Drive, Mover, State, Tuning
from covreg_xr.version import FORMAT_VERSION

Fields = dict[str, Any]
Arrays = dict[str, np.ndarray]


class Record(NamedTuple):
    """A class and its stored fields: `name`, or `name=attribute` where the two differ."""

    kind: Any
    fields: str

    @property
    def attributes(self) -> dict[str, str]:
        return {one.partition("=")[0]: one.rpartition("=")[2] for one in self.fields.split()}


RECORDS = {
    "Plan": Record(
        Plan,
        "rank factors background mean_rank intercept tied_mean anchored student processes sweeps "
        "centred cycle_terms barred_beyond",
    ),
    "Process": Record(Process, "bases amplitude constant centre columns longest_cycle"),
    "FourierBasis": Record(FourierBasis, "term pads shortest waves capped"),
    "EigenBasis": Record(EigenBasis, "term anchors projection slack capped"),
    "Factor": Record(Factor, "charts nu tied"),
    "Chart": Record(
        Chart, "name shape columns origin span extent reported units distinct length centre"
    ),
    "Dependence": Record(Dependence, "rows_per_point found"),
    "Schedule": Record(Schedule, "adapt tune thin draws"),
    "Chain": Record(Chain, "state mover iteration history failures"),
    "State": Record(
        State,
        "loadings local_shrinkage column_shrinkage noise_precision weights hyper row_weight dof "
        "coupling_scale",
    ),
    "Mover": Record(Mover, "rng tuning adapting stats"),
    "Tuning": Record(
        Tuning, "log_step age hyper_mass headroom information variance held root drive"
    ),
    "Drive": Record(Drive, "momentum threshold"),
}
_NAMES = {record.kind: name for name, record in RECORDS.items()}

# For each format, what turns a record's fields into those of the next.
_MIGRATIONS: dict[int, dict[str, Callable[[Fields], Fields]]] = {
    1: {
        "Plan": lambda fields: fields | {"centred": False, "cycle_terms": (), "barred_beyond": 0},
        "Process": lambda fields: fields | {"columns": (), "longest_cycle": None},
        "Chain": lambda fields: fields | {"failures": 0},
        "State": lambda fields: {"coupling_scale": 1.0} | fields,
        "Tuning": lambda fields: {"drive": None} | fields,
        "Posterior": lambda fields: fields | {"dependence": None, "tune": None, "thin": None},
    },
}


def _migrated(name: str, fields: Fields, version: int) -> Fields:
    for earlier in range(version, FORMAT_VERSION):
        fields = _MIGRATIONS[earlier].get(name, dict)(fields)
    return fields


def _fields(value: Any) -> tuple[str, Fields]:
    name = _NAMES[type(value)]
    return name, {key: getattr(value, own) for key, own in RECORDS[name].attributes.items()}


def _built(name: str, fields: Fields, version: int) -> Any:
    fields, record = _migrated(name, fields, version), RECORDS[name]
    return record.kind(**{own: fields[key] for key, own in record.attributes.items()})


def _inline(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return {"kind": "array", "shape": value.shape, "values": value.ravel().tolist()}
    if type(value) in _NAMES:
        name, fields = _fields(value)
        return {"kind": name} | _inline(fields)
    if isinstance(value, dict):
        return {key: _inline(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_inline(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def to_json(value: Any) -> str:
    """Records as `{"kind": name, **fields}`, with their arrays written out."""
    return json.dumps(_inline(value))


def from_json(text: str, version: int) -> Any:
    def read(stored: Fields) -> Any:
        name = stored.pop("kind", None)
        if name == "array":
            return np.array(stored["values"]).reshape(stored["shape"])
        fields = {key: tuple(v) if isinstance(v, list) else v for key, v in stored.items()}
        return _built(name, fields, version) if name else fields

    return json.loads(text, object_hook=read)


def posterior_to_json(posterior: Posterior) -> str:
    """All but the draws and the statistics."""
    schedule = {"tune": posterior.tune, "thin": posterior.thin}
    found = {"notes": posterior.notes, "plan": posterior.plan, "dependence": posterior.dependence}
    return to_json(found | schedule)


def posterior_from_json(text: str, version: int, arrays: Arrays, stats: Arrays) -> Posterior:
    stored = _migrated("Posterior", from_json(text, version), version)
    rest = (stored[key] for key in ("notes", "dependence", "tune", "thin"))
    return Posterior(stored["plan"], dict(arrays), dict(stats), *rest)


def pack(value: Any, arrays: Arrays) -> Any:
    """Records as `{name: fields}`. Their arrays are added to `arrays`, and referred to by name."""
    if isinstance(value, np.ndarray | np.integer):
        name = f"array_{len(arrays)}"
        arrays[name] = np.asarray(value)
        return {"array": name}
    if isinstance(value, np.random.Generator):
        return {"generator": value.bit_generator.state}
    if type(value) in _NAMES or isinstance(value, dict):
        name, fields = ("dict", value) if isinstance(value, dict) else _fields(value)
        return {name: {key: pack(item, arrays) for key, item in fields.items()}}
    return [pack(item, arrays) for item in value] if isinstance(value, list) else value


def unpack(stored: Any, arrays: Arrays, version: int) -> Any:
    if isinstance(stored, list):
        return [unpack(item, arrays, version) for item in stored]
    if not isinstance(stored, dict):
        return stored
    [(name, content)] = stored.items()
    if name == "array":
        return arrays[content]
    if name == "generator":
        rng = np.random.default_rng()
        rng.bit_generator.state = content
        return rng
    fields = {key: unpack(item, arrays, version) for key, item in content.items()}
    return fields if name == "dict" else _built(name, fields, version)
