"""Pairs of series that are seldom observed together, and so say little of their correlation."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from covreg_xr.data.labels import counted
from covreg_xr.data.layout import Layout

# Seldom is in fewer rows than this, and than this share of the rows of the pair's shorter series.
_FEW, _SHARE = 20, 0.25
_NAMED, _BLOCK, _MOST_MASKS = 3, 512, 4096


def seldom_together(layout: Layout) -> Iterator[str]:
    """A warning that names a few such pairs. Series that have the same gaps are counted at once."""
    seen = np.concatenate([~np.isnan(layout.matrix(name)) for name in layout.variables], axis=2)
    total, examples, least = 0, list[str](), ""
    for g, own in enumerate(seen):
        counts = own.sum(axis=0)
        live = np.flatnonzero((counts > 1) & (counts < own.any(axis=1).sum()))
        if not len(live) or 2 * counts[live].min() >= own.any(axis=1).sum() + _FEW:
            continue
        masks = np.packbits(own[:, live], axis=0)
        _, first, alike = np.unique(masks, return_index=True, return_counts=True, axis=1)
        if len(first) > _MOST_MASKS:  # Only the shortest series are asked.
            kept, least = np.argsort(counts[live[first]])[:_MOST_MASKS], "At least "
            first, alike = first[kept], alike[kept]
        series, alike = live[np.sort(first)], alike[np.argsort(first)]
        masks, counts = own[:, series].astype(np.float32), counts[series]
        for start in range(0, len(series), _BLOCK):
            shared = masks[:, start : start + _BLOCK].T @ masks
            few = np.minimum(
                _FEW, _SHARE * np.minimum.outer(counts[start : start + _BLOCK], counts)
            )
            rows, columns = np.nonzero(np.triu(shared < few, start + 1))
            total += int(alike[start + rows] @ alike[columns])
            for a, b in zip(rows[: _NAMED - len(examples)], columns, strict=False):
                names = " and ".join(repr(layout.series.name(j)) for j in series[[start + a, b]])
                group = f", in {layout.group_label(g)}" * bool(layout.by)
                examples.append(f"{names} ({counted(int(shared[a, b]), 'row')}{group})")
    if total:
        yield (
            f"{least}{counted(total, 'pair')} of series {'is' if total == 1 else 'are'} seldom or "
            f"never observed together: {', '.join(examples)}"
            f"{f' and {total - len(examples):,} more' * (total > len(examples))}. The data say "
            "little of such a pair's correlation, so its interval is wide. See fit.overlap()."
        )
