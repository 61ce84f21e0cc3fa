"""Codes for gaps that differ from column to column."""

import numpy as np
import pytest

import covreg_xr as cx

pytestmark = pytest.mark.filterwarnings("error")

NAN = np.nan
WIND = "date,WDIR,WSPD\n2020-01-01,99,5.5\n2020-01-02,999,99.0\n2020-01-03,210,calm\n"
BUOY = """\
#YY  MM DD hh mm WDIR WSPD  WVHT   PRES  ATMP PTDY
#yr  mo dy hr mn degT  m/s     m    hPa  degC  hPa
2021 11 30 23 40   99  7.3    MM  999.0   8.2   MM
2021 12 01 00 40  999 99.0  1.25 9999.0    MM   MM
2021 12 01 01 40  245  6.8 99.00 1001.5   7.9   MM
"""
BUOY_CODES = {"WDIR": 999, "WSPD": 99, "WVHT": 99, "PRES": 9999}
BUOY_VALUES = [
    [99, 7.3, NAN, 999, 8.2, NAN],
    [NAN, NAN, 1.25, NAN, NAN, NAN],
    [245, 6.8, NAN, 1001.5, 7.9, NAN],
]


@pytest.mark.parametrize(
    "missing",
    [
        {"WDIR": 999, "WSPD": [99.0, "calm"]},
        [999, "calm", {"wspd": 99}],
        ["WDIR=999", "WSPD=99", "WSPD = calm"],
    ],
)
def test_codes_by_column(read, missing):
    np.testing.assert_array_equal(read(WIND, missing=missing), [[99, 5.5], [NAN, NAN], [210, NAN]])


def test_codes_by_column_in_a_long_table(read):
    text = "site,date,dir,speed\nA,2020-01-01,99,99\nB,2020-01-01,180,4\n"
    array = read(text, series="site", value=["dir", "speed"], missing={"speed": 99})
    np.testing.assert_array_equal(array, [[99, NAN, 180, 4]])


@pytest.mark.parametrize(
    ("missing", "message"),
    [
        (["calm", {"WSDP": 99}], "names 'WSDP'.*Did you mean 'WSPD'"),
        (["calm", "WSDP=99"], "names 'WSDP'"),
        ({"date": 99}, "holds the times"),
        ({"WDIR": "calm"}, "'calm'.*not a number"),
    ],
)
def test_codes_for_the_wrong_column_are_refused(read, missing, message):
    with pytest.raises(cx.CovRegError, match=message):
        read(WIND, missing=missing)


def test_a_code_may_hold_an_equals_sign(read):
    np.testing.assert_array_equal(read("a,b\n1,2\n3,n=0\n", missing="n=0"), [[1, 2], [3, NAN]])


def test_a_code_that_is_a_value_elsewhere_is_advised_for_its_column_alone(read):
    with pytest.warns(cx.CovRegWarning, match=r"1 cells of 'WSPD'.*missing=\{'WSPD': 99\}"):
        read(WIND.replace("calm", "6"), missing={"WDIR": 999})


@pytest.mark.parametrize(
    "text",
    [
        BUOY,
        BUOY + "".join(BUOY.splitlines(keepends=True)[:2]),
        "\n".join(",".join(line.split()) for line in BUOY.splitlines()),
        BUOY.replace("WDIR", "wdir").replace("#", "# "),
    ],
)
@pytest.mark.parametrize("options", [{}, {"time": ["YY", "MM", "DD", "hh", "mm"]}])
def test_a_buoys_file(read, text, options):
    array = read(text, missing=BUOY_CODES, **options)
    np.testing.assert_array_equal(array, BUOY_VALUES)
    times = np.array(["2021-11-30T23:40", "2021-12-01T00:40", "2021-12-01T01:40"], "M8[m]")
    np.testing.assert_array_equal(array.time, times)
    assert array["units"].values.tolist() == ["degT", "m/s", "m", "hPa", "degC", "hPa"]


def test_a_buoys_codes_are_known(read):
    with pytest.warns(cx.CovRegWarning) as caught:
        np.testing.assert_array_equal(read(BUOY), BUOY_VALUES)
    assert [f"missing={BUOY_CODES}" in str(one.message) for one in caught] == [True]
