import pickle

import numpy as np
import pytest
import xarray as xr

import covreg_xr as cx


def test_settings_repeat_the_fit(make_series, fit_quickly):
    fit = fit_quickly(make_series(), seed=None, start="prior")
    assert fit.settings["start"] == "prior" and fit.settings["dims"] == fit.sample_dims == ("time",)
    again = fit_quickly(fit.data, model=fit.model, **fit.settings)
    xr.testing.assert_identical(again.covariance(stat="draws"), fit.covariance(stat="draws"))


@pytest.mark.parametrize(
    ("model", "factors"),
    [(cx.Model(rank=2, mean="zero"), 2), (cx.Model.paper(rank=2, factors=3, mean="zero"), 3)],
)
def test_sizes_are_reported(make_series, fit_quickly, model, factors):
    sizes = fit_quickly(make_series(), model=model).sizes
    expected = {"rank": 2, "factors": factors, "background": 0, "mean_rank": 0, "sweeps": 1}
    assert {name: int(size) for name, size in sizes.items()} == expected | {"effective_points": 40}


def test_the_default_model_is_the_same_in_any_units(make_series, fit_quickly):
    data = make_series()
    unit = xr.DataArray([1e-3, 1, 30, 1e4], data.region.coords)
    own = fit_quickly((data + 5) * unit, model=cx.Model(standardize=False))
    np.testing.assert_allclose(own.variance() / unit**2, fit_quickly(data).variance(), 1e-3)


def test_thin_takes_an_even_subset_of_each_chain(fit):
    thin = fit.thin(6)
    assert (thin.chains, thin.draws) == (2, 3) and fit.thin(1000) is fit
    for quantity in ("covariance", "mean"):
        found, whole = (getattr(one, quantity)(stat="draws") for one in (thin, fit))
        np.testing.assert_allclose(found, whole.isel(draw=slice(2, None, 4)), 1e-5, 1e-6)
    with pytest.raises(cx.CovRegError, match="draws must be"):
        fit.thin(0)


def test_changing_a_result_does_not_change_the_fit(small_fit):
    before = repr(small_fit)
    small_fit.diagnostics().rhat[:] = 9
    small_fit.check().coverage[:] = 0
    small_fit.impute()[:] = 0
    small_fit.variance().time.attrs["mark"] = 1
    assert repr(small_fit) == before and small_fit.data.std() > 0
    assert "mark" not in small_fit.variance().time.attrs
    with pytest.raises(ValueError, match="copy"):
        small_fit.data[0, 0] = 0


def test_a_fit_can_be_sent_to_another_process(small_fit):
    xr.testing.assert_identical(pickle.loads(pickle.dumps(small_fit)).mean(), small_fit.mean())


def test_the_repr_says_what_was_fitted_and_how_it_went(small_fit):
    for text in (" ".join(repr(small_fit).split()), small_fit._repr_html_()):
        for part in ("60 points", "5 series", "Model()", "2 chains of 20 draws", "Time taken"):
            assert part in text
        assert "worst R-hat" in text and "Run longer" in text


def test_labels_stay_text(make_series, fit_quickly):
    tag = "<img src=x onerror=alert(1)>\x1b[2J"
    data = make_series().assign_coords(region=[tag + str(i) for i in range(4)])
    fit = fit_quickly(data.rename(time=tag), tag)
    assert "<img" not in fit._repr_html_() and "&lt;img" in fit._repr_html_()
    assert "\x1b" not in repr(fit)
