"""Values so far from the rest of their series that they are likely codes for a gap."""

from __future__ import annotations

import re

import numpy as np

# How many times the range of all other values a suspect lies beyond them: any value, and one that
# is written like a code. Normal values span about 6 standard deviations.
_FAR, _FAR_FOR_A_CODE = 10.0, 1.0
_CODE = re.compile(r"-?(9{2,}(\.9+)?|9{3,}0+|8{3,}(\.8+)?|7{3,}|3276[678]|65535)")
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
        # Dry days and ice leave no scale against which a storm or a thaw could be called far.
        is_flat = last < _LEAST_OTHERS or 2 * counts[low : high + 1].max() > len(others)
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


def find_suspects(y: np.ndarray) -> np.ndarray:
    """Which cells of `y`, (points, series), hold suspect values."""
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
