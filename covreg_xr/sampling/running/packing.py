"""The names under which checkpoints store a chain. They follow the rules of `model.schema`."""

import io
import json
from typing import Any

import numpy as np

from covreg_xr.model.schema import Arrays, Fields, Record, added, name_in
from covreg_xr.model.settings import Schedule
from covreg_xr.sampling.paper.state import Momentum, Parameters, Tuning
from covreg_xr.sampling.sampler import Chain, Mover


def _one_process(fields: Fields) -> Fields:
    """Until format 4, a state held the weights and hyperparameters of several, by name."""
    return fields | {name: fields[name]["covariance"] for name in ("weights", "hyper")}


RECORDS = {
    "Schedule": Record(Schedule, "adapt tune thin draws"),
    "Chain": Record(Chain, "state mover iteration history failures", (added(failures=0),)),
    "State": Record(
        Parameters,
        "loadings local_shrinkage column_shrinkage noise_precision weights hyper",
        (added(), added(), _one_process),
    ),
    "Mover": Record(Mover, "rng tuning adapting stats"),
    "Tuning": Record(
        Tuning,
        "log_step age hyper_mass headroom information variance held root drive=momentum",
        (added(drive=None),),
    ),
    "Drive": Record(Momentum, "momentum=values threshold"),
}


def pack(value: Any, arrays: Arrays) -> Any:
    """Records as `{name: fields}`. Their arrays are added to `arrays`, and referred to by name."""
    if isinstance(value, np.ndarray | np.integer):
        name = f"array_{len(arrays)}"
        arrays[name] = np.asarray(value)
        return {"array": name}
    if isinstance(value, np.random.Generator):
        return {"generator": value.bit_generator.state}
    if kind := "dict" if isinstance(value, dict) else name_in(RECORDS, value):
        fields = value if kind == "dict" else RECORDS[kind].write(value)
        return {kind: {key: pack(item, arrays) for key, item in fields.items()}}
    return [pack(item, arrays) for item in value] if isinstance(value, list) else value


def unpack(stored: Any, arrays: Arrays, version: int | None) -> Any:
    """Without a `version`, records are left as dicts of their stored fields."""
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
    return fields if name == "dict" or version is None else RECORDS[name].read(fields, version)


def to_npz(text: Any, arrays: Arrays) -> bytes:
    """JSON and arrays, uncompressed."""
    buffer = io.BytesIO()
    np.savez(buffer, text=np.frombuffer(json.dumps(text).encode(), np.uint8), **arrays)  # type: ignore[arg-type]
    return buffer.getvalue()


def from_npz(content: bytes) -> tuple[Any, Arrays]:
    arrays = dict(np.load(io.BytesIO(content), allow_pickle=False))
    return json.loads(arrays.pop("text").tobytes()), arrays
