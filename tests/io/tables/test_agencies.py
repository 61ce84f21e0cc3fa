"""Made-up values in the layouts of agencies' files."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest

import covreg_xr as cx

NAN = np.nan


def read(text, **options):
    """The array, and all that was said of it."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        array = cx.read_table(io.BytesIO(text.encode()), **options)
    return array, " ".join(str(one.message) for one in caught)


def assert_table(array, times, series):
    assert array.series.values.tolist() == list(series)
    np.testing.assert_array_equal(array.time, np.array(times, "M8[s]"))
    np.testing.assert_array_equal(array.T, list(series.values()))


@pytest.mark.parametrize("times", [["2018", "2019", "2020"], ["2020-10", "2020-11", "2020-12"]])
@pytest.mark.parametrize(
    "summary",
    [
        "1906-2020,2.5,5\n",
        "\n1906-2020,2.5,5\n\nDiff 2019 NF,-0.5,1\n% Diff 2019 NF,-0.01,0.02\n",
        "1991–2020 average,2.5,5\nLowest,1.5,4\n",
        "30-year mean,2.5,5\n",
        "Mean,2.5,5\nStd. dev.,1,1\nN,3,3\n",
        "\n,7.5,15\n",
    ],
)
def test_summary_rows_are_left_out_aloud(times, summary):
    key = "year" if len(times[0]) == 4 else "date"
    rows = "".join(f"{time},{i + 1.5},{i + 4}\n" for i, time in enumerate(times))
    array, said = read(f"{key},Lee,Suir\n{rows}{summary}")
    assert_table(array, times, {"Lee": [1.5, 2.5, 3.5], "Suir": [4, 5, 6]})
    assert "left out" in said


def test_one_name_for_several_columns():
    array, said = read(
        " YR   MON  NINO3    ANOM   NINO4    ANOM\n"
        "1982   1   25.87    0.24   28.30    0.00\n"
        "1982   2   26.38   -0.01   28.21    0.11\n"
    )
    series = {"NINO3": [25.87, 26.38], "NINO3 ANOM": [0.24, -0.01]}
    series |= {"NINO4": [28.3, 28.21], "NINO4 ANOM": [0, 0.11]}
    assert_table(array, ["1982-01", "1982-02"], series)
    assert not said


def test_pairs_of_columns_under_their_regions():
    array, _ = read(
        " Weekly SST data starts week centered on 3Jan1990\n\n"
        "                Nino1+2      Nino3\n"
        " Week          SST SSTA     SST SSTA\n"
        " 03JAN1990     23.4-0.4     25.1-0.3\n"
        " 10JAN1990     23.5 0.8     25.2-0.2\n"
        " 17JAN1990     24.2 0.3     25.3 0.1\n"
    )
    series = {"Nino1+2 SST": [23.4, 23.5, 24.2], "Nino1+2 SSTA": [-0.4, 0.8, 0.3]}
    series |= {"Nino3 SST": [25.1, 25.2, 25.3], "Nino3 SSTA": [-0.3, -0.2, 0.1]}
    assert_table(array, ["1990-01-03", "1990-01-10", "1990-01-17"], series)


@pytest.mark.parametrize("header", ["SEAS YR ANOM", "season year ANOM", "period Year ANOM"])
@pytest.mark.parametrize("named", [False, True])
def test_running_seasons_are_dated_by_their_middle_months(header, named):
    seasons = ["DJFMAMJJASONDJ"[i % 12 :][:3] for i in range(24)]
    rows = [f"  {season} {1950 + i // 12}  {i / 4:.2f}" for i, season in enumerate(seasons)]
    array, said = read("\n".join([header, *rows]), time=header.split()[:2] if named else None)
    assert_table(array, pd.date_range("1950", periods=24, freq="MS"), {"ANOM": np.arange(24) / 4})
    assert not said


def test_a_season_beside_the_month_is_a_label():
    array, _ = read("year,season,month,a\n2000,DJF,2,1.5\n2000,MAM,3,2.5\n")
    assert_table(array, ["2000-02", "2000-03"], {"a": [1.5, 2.5]})


@pytest.mark.parametrize(("spelling", "step"), [("%Y", "YS"), ("%Y %m", "MS"), ("%Y %m %d", "D")])
def test_an_index_without_a_header(spelling, step):
    times = pd.date_range("1950", periods=40, freq=step)
    array, _ = read("".join(f"{time:{spelling}} {i % 7 + 1}\n" for i, time in enumerate(times)))
    assert_table(array, times, {f"column {spelling.count('%') + 1}": np.arange(40) % 7 + 1})


