"""Which variables of a Dataset are series, and which names the results need for themselves."""

import warnings
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd
import xarray as xr

from covreg_xr.data.conventions.roles import auxiliaries
from covreg_xr.data.labels import holds_dates, listed
from covreg_xr.errors import CovRegError, CovRegWarning

RESULT_NAMES = frozenset({"chain", "draw", "hdi", "quantile", "mode"})
# The summaries of a fit keep only the `by` dimensions, so only those can clash with these.
SUMMARY_NAMES = frozenset({
    "quantity", "kind", "watched", "rhat", "ess_bulk", "ess_tail", "prob", "lag", "coverage",
    "count", "residual_quantile", "normal_quantile", "excess_kurtosis", "serial_correlation",
    "serial_correlation_se", "rank", "factors", "background", "mean_rank", "sweeps", "dof",
})  # fmt: skip
MODE_NAMES = frozenset({"pattern", "eigenvalue", "variance_share"})
_NUMBERS = ("floating", "integer", "mixed-integer-float", "decimal")


def holds_numbers(array: xr.DataArray) -> bool:
    if array.dtype == object and array.chunks is None:
        return pd.api.types.infer_dtype(array.values.ravel(), skipna=True) in _NUMBERS
    return array.dtype.kind in "fiu"


def as_floats(array: xr.Variable) -> np.ndarray:
    values = array.values
    if values.dtype == object:
        values = np.where(pd.isna(values), np.nan, values)
    return np.asarray(values, dtype=float)


def measurements(data: xr.Dataset) -> list[Hashable]:
    """The numeric variables that do not merely describe another."""
    others = auxiliaries(data)
    return [name for name, one in data.items() if name not in others and holds_numbers(one)]


def reasons_left_out(
    data: xr.Dataset, dims: tuple[str, ...], predictors: Iterable[str]
) -> dict[Hashable, str]:
    """Why each variable that is neither a series nor a predictor is not a series."""
    reasons = auxiliaries(data)
    for name, array in data.data_vars.items():
        if not holds_numbers(array):
            reasons.setdefault(name, "times" if holds_dates(array) else "not numbers")
        elif absent := [dim for dim in dims if dim not in array.dims]:
            reasons.setdefault(name, f"not on {', '.join(absent)}")
    taken = set(predictors)
    return {name: reasons[name] for name in data.data_vars if name in reasons and name not in taken}


def series_variables(
    data: xr.Dataset, dims: tuple[str, ...], predictors: Iterable[str]
) -> tuple[Hashable, ...]:
    taken = set(predictors)
    for name, array in data.items():
        if array.dtype.kind == "c" and set(dims) <= set(array.dims):
            raise CovRegError(
                f"{name!r} is complex. Fit its real and imaginary parts as two series."
            )
    numeric = [name for name in measurements(data) if name not in taken]
    reasons = reasons_left_out(data, dims, taken)
    series = tuple(name for name in numeric if name not in reasons)
    if not series:
        why = "".join(f" {name!r}: {reason}." for name, reason in list(reasons.items())[:8])
        raise CovRegError(
            f"There is nothing to fit: a series must hold numbers, lie on {listed(dims)} and not "
            f"be a predictor, and none of {listed(data.data_vars)} does.{why} Convert text with "
            ".astype(float), or change dims=."
        )
    if partly := [n for n in numeric if n not in series and set(dims) & set(data[n].dims)]:
        warnings.warn(
            f"Left out of the fit: {listed(partly)}, on only some of the sample dimensions "
            f"({listed(dims)}). Drop them, or name them in x= if they are predictors.",
            CovRegWarning,
            stacklevel=4,
        )
    return series


def require_free(needed: Iterable[Hashable], used: Iterable[Hashable], why: str) -> None:
    for name in set(needed) & set(used):
        raise CovRegError(
            f"The name {name!r} is one that the results need ({why}). Rename it first: "
            f"data.rename({{{name!r}: {f'{name}_'!r}}})."
        )


def require_unique_labels(data: xr.Dataset, dims: Iterable[Hashable]) -> None:
    for dim in dims:
        if dim in data.indexes and not (labels := data.indexes[dim]).is_unique:
            raise CovRegError(
                f"The dimension {dim!r} has duplicate labels: "
                f"{listed(labels[labels.duplicated()].unique())}. Give each its own label, or "
                f"keep the first with data.drop_duplicates({dim!r})."
            )
