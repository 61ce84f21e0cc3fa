import datetime
import io

import numpy as np
import openpyxl
import pytest
import xarray as xr

import covreg_xr as cx
from covreg_xr.io.tables.sheet import limits

pytestmark = pytest.mark.filterwarnings("error")

WIDE = "date,A,B\n2020-01-01,1.5,4\n2020-01-02,2.5,\n2020-01-03,3.5,6\n"
BODY = WIDE.partition("\n")[2]
LONG = """station,date,lat,temp,rain
A,2020-01-03,50,3.5,0
A,2020-01-01,50,1.5,1
B,2020-01-01,60,4,2
A,2020-01-02,50,2.5,3
B,2020-01-03,60,6,4
"""
SITES = "site,east,north,Cd,Zn\nNA,0.5,1,1.7,92\nb2,1.5,2,1.3,73\nc3,2.5,1,1.6,64\n"


def names(array):
    return array.series.values.tolist()


def test_long(read):
    array = read(LONG, series="station", value="temp")
    xr.testing.assert_identical(array.drop_vars("lat"), read(WIDE))
    assert array["lat"].values.tolist() == [50, 60]
    both = read(LONG, series="station")
    assert names(both) == ["A, temp", "A, rain", "B, temp", "B, rain"]
    np.testing.assert_array_equal(both, [[1.5, 1, 4, 2], [2.5, 3, np.nan, np.nan], [3.5, 0, 6, 4]])


def test_long_is_found_only_where_it_is_plain(read):
    rows = (line.split(",") for line in LONG.splitlines())
    plain = "\n".join(",".join(row[:2] + row[3:4]) for row in rows)
    xr.testing.assert_identical(read(plain), read(WIDE))
    with pytest.warns(cx.CovRegWarning, match="series='station'"):
        assert read(LONG).shape == (5, 3)


def test_labels_spelled_two_ways_are_doubted(read):
    with pytest.warns(cx.CovRegWarning, match="'A' and 'a'"):
        read(LONG.replace("A,2020-01-02", "a,2020-01-02"), series="station", value="temp")


def test_long_by_place(read):
    array = read("x,metal,ppm\n2,Cd,1\n2,Zn,9\n1,Zn,8\n1,Cd,3\n", series="metal", x="x")
    assert array.dims == ("row", "series")
    assert (array.x.values.tolist(), array.values.tolist()) == ([2, 1], [[1, 9], [3, 8]])


def test_dates_across_the_top(read):
    text = "Title\nplace,2020-01-01,2020-01-02,2020-01-03\nA,1.5,2.5,3.5\nB,4,,6\n"
    xr.testing.assert_identical(read(text), read(WIDE))
    years = read("Country,Code,1999,2000,2001\nPeru,PE,1,2,3\nNamibia,NA,4,5,6\n")
    assert years.time.dt.year.values.tolist() == [1999, 2000, 2001]
    assert years.sel(series="Namibia").values.tolist() == [4, 5, 6]
    assert years["Code"].values.tolist() == ["PE", "NA"]


def test_predictors_and_labels_become_coordinates(read):
    array = read(SITES, x=["EAST", "north"])
    assert (array.dims, names(array)) == (("row", "series"), ["Cd", "Zn"])
    assert array["east"].values.tolist() == [0.5, 1.5, 2.5]
    assert array["site"].values.tolist() == ["NA", "b2", "c3"]
    assert read(SITES, columns=["Zn", "Cd"]).values[0].tolist() == [92, 1.7]