STATION = """\
Gullhaven / Gullhaven Pier from March 1998
Location 123400E 567800N, Lat 55.000 Lon -2.000, 9 metres amsl
Estimated data is marked with a * after the value.
Missing data (more than 2 days missing in month) is marked by  ---.
Sunshine from an automatic sensor is marked with a #, otherwise it is from a recorder.
   yyyy  mm   tmax    tmin      af    rain     sun
              degC    degC    days      mm   hours
   1998   1    6.1    -1.2     ---    88.0     ---
   1998   2    7.0     2.2       3    61.4    52.0
   1998   3   12.9*    3.0       1*  102.3    90.5
   1998   4   11.2     4.1       0     ---   140.2#
   1998   5   14.8     6.6       0    40.0   201.7#  Provisional
   1998   6   17.5     9.0       0    12.2*  188.1#  Provisional
"""
WEATHER = {
    "tmax": [6.1, 7, 12.9, 11.2, 14.8, 17.5],
    "tmin": [-1.2, 2.2, 3, 4.1, 6.6, 9],
    "af": [NAN, 3, 1, 0, 0, 0],
    "rain": [88, 61.4, 102.3, NAN, 40, 12.2],
    "sun": [NAN, 52, 90.5, 140.2, 201.7, 188.1],
}


@pytest.mark.parametrize(
    "text",
    [
        STATION,
        STATION + "Site Closed\n",
        STATION.replace("52.0", "52.0   Change to Monckton Ave"),
        STATION.replace("90.5", "90.5$")
        .replace("7.0", "7.0||")
        .replace("52.0", "52.0  all data from Whitby"),
        STATION.replace("     ---\n", "\n"),
        STATION.replace("\n", "\r\n"),
    ],
    ids=["plain", "closed", "moved", "other marks", "blank", "crlf"],
)
def test_marks_dashes_and_remarks(text):
    array, said = read(text)
    assert_table(array, pd.date_range("1998", periods=6, freq="MS"), WEATHER)
    assert array["units"].values.tolist() == ["degC", "degC", "days", "mm", "hours"]
    assert "with a mark" in said and "Remarks" in said


def gauge(number, record, rows, quantities=("00060_00003",), zoned=False):
    names = [f"{record + i}_{one}{cd}" for i, one in enumerate(quantities) for cd in ("", "_cd")]
    lines = [
        f"#\n# Data provided for site {number}\n#    TS   parameter     Description",
        f"#    {record}       00060     Discharge, cubic feet per second (Mean)\n#",
        "\t".join(["agency_cd", "site_no", "datetime", *["tz_cd"] * zoned, *names]),
        "\t".join(["5s", "15s", "20d", *["6s"] * zoned, *["14n", "10s"] * len(quantities)]),
        *(f"USGS\t{number}\t" + row.replace(",", "\t") for row in rows),
    ]
    return "\n".join(lines) + "\n"


WARNING = '# ---- WARNING ----\n# Some data may be "provisional, and\n# retrieved: 2020-02-01\n'
DAYS = ["2020-01-01", "2020-01-02", "2020-01-03"]
FIRST = gauge("01646500", 68478, ["2020-01-01,8210,A", "2020-01-02,7900,A:e", "2020-01-03,7650,P"])


def test_a_block_for_each_gauge():
    second = gauge("09380000", 236, ["2020-01-02,Ice,P", "2020-01-03,12.5,P"])
    empty = gauge("09402500", 77, [])
    for text in (FIRST + second, FIRST + empty + second, FIRST + second + empty):
        array, said = read(WARNING + text)
        assert_table(array, DAYS, {"01646500": [8210, 7900, 7650], "09380000": [NAN, NAN, 12.5]})
        assert "'Ice'" in said and "00060_00003_cd" in said


def test_one_gauge():
    array, _ = read(WARNING + FIRST)
    assert_table(array, DAYS, {"68478_00060_00003": [8210, 7900, 7650]})


def test_gauges_that_measure_different_things():
    both = ("00010_00003", "00060_00003")
    array, _ = read(
        FIRST + gauge("09380000", 236, ["2020-01-01,8.5,A,12,A", "2020-01-02,9,A,,"], both)
    )
    series = {"01646500, 00060_00003": [8210, 7900, 7650], "09380000, 00060_00003": [12, NAN, NAN]}
    assert_table(array, DAYS, series | {"09380000, 00010_00003": [8.5, 9, NAN]})


