"""A sample quantity, its influence function ψ, and the variance of weighted sums of ψ.

To first order, the error of a sample correlation, say, is the average of ψ_t over its rows. With
a = v and b = (u − rv)/√(1 − r²), for standardised residuals u and v whose correlation is r,

    ψ = α (a² − 1) + β (b² − 1) + γ ab

for every quantity of Σ. Its correlation between rows follows from those of a and b (Bartlett's
formula). Arrays are shaped (rows, elements), and an element depends on its own column alone.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from covreg_xr.results.quantities.table import Quantity

# Where 1 − r² is less than this, the two series are one.
_SAME = 1e-9
# The neighbours of a row that are measured, for each row that counts as one, and at the least.
_REACH, _LEAST_REACH = 16, 48
# τ is below 1 where weights of both signs interleave. It is then mostly the error of its terms.
_LEAST_INFLATION = 0.5
# The variance of ψ²/Eψ² in normal rows is from 8 to 14.
_KURTOSIS_ERROR = 12


class Influence(NamedTuple):
    """Attributes:
    value, rows: The sample quantity, and the number of rows that are `seen`.
    psi: ψ of the value's `link`, over `unit`. It is 0 in the other rows.
    form: α, β and γ; `None` for a mean, whose ψ is a.
    """

    value: np.ndarray
    rows: np.ndarray
    seen: np.ndarray
    psi: np.ndarray
    unit: Any
    a: np.ndarray
    b: np.ndarray
    form: tuple[Any, Any, Any] | None

    @property
    def variance(self) -> np.ndarray:
        return np.square(self.psi).sum(axis=0) / self.rows

    @property
    def normal_variance(self) -> Any:
        """That of ψ if the rows are normal."""
        if self.form is None:
            return self.variance
        alpha, beta, gamma = self.form
        return 2 * alpha**2 + 2 * beta**2 + gamma**2

    def excess(self, inflation: np.ndarray) -> np.ndarray:
        """e = variance / normal variance − 1, shrunk by its error s: e − s²/e if e > s, else 0."""
        excess = self.variance / self.normal_variance - 1
        chance = _KURTOSIS_ERROR * (1 + inflation) / 2 / self.rows
        return np.where(excess > np.sqrt(chance), excess - chance / excess, 0)

    @property
    def is_diagonal(self) -> np.ndarray:
        return np.asarray(~self.b.any(axis=0))


def influence(entry: Quantity, u: np.ndarray, v: np.ndarray) -> Influence:
    """From residuals, which are NaN in the rows that are not to be used."""
    seen = ~np.isnan(u + v)
    rows, u, v = seen.sum(axis=0), np.where(seen, u, 0), np.where(seen, v, 0)
    if entry.is_location:
        mean = u.sum(axis=0) / rows
        a = np.where(seen, u - mean, 0)
        return Influence(mean, rows, seen, a, 1.0, a, a, None)
    first, second = (np.sqrt(np.square(one).sum(axis=0) / rows) for one in (u, v))
    u, a = np.nan_to_num(u / first), np.nan_to_num(v / second)
    r, unit = (u * a).sum(axis=0) / rows, entry.unit(first, second)
    c = np.sqrt(np.where(1 - r**2 > _SAME, 1 - r**2, 0))
    b = (u - r * a) * np.divide(1, c, out=np.zeros(c.shape), where=c > 0)
    if len(entry.powers) == 1:
        form: tuple[Any, Any, Any] = 0.5, 0, 0
    elif entry.is_correlation:
        form = r / 2, -r / 2, c
    else:
        form = r * entry.is_symmetric, 0, c
    psi = form[0] * (a * a - seen) + form[1] * (b * b - seen) + form[2] * a * b
    value = np.where(first * second > 0, r * unit, np.nan)
    return Influence(value, rows, seen, psi, 1.0 if entry.is_bounded else unit, a, b, form)


class Neighbours:
    """The pairs of rows that may be alike, in bins of their distance.

    Attributes:
        least: The least τ, which is the model's `serial` if that is a number.
    """

    def __init__(self, places: np.ndarray, rows_per_point: float, least: float | None) -> None:
        from covreg_xr.model.dependence.correlogram import neighbours

        self.anchors, bins = neighbours(places, max(_LEAST_REACH, round(_REACH * rows_per_point)))
        self._pairs, self.least = [one.pairs for one in bins], least or _LEAST_INFLATION

    def products(self, f: np.ndarray, g: np.ndarray) -> np.ndarray:
        """(bins, elements): Σ f_s g_t over the pairs of an anchor s and a row t."""
        f, g = f[self.anchors].astype(np.float32), g.astype(np.float32)
        sums = [np.einsum("nc,nc->c", f, pairs @ g) for pairs in self._pairs]
        return np.array(sums, dtype=float).reshape(-1, f.shape[1])


class Persistence:
    """ρ(d), the correlation of ψ between rows at a distance d.

    Attributes:
        typical: τ for the average of all rows.
        dof: The degrees of freedom of τ, as an estimate.
        excess: What heavy tails add to the variance of ψ, in the whole record.
    """

    def __init__(self, found: Influence, near: Neighbours) -> None:
        self._near, a, b = near, found.a, found.b
        pairs = near.products(found.seen, found.seen)
        anchors = found.seen[near.anchors].sum(axis=0).clip(1)
        partners, aa = pairs / anchors, near.products(a, a) / pairs.clip(1)
        if found.form is None:
            # Far terms are mostly error, so the sum ends at the first that is not positive (Geyer).
            kept = np.cumprod((aa > 0) | (pairs == 0), axis=0)
            self.dof = found.rows / (1 + (partners * kept).sum(axis=0))
            self._rho = aa / found.variance * kept * (1 + 2 / self.dof)
        else:
            alpha, beta, gamma = found.form
            bb, ab = (near.products(one, b) / pairs.clip(1) if b.any() else 0 for one in (b, a))
            rho = 2 * (alpha * aa) ** 2 + 2 * (beta * bb) ** 2 + (4 * alpha * beta) * ab**2
            rho += gamma**2 * (aa * bb + ab**2) + 4 * gamma * ab * (alpha * aa + beta * bb)
            rho /= found.normal_variance
            # The square of a sample correlation is too large by its variance, τ over its pairs.
            noise = (1 + len(near.anchors) / len(a)) * (pairs > 0) / pairs.clip(1)
            noise *= 0.5 + (alpha + beta) ** 2 / found.normal_variance
            typical = (1 + (partners * rho).sum(axis=0)) / (1 + (partners * noise).sum(axis=0))
            self._rho, self.dof = rho - noise * typical, np.inf
        self.typical = np.fmax(1 + (partners * self._rho).sum(axis=0), max(1, near.least))
        self.excess = found.excess(self.typical)

    def inflation(self, weights: np.ndarray) -> np.ndarray:
        """τ = Σ_st w_s w_t ρ(s, t) / Σ_t w_t²: what dependence multiplies var(Σ_t w_t ψ_t) by."""
        size = np.square(weights[self._near.anchors]).sum(axis=0)
        added = (self._near.products(weights, weights) * self._rho).sum(axis=0) / size
        return np.maximum(1 + np.nan_to_num(added), self._near.least)
