"""The sizes and bases of a factor model: the paper's, or the default of formats 1 to 3."""

from dataclasses import dataclass

from covreg_xr.model.process import Process


@dataclass(frozen=True, eq=False)
class Plan:
    """The shapes of the parameters. The columns of the loadings run Θ, Ψ, Γ, intercept.

    The paper's model has no Ψ, no Γ, Gaussian tails and only the process `"covariance"`.

    Attributes:
        background: The columns of Ψ, whose factors have constant loadings.
        mean_rank: The columns of Γ, which loads the mean's own functions.
        tied_mean: Whether the mean is the paper's Θξψ. Then ψ is a last row of the dictionary.
        processes: Those of `"covariance"`, `"mean"`, `"noise"` and `"series_noise"` in use.
        sweeps: The sweeps that make one iteration after warm-up.
    """

    rank: int
    factors: int
    background: int
    mean_rank: int
    intercept: bool
    tied_mean: bool
    student: bool
    processes: dict[str, Process]
    sweeps: int = 1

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