@pytest.mark.parametrize(
    "text",
    [
        ",A,B\n0,1.5,4\n1,2.5,5\n",
        '"A","B"\n"1",1.5,4\n"2",2.5,5\n',
        "id,A,B\n1,1.5,4\n2,2.5,5\n",
        "station_id,A,B\n7,1.5,4\n3,2.5,5\n",
        "state,A,B\n01,1.5,4\n12,2.5,5\n",
        "A,B\n1.5,4,\n2.5,5,\n",
    ],
)
def test_row_numbers_and_codes_are_not_series(read, text):
    array = read(text)
    assert (names(array), array.values.tolist()) == (["A", "B"], [[1.5, 4], [2.5, 5]])


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("date,101,102", ["101", "102"]),
        (",0,1", ["0", "1"]),
        ("Source,NOAA\ndate,101,102", ["101", "102"]),
        ("One, two, three\ndate,A,B", ["A", "B"]),
        ("lat,lon,height,zone\n52.5,13.4,38,0\n\ndate,A,B", ["A", "B"]),
        ("date,m,s", ["m", "s"]),
        ("Station,Cork,Cork\ndate,temp,rain", ["temp", "rain"]),
        ("", ["column 2", "column 3"]),
    ],
)
def test_headers(read, header, expected):
    array = read(f"{header}\n{BODY}")
    assert names(array) == expected
    np.testing.assert_array_equal(array, read(WIDE))


def test_groups_tell_equal_names_apart(read):
    array = read(",Cork,,Birr,\ndate,min,max,min,max\n2020-01-01,1,2,3,4\n")
    assert names(array) == ["Cork min", "Cork max", "Birr min", "Birr max"]
    array = read("Price,Close,Close,Low,Low\nTicker,A,B,A,B\nDate,,,,\n2020-01-01,1,2,3,4\n")
    assert names(array) == ["Close A", "Close B", "Low A", "Low B"]


def test_equal_names_that_nothing_tells_apart_are_numbered(read):
    with pytest.warns(cx.CovRegWarning, match="repeats 'A'"):
        assert names(read("date,A,A\n" + BODY)) == ["A (column 2)", "A (column 3)"]


def test_units_row(read):
    array = read("date,temp,wind\nUTC,°C,[m/s]\n" + BODY)
    assert (names(array), array["units"].values.tolist()) == (["temp", "wind"], ["°C", "m/s"])


def test_an_empty_named_column_is_an_empty_series(read):
    assert read("date,A,B\n2020-01-01,1,\n2020-01-02,2,NA\n").count("time").values.tolist() == [
        2,
        0,
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",A,B\ndate,temp,temp\n" + BODY, "Line 2, below the header"),
        ("date,A,B\nstart,first,second\n" + BODY, "Line 2, below the header"),
        (WIDE + "Total,7.5,10\n", "Line 5, 'Total'"),
        (WIDE.replace("2.5,", "2.5"), "Line 3 has 2 fields"),
        ("from,n,m\n2019-01-01,3,2\n\n" + WIDE, "Line 4 was taken as the header"),
    ],
)
def test_what_is_left_out_is_said(read, text, message):
    with pytest.warns(cx.CovRegWarning, match=message):
        array = read(text)
    xr.testing.assert_identical(array, read(WIDE))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SITES + "d4,lost,,,\n", "Line 5, at the end"),
        ("place,p,q,r,s\n" + SITES, "header_line=2 to confirm"),
        (SITES.replace("NA", "2 kg").replace("b2", "3 kg").replace("c3", "4 kg"), "as labels"),
    ],
)
def test_doubts_about_sites_are_said(read, text, message):
    with pytest.warns(cx.CovRegWarning, match=message):
        assert read(text).shape == (3, 4)


def test_a_footnote_may_hold_separators_and_numbers(read):
    xr.testing.assert_identical(read(WIDE + "Source: our first_guess, 2020\n"), read(WIDE))


