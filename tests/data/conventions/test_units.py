"""New data are converted to the fit's units, or refused by name."""

import numpy as np
import pint
import pytest
import xarray as xr

import covreg_xr as cx
from covreg_xr.data.conventions.units import conversion

Quantity = pint.UnitRegistry(force_ndarray_like=True).Quantity


@pytest.fixture(scope="module")
def kelvin(make_series):
    data = (make_series() + 285).assign_attrs(units="K")
    data[5, 1] = np.nan
    return data.assign_coords(height=("time", 100.0 * np.arange(40), {"units": "m"}))


@pytest.fixture(scope="module")
def fit(kelvin, fit_barely):
    return fit_barely(kelvin, x="height")


def test_new_data_in_other_units(fit, kelvin):
    fahrenheit = (1.8 * kelvin - 459.67).assign_attrs(units="degrees F")
    celsius = kelvin.copy(data=Quantity(kelvin.values - 273.15, "degC")).drop_attrs(deep=False)
    for data in (fahrenheit, celsius):
        np.testing.assert_allclose(fit.log_score(data), fit.log_score(kelvin), rtol=1e-5)
    filled = fit.impute(fahrenheit)
    xr.testing.assert_identical(filled.where(kelvin.notnull()), fahrenheit)
    np.testing.assert_allclose(filled, 1.8 * fit.impute() - 459.67, rtol=1e-6)
    np.testing.assert_allclose(fit.impute(fahrenheit, "sd"), 1.8 * fit.impute(stat="sd"), rtol=1e-4)
    assert fit.impute(fahrenheit, "hdi").dims == ("time", "region", "hdi")


def test_predictors_in_other_units(fit, kelvin):
    kilometres = (kelvin.height / 1000).assign_attrs(units="km")
    data = kelvin.assign_coords(height=kilometres)
    np.testing.assert_allclose(fit.log_score(data), fit.log_score(kelvin), rtol=1e-5)
    for at in ({"height": Quantity([0.3], "km")}, {"height": kilometres[3:4]}, data[3:4]):
        np.testing.assert_allclose(fit.variance(at=at), fit.variance()[3:4], rtol=1e-5)


@pytest.mark.parametrize("units", ["m s-1", "furlongs per zork", "9**9**9**9"])
def test_units_that_do_not_convert_are_refused_by_name(fit, kelvin, units):
    with pytest.raises(cx.CovRegError, match=r"'cases' is in .*cannot be converted to 'K'"):
        fit.log_score(kelvin.assign_attrs(units=units))


def test_anomalies_are_not_moved_by_273(fit, kelvin):
    with pytest.raises(cx.CovRegError, match="anomalies"):
        fit.impute(kelvin.assign_attrs(units="degC"))
    marked = kelvin.assign_attrs(units="degC", units_metadata="temperature: difference")
    np.testing.assert_array_equal(fit.log_score(marked), fit.log_score(kelvin))


@pytest.mark.filterwarnings("error::pint.UnitStrippedWarning")
def test_results_of_pint_input_carry_units(fit, kelvin, fit_barely):
    data = kelvin.drop_attrs(deep=False).copy(data=Quantity(kelvin.values, "kelvin"))
    own = fit_barely(data, x="height")
    xr.testing.assert_identical(own.variance(), fit.variance())
    assert (own.variance().units, own.mean().units, own.impute().units) == ("K^2", "K", "K")


@pytest.mark.parametrize(
    ("given", "wanted", "expected"),
    [
        ("hPa", "Pa", (100, 0)),
        ("mb", "Pa", (100, 0)),
        ("°C", "degK", (1, 273.15)),
        ("g m-2 s-1", "kg/m2/s", (1e-3, 0)),
        ("mm day-1", "m.d-1", (1e-3, 0)),
        ("%", "1", (0.01, 0)),
        ("0.1 mm", "mm", (0.1, 0)),
        ("1e-3", "1", (1e-3, 0)),
        ("m s**-1", "m/s", None),
        ("degrees_Celsius", "C", None),
        ("PSU", "psu", None),
        ("", "K", None),
    ],
)
def test_spellings(given, wanted, expected):
    found = conversion("a", {"units": given}, {"units": wanted})
    assert found == (expected and pytest.approx(expected))
