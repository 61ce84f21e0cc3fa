# ruff: noqa: E501 (one spelling to a line)
import numpy as np
import pandas as pd
import pytest

import covreg_xr as cx

pytestmark = pytest.mark.filterwarnings("error")


def table(header, *rows):
    return "\n".join([f"{header};a;b", *(f"{row};{i}.5;{i}" for i, row in enumerate(rows))])


def assert_times(array, *expected):
    assert array.series.values.tolist() == ["a", "b"]
    np.testing.assert_array_equal(array.time.values, np.array(expected, "M8[us]"))


@pytest.mark.parametrize(
    ("header", "rows", "expected"),
    [
        ("when", ["3/4/2020", "13/4/2020"], ["2020-04-03", "2020-04-13"]),
        ("when", ["3/4/2020", "3/14/2020"], ["2020-03-04", "2020-03-14"]),
        ("", ["1/1/2020", "2/2/2020"], ["2020-01-01", "2020-02-02"]),
        ("d", ["1. März 2020", "3 de agosto de 2020"], ["2020-03-01", "2020-08-03"]),
        ("d", ["Sept 1st, 2020", "1er févr. 2021"], ["2020-09-01", "2021-02-01"]),
        ("month", ["2020-01", "2020-02"], ["2020-01", "2020-02"]),
        ("period", ["2020M11", "2020M12"], ["2020-11", "2020-12"]),
        ("period", ["Nov 2020", "12/2020"], ["2020-11", "2020-12"]),
        ("period", ["2020 Q2", "Q3 2020"], ["2020-04", "2020-07"]),
        ("week", ["2020-W01", "2020-W53"], ["2019-12-30", "2020-12-28"]),
        ("DATE", ["202011", "202012"], ["2020-11", "2020-12"]),
        ("", ["192611", "192612"], ["1926-11", "1926-12"]),
        ("stamp", ["2020013123", "2020020100"], ["2020-01-31T23", "2020-02-01T00"]),
        ("date", ["0850-01-01", "2300-01-01"], ["0850-01-01", "2300-01-01"]),
        ("t", ["31/1/2020 12:05 AM", "31/1/2020 1 pm"], ["2020-01-31T00:05", "2020-01-31T13"]),
        ("t", ["2020-01-31 24:00", "2020-02-01 0:00:01,5"], ["2020-02", "2020-02-01T00:00:01.5"]),
        ("Date;Time", ["31/1/2020;18.00.00", "1/2/2020;9.30.00"], ["2020-01-31T18", "2020-02-01T09:30"]),
        ("Time;Date", ["10.00.00;31.1.2020", "11.00.00;31.1.2020"], ["2020-01-31T10", "2020-01-31T11"]),
        ("date;time", ["2020-01-31;30", "2020-01-31;1830"], ["2020-01-31T00:30", "2020-01-31T18:30"]),
        ("date;hour", ["2020-01-31;23", "2020-01-31;24"], ["2020-01-31T23", "2020-02-01"]),
        ("Year;Month;Day", ["2020;2;29", "2021;12;1"], ["2020-02-29", "2021-12-01"]),
        ("Tag;Monat;Jahr", ["29;Feb;2020", "1;Dez;2021"], ["2020-02-29", "2021-12-01"]),
        ("#YY;MM;DD;hh;min", ["2020;1;2;3;4", "2020;1;2;3;5"], ["2020-01-02T03:04", "2020-01-02T03:05"]),
        ("#YY;MM;DD;hh;mm", ["2020;1;2;3;4", "2020;1;2;3;50"], ["2020-01-02T03:04", "2020-01-02T03:50"]),
        ("year;month", ["2020;11", "2020;12"], ["2020-11", "2020-12"]),
        ("YEAR;DOY", ["2020;60", "2021;60"], ["2020-02-29", "2021-03-01"]),
        ("year;week", ["2020;1", "2021;1"], ["2019-12-30", "2021-01-04"]),
        ("year;quarter", ["2020;Q1", "2020;Q4"], ["2020-01", "2020-10"]),
        ("year", ["1999", "2000"], ["1999", "2000"]),
        ("date;year;month", ["2020-01-31;2020;1", "2020-02-01;2020;2"], ["2020-01-31", "2020-02"]),
        ("timestamp", ["1580428800", "1580428860"], ["2020-01-31", "2020-01-31T00:01"]),
    ],
)  # fmt: skip
def test_spellings(read, header, rows, expected):
    assert_times(read(table(header, *rows)), *expected)


def test_offsets_become_utc(read):
    array = read(
        table("t", "2020-03-29T01:30:00+01:00", "2020-03-29T03:30+0200", "2020-03-29 2:30Z")
    )
    assert_times(array, "2020-03-29T00:30", "2020-03-29T01:30", "2020-03-29T02:30")
    assert array.time.attrs == {"time_zone": "UTC"}


