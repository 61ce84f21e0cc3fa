import numpy as np
import pytest

import covreg_xr as cx

pytestmark = pytest.mark.filterwarnings("error")


def column(*cells, separator="\t"):
    return "\n".join(
        [f"date{separator}a", *(f"2020-01-{i:02}{separator}{c}" for i, c in enumerate(cells, 1))]
    )


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234", "12.5"], [1234, 12.5]),
        (["1,234", "12,5"], [1.234, 12.5]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["1,234", "0,123"], [1.234, 0.123]),
        (["1.234", "12.345"], [1.234, 12.345]),
        (["12,34,567", "1 234"], [1234567, 1234]),
        (["12%", "-0,5 %"], [0.12, -0.005]),
        (["+.5", "１２", "–3"], [0.5, 12, -3]),
        (["0.1234567890123456789", "NA"], [0.1234567890123456789, np.nan]),
    ],
)
def test_values(read, cells, expected):
    np.testing.assert_array_equal(read(column(*cells)).values[:, 0], expected)


@pytest.mark.parametrize(
    ("text", "point", "comma"),
    [
        (column("1,234", "2,500"), 1234, 1.234),
        (column('"1,234"', "987", separator=","), 1234, 1.234),
        (column("1.234", "2.500", separator=";"), 1.234, 1234),
        (column("1.092", "902", "952"), 1.092, 1092),
    ],
)
def test_a_doubtful_mark_is_never_guessed(read, text, point, comma):
    with pytest.raises(cx.CovRegError, match=r"line 2.*decimal='\.'.*decimal=','"):
        read(text)
    assert read(text, decimal=".")[0, 0] == point
    assert read(text, decimal=",")[0, 0] == comma


def test_other_columns_settle_the_mark(read):
    assert read("a;b\n1.234;2,5\n2.500;3\n").values.tolist() == [[1234, 2.5], [2500, 3]]
    with pytest.raises(cx.CovRegError, match="'1,360'"):
        read("a;b\n1,360;2,5\n955;3\n")


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["about 3", "4", "5"], r"'about 3' \(line 2, column 'a'\).*missing='about 3'"),
        (["M", "M", "M", "5"], "missing='M'"),
        (["1.5", "2.5", "3,5"], "'3,5'.*decimal="),
        (["1_000", "2"], "'1_000'"),
        (["12²", "2"], "'12²'"),
        (["3", "<0.1"], "'<0.1'"),
        (["1", "-inf"], "infinite.*missing='-inf'"),
        (["1", "1e999"], "infinite"),
    ],
)
def test_a_bad_cell_is_named(read, cells, message):
    with pytest.raises(cx.CovRegError, match=message):
        read(column(*cells))


def test_codes_match_however_they_are_spelled(read):
    text = column("-200", "-200,0", "−200", "M", "inf", "2,5", "-99,9")
    for codes in ([-200, "m", "inf", -99.9], ["-200", "M", "Inf", "-99,9"]):
        values = read(text, missing=codes).values[:, 0]
        np.testing.assert_array_equal(values, [np.nan] * 5 + [2.5, np.nan])


@pytest.mark.parametrize("code", ["-999", "-99.9", "9999", "-200", "-32768", "1e+20"])
def test_a_likely_code_is_kept_with_a_warning(read, code):
    text = column(3.1, 7.4, code, 12.2, 5.5, 9.8, 0.4)
    with pytest.warns(cx.CovRegWarning, match="missing=" + code.replace("+", r"\+")):
        assert read(text)[2, 0] == float(code)
    assert np.isnan(read(text, missing=float(code))[2, 0])


@pytest.mark.parametrize(
    "cells",
    [
        [0, 0, 0, 51, 52, 53, 54, 55],
        [-1, -1, 0, 1, 1, 0],
        [97, 98, 99, 95, 96, 99],
        [120, 480, 999, 760, 310, 905],
        [-99, -80, 40, 75, -20, 5],
        [1, 2, 3, 4, 5, 6, 250],
    ],
)
def test_ordinary_values_raise_no_doubt(read, cells):
    assert read(column(*cells)).values[:, 0].tolist() == cells


def test_spreadsheet_errors_are_gaps_with_a_warning(read):
    with pytest.warns(cx.CovRegWarning, match=r"'#DIV/0!' \(line 3"):
        np.testing.assert_array_equal(read(column(1, "#DIV/0!")).values[:, 0], [1, np.nan])
