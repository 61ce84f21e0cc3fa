"""Several tables in a file, footnotes, and headers with merged cells."""

import datetime
import io

import numpy as np
import openpyxl
import pytest
import xarray as xr

import covreg_xr as cx

pytestmark = pytest.mark.filterwarnings("error")

FLOWS = """\
Flows by month, in cumecs

,Lee,Suir,Nore
200411,41.5,-2.25,30
200412,52.0,61.75,33

Flows by year
,Lee,Suir,Nore
2004,38.5,47.25,28

  Gauges
gauge,datum,area
Lee,12.5,1253
Suir,8.25,3610

Copyright 2005, the river board
"""
MONTHS = [[41.5, -2.25, 30], [52, 61.75, 33]]
WIDE = "date,A,B\n2020-01-01,1.5,4\n2020-01-02,2.5,5\n"
SITES = "site,Cd,Zn\nNew York,1.7,92\nb2,1.3,73\n"


def names(array):
    return array.series.values.tolist()


def workbook(rows, *merged):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(content)
    return content.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        FLOWS,
        FLOWS.replace("\n\n", "\n"),
        FLOWS.replace("\n\n", "\n,,,\n"),
        FLOWS.replace(",", ";").replace(".", ","),
        FLOWS.replace("\n,", "\ndate,").replace(",", "  "),
        workbook(line.split(",") for line in FLOWS.splitlines()),
    ],
    ids=["csv", "dense", "padded", "semicolons", "blanks", "xlsx"],
)
def test_the_first_table_is_read_and_the_rest_are_named(read, content):
    with pytest.warns(cx.CovRegWarning, match="3 tables.*not 2 .'Flows by year.*Gauges.*table=1"):
        first = read(content)
    assert (first.values.tolist(), first.time.dt.month.values.tolist()) == (MONTHS, [11, 12])
    xr.testing.assert_identical(read(content, table=1), first)
    assert read(content, table="by YEAR").values.tolist() == [[38.5, 47.25, 28]]
    assert read(content, table="3", time=False).values.tolist() == [[12.5, 1253], [8.25, 3610]]


def test_a_first_table_may_have_one_row(read):
    text = FLOWS.replace("200412,52.0,61.75,33\n", "")
    assert read(text, table="month", time=False).values.tolist() == [[200411, *MONTHS[0]]]


def test_a_table_of_years_has_dates(read):
    assert read(FLOWS, table=2).time.dt.year.values.tolist() == [2004]


@pytest.mark.parametrize(
    "second",
    [
        "\ndate,C\n2021-01-01,7\n",
        "date,B,A\n2021-01-01,7,8\n",
        "\nRevised, 2021\ndate,A,B\n2020-01-01,7,8\n",
        "\n# Revised\ndate,A,B\n2020-01-01,7,8\n",
        "\nSpreads\nperiod,1Y,5Y\n2020-01-01,7,8\n",
        "\nstatistic,A,B\nupper,7,8\n",
        "\ndate,10,20,30,40,50,60,70\n" + "2021-01-01,7,1,2,3,4,5,6\n" * 40,
    ],
)
def test_other_second_tables(read, second):
    with pytest.warns(cx.CovRegWarning, match="2 tables"):
        xr.testing.assert_identical(read(WIDE + second), read(WIDE))
    assert read(WIDE + second, table=2, time=False)[0, 0] == 7


def test_a_table_of_stations_above_the_record_is_passed_over(read):
    with pytest.warns(cx.CovRegWarning, match=r"Table 2 \(line 5\) was read, and not 1"):
        xr.testing.assert_identical(read(f"{SITES}\n{WIDE}"), read(WIDE))


@pytest.mark.parametrize(
    "details", ["Site,Cork,Birr\nLat,51.9,53.1\nLon,-8.5,-7.9", "lat,lon,height\n51.9,-8.5,38"]
)
def test_a_stations_details_are_no_table(read, details):
    xr.testing.assert_identical(read(f"{details}\n\n{WIDE}"), read(WIDE))


def test_a_header_line_picks_its_table(read):
    with pytest.warns(cx.CovRegWarning, match="Table 2"):
        assert read(FLOWS, header_line=8).values.tolist() == [[38.5, 47.25, 28]]


@pytest.mark.parametrize(
    ("text", "table", "message"),
    [
        (FLOWS, 4, "none of the file's tables: 1 .'Flows by month"),
        (FLOWS, "flows", "more than one"),
        (WIDE, 2, "none of the file's tables"),
        (WIDE, 0, "none of the file's tables"),
    ],
)
def test_a_table_that_is_not_there_is_refused(read, text, table, message):
    with pytest.raises(cx.CovRegError, match=message):
        read(text, table=table)