def test_gauges_in_their_own_zones():
    east = ["2020-11-01 01:00,EDT,1,A", "2020-11-01 01:00,EST,2,A"]
    west = ["2020-10-31 23:00,MDT,3,A", "2020-11-01 00:00,MDT,4,A"]
    array, _ = read(gauge("011", 5, east, zoned=True) + gauge("092", 7, west, zoned=True))
    assert_table(array, ["2020-11-01T05", "2020-11-01T06"], {"011": [1, 2], "092": [3, 4]})


BLENDED = """\
A CLIMATE DATASET, file created on 22-07-2020
THESE DATA CAN BE USED FREELY PROVIDED THAT THE SOURCE IS ACKNOWLEDGED:

FILE FORMAT (MISSING VALUE CODE IS -9999):

01-06 STAID: Station identifier
08-13 SOUID: Source identifier
15-22 DATE : Date YYYYMMDD
24-28 TG   : mean temperature in 0.1 &#176;C
30-34 Q_TG : Quality code for TG (0='valid'; 1='suspect'; 9='missing')

This is the blended series of station GULLHAVEN, NOWHERE (STAID: 247).
Blended and updated with sources: 125522 136679

STAID, SOUID,    DATE,   TG, Q_TG
   247,125522,20200101,  112,    0
   247,125522,20200102,-9999,    9
   247,136679,20200103,  -15,    1
"""


@pytest.mark.parametrize(
    ("text", "left_out"),
    [
        (BLENDED, ["STAID", "SOUID", "Q_TG"]),
        (BLENDED.replace("   247,", "").replace("STAID,", ""), ["SOUID", "Q_TG"]),
        (
            "STATIONS_ID;MESS_DATUM;QN_4; TG;eor\n"
            "44;20200101;3;112;eor\n44;20200102;3;;eor\n44;20200103;10;-15;eor\n",
            ["STATIONS_ID", "QN_4"],
        ),
        ("# STN,YYYYMMDD,   TG\n\n260,20200101,112\n260,20200102,\n260,20200103,-15\n", ["STN"]),
        (
            "Bureau station number,date,TG\n66,20200101,112\n66,20200102,\n66,20200103,-15\n",
            ["Bureau station number"],
        ),
        ("DATE,LATITUDE,TG\n20200101,40.7,112\n20200102,40.7,\n20200103,40.7,-15\n", ["LATITUDE"]),
        ("date,TG,TG_flag\n2020-01-01,112,0\n2020-01-02,,2\n2020-01-03,-15,0\n", ["TG_flag"]),
    ],
    ids=range(7),
)
def test_identifiers_and_quality_codes_are_no_series(text, left_out):
    array, said = read(text)
    assert_table(array, DAYS, {"TG": [112, NAN, -15]})
    assert all(repr(name) in said and name in array.coords for name in left_out)
    assert "pooled" not in said
    assert read(text, columns=["TG", left_out[-1]])[0].shape == (3, 2)


def test_numbered_stations_in_one_file_or_in_several(tmp_path):
    other = BLENDED.replace("247,", "  9,").replace("112", " 50")
    array, _ = read(BLENDED + other.partition("Q_TG\n")[2])
    assert_table(array, DAYS, {"247": [112, NAN, -15], "9": [50, NAN, -15]})
    (tmp_path / "a.txt").write_text(BLENDED)
    (tmp_path / "b.txt").write_text(other)
    with pytest.warns(cx.CovRegWarning):
        array = cx.read_table([tmp_path / "a.txt", tmp_path / "b.txt"])
    assert_table(array, DAYS, {"a, TG": [112, NAN, -15], "b, TG": [50, NAN, -15]})


def test_measurements_named_like_codes_stay_series():
    names = ["Q", "Q_Lee", "air quality", "fluid", "station 2"]
    rows = [f"{day},{i},{i + 1},{i + 40.5},{i + 2},{i + 7}" for i, day in enumerate(DAYS)]
    array, said = read("\n".join([",".join(["date", *names]), *rows]))
    assert (array.series.values.tolist(), said) == (names, "")


@pytest.mark.parametrize(
    ("name", "options"),
    [("t", {}), ("t", {"time": "t"}), ("decimal date", {}), ("yearfrac", {}), ("when", {})],
)
@pytest.mark.parametrize("separator", [",", ";"])
def test_decimal_years_are_the_time(name, options, separator):
    years = (1871 + np.arange(30) / 12).round(3)
    frame = pd.DataFrame({name: years, "a": np.arange(30) / 4, "b": 1.5})
    text = frame.to_csv(index=False, sep=separator, decimal=".,"[separator == ";"])
    array, _ = read(text, **options)
    assert array.series.values.tolist() == ["a", "b"]
    np.testing.assert_array_equal(array.time, years)


