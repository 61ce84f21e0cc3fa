"""A model made concrete: every size and basis decided."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from covreg_xr.model.process import Process


@dataclass(frozen=True, eq=False)
class Plan:
    """The shapes of the parameters. The columns of the loadings run Θ, Ψ, Γ, intercept.

    Attributes:
        mean_rank: The columns of Γ, which loads the mean's own functions.
        tied_mean: Whether the mean is the paper's Θξψ. Then ψ is a last row of the dictionary.
        anchored: Whether the dictionary varies about the identity, not about zero.
        processes: Those of `"covariance"`, `"mean"`, `"noise"` and `"series_noise"` in use.
        sweeps: The sweeps that make one iteration after warm-up.
        centred: Whether ξ's terms average zero over the data, and leave its level to the constant.
        cycle_terms: The terms of the kernel whose likelihood has a power of its own.
        barred_beyond: How many of the patterns after the leading `latent` are barred to Ψ.
        normal_loadings: Whether Θ and Ψ have no local shrinkage, whatever their sizes.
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
    centred: bool = False
    cycle_terms: tuple[int, ...] = ()
    barred_beyond: int = 0
    normal_loadings: bool = False

    @property
    def columns(self) -> int:
        return self.background + self.rank + self.mean_rank + self.intercept

    @cached_property
    def blocks(self) -> dict[str, slice]:
        """The columns of Θ, Ψ and Γ."""
        ends = np.cumsum([0, self.rank, self.background, self.mean_rank]).tolist()
        names = ("dictionary", "background", "mean")
        return {name: slice(*ends[i : i + 2]) for i, name in enumerate(names)}

    @property
    def latent(self) -> int:
        """The number of columns of Θ and Ψ. Those after them make up the mean."""
        return self.background + self.rank

    def without(self, block: slice) -> slice | np.ndarray:
        """The other columns: a slice, which copies nothing, if they lie together."""
        if block.start == block.stop or block.stop == self.columns:
            return slice(0, self.columns - (block.stop - block.start))
        return np.r_[: block.start, block.stop : self.columns]

    def functions(self, name: str, series: int) -> tuple[int, int]:
        """The rows and columns of the functions that a process has."""
        if name == "covariance":
            return self.rank + self.tied_mean, self.factors
        return {"mean": self.mean_rank, "noise": 1, "series_noise": series}[name], 1

    def level(self, name: str, series: int) -> np.ndarray:
        """The prior mean of each of a process's functions, which its last weight carries."""
        level = np.zeros(self.functions(name, series))
        if name == "covariance" and self.anchored:
            level[: self.rank] = np.eye(self.rank, self.factors) * (
                self.processes[name].columns or 1
            )
        return level
