"""Real NetCDF files fit as they are, and the results line up with them."""

import numpy as np
import pytest
import xarray as xr


@pytest.mark.parametrize("folder", ["ahccd_stations", "era5_cities", "ersst_v5", "kaplan_sst"])
@pytest.mark.slow
def test_results_align_with_the_input(data_dir, fit_quickly, folder):
    (path,) = (data_dir / folder).glob("*.nc")
    with xr.open_dataset(path) as data:
        fit = fit_quickly(data, draws=4, tune=4, chains=1)
        mean, variance = fit.mean(), fit.variance()
        for name, array in data.data_vars.items():
            own = {"variable": name} if "variable" in mean.dims else {}
            values, centre, spread = xr.align(array, mean.sel(own), variance.sel(own), join="exact")
            assert set(centre.dims) == set(spread.dims) == set(values.dims)
            known = values.notnull().any("time")
            assert (np.isfinite(centre) == known).all()
            assert ((spread > 0) == (values.max("time") > values.min("time"))).all()
            # Series in the wrong places or units would miss by many standard deviations.
            miss = abs(centre.mean("time") - values.mean("time")) / values.std("time")
            assert miss.where(spread.min("time") > 0).median() < 0.5