@pytest.mark.parametrize("spelling", ["{:.6e}", '"{:,.3f}"'])
def test_decimal_years_in_other_spellings(spelling):
    rows = [f"{spelling.format(1871 + i / 12)},{i}.5" for i in range(30)]
    np.testing.assert_allclose(read("\n".join(["t,a", *rows]))[0].time[[0, -1]], [1871, 1873.417])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,a\n#REF!,1\n1871.083,2\n1871.167,3\n1871.25,4\n", "'#REF!' .line 2"),
        ("t,a\n1871,1\n,2\n1871.167,3\n1871.25,4\n", "Line 3 has values, but no 't'"),
        ("SEAS YR a\nDFJ 1950 1\nJFM 1950 2\nFMA 1950 3\nMAM 1950 4\nAMJ 1950 5\n", "'DFJ'"),
    ],
)
def test_a_faulty_time_is_named(text, message):
    with pytest.raises(cx.CovRegError, match=message):
        read(text)


def test_decimal_years_beside_a_year_and_month_are_no_series():
    array, _ = read("year,month,decimal date,co2\n1958,3,1958.2027,315.7\n1958,4,1958.2877,317.4\n")
    assert_table(array, ["1958-03", "1958-04"], {"co2": [315.7, 317.4]})


def test_measurements_near_2000_are_not_years():
    array, _ = read("level,flow\n1871.2,3\n1871.9,4\n1874.5,2\n")
    assert array.sizes == {"row": 3, "series": 2}


MONTHS = np.arange("2019-01", "2021-01", dtype="M8[M]")
SHORT = ["Dec", *pd.DatetimeIndex(MONTHS[:13]).strftime("%b")]


@pytest.mark.parametrize("form", ["{0}{1}", "{0}/{1}", "{0}-{2}", "{0[0]}{1[0]}"])
def test_running_means_in_other_spellings(form):
    names = [form.format(*SHORT[i : i + 3]).upper() for i in range(12)]
    rows = [["YEAR", *names], [2019, *range(12)], [2020, *range(12, 24)]]
    array, _ = read("".join(" ".join(map(str, row)) + "\n" for row in rows))
    assert_table(array, MONTHS, {"value": range(24)})


@pytest.mark.parametrize("title", ["# Station: {}", "# Data for site {}\n# daily", "\nGauge {}"])
@pytest.mark.parametrize("late", [0, 1])
def test_gauges_that_only_their_titles_name(title, late):
    def block(name, first, days):
        rows = (f"{day},{first + i}\n" for i, day in enumerate(days))
        return f"{title.format(name)}\ndate,flow\n{''.join(rows)}"

    array, said = read(block("A1", 10, DAYS) + block("B2", 20, DAYS[late:]))
    assert_table(array, DAYS, {"A1": [10, 11, 12], "B2": [NAN, 20, 21] if late else [20, 21, 22]})
    assert not said


def test_parts_of_one_record_stay_one():
    part = "# Station: Lee {0}\ndate,flow\n{0}-01-01,1\n{0}-07-01,2\n"
    array, _ = read(part.format(2019) + part.format(2020))
    assert_table(array, MONTHS[::6], {"flow": [1, 2, 1, 2]})


@pytest.mark.parametrize("first", [1998, 2001])
@pytest.mark.parametrize("mark", "-/")
def test_winters_are_dated_by_their_january(first, mark):
    years = range(first, first + 4)
    array, _ = read("winter,a\n" + "".join(f"{y}{mark}{(y + 1) % 100:02},1.5\n" for y in years))
    assert_table(array, [str(year + 1) for year in years], {"a": [1.5] * 4})


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("TIMESTAMP_START,TIMESTAMP_END,a", "2020010{0}0000,2020010{0}2330,{0}.5"),
        ("date,ind,a", "2020-01-0{0},{0},{0}.5"),
        ("TOA5,CR1000\nTIMESTAMP,RECORD,a\nTS,RN,Deg C", "2020-01-0{0},1{0},{0}.5"),
        ("年,月,日,a", "2020,1,{0},{0}.5"),
    ],
)
def test_what_loggers_and_agencies_put_beside_the_values(header, row):
    array, _ = read("\n".join([header, *map(row.format, (1, 2, 3))]))
    assert_table(array, DAYS, {"a": [1.5, 2.5, 3.5]})


def test_ages_are_the_predictor():
    array, _ = read("Age (yr BP),d18O,d13C\n100,1.5,2\n150,1.7,3\n200,1.2,1\n")
    assert array.series.values.tolist() == ["d18O", "d13C"]
    assert array["Age (yr BP)"].values.tolist() == [100, 150, 200]
