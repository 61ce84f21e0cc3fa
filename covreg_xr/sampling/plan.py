"""A model made concrete: every size and basis decided."""

from __future__ import annotations

import dataclasses
import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from covreg_xr.model.eigen import EigenBasis
from covreg_xr.model.factors import Chart, Factor
from covreg_xr.model.fourier import FourierBasis
from covreg_xr.model.process import Process


@dataclass(frozen=True, eq=False)
class Plan:
    """The shapes of the parameters. The columns of the loadings run Ψ, Θ, Γ, intercept.

    Attributes:
        mean_rank: The columns of Γ, which loads the mean's own functions.
        tied_mean: Whether the mean is the paper's Θξψ. Then ψ is a last row of the dictionary.
        anchored: Whether the dictionary varies about the identity, not about zero.
        processes: Those of `"covariance"`, `"mean"`, `"noise"` and `"series_noise"` in use.
        sweeps: The sweeps that make one iteration after warm-up.
    """

    rank: int
    factors: int
    background: int
    mean_rank: int
    intercept: bool
    tied_mean: bool
    anchored: bool
    student: bool
    processes: dict[str, Process]
    sweeps: int = 1

    @property
    def columns(self) -> int:
        return self.background + self.rank + self.mean_rank + self.intercept

    @cached_property
    def blocks(self) -> dict[str, slice]:
        """The columns of Ψ, Θ and Γ."""
        ends = np.cumsum([0, self.background, self.rank, self.mean_rank]).tolist()
        names = ("background", "dictionary", "mean")
        return {name: slice(*ends[i : i + 2]) for i, name in enumerate(names)}

    @property
    def latent(self) -> int:
        """The number of columns of Ψ and Θ. Those after them make up the mean."""
        return self.background + self.rank

    def functions(self, name: str, series: int) -> tuple[int, int]:
        """The rows and columns of the functions that a process has."""
        if name == "covariance":
            return self.rank + self.tied_mean, self.factors
        return {"mean": self.mean_rank, "noise": 1, "series_noise": series}[name], 1

    def level(self, name: str, series: int) -> np.ndarray:
        """The prior mean of each of a process's functions, which its last weight carries."""
        level = np.zeros(self.functions(name, series))
        if name == "covariance" and self.anchored:
            level[: self.rank] = np.eye(self.rank, self.factors)
        return level

    def to_json(self) -> str:
        return json.dumps(self, default=_encode)

    @staticmethod
    def from_json(text: str) -> Plan:
        return json.loads(text, object_hook=_decode)


_KINDS: dict[str, Any] = {
    kind.__name__: kind for kind in (Plan, Process, FourierBasis, EigenBasis, Factor, Chart)
}


def _encode(value: Any) -> dict[str, Any]:
    if isinstance(value, np.ndarray):
        return {"kind": "array", "shape": value.shape, "values": value.ravel().tolist()}
    if isinstance(value, np.generic):
        return value.item()
    fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    return {"kind": type(value).__name__} | fields


def _decode(stored: dict[str, Any]) -> Any:
    kind = stored.pop("kind", None)
    if kind == "array":
        return np.array(stored["values"]).reshape(stored["shape"])
    values = {name: tuple(v) if isinstance(v, list) else v for name, v in stored.items()}
    return _KINDS[kind](**values) if kind else values
