"""Every way of declaring missing and packed values gives the data that were meant."""

import netCDF4
import numpy as np
import pytest
import xarray as xr

import covreg_xr as cx
from covreg_xr.data.layout import build_layout

GAPS = np.zeros((40, 4), dtype=bool)
GAPS[[3, 11, 12, 30], :2] = True


def read(data):
    layout = build_layout(data, "time")
    # Reading again must change nothing: `fit.data` is input too.
    xr.testing.assert_identical(build_layout(layout.data, "time").data, layout.data)
    return layout.data["cases"].values


def coded(y, code, dtype=float, **attrs):
    return y.copy(data=np.where(GAPS, code, y).astype(dtype)).assign_attrs(attrs)


def test_shared_gaps_make_no_correlation(fit_quickly):
    rng = np.random.default_rng(0)
    values = rng.standard_normal((200, 2))
    values[rng.random(200) < 0.1] = -9999
    data = xr.DataArray(values, dims=("time", "band"), attrs={"_FillValue": -9999})
    fit = fit_quickly(data)
    assert abs(fit.correlation(band=0, band2=1).mean()) < 0.2
    assert "(_FillValue -9999)" in " ".join(repr(fit).split())
    xr.testing.assert_identical(fit.log_score(data), fit.log_score(fit.data))
    assert fit.impute(data).min() > -5


@pytest.mark.parametrize(
    ("code", "dtype", "attrs"),
    [
        (-9999, float, {"missing_value": [-8888, -9999]}),
        (-9999, float, {"missing_value": "-9999"}),
        (-9999, float, {"_FillValue": np.nan, "missing_value": -9999}),
        (0, float, {"nodata": 0}),
        (-9999, float, {"nodatavals": (-9999.0, None)}),
        (-999.9, "float32", {"missing_value": -999.9}),
        (np.float32(1e20), float, {"_FillValue": 1e20}),
        (-999.9, float, {"_FillValue": np.float32(-999.9)}),
        (np.finfo("float32").min, "float32", {"NoData_value": "-3.4028235e+38"}),
        (9.969209968386869e36, "float32", {}),
        (99, float, {"valid_range": [0, 50]}),
        (99.5, float, {"valid_max": 50}),
        (-1, float, {"valid_min": np.float32(0)}),
    ],
)
def test_codes(y, code, dtype, attrs):
    expected = y.astype(dtype).where(~GAPS)
    np.testing.assert_array_equal(read(coded(y, code, dtype, **attrs)), expected)
    np.testing.assert_array_equal(read(coded(y, code, dtype, **attrs).chunk(7)), expected)


def test_a_code_for_the_whole_file(y):
    data = coded(y, -99).to_dataset().assign_attrs(missing_value=-99)
    np.testing.assert_array_equal(read(data), y.where(~GAPS))


PACKING = {"scale_factor": 0.01, "add_offset": 10.0}


@pytest.mark.parametrize("decoded", [True, False])
@pytest.mark.parametrize(
    ("dtype", "code", "attrs"),
    [
        ("i2", -999, PACKING | {"_FillValue": -999}),
        ("i2", -999, PACKING | {"nodata": -999}),
        ("i2", 3000, PACKING | {"valid_range": np.int16([-2000, 2000])}),
        ("i2", 3000, PACKING | {"valid_range": np.float32([0, 30])}),
        ("i2", None, PACKING),
        ("i2", None, PACKING | {"missing_value": np.int16(-999)}),
        ("i1", -1, {"scale_factor": 0.06, "_Unsigned": "true", "_FillValue": -1}),
        ("i1", -3, {"scale_factor": 0.06, "_Unsigned": "true", "valid_range": np.int8([0, -4])}),
        ("i4", None, {}),
        ("u2", None, {}),
        ("f4", None, {}),
        ("f4", -999.9, {"missing_value": np.float64(-999.9)}),
        ("f8", -999, {"missing_value": "-999"}),
    ],
)
@pytest.mark.filterwarnings("ignore:WARNING")
def test_files(y, tmp_path, dtype, code, attrs, decoded):
    """Without a code, the cells are left unwritten."""
    y = y.clip(0, 14.9)
    scale, offset, attrs = attrs.get("scale_factor", 1), attrs.get("add_offset", 0), dict(attrs)
    stored = ((y.values - offset) / scale).round()
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        dims = [file.createDimension(dim, size) for dim, size in y.sizes.items()]
        variable = file.createVariable(
            "cases", dtype, dims, fill_value=attrs.pop("_FillValue", None)
        )
        variable.set_auto_maskandscale(False)
        variable.setncatts(attrs)
        for row, gaps in enumerate(GAPS):
            variable[row, gaps.sum() :] = stored[row, ~gaps].astype(int).astype(dtype)
            if code is not None and gaps.any():
                variable[row, :2] = code
    data = xr.load_dataset(tmp_path / "a.nc", mask_and_scale=decoded)
    np.testing.assert_allclose(read(data), np.where(GAPS, np.nan, stored * scale + offset), 1e-6)


