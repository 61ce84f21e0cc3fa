"""The observations in groups and whole tiles, with points last, and linear algebra by group."""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from covreg_xr.sampling.compiled.batched import apply, pair_products, solve
from covreg_xr.sampling.compiled.grouped import BACKWARD, FORWARD, TIMES, map_rows, sum_pairs
from covreg_xr.sampling.compiled.lanes import WIDTH

# The points whose function values are held at once: they stay in the L2 cache. It is not a power of
# two, or the rows of a stack would all compete for the same few cache lines.
CHUNK = 240
# A group costs more than a row, so grouping must cut their number by this factor to pay.
_WORTH_GROUPING = 3
# Up to this many groups, a matrix product is the quickest way to sum over each.
_FEW_GROUPS = 64
# The series that are handled at once: about as many as have this many cells, within these bounds.
_BLOCK_CELLS, _BLOCK_SERIES = 2**16, (64, 512)


@dataclass(frozen=True, eq=False)
class GroupedRows:
    """The non-empty rows, in groups that share their predictors and their gaps.

    Both are padded to whole tiles. Padding has no observed series, and a count and weight of zero.

    Attributes:
        y: (series, rows), zero where missing.
        x: (groups, columns).
        masks: (series, patterns): the distinct patterns of observed series, as bool.
        pattern: (groups,) each group's pattern.
        count: (groups,) the rows in each group.
        group: (rows,) each row's group, or `None` if each row is its own.
        size: The number of real rows. They come first.
    """

    y: np.ndarray
    x: np.ndarray
    masks: np.ndarray
    pattern: np.ndarray
    count: np.ndarray
    group: np.ndarray | None
    size: int

    @property
    def chunks(self) -> int:
        return math.ceil(len(self.count) / CHUNK)

    @cached_property
    def blocks(self) -> list[slice]:
        """Of the series. What is computed for the cells of one stays in the cache."""
        count = round(len(self.y) / np.clip(_BLOCK_CELLS // len(self.count), *_BLOCK_SERIES))
        size = whole_tiles(math.ceil(len(self.y) / max(1, count)))
        return [slice(first, first + size) for first in range(0, len(self.y), size)]

    @cached_property
    def live(self) -> np.ndarray:
        """(rows,) 1 for a real row and 0 for padding."""
        return (np.arange(self.y.shape[1]) < self.size).astype(float)

    @cached_property
    def observed(self) -> np.ndarray:
        """(series, groups) bool."""
        return np.take(self.masks, self.pattern, axis=1)

    @cached_property
    def series_count(self) -> np.ndarray:
        """(series,) the observations of each series."""
        counts = np.bincount(self.pattern, self.count, self.masks.shape[1])
        return np.einsum("jm,m->j", self.masks, counts)

    @cached_property
    def membership(self) -> np.ndarray | None:
        """(groups, patterns) indicator, if summing by it is quicker than using every group."""
        patterns = self.masks.shape[1]
        pays = patterns * (1 / len(self.count) + 1 / len(self.y)) < 1
        return (self.pattern[:, None] == np.arange(patterns)).astype(float) if pays else None

    @cached_property
    def starts(self) -> np.ndarray:
        """Each real group's first row, and then `size`."""
        return np.cumsum(np.r_[0, self.count[self.count > 0].astype(np.intp)])

    @cached_property
    def group_of(self) -> np.ndarray:
        """`group`, also where each row is its own."""
        return (np.arange(len(self.live)) if self.group is None else self.group).astype(np.uint32)

    @cached_property
    def _indicator(self) -> np.ndarray | None:
        if self.group is None or len(self.count) > _FEW_GROUPS:
            return None
        return np.equal.outer(self.group, np.arange(len(self.count))).astype(float)

    def expand(self, values: np.ndarray) -> np.ndarray:
        """From (..., groups) to (..., rows)."""
        return values if self.group is None else np.take(values, self.group, axis=-1)

    def total(self, values: np.ndarray) -> np.ndarray:
        """Sums from (..., rows) to (..., groups). The values must be zero on the padding."""
        if self.group is None:
            return values
        if self._indicator is not None:
            return values @ self._indicator
        result = np.zeros((*values.shape[:-1], len(self.count)))
        result[..., : len(self.starts) - 1] = np.add.reduceat(values, self.starts[:-1], axis=-1)
        return result


def _padded(values: np.ndarray, size: int, **how: object) -> np.ndarray:
    widths = [(0, size - len(values))] + [(0, 0)] * (values.ndim - 1)
    return np.pad(values, widths, **how)  # type: ignore[call-overload]


def whole_tiles(count: int, chunks: int = 1) -> int:
    """`count`, rounded up so that each of `chunks` equal parts fills its tiles."""
    return chunks * WIDTH * math.ceil(count / chunks / WIDTH)


def arrange(y: np.ndarray, x: np.ndarray, coordinates: np.ndarray) -> GroupedRows:
    """Sort, group and pad. Rows with equal `coordinates` look the same to the kernel."""
    seen = np.isfinite(y)
    source = np.flatnonzero(seen.any(axis=1))
    known: dict[bytes, int] = {}
    bits = np.packbits(seen[source], axis=1)
    pattern = np.array([known.setdefault(row.tobytes(), len(known)) for row in bits])
    masks = np.zeros((y.shape[1], len(known) + 1), bool)
    masks[:, :-1] = seen[source[np.unique(pattern, return_index=True)[1]]].T

    keys = np.column_stack([coordinates[source], pattern])
    order = np.lexsort(keys.T[::-1])
    source, pattern, keys = source[order], pattern[order], keys[order]
    opens = np.r_[True, (keys[1:] != keys[:-1]).any(axis=1)]
    grouped = opens.sum() * _WORTH_GROUPING <= len(source)
    first = np.flatnonzero(opens) if grouped else np.arange(len(source))
    groups = whole_tiles(len(first), math.ceil(len(first) / CHUNK))
    rows = whole_tiles(len(source)) if grouped else groups
    count = np.diff(first, append=len(source))
    values = np.zeros((y.shape[1], rows))
    values[:, : len(source)] = np.nan_to_num(y[source], copy=False).T
    return GroupedRows(
        y=values,
        x=_padded(x[source[first]], groups, mode="edge"),
        masks=masks,
        pattern=_padded(pattern[first], groups, constant_values=len(known)),
        count=_padded(count.astype(float), groups),
        group=_padded(np.cumsum(opens) - 1, rows, mode="edge") if grouped else None,
        size=len(source),
    )


@cache
def triangle(size: int) -> tuple[np.ndarray, ...]:
    """The rows and the columns of a packed lower triangle."""
    return np.tril_indices(size)


def times(matrices: np.ndarray, vectors: np.ndarray, rows: GroupedRows | None = None) -> np.ndarray:
    """A v at each point, for stacks shaped (m, n, points) and (n, points).

    With `rows`, here and below, there is a matrix for each group and a vector for each row.
    """
    if rows is None or rows.group is None:
        return apply(matrices, vectors[:, None])
    return map_rows(TIMES, matrices, vectors[:, None], rows.starts)[:, 0]


def transposed_times(
    matrices: np.ndarray, vectors: np.ndarray, rows: GroupedRows | None = None
) -> np.ndarray:
    """Aᵀ v at each point."""
    return times(matrices.transpose(1, 0, 2), vectors, rows)


def under(
    lower: np.ndarray, vectors: np.ndarray, rows: GroupedRows, transposed: bool = False
) -> np.ndarray:
    """lower⁻¹ v, or lower⁻ᵀ v, at each point."""
    if rows.group is None:
        return solve(lower, vectors[:, None], transposed)[:, 0]
    how = (BACKWARD, lower.transpose(1, 0, 2)) if transposed else (FORWARD, lower)
    return map_rows(*how, vectors[:, None], rows.starts)[:, 0]


def pair_totals(vectors: np.ndarray, weight: np.ndarray, rows: GroupedRows) -> np.ndarray:
    """Σ weight·v vᵀ over each group's rows, as packed lower triangles."""
    if rows.group is None:
        return pair_products(vectors, weight)
    return sum_pairs(vectors[:, None], weight, rows.starts, len(rows.count))
