"""A model made concrete: every size and basis decided."""

from __future__ import annotations

from dataclasses import dataclass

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

    @property
    def latent(self) -> int:
        """The number of columns of Θ and Ψ. Those after them make up the mean."""
        return self.background + self.rank

    @property
    def dictionary_shape(self) -> tuple[int, int]:
        """Its rows and columns."""
        return self.rank + self.tied_mean, self.factors