def test_a_scale_for_each_band(y):
    y = (100 * y).round()
    bands = y.rename(region="band").assign_attrs(scales=(1, 2, 3, 4), offsets=(5.0,) * 4)
    np.testing.assert_array_equal(read(bands), y * [1, 2, 3, 4] + 5)


def test_values_packed_into_the_whole_type_have_no_gap(y):
    packed = (y - y.min()) / np.ptp(y.values) * 65534 - 32767
    assert np.isfinite(read(packed.round().astype("int16").assign_attrs(PACKING))).all()


@pytest.mark.parametrize(("shift", "bounds"), [(-10, [-1.8, 45]), (-5, [200, 350])])
def test_a_range_that_arithmetic_has_made_stale_is_not_used(y, shift, bounds):
    data = (y + shift).assign_attrs(valid_range=bounds)
    np.testing.assert_array_equal(read(data), data)
    assert "does not suit its values" in build_layout(data, "time").notes[0]


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize(
    "encoding", [{}, {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -32768}]
)
def test_saved_anomalies_keep_their_values(make_series, tmp_path, encoding, whole):
    anomalies = make_series(400).round(0 if whole else 2).assign_attrs(valid_range=[0.0, 100])
    anomalies.to_netcdf(tmp_path / "a.nc", encoding={"cases": encoding})
    np.testing.assert_allclose(read(xr.load_dataarray(tmp_path / "a.nc")), anomalies, atol=1e-9)


def test_codes_are_gaps_though_the_range_is_stale(y):
    np.testing.assert_array_equal(read(coded(y - 10, -99, valid_min=0)), (y - 10).where(~GAPS))


def test_flags_that_adjoin_the_range_are_gaps(y):
    ice = np.random.default_rng(0).integers(230, 251, y.shape).astype(float)
    flagged = np.where(GAPS, np.resize([251, 254, 253, 254, 254, 254], y.shape), ice)
    found = read(y.copy(data=flagged).assign_attrs(valid_range=[0, 250]))
    np.testing.assert_array_equal(found, np.where(GAPS, np.nan, ice))


def test_a_stale_range_is_stale_in_a_few_new_values_too(y):
    layout = build_layout((y - 10).assign_attrs(valid_min=0), "time")
    new = y[:1].copy(data=[[-3.0, 1, 1.1, 1.2]]).assign_attrs(valid_min=0)
    np.testing.assert_array_equal(layout.read_new(new)["cases"], new)


@pytest.mark.parametrize(
    "packing", [{"scale_factor": 0.02}, {"scales": (0.02,)}, {"add_offset": 5}]
)
def test_values_that_were_unpacked_by_hand_are_not_unpacked_again(y, packing):
    raw = coded((y + 273.15) / 0.02, 0, "uint16", _FillValue=0, **packing)
    celsius = (raw * 0.02 - 273.15).assign_attrs(raw.attrs)
    np.testing.assert_array_equal(read(celsius), celsius.where(~GAPS))
    assert "packing does not suit its values" in build_layout(celsius, "time").notes[0]


def test_a_code_that_is_an_ordinary_value_is_no_gap(make_series):
    anomalies = (3 * make_series(400)).round().assign_attrs(nodata=0)
    np.testing.assert_array_equal(read(anomalies), anomalies)
    gappy = anomalies.where(np.arange(400)[:, None] % 4 > 0, 0)
    np.testing.assert_array_equal(read(gappy), gappy.where(gappy != 0))


def test_a_packed_range_is_not_used_on_files_that_were_packed_otherwise(y, tmp_path):
    data = (3000 * y).assign_attrs(valid_range=np.int16([-32000, 32000]))
    parts = []
    for part, scale in ((data[:30], 0.5), (data[30:] + 9000, 0.9)):
        packing = {"dtype": "int16", "scale_factor": scale, "add_offset": 3e4, "_FillValue": -32768}
        part.to_netcdf(tmp_path / "a.nc", encoding={"cases": packing})
        parts.append(xr.load_dataarray(tmp_path / "a.nc"))
    joined = xr.concat(parts, "time")
    assert joined.encoding["scale_factor"] == 0.5 and joined.max() > 46000
    np.testing.assert_array_equal(read(joined), joined)


def test_what_needs_no_decoding_is_untouched(y):
    harmless = {"_FillValue": -9999, "scale_factor": 1.0, "add_offset": 0.0, "valid_min": 0}
    data = y.astype("int32").assign_attrs(harmless, missing=None, nodata="none")
    layout = build_layout(data, "time")
    xr.testing.assert_identical(layout.as_input(layout.data), data)
    assert layout.data["cases"].dtype == "int32" and not layout.notes


def test_a_coded_predictor_is_a_missing_one(y):
    age = np.where(GAPS[:, 0], -9, np.arange(40))
    with pytest.raises(cx.CovRegError, match="'age' has 4 missing"):
        y.assign_coords(age=("time", age, {"_FillValue": -9})).covreg.fit("time", x="age")
