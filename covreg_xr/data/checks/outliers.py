"""Values that cannot belong to their series: codes for a gap, and lone spikes."""

import re

import numpy as np
from scipy.special import logsumexp, softmax

# How many times the range of all other values a suspect lies beyond them: any value, and one that
# is written like a code. Normal values span about 6 standard deviations.
_FAR, _FAR_FOR_A_CODE = 10.0, 1.0
_CODE = re.compile(r"-?(9{2,}(\.9+)?|9{3,}0+|8{3,}(\.8+)?|7{3,}|3276[678]|65535)")
# Tails are heavy if the range is this many times that of the central 80%. A normal's is under 3.5.
_HEAVY = 5.0
# The chance of a false spike in a whole data set.
_FALSE_ALARM = 0.005
# A spike is at least this many s.d., and this many times the next value. This share may be spikes.
_LEAST_SPIKE, _BREAK, _MOST_SPIKES = 7.0, 1.3, 0.02
# A tail holds this many times √n values.
_TAIL = 6
# Its shapes, and the scale of their exponential prior. Daily rain has about 0.1, and returns 0.3.
_SHAPES, _TYPICAL_SHAPE = np.linspace(-0.25, 1.5, 36)[:, None] + 1e-3, 0.25
_NORMAL_SHAPE = -0.05
# The like series that are asked, the most that their tails count as, and the odds of another shape.
_WITNESSES, _POOLED, _APART = 8, 3, 0.05
# A spike is real if one of them is this share as extreme in the same row.
_SHARED = 1 / 3
_LEAST_OTHERS = 8
_BLOCK_SIZE = 2**22


def _is_code(value: float) -> bool:
    return bool(abs(value) >= 1e15 or _CODE.fullmatch(f"{value:.7g}"))


