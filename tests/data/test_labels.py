"""Labels survive the way to arrays and back, over dimensions × index types × gaps × Dask."""

import numpy as np
import pandas as pd
import xarray as xr
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from covreg_xr.data.layout import build_layout
from covreg_xr.data.stacking import stack_fitted, stack_new
from covreg_xr.results.storage import codec

INDEXES = {
    "none": None,
    "integers": lambda n: pd.Index(np.arange(n) * 3 - 2),
    "floats": lambda n: pd.Index(np.linspace(0.1, 1, n, dtype="float32")),
    "text": lambda n: pd.Index([f"é {i}" for i in range(n)]),
    "dates": lambda n: pd.date_range("2020-02-27", periods=n, unit="s"),
    "zoned": lambda n: pd.date_range("2020-03-28", periods=n, tz="Europe/Paris"),
    "360_day": lambda n: xr.date_range("2020-02-28", periods=n, calendar="360_day"),
    "multi": lambda n: pd.MultiIndex.from_arrays([np.arange(n) // 2, list("xyxy")[:n]]),
}


@st.composite
def inputs(draw):
    """Data whose values all differ, with the names of their sample and `by` dimensions."""
    dims = ["t", "u"][: draw(st.integers(1, 2))]
    own, by = ["a", "b"][: draw(st.integers(0, 2))], ["g"][: draw(st.integers(0, 1))]
    sizes = {dim: draw(st.integers(2 if dim in dims else 1, 4)) for dim in dims + own + by}
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    data = xr.Dataset()
    for number in range(draw(st.integers(1, 3))):
        on = draw(st.permutations(dims + by + own[draw(st.integers(0, 1)) if number else 0 :]))
        values = rng.standard_normal([sizes[dim] for dim in on]) + 100 * number
        values.flat[rng.choice(values.size, values.size // 5)] = np.nan
        data[f"v{number}"] = on, values
    for dim, size in sizes.items():
        if (make := INDEXES[draw(st.sampled_from(list(INDEXES)))]) is None:
            continue
        index = make(size)[rng.permutation(size)]
        if isinstance(index, pd.MultiIndex):
            index = index.set_names([f"{dim}_major", f"{dim}_minor"])
            data = data.assign_coords(xr.Coordinates.from_pandas_multiindex(index, dim))
        else:
            data = data.assign_coords({dim: index})
    data = data["v0"] if draw(st.booleans()) else data
    return data.chunk() if draw(st.booleans()) else data, dims, by


@seed(0)
@settings(max_examples=100, deadline=None, database=None)
@given(inputs())
def test_stacking_and_storing_are_reversible(case):
    data, dims, by = case
    layout = build_layout(data, dims, by=by)
    stack = stack_fitted(layout)
    xr.testing.assert_identical(layout.as_input(stack.unstack(stack.y[..., None], {})), data)

    turned = data.isel(
        {dim: slice(None, None, -1) for dim in layout.series.input_dims if dim in data.coords}
    )
    again = stack_new(layout, turned.transpose(*list(data.dims)[::-1]))
    np.testing.assert_array_equal(again.y, stack.y)
    np.testing.assert_array_equal(again.x, stack.x)

    entries, arrays = codec.encode(layout.data, {})
    xr.testing.assert_identical(
        codec.decode(entries, xr.DataTree.from_dict({"input": arrays})), layout.data
    )


@seed(0)
@settings(max_examples=25, deadline=None, database=None)
@given(case=inputs())
def test_results_carry_the_inputs_labels(fit_quickly, case):
    data, dims, by = case
    fit = fit_quickly(data, dims, by=by, draws=2, tune=2, chains=1)
    xr.testing.assert_identical(fit.data, data)
    xr.testing.assert_equal(fit.impute().where(data.notnull()), data)
    mean, covariance = fit.mean(), fit.covariance()
    twins = tuple(f"{dim}2" for dim in fit.series_dims)
    assert covariance.dims == (*by, *dims, *fit.series_dims, *twins)
    for dim in set(mean.dims) & set(data.dims):
        assert (dim in mean.coords) == (dim in data.coords)
        assert mean.get_index(dim).equals(data.get_index(dim))
    for dim, twin in zip(fit.series_dims, twins, strict=True):
        assert covariance.get_index(twin).equals(mean.get_index(dim))
    if "variable" in mean.coords:
        level = xr.DataArray(
            [100 * int(name[1]) for name in mean["variable"].values], dims=mean["variable"].dims
        )
        assert not (abs(mean - level) > 50).any()