def test_day_and_month_are_never_guessed(read):
    text = table("date", "01/01/2020", "03/04/2020")
    with pytest.raises(cx.CovRegError, match=r"'03/04/2020' \(line 3.*date_order='dmy'.*'mdy'"):
        read(text)
    assert_times(read(text, date_order="dmy"), "2020-01-01", "2020-04-03")
    assert_times(read(text, date_order="mdy"), "2020-01-01", "2020-03-04")


@pytest.mark.parametrize("spelling", ["%d/%m/%y", "%m/%d/%y", "%y-%m-%d", "%d-%b-%y", "%y;%m;%d"])
@pytest.mark.parametrize("start", ["1961-11-20", "1999-11-20", "2019-11-20"])
def test_two_digit_years(read, spelling, start):
    times = pd.date_range(start, periods=60)
    text = table("year;month;day" if ";" in spelling else "date", *times.strftime(spelling))
    century = int(start[:2]) * 100
    with pytest.warns(cx.CovRegWarning, match=f"century={century}"):
        assert_times(read(text), *times)
    assert read(text, century=1800).time.dt.year[0] == 1800 + int(start[2:4])


@pytest.mark.parametrize("header", ["Date", "Series_Description"])
def test_spreadsheet_day_numbers(read, header):
    with pytest.warns(cx.CovRegWarning, match="day number: 2020-01-01"):
        array = read(table(header, *range(43831, 43840)))
    assert_times(array, *pd.date_range("2020-01-01", periods=9))


def test_named_columns_and_formats(read):
    text = table("j;m;t", "2020;1;31", "2020;2;1")
    assert_times(read(text, time=["j", "m", "t"]), "2020-01-31", "2020-02-01")
    assert_times(read(text, time=["t", "m", "j"], date_format="%d %m %Y"), "2020-01-31", "2020-02")
    text = table("day", "d031y2020", "d032y2020")
    assert_times(read(text, date_format="d%jy%Y"), "2020-01-31", "2020-02-01")
    array = read(
        table("ordered;sent", "2020-01-01;2020-01-05", "2020-01-02;2020-01-09"), time="sent"
    )
    assert_times(array, "2020-01-05", "2020-01-09")
    assert array["ordered"].values.tolist() == ["2020-01-01", "2020-01-02"]


def test_times_that_are_not_dates(read):
    assert read(table("Time (s)", 0, 0.25)).time.values.tolist() == [0, 0.25]
    assert read(table("year", 1999.5, 2000.25)).time.values.tolist() == [1999.5, 2000.25]
    assert (read(table("t", "09:00", "09:30")).time.dt.seconds == [32400, 34200]).all()
    assert read(table("year", 1999, 2000), time=False).sizes == {"row": 2, "series": 3}


def test_measurements_named_like_parts_of_a_date_stay_series(read):
    array = read("date,min,mm,hr,day\n2020-01-01,3,2,71,12.5\n2020-01-02,4,0,68,13\n")
    assert array.series.values.tolist() == ["min", "mm", "hr", "day"]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (table("date", "2021-02-28", "2021-02-30"), {}, r"'2021-02-30' \(line 3"),
        (table("date", "2021-02-28", "soon", "2021-03-02"), {}, r"'soon' \(line 3"),
        (table("date", "soon", "2021-02-28", "2021-03-02"), {}, r"'soon' \(line 2"),
        (table("date", "2021-02-28", "", "2021-03-02"), {}, "Line 3 has values, but no 'date'"),
        (table("date", "13/01/2020", "01/13/2020"), {}, "Cannot read"),
        (table("date", "13/01/2020"), {"date_order": "mdy"}, "Cannot read '13/01/2020'"),
        (table("date", "2020-01-01 25:00"), {}, "time of day"),
        (table("date", "2020-01-01 01:00Z", "2020-01-01 02:00"), {}, "one time zone"),
        (table("date", "week one", "week two"), {}, "date_format="),
        (table("year;month;day", "2021;2;29"), {}, "a day of its month"),
        (table("year;month;day", "2021;13;1"), {}, "the month of a date"),
        (table("date", "2020-01-01"), {"date_format": "%d/%m"}, "does not match"),
        (table("date", "2020-01-01"), {"date_order": "dym"}, "'dmy', 'mdy' or 'ymd'"),
        (table("date", "2020-01-01"), {"century": 19}, "century=1900"),
        (table("c", "7"), {"date_order": "dmy"}, "No dates were found"),
    ],
)
def test_refusals(read, text, options, message):
    with pytest.raises(cx.CovRegError, match=message):
        read(text, **options)
