"""Indices with a year to a row, and several files as one array."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest

import covreg_xr as cx

pytestmark = pytest.mark.filterwarnings("error")

MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC"
SEASONS = "DJF JFM FMA MAM AMJ MJJ JJA JAS ASO SON OND NDJ"
VALUES = np.random.default_rng(0).normal(size=36).round(1)
VALUES[31:] = np.nan
TIMES = pd.date_range("1999-01-01", periods=36, freq="MS")


def rows(code=-999.9, first=1999, values=VALUES):
    """Fields of six characters, which the code fills."""
    years = np.nan_to_num(values, nan=code).reshape(-1, 12)
    return [f"{y}" + "".join(f"{v:6.1f}" for v in row) for y, row in enumerate(years, first)]


def index(header=f"YEAR {MONTHS}", after="", **options):
    return "\n".join([header, *(row + after for row in rows(**options))]) + "\n"


def frame():
    return pd.DataFrame(VALUES.reshape(3, 12), [1999, 2000, 2001], MONTHS.title().split())


def as_workbook():
    content = io.BytesIO()
    frame().to_excel(content, index_label="Year")
    return content.getvalue()


def assert_index(array):
    np.testing.assert_array_equal(array.time, TIMES)
    np.testing.assert_array_equal(array, VALUES[:, None])


@pytest.mark.parametrize(
    "content",
    [
        index(),
        "An index, standardised by 1981-2010\n\n" + index() + "\nMissing values are -999.9\n",
        index(header=MONTHS),
        index(header=MONTHS).replace("-999.9", ""),
        "# " + index().replace("  ", " \xa0"),
        frame().T.to_csv(index_label="Month"),
        frame().rename(index=float).to_csv(),
        index(header=f"Year {SEASONS}"),
        index(header=f"Year {MONTHS} J-D DJF Annual", after=" 0.1 0.2 0.3"),
        index().replace("-999.9", ""),
        index().replace("-999.9", " ****"),
        " 1999 2001\n" + "\n".join(rows(-99.9)) + "\n  -99.90\n  An index\n  from 2 gauges\n",
        frame().to_csv(),
        frame().to_csv(sep=";", decimal=",", index_label="Jahr").replace("Dec", "Dez"),
        frame().sort_index(axis=1).to_csv(index_label="year"),
        as_workbook(),
    ],
    ids=range(16),
)
def test_a_year_to_a_row_is_one_series(read, content):
    assert_index(read(content, missing=-999.9))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (index(), "-999.9, which fills out a year.*missing=-999.9"),
        (index(code=99.9), "missing=99.9"),
        (frame().to_csv(header=False), "no header.*header_line=0"),
        (frame().set_axis(range(1, 13), axis=1).to_csv(index_label="year"), "1 to 12.*columns="),
        (frame().assign(rank=[3, 1, 2]).to_csv(), "'rank' left out"),
        (index(f"Year {MONTHS} ANN", " 0.5").partition("-999.9")[0], "Line 4 is short"),
    ],
    ids=range(6),
)
def test_what_is_assumed_of_an_index_is_said(read, text, message):
    with pytest.warns(cx.CovRegWarning, match=message):
        assert_index(read(text))


def test_water_years(read):
    text = index(header="WY OCT NOV DEC JAN FEB MAR APR MAY JUN JUL AUG SEP")
    with pytest.warns(cx.CovRegWarning, match="starts in 'OCT'.*ends"):
        array = read(text, missing=-999.9)
    np.testing.assert_array_equal(array.time, TIMES.shift(-3))
    np.testing.assert_array_equal(array[:, 0], VALUES)


def test_the_months_can_still_be_series(read):
    array = read(frame().to_csv(index_label="year"), columns=MONTHS.split())
    np.testing.assert_array_equal(array, VALUES.reshape(3, 12))


def test_stations_with_a_year_to_a_row(read):
    both = pd.concat({"Cork": frame(), "Birr": frame() + 1}, names=["station", "year"])
    for array in (read(both.to_csv()), read(both.assign(lat=52).to_csv(), series="station")):
        assert_index(array.sel(series=["Cork"]))
        np.testing.assert_array_equal(array.sel(series="Birr"), VALUES + 1)


def test_the_second_of_two_indices_in_a_file(read):
    text = f"ANOMALY\n{index(values=VALUES + 1)}\nSTANDARDIZED DATA\n\n{index()}"
    assert_index(read(text, table="standardized", missing=-999.9))


@pytest.fixture
def files(tmp_path):
    def write(**texts):
        for name, text in texts.items():
            (tmp_path / f"{name}.txt.gz").write_bytes(gzip.compress(text.encode()))
        return [tmp_path / f"{name}.txt.gz" for name in texts]

    return write


def test_several_indices_make_one_array(files):
    paths = files(soi=index(), nao=index(first=2000, code=-99.9))
    array = cx.read_table(paths, missing={"soi": -999.9, "nao": -99.9})
    assert (array.series.values.tolist(), len(array)) == (["soi", "nao"], 48)
    assert_index(array[:36, :1])
    np.testing.assert_array_equal(array[:, 1], [np.nan] * 12 + VALUES.tolist())


JANUARY = "date,temp,sky\nUTC,°C,-\n2020-01-30,1,fog\n2020-01-31,2,sun\n"


def test_files_that_follow_each_other_are_one_record(files):
    february = "date,rain,temp\n2020-01-31,0,2\n2020-02-01,7,3\n"
    array = cx.read_table(files(february=february, january=JANUARY))
    np.testing.assert_array_equal(array, [[np.nan, 1], [0, 2], [7, 3]])
    assert array["units"].values.tolist() == ["", "°C"]
    assert array["sky"].values.tolist() == ["fog", "sun", ""]


def test_files_that_differ_at_one_time_are_different_series(files):
    array = cx.read_table(files(cork=JANUARY, birr=JANUARY.replace(",1,fog", ",5,sun")))
    assert array.series.values.tolist() == ["cork, temp", "birr, temp"]
    assert array.values.tolist() == [[1, 5], [2, 2]]


def test_files_that_are_out_of_step_are_doubted(files):
    middles = pd.Series(VALUES, TIMES + pd.Timedelta("14D"), name="amo").to_csv()
    with pytest.warns(cx.CovRegWarning, match="overlap at 0.*time='MS'"):
        cx.read_table(files(soi=index(), amo=middles), missing=-999.9)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ("a,b\n1.5,2\n", "'other' has no times"),
        ("time,b\n0.5,2\n", "'january' has dates without a zone, and 'other' has numbers"),
        ("time,b\n2020-01-30 12:00Z,2\n", "'other' has dates in UTC"),
        ("date,b\n2020-01-30,2\n2020-01-30,3\n", "2020-01-30 00:00:00 twice"),
        ("date,temp\nUTC,K\n2020-02-01,275\n", "differ in 'units' for 'temp'"),
        ("date,b\n", r"other\.txt\.gz: There are no rows"),
    ],
)
def test_files_that_cannot_be_joined(files, other, message):
    with pytest.raises(cx.CovRegError, match=message):
        cx.read_table(files(january=JANUARY, other=other))


def test_a_list_names_each_file_once(files):
    for paths, message in (([], "empty"), (files(january=JANUARY) * 2, "twice")):
        with pytest.raises(cx.CovRegError, match=message):
            cx.read_table(paths)
