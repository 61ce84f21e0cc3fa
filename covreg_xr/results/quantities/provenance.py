"""The attributes that say where a result came from, once it has left its fit."""

from __future__ import annotations

import functools
from importlib.metadata import version

from covreg_xr.results.contents import FitContents
from covreg_xr.results.indices.moments import IndexedGroup


@functools.cache
def _source() -> str:
    return f"covreg-xr {version('covreg-xr')}"


def provenance(contents: FitContents) -> dict[str, str]:
    """The indices `of`, `against` and `given` in words, the `model`, and CF's `source`."""
    group = contents.groups[0]
    indices = group.described if isinstance(group, IndexedGroup) else {}
    fitted = f"covreg-xr {', '.join(contents.releases)}" if contents.releases else _source()
    source = _source() + f", from a fit by {fitted}" * (fitted != _source())
    return indices | {"model": repr(contents.model), "source": source}