@pytest.mark.parametrize("table", [WIDE, SITES], ids=["dates", "sites"])
@pytest.mark.parametrize(
    "footnote",
    [
        "Note: provisional, unchecked, rounded, not for citation, see the report, page 4, 2021",
        "Source: river board, 2019, 2020",
        "* Estimated, see the report, 2020",
        "\nValues are provisional, and may change, 2020",
        "Sources: a, b, c, d, e, f, g, h\n(1) Rounded, to 1, or 2, places\nhttps://example.org",
    ],
)
def test_footnotes_with_commas(read, table, footnote):
    xr.testing.assert_identical(read(table + footnote), read(table))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (WIDE + "3 Janury 2020,3.5,6\n", "'3 Janury 2020'"),
        (WIDE + "2020-01-03,not read yet,6\n", "'not read yet'"),
        (SITES + "San Jose,1.5,not measured\n", "'not measured'"),
    ],
)
def test_a_faulty_last_row_is_no_footnote(read, text, message):
    with pytest.raises(cx.CovRegError, match=message):
        read(text)


DAYS = [datetime.datetime(2020, 1, day) for day in (1, 2, 3)]
_ = None


@pytest.mark.parametrize(
    ("header", "merged", "expected"),
    [
        (
            [["Date", "Cork", _, "Birr", _], [_, "min", "max", "min", "max"]],
            ["A1:A2", "B1:C1", "D1:E1"],
            ["Cork min", "Cork max", "Birr min", "Birr max"],
        ),
        (
            [["Stations"], ["Date", "Cork", _, "Birr", _, "Tide"], [_, "a", "b", "a", "b"]],
            ["A1:F1", "A2:A3", "B2:C2", "D2:E2", "F2:F3"],
            ["Cork a", "Cork b", "Birr a", "Birr b", "Tide"],
        ),
        (
            [["Date", "Wind", _, "Rain"], [_, "speed", "gust"]],
            ["A1:A2", "B1:C1", "D1:D2"],
            ["speed", "gust", "Rain"],
        ),
        (
            [["Date", "Cork", _, "Birr", _], [_, "°C", "mm", "°C", "mm"]],
            ["A1:A2", "B1:C1", "D1:E1"],
            ["Cork °C", "Cork mm", "Birr °C", "Birr mm"],
        ),
        (
            [["Date", 2019, _, 2020, _], [_, "lo", "hi", "lo", "hi"], [_, "°C", "°C", "°C", "°C"]],
            ["A1:A3", "B1:C1", "D1:E1"],
            ["2019 lo", "2019 hi", "2020 lo", "2020 hi"],
        ),
        (
            [["Date", "N", _, _, _, "S"], [_, *["air", _, "sea", _] * 2], [_, *["lo", "hi"] * 4]],
            ["A1:A3", "B1:E1", "F1:I1", "B2:C2", "D2:E2", "F2:G2", "H2:I2"],
            [f"{a} {b} {c}" for a in "NS" for b in ("air", "sea") for c in ("lo", "hi")],
        ),
    ],
)
def test_merged_header_cells(read, header, merged, expected):
    values = np.arange(3 * len(expected)).reshape(3, -1) + 0.5
    rows = [*header, *([day, *row] for day, row in zip(DAYS, values.tolist(), strict=True))]
    padded = [[*row, *[_] * (len(rows[-1]) - len(row))] for row in rows]
    text = "\n".join(",".join("" if cell is _ else str(cell) for cell in row) for row in padded)
    for content in (workbook(rows, *merged), text):
        array = read(content, time="Date")
        assert (names(array), array.values.tolist()) == (expected, values.tolist())


def test_parts_of_a_date_that_are_merged_down(read):
    header = [["Year", "Month", "Day", "Cork", _], [_, _, _, "lo", "hi"]]
    rows = [[2020, 1, 1, 1.5, 4], [_, _, 2, 2.5, 5], [_, _, 3, 3.5, _]]
    merged = ["A1:A2", "B1:B2", "C1:C2", "D1:E1", "A3:A5", "B3:B5", "E4:E5"]
    array = read(workbook(header + rows, *merged))
    np.testing.assert_array_equal(array.time, np.array(DAYS, "M8[s]"))
    np.testing.assert_array_equal(array, [[1.5, 4], [2.5, 5], [3.5, np.nan]])


def test_stations_that_are_merged_down(read):
    rows = [["Cork", 51.9, DAYS[0], 1], [_, _, DAYS[1], 2], ["Birr", 53.1, DAYS[0], 3]]
    rows = [["station", "lat", "date", "temp"], *rows, [_, _, DAYS[1], 4]]
    array = read(workbook(rows, "A2:A3", "B2:B3", "A4:A5", "B4:B5"), series="station")
    assert (names(array), array.values.tolist()) == (["Cork", "Birr"], [[1, 3], [2, 4]])
    assert array["lat"].values.tolist() == [51.9, 53.1]
