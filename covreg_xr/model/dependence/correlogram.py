"""Each series' correlation with itself at a distance, and how many rows that makes count as one."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from covreg_xr.model.dependence.places import nearest, spacing

# Pairs are formed from at most this many rows, each with at most this many neighbours.
_MOST_ANCHORS, _MOST_NEIGHBOURS, _MOST_PAIRS = 5000, 1024, 2**21
# A series' correlations end at this many bins in a row that lie within their standard errors.
_QUIET = 3
# The standard errors that one of the first bins must pass for a series to count as correlated.
_CLEAR = 2.5


class Bin(NamedTuple):
    """Pairs of rows at about one distance. `first` counts among the anchors.

    Attributes:
        pairs: (anchors, rows): 1 for each pair.
    """

    distance: float
    first: np.ndarray
    second: np.ndarray
    pairs: csr_array


@dataclass(frozen=True, eq=False)
class Correlogram:
    """Sample correlations by distance. The arrays are shaped (bins, series).

    Attributes:
        anchors: The rows from which pairs are formed.
        likeness: 1 less the semivariance over the variance. It estimates the same correlation,
            and far better where that is near 1.
        error: Each correlation's standard error if rows are independent.
        partners: The average number of a value's observed neighbours at that distance.
        kept: Whether a correlation comes before those that are lost in sampling error.
    """

    anchors: np.ndarray
    bins: list[Bin]
    correlation: np.ndarray
    likeness: np.ndarray
    error: np.ndarray
    partners: np.ndarray
    kept: np.ndarray

    @property
    def memory(self) -> np.ndarray:
        """ρ(d) √partners, less its sampling error. τ is 1 + Σ_d of a product (Bartlett)."""
        counted = self.partners * self.kept
        squares = counted * self.correlation**2
        # Sampling error adds to each square, and by more where nearer rows are correlated.
        squares -= counted * self.error**2 * (1 + squares.cumsum(0) - squares) / 2
        return np.sign(self.correlation) * np.sqrt(squares.clip(0))

    def likeness_of(self, functions: np.ndarray) -> np.ndarray:
        """(bins, functions): the correlation of each of `functions`, (rows, any), with itself."""
        result, size = np.empty((len(self.bins), functions.shape[1])), (functions**2).mean(axis=0)
        for own, (_, first, second, _) in zip(result, self.bins, strict=True):
            some = slice(None, None, len(first) // 2000 * 2 + 1)
            change = functions[self.anchors[first[some]]] - functions[second[some]]
            own[:] = 1 - (change**2).mean(axis=0) / (2 * size + 1e-300)
        return result


def _bins(places: np.ndarray, anchors: np.ndarray, count: int) -> Iterator[Bin]:
    """The pairs of each anchor with its `count` nearest rows, from near to far."""
    distance, second = nearest(places, places[anchors], count + 1)
    reach = np.median(distance[:, -1])
    pairs = np.flatnonzero((second != anchors[:, None]) & (distance < reach))
    # A bin ends between two half steps, so that the pairs at one lag stay together.
    steps = np.round(2 * distance.take(pairs) / spacing(places))
    # Small integers are sorted in linear time.
    order = np.argsort(steps.astype(np.min_scalar_type(int(steps.max(initial=0)))), kind="stable")
    ends, pairs = np.flatnonzero(np.diff(steps[order], append=np.inf)) + 1, pairs[order]
    first, distance, second = pairs // (count + 1), distance.take(pairs), second.take(pairs)
    growth, start = 0.1 if places.shape[1] <= 2 else 0.3, 0
    for end in ends.tolist():
        if end - start >= max(len(anchors) / 2, growth * start):
            own, ones = (first[start:end], second[start:end]), np.ones(end - start, np.float32)
            matrix = csr_array((ones, own), (len(anchors), len(places)))
            yield Bin(float(distance[start:end].mean()), *own, matrix)
            start = end


def _measure(
    values: np.ndarray, anchors: np.ndarray, pairings: Iterable[Bin]
) -> tuple[Correlogram, bool]:
    """The correlogram, and whether it reaches as far as nearly every series' correlation."""
    points, series = values.shape
    seen = ~np.isnan(values)
    z = np.where(seen, values - np.nanmean(values, axis=0), 0)
    z /= np.sqrt((z**2).sum(axis=0) / seen.sum(axis=0)) + 1e-300
    z = z.astype(np.float32)
    seen = seen[:, :1] if seen.all() else seen
    tables = [z, z**2, seen.astype(np.float32)]
    here = tables if len(anchors) == points else [table[anchors] for table in tables]
    # If every row is an anchor, each pair is met from both of its ends.
    repeats = 1 + len(anchors) / points
    anchored = seen[anchors].sum(axis=0).clip(1)
    bins, found = [], np.zeros((0, 5, series))
    quiet, inflation = np.zeros(series, dtype=int), np.ones(series)
    for one in pairings:
        there = [one.pairs @ table for table in tables]
        total, squares, number, own, other = (
            np.einsum("np,np->p", here[a], there[b]).astype(float)
            for a, b in ((0, 0), (1, 1), (2, 2), (1, 2), (2, 1))
        )
        likeness = (number + total - (own + other) / 2) / number.clip(1)
        correlation = (total / number.clip(1)).clip(-1, 1)
        error = np.sqrt(repeats * np.maximum(squares, number / 2).clip(1)) / number.clip(1)
        partners = np.broadcast_to(number / anchored, series)
        clear = np.abs(correlation) > error * np.where(inflation > 1, np.sqrt(inflation), _CLEAR)
        clear &= quiet < _QUIET
        # A series that is seen only at every few rows has no pairs in some bins.
        quiet = np.where(clear, 0, quiet + (number > 0))
        inflation += clear * partners * correlation**2
        bins.append(one)
        found = np.concatenate([found, [[correlation, likeness, error, partners, clear]]])
        if (quiet >= _QUIET).mean() > 0.98:
            break
    correlation, likeness, error, partners, clear = found.transpose(1, 0, 2)
    kept = np.cumsum(clear[::-1], axis=0)[::-1] > 0
    result = Correlogram(anchors, bins, correlation, likeness, error, partners, kept)
    return result, bool((quiet >= _QUIET).mean() > 0.98)


def neighbours(places: np.ndarray, count: int) -> tuple[np.ndarray, Iterator[Bin]]:
    """Some anchors, and their pairs with their `count` nearest rows, or as many as are measured."""
    count = min(count, _most_neighbours(places))
    rows = min(len(places), _MOST_ANCHORS, _MOST_PAIRS // count)
    anchors = np.unique(np.linspace(0, len(places) - 1, rows).astype(int))
    return anchors, _bins(places, anchors, count)


def _most_neighbours(places: np.ndarray) -> int:
    return int(np.clip(len(places) // 2, 4, _MOST_NEIGHBOURS))


def correlogram(
    values: np.ndarray, places: np.ndarray, like: Correlogram | None = None
) -> Correlogram:
    """Of `values`, shaped (rows, series) with NaN for gaps. Every series must have some.

    Args:
        like: One of the same rows, whose pairs are to be used.
    """
    if like:
        return _measure(values, like.anchors, like.bins)[0]
    count = 48
    while True:
        result, complete = _measure(values, *neighbours(places, count))
        if complete or count >= _most_neighbours(places):
            return result
        count *= 5