def _clean_range(ordered: np.ndarray) -> tuple[float, float]:
    """The least and greatest of a series' sorted values that are not suspect.

    The range grows from the middle of the distinct values, so that a code which is most of the
    series is still found, until only long jumps lead further.
    """
    distinct, counts = np.unique(ordered, return_counts=True)
    last = len(distinct) - 1
    plain = np.flatnonzero([not _is_code(value) for value in distinct[:_LEAST_OTHERS]])
    if last >= _LEAST_OTHERS:
        low, high = last // 4, last - last // 4
    elif len(plain) > 1:
        low, high = plain[0], plain[-1]
    else:
        return -np.inf, np.inf
    while True:
        width, before = distinct[high] - distinct[low], (low, high)
        others = ordered[(ordered >= distinct[low]) & (ordered <= distinct[high])]
        # Dry days, ice and heavy tails leave no scale against which a storm could be called far.
        is_flat = last < _LEAST_OTHERS or 2 * counts[low : high + 1].max() > len(others)
        is_flat |= width > _HEAVY * np.ptp(others[[len(others) // 10, -1 - len(others) // 10]])
        for step in (-1, 1):
            end = low if step < 0 else high
            while 0 <= end + step <= last:
                jump = abs(distinct[end + step] - distinct[end]) / width
                if jump > _FAR_FOR_A_CODE and (
                    _is_code(distinct[end + step]) or (jump > _FAR and not is_flat)
                ):
                    break
                end += step
            low, high = (end, high) if step < 0 else (low, end)
        if (low, high) == before:
            enough = len(others) >= _LEAST_OTHERS
            return (distinct[low], distinct[high]) if enough else (-np.inf, np.inf)


def far_values(y: np.ndarray) -> np.ndarray:
    """Which cells of `y`, (points, series), lie far beyond the range of their series' others."""
    cells = np.zeros(y.shape, dtype=bool)
    step = max(1, _BLOCK_SIZE // len(y))
    for start in range(0, y.shape[1] if len(y) > _LEAST_OTHERS else 0, step):
        block = np.array(y[:, start : start + step].T, order="C")
        block[np.isinf(block)] = np.nan
        block.sort(axis=1)
        jumps = np.diff(block, axis=1)
        # A suspect makes one jump between sorted values a large part of their whole range.
        worth_a_look = 4 * np.fmax.reduce(jumps, axis=1) > np.nansum(jumps, axis=1)
        for column in np.flatnonzero(worth_a_look).tolist():
            low, high = _clean_range(block[column][~np.isnan(block[column])])
            values = y[:, start + column]
            cells[:, start + column] = ((values < low) | (values > high)) & np.isfinite(values)
    # A code that stands out in one series is a code too in those whose wide range hides it.
    values, counts = np.unique(y[cells], return_counts=True)
    codes = values[(counts > 1) & ((values <= -99) | (values >= 999))]
    if len(codes):
        lowest, highest = np.fmin.reduce(y), np.fmax.reduce(y)
        for end in (lowest, highest):
            cells |= (y == end) & np.isin(end, codes) & (lowest < highest)
    return cells


class _Tail:
    """The largest of some `sizes`, which descend, as a generalised Pareto tail.

    Attributes:
        evidence: (shapes,) the log likelihood, with the scale integrated out.
    """

    def __init__(self, sizes: np.ndarray) -> None:
        self._length = int(min(0.8 * len(sizes), _TAIL * len(sizes) ** 0.5))
        self._threshold = sizes[self._length] if len(sizes) else 0
        excess = sizes[: self._length] - self._threshold
        self._scales = excess.sum() / max(self._length, 1) * np.geomspace(0.1, 2.5, 30) + 1e-300
        each = (1 + _SHAPES[..., None]) * self._log_survival(excess) - np.log(self._scales[:, None])
        self._logs = each.sum(axis=2)
        self.evidence = logsumexp(self._logs, axis=1)

    def _log_survival(self, excess: np.ndarray, shapes: np.ndarray = _SHAPES) -> np.ndarray:
        """(shapes, scales, excesses)."""
        ratio = np.minimum(excess, 1e30 * self._scales[:, None]) / self._scales[:, None]
        return -np.log((1 + shapes[..., None] * ratio).clip(1e-300)) / shapes[..., None]

    def exceedances(self, size: float, log_prior: np.ndarray) -> float:
        """How many values are expected to reach `size`, under this prior of the shape.

        A tail that is heavier than a normal's is seen beside noise, and is heavier still far out.
        """
        shapes = _SHAPES + (_SHAPES - _NORMAL_SHAPE).clip(0)
        survival = np.exp(self._log_survival(np.array([size - self._threshold]), shapes)[..., 0])
        return float(self._length * (softmax(self._logs + log_prior[:, None]) * survival).sum())


def _departures(y: np.ndarray, peers: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """How far each value lies outside its peers' medians; and each series' s.d. about the last."""
    padded, each = np.vstack([y, np.full_like(y[:1], np.nan)]), []
    for index in peers:
        around = np.sort(padded[index], axis=1)
        count = np.count_nonzero(~np.isnan(around), axis=1, keepdims=True)
        middle = np.take_along_axis(around, np.hstack([(count - 1) // 2, count // 2]), axis=1)
        each.append(y - (middle[:, 0] + middle[:, 1]) / 2)
    ordered, seen = np.sort(np.abs(each[-1]), axis=0), (~np.isnan(each[-1])).sum(axis=0)
    spread = ordered[(0.9 * seen).astype(int), np.arange(len(seen))] / 2
    return np.fmax(np.fmax(np.fmin.reduce(each), -np.fmax.reduce(each)), 0), spread


def _rough_departures(y: np.ndarray, peers: list[np.ndarray]) -> np.ndarray:
    """Those from the nearest peers alone, over their average."""
    count = np.count_nonzero(~np.isnan(y), axis=0).clip(1)
    y = np.vstack([y - np.nansum(y, axis=0) / count, np.full_like(y[:1], np.nan)])
    sizes = np.fmin.reduce([np.abs(y[:-1] - y[index[:, 0]]) for index in peers])
    sizes = np.nan_to_num(np.where(np.isnan(sizes), np.abs(y[:-1]), sizes), copy=False)
    return (sizes / (sizes.sum(axis=0) + 1e-300) * count).astype(np.float32)


def _descending(sizes: np.ndarray) -> np.ndarray:
    return -np.sort(-sizes[sizes > 0])


def spikes(y: np.ndarray, peers: list[np.ndarray], tests: int) -> np.ndarray:
    """Which cells of `y`, (points, series), hold a value that nothing bears out.

    Such a value is far from each kind of its peers, by more than its series' tail allows, and no
    like series is extreme in the same row. The tail probably has the shape of those series' tails.

    Args:
        peers: For each kind, (points, any): the rows whose values should be like each row's, or −1.
        tests: The number of series among which the chance of a false alarm is shared.
    """
    cells, step = np.zeros(y.shape, bool), max(1, _BLOCK_SIZE // 8 // len(y))
    blocks = [slice(j, j + step) for j in range(0, y.shape[1], step)]
    rough = np.hstack([_rough_departures(y[:, block], peers) for block in blocks])
    asked, prior = np.flatnonzero(rough.max(axis=0) > _LEAST_SPIKE), -_SHAPES[:, 0] / _TYPICAL_SHAPE
    for series in filter(len, (asked[block] for block in blocks)):
        departures, spread = _departures(y[:, series], peers)
        for k in np.flatnonzero((spread > 0) & (departures.max(axis=0) > _LEAST_SPIKE * spread)):
            j, sizes = series[k], _descending(departures[:, k])
            # Spikes would hide each other, so all that lie above a break are judged together.
            top = sizes[: (2 + int(_MOST_SPIKES * len(sizes))) * (len(sizes) > _LEAST_OTHERS)]
            breaks = (top[:-1] > _BREAK * top[1:]) & (top[:-1] > _LEAST_SPIKE * spread[k])
            if not breaks.any():
                continue
            own = np.sqrt(rough[:, j]) - np.sqrt(rough[:, j]).mean()
            like = np.argsort(-(own @ rough))[: _WITNESSES + 1]
            like = like[like != j]
            tails = [_Tail(_descending(one)) for one in _departures(y[:, like], peers)[0].T]
            pooled = sum(one.evidence for one in tails) * min(1, _POOLED / max(len(tails), 1))
            shape = np.log(softmax(prior + pooled) + _APART * softmax(prior))
            for last in np.flatnonzero(breaks)[::-1]:
                if _Tail(sizes[last + 1 :]).exceedances(top[last], shape) < _FALSE_ALARM / tests:
                    others = rough[:, like].max(axis=1, initial=0)
                    alone = others < np.maximum(_SHARED * rough[:, j], _LEAST_SPIKE)
                    cells[:, j] = alone & (departures[:, k] >= top[last])
                    break
    return cells
