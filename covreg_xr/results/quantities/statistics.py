"""`stat=`: the summaries of draws."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar, Literal, get_args

import numpy as np

from covreg_xr.data.labels import listed
from covreg_xr.errors import CovRegError

Stat = Literal["mean", "sd", "hdi", "quantile", "draws"]
PROB = 0.95


@dataclass(frozen=True, eq=False)
class Statistic:
    """A summary of `chains` × `draws` draws. Its own dimensions come last."""

    name: str
    chains: int
    draws: int
    prob: float = PROB
    q: Any = None

    #: Whether it has a value at each point.
    keeps_points: ClassVar[bool] = True
    #: Which of its numbers are in the quantity's units.
    with_units: ClassVar[slice] = slice(None)

    @classmethod
    def of(cls, stat: str, prob: float, q: Any, shape: tuple[int, int]) -> Statistic:
        if not isinstance(stat, str) or stat not in get_args(Stat):
            raise CovRegError(
                f"stat must be one of {listed(get_args(Stat))}, not {stat!r}. Summaries of Σ(x) "
                "and μ(x) also take 'band'."
            )
        require_probability("prob", prob, PROB)
        if q is not None and stat != "quantile":
            raise CovRegError(f"q goes with stat='quantile', not with stat={stat!r}.")
        if prob != PROB and (stat not in ("hdi", "quantile") or q is not None):
            raise CovRegError("prob goes with stat='hdi', or with stat='quantile' in place of q.")
        if stat == "quantile":
            q = _levels(np.round([(1 - prob) / 2, 0.5, (1 + prob) / 2], 12) if q is None else q)
        return cls(stat, *shape, float(prob), q)

    @property
    def holds_draws(self) -> bool:
        return self.name not in ("mean", "sd")

    @property
    def levels(self) -> slice:
        """Which of its numbers are values of the quantity, and not spreads or differences."""
        return slice(0 if self.name == "sd" else None)

    @property
    def coords(self) -> dict[Hashable, np.ndarray]:
        if self.name == "draws":
            return {"chain": np.arange(self.chains), "draw": np.arange(self.draws)}
        if self.name == "hdi":
            return {"hdi": np.array(["lower", "higher"], dtype=object)}
        return {"quantile": self.q} if self.name == "quantile" else {}

    @property
    def sizes(self) -> dict[Hashable, int]:
        return {dim: len(labels) for dim, labels in self.coords.items() if labels.ndim}

    @property
    def size(self) -> int:
        return math.prod(self.sizes.values())

    @property
    def attrs(self) -> dict[str, Any]:
        return {"stat": self.name} | ({"prob": self.prob} if self.name == "hdi" else {})

    def reduce(self, blocks: Iterable[np.ndarray]) -> np.ndarray:
        """Successive blocks of draws, (draws, *cells), to (*cells, size)."""
        count = self.chains * self.draws
        if self.name == "mean":
            return _total(blocks)[..., None] / count
        if self.name == "sd":
            return _deviation(blocks, count)[..., None]
        held, start = np.empty(0), 0
        for block in blocks:
            if not start:
                held = np.empty((count, *block.shape[1:]), block.dtype)
            held[start : start + len(block)] = block
            start += len(block)
        return self.of_draws(np.moveaxis(held, 0, -1))

    def of_draws(self, draws: np.ndarray) -> np.ndarray:
        """(*cells, any number of draws) to (*cells, size), for the summaries that hold draws."""
        if self.name == "draws":
            return draws
        ordered = np.array(draws, order="C")
        ordered.sort()
        return _hdi(ordered, self.prob) if self.name == "hdi" else _quantiles(ordered, self.q)


def require_probability(name: str, value: Any, example: float) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise CovRegError(f"{name} must lie between 0 and 1, as {example} does, not {value!r}.")
    return float(value)


def _levels(q: Any) -> np.ndarray:
    try:
        levels = np.array(q, dtype=float)
    except (TypeError, ValueError):
        levels = np.array(np.nan)
    if levels.ndim > 1 or not levels.size or not np.all((levels >= 0) & (levels <= 1)):
        raise CovRegError(f"q must be a number from 0 to 1, or a list of them, not {q!r}.")
    return levels


def _total(blocks: Iterable[np.ndarray]) -> np.ndarray:
    parts = iter(blocks)
    total = next(parts).sum(0, dtype=float)
    for block in parts:
        total += block[0] if len(block) == 1 else block.sum(0, dtype=float)
    return total


def _deviation(blocks: Iterable[np.ndarray], count: int) -> np.ndarray:
    origin, total, squares = None, np.zeros(()), np.zeros(())
    for block in blocks:
        # Sums about the first draw do not cancel, however far from zero the draws lie.
        origin = block[0].copy() if origin is None else origin
        shifted = block - origin
        total = total + shifted.sum(0, dtype=float)
        squares = squares + np.square(shifted, out=shifted).sum(0, dtype=float)
    return np.sqrt(np.maximum(squares / count - (total / count) ** 2, 0))


def _hdi(ordered: np.ndarray, prob: float) -> np.ndarray:
    """ArviZ's interval, for all cells at once: ArviZ loops over them in Python."""
    count = ordered.shape[-1]
    inside = int(prob * count)
    start = np.argmin(ordered[..., inside:] - ordered[..., : count - inside], axis=-1)
    return np.take_along_axis(ordered, start[..., None] + [0, inside], axis=-1)


def _quantiles(ordered: np.ndarray, q: np.ndarray) -> np.ndarray:
    place = np.atleast_1d(q) * (ordered.shape[-1] - 1)
    below, above = (ordered[..., end(place).astype(int)] for end in (np.floor, np.ceil))
    return below + (place % 1) * (above - below)
