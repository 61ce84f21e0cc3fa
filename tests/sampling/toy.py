"""A stand-in for the default model's stages: a random walk about the data's averages."""

import dataclasses
import sys
import types

import numpy as np

from covreg_xr.model import schema


@dataclasses.dataclass(frozen=True)
class Stages:
    patterns: np.ndarray
    bulk: np.ndarray
    notes: tuple = ("a note",)
    dependence: object = None


class PatternChain:
    work = 1e6

    def __init__(self, patterns):
        self.patterns = patterns

    def start(self, rng, how):
        return {"value": rng.standard_normal(len(self.patterns)), "age": np.zeros(1)}

    def iterate(self, state, rng, adapting, sampler):
        state["value"] += rng.standard_normal(len(self.patterns)) - state["value"] / 2
        state["age"] += adapting
        return {"age": state["age"][0]}

    def record(self, state, rng):
        loadings = self.patterns + state["value"] + rng.random()
        return {"loadings": loadings[None], "value": state["value"]}


def install(monkeypatch):
    """Returns the list of the calls of `prepare`."""
    calls = []

    def prepare(jobs, seeds, cores):
        calls.append(len(jobs))
        generators = (np.random.default_rng(seed.spawn(1)[0]) for seed in seeds)
        return dataclasses.replace(jobs[0].model, rank=2), [
            Stages(np.nanmean(job.y, axis=0), rng.random(50_000, "f4"))
            for job, rng in zip(jobs, generators, strict=True)
        ]

    modules = {
        "prepare": types.SimpleNamespace(prepare=prepare),
        "chain": types.SimpleNamespace(PatternChain=PatternChain, compile_kernels=lambda: None),
    }
    for name, module in modules.items():
        monkeypatch.setitem(sys.modules, f"covreg_xr.sampling.stages.{name}", module)
    record = schema.Record(Stages, "patterns bulk notes dependence")
    monkeypatch.setitem(schema.RECORDS, "ToyStages", record)
    return calls
