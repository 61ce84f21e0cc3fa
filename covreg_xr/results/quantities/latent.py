"""The labels of results that involve series with rank margins."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr

from covreg_xr.results.contents import FitContents


def labelled_as_scores(
    result: xr.DataArray, contents: FitContents, sides: Sequence[xr.Variable] = ()
) -> xr.DataArray:
    """`result`, said to be of latent scores, which have no units, if any of its series is ranked.

    Args:
        sides: The numbers of its first and second series. Default: it involves every series.
    """
    if not contents.ranked.any():
        return result
    ranked = np.append(contents.ranked, True)  # indices come after the series, and may hold any
    marks = [side.copy(data=ranked.take(side.values, mode="clip")) for side in sides]
    if marks and not any(one.any() for one in marks):
        return result
    result = result.copy(deep=False)
    for name, own in zip(("units", "units2"), marks, strict=False):
        if name in result.coords and "units" not in contents.layout.data.coords:
            units = result[name].variable
            own = own.all([dim for dim in own.dims if dim not in units.dims])
            result = result.assign_coords({name: units.where(~own, "1")})
    only_scores = all(one.all() for one in marks) if marks else contents.ranked.all()
    result.attrs["long_name"] += (
        " of latent normal scores"
        if only_scores
        else ", with ranked series as latent normal scores"
    )
    if only_scores:
        result.attrs["units"] = "1"
    elif result.attrs.get("units") != "1":
        result.attrs.pop("units", None)
    return result
