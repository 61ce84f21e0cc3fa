"""What a fit says of its input, and the requests that it refuses before spending memory."""

import tracemalloc
import warnings

import holoviews as hv
import numpy as np
import pytest
import xarray as xr

import covreg_xr as cx
from covreg_xr.data.checks import reading
from covreg_xr.data.checks.outliers import far_values
from covreg_xr.data.layout import build_layout
from covreg_xr.plotting.report import save_report

BARELY = {"draws": 4, "tune": 2, "chains": 1}


@pytest.fixture
def y(make_series):
    return make_series() + 10


class Sampled(Exception):
    pass


@pytest.fixture
def stop_at_sampling(monkeypatch):
    def stop(*_, **__):
        raise Sampled

    monkeypatch.setattr("covreg_xr.fitting.sample_groups", stop)


def test_an_undeclared_code_is_named_before_sampling(y, stop_at_sampling):
    y[7, 2] = -9999
    text = r"'r02' has 1 suspect value.*-9999 at time=2020-02-23.*left out, as gaps"
    with pytest.warns(cx.CovRegWarning, match=text), pytest.raises(Sampled):
        y.covreg.fit("time")


def test_a_code_gives_the_clean_answer(y):
    def fit(data):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = data.covreg.fit("time", seed=0, progress=False, **BARELY)
        return found, sum("suspect" in str(one.message) for one in caught)

    y[7, 2] = -9999
    (dirty, warned), (clean, _) = fit(y), fit(y.where(y > 0))
    xr.testing.assert_identical(dirty.covariance(), clean.covariance())
    assert warned == 1 and "suspect" in dirty.warnings[0] and dirty.data[7, 2] == -9999


@pytest.mark.parametrize(
    "codes", [[-9999], [999.9], [-99], [1e20], [500], [-9999] * 150, [-9999, -8888, 9999, 1e36]]
)
def test_suspects_are_found(codes):
    values = np.random.default_rng(0).normal(10, 3, (200, 3))
    values[: len(codes), 1], values[-5:] = codes, np.nan
    np.testing.assert_array_equal(
        np.argwhere(far_values(values)), [(i, 1) for i in range(len(codes))]
    )


def test_a_code_is_found_among_few_values_and_in_a_wide_range():
    rng = np.random.default_rng(0)
    values = np.column_stack([rng.integers(0, 2, 50), rng.uniform(0, 5000, 50)])
    values[:3] = -999
    np.testing.assert_array_equal(far_values(values), values == -999)


def test_skewed_and_heavy_tailed_series_are_not_suspect():
    rng, shape = np.random.default_rng(0), (300, 40)
    kinds = [
        rng.standard_t(3, shape),
        rng.lognormal(0, 1, shape),
        rng.gamma(0.2, 20, shape) * (rng.random(shape) < 0.03),
        np.maximum(-1.8, rng.normal(-4, 1, shape)),
        rng.poisson(0.05, shape),
        rng.integers(0, 2, shape) * 1000,
    ]
    assert not far_values(np.hstack(kinds)).any()


def test_a_suspect_predictor(y):
    data = y.assign_coords(age=("time", np.append(np.arange(39), -999)))
    (doubt,) = reading.doubts(build_layout(data, "time", "age"))
    assert doubt.startswith("The predictor 'age' has 1 suspect value")


def test_the_summary_says_how_the_input_was_read(y, fit_quickly, tmp_path):
    y[:, 0], y[:3, 1] = np.nan, -1
    data = y.assign_attrs(nodata=-1).to_dataset().assign(area=y[0].drop_vars("time"))
    fit = fit_quickly(data, **BARELY)
    fit.save(tmp_path / "fit.nc")
    text = " ".join(repr(cx.load(tmp_path / "fit.nc")).split())
    for row in (
        "Series: cases (K); region r00, r01, r02, r03",
        "Predictors: time (2020-01-05 to 2020-10-04)",
        "Gaps: 3 of 120 values (2.5%)",
        "Left out: 'area' (not on time); 'r00' (empty)",
        "Decoded: 'cases' has gaps in place of 3 values (nodata -1).",
    ):
        assert row in text


def test_a_name_with_a_slash(y, fit_quickly, tmp_path):
    data = xr.Dataset({"a/b": y, "a_b": -(y**2), "wind (m/s)": ("time", np.sin(np.arange(40)))})
    fit = fit_quickly(data, x="wind (m/s)", **BARELY)
    tree = fit.to_datatree()
    np.testing.assert_array_equal(tree["constant_data"]["wind (m_s)"], data["wind (m/s)"])
    np.testing.assert_array_equal(tree["observed_data"]["a_b_"], y)
    hv.render(fit.plot.trace())
    save_report(fit, tmp_path / "report.html")
    assert "wind (m/s)" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_length_scales_of_many_predictors_are_learned(y, fit_quickly):
    rng, names = np.random.default_rng(0), [f"p{i}" for i in range(20)]
    data = y.assign_coords({name: ("time", rng.random(40)) for name in names})
    fit = fit_quickly(data, x=names, **BARELY)
    assert {f"covariance_{name}" for name in names} <= set(fit.length_scales())
    np.testing.assert_allclose(np.log(fit.variance().median("time") / y.var("time")), 0, atol=0.7)


def test_huge_requests_are_refused_with_their_size(y, fit_quickly, request):
    rng = np.random.default_rng(0)
    data = y.assign_coords({name: ("time", rng.random(40)) for name in "abc"})
    fit = fit_quickly(data, x=list("abc"), **BARELY)
    grid = dict.fromkeys("abc", np.linspace(0, 1, 100_000))
    tracemalloc.start()
    request.addfinalizer(tracemalloc.stop)
    for call in (fit.variance, fit.modes, fit.sample_predictive):
        for at in (grid, {"a": range(10**15), "b": 0, "c": 0}):
            with pytest.raises(cx.CovRegError, match=r"1,000,000,000,000,000 points.* GB.*fewer"):
                call(at=at)
    with pytest.raises(cx.CovRegError, match=r"GB.*fewer draws="):
        fit.sample_predictive(draws=10**14)
    assert tracemalloc.get_traced_memory()[1] < 50e6