def test_numbers_alone_need_to_be_told_about_the_header(read):
    text = "400,500\n1,2\n3,4\n"
    with pytest.raises(cx.CovRegError, match=r"header_line=1.*header_line=0"):
        read(text)
    assert names(read(text, header_line=1)) == ["400", "500"]
    assert read(text, header_line=0).shape == (3, 2)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("date,A,B\n", {}, "no rows of numbers"),
        ("date,A,date\n" + BODY, {}, "repeats 'date'"),
        (WIDE.replace("2.5,", "2,500.5,5"), {}, "Line 3 has 4 fields"),
        (SITES.replace("b2", '"b2'), {}, "quotation mark on line 3"),
        (SITES.replace("1.7", "low"), {}, r"'low' \(line 2"),
        (SITES, {"x": "nort"}, "Did you mean 'north'"),
        (SITES, {"columns": "site"}, "'NA'.*not a number|'b2'.*not a number"),
        (SITES, {"x": "Cd", "columns": "Cd"}, "two options"),
        (SITES, {"series": "site"}, "time= or x="),
        (WIDE, {"value": "A"}, "series="),
        (WIDE, {"sheet": 1}, "not a workbook"),
        (WIDE, {"encoding": "klingon"}, "no encoding"),
        (WIDE, {"separator": ";;"}, "one character"),
        (WIDE, {"header_line": 40}, "no text on line 40"),
        (LONG + "B,2020-01-01,60,5,2\n", {"series": "station"}, "Lines 4 and 7"),
        (WIDE.encode() + b"\xe9\n", {"encoding": "utf-8"}, "no encoding 'utf-8' that fits"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", {}, r"old \.xls"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0", {}, "not a text table"),
    ],
)
def test_refusals(read, content, options, message):
    with pytest.raises(cx.CovRegError, match=message):
        read(content, **options)


def test_cells_are_limited(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", 11)
    with pytest.raises(cx.CovRegError, match="over 11 cells"):
        read(WIDE)


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


DAYS = [datetime.date(2020, 1, day) for day in (1, 2, 3)]
SHEET = [["date", "A", "B"], [DAYS[0], 1.5, 4], [DAYS[1], 2.5, "#N/A"], [DAYS[2], "3.5", 6]]


def test_workbook(read):
    moved = [["Title"], [], *([None, *row] for row in SHEET)]
    for content in (workbook(Data=SHEET), workbook(Notes=[["Made in", 2020]], Data=moved)):
        xr.testing.assert_identical(read(content), read(WIDE))


def test_a_workbooks_numbers_are_never_in_doubt(read):
    rows = [["date", "time", "A", "B"], [DAYS[0], datetime.time(6), 1.092, "2,5"]]
    array = read(workbook(Data=[*rows, [DAYS[0], datetime.time(7), 902, "1.234,5"]]))
    assert array.values.tolist() == [[1.092, 2.5], [902, 1234.5]]
    assert array.time.dt.hour.values.tolist() == [6, 7]


def test_sheets(read):
    content = workbook(First=SHEET[:3], Second=SHEET)
    with pytest.raises(cx.CovRegError, match="sheet='First'"):
        read(content)
    assert len(read(content, sheet="Second")) == len(read(content, sheet=2)) == 3
    with pytest.raises(cx.CovRegError, match="no sheet 'Third'"):
        read(content, sheet="Third")


def test_workbook_refusals(read):
    with pytest.raises(cx.CovRegError, match="formulas from row 5"):
        read(workbook(Data=[*SHEET, [DAYS[2], "=B2*2", 1]]))
    content = workbook(Data=SHEET + SHEET[1:] * 1000)
    with pytest.raises(cx.CovRegError, match="over the limit"):
        read(content, max_bytes=2 * len(content))
    with pytest.raises(cx.CovRegError, match="damaged"):
        read(content[:-100])


@pytest.mark.parametrize(
    "text",
    [
        '"a" "b"\n"Cork" 1.5 2\n"Birr" 3 4.5\n"Malin" 5 6\n',
        "a\tb\nCork\t1.5\t2\nBirr\t3\t4.5\nMalin\t5\t6\n",
        "| a | b |\n|---:|:--|\n| 1.5 | 2 |\n| 3 | 4.5 |\n| 5 | 6 |\n",
    ],
)
def test_rs_row_names_and_a_rule_below_the_header_are_not_data(read, text):
    table = read(text).to_pandas()
    assert table.to_dict("list") == {"a": [1.5, 3, 5], "b": [2, 4.5, 6]}
