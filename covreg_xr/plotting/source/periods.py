"""The `before` and `after` of a change, with their names."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from covreg_xr.data.labels import label_text
from covreg_xr.plotting.source.text import shorten


@dataclass(frozen=True)
class Period:
    """Indexers on the sample dimensions. Periods that are written alike are equal."""

    indexers: Any = field(compare=False)
    written: str = field(init=False)

    def __post_init__(self) -> None:
        with np.printoptions(threshold=2**31):
            object.__setattr__(self, "written", repr(self.indexers))

    @property
    def name(self) -> str:
        """Such as "1950–1975" or "MAM"."""
        given = self.indexers.items() if isinstance(self.indexers, Mapping) else ()
        return ", ".join(_describe(str(key), value) for key, value in given)


def _describe(key: str, value: Any) -> str:
    if isinstance(value, slice):
        labels = [one for one in (value.start, value.stop) if one is not None]
        texts = list(map(label_text, labels))
        if len(texts) == 1:
            text = f"{texts[0]} onwards" if value.stop is None else f"up to {texts[0]}"
        else:
            text = (" to " if "-" in "".join(texts) else "–").join(dict.fromkeys(texts)) or "all"
    else:
        labels = list(np.ravel(np.asarray(value)))
        text = shorten(", ".join(map(label_text, labels)), 24)
    # Dates and seasons say what they are. Numbers do not.
    is_number = any(isinstance(one, int | float | np.number) for one in labels)
    name = key.rpartition(".")[2]
    return f"{name} {text}" if is_number and name != "year" else text
