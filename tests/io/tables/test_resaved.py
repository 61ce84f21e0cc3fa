"""One table, saved in the ways that people save it, reads the same every time."""

import bz2
import csv
import gzip
import io
import lzma
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import covreg_xr as cx

pytestmark = pytest.mark.filterwarnings("error")

NAMES = ["Zürich", "São Paulo", "New York, NY", "ND"]
TIMES = pd.date_range("2020-01-05", periods=30, freq="5D", unit="ns")
VALUES = (np.random.default_rng(0).standard_normal((30, 4)) * [1, 2000, 50, 1e6]).round(2)
VALUES[[0, 3, 29], [1, 2, 3]] = np.nan
CLEAN = xr.DataArray(VALUES, {"time": TIMES, "series": NAMES}, ("time", "series"))

NUMBERS = {
    "plain": repr,
    "exponent": "{:.12E}".format,
    "thousands": "{:,.2f}".format,
    "comma": lambda v: repr(v).replace(".", ","),
    "german": lambda v: f"{v:,.2f}".translate(str.maketrans(".,", ",.")),
    "french": lambda v: f"{v:,.2f}".translate(str.maketrans(".,-", ",\u202f−")),
    "swiss": lambda v: f"{v:,.2f}".replace(",", "’"),
    "accounts": lambda v: f"(${-v:,.2f})" if v < 0 else f"${v:,.2f}",
    "trailing": lambda v: f"{abs(v)}{'-' * (v < 0)} €",
}
DATES = [
    "%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%Y%m%d", "%d %b %Y", "%d-%b-%Y",
    "%B %d, %Y", "%A, %d %B %Y", "%Y-%m-%dT%H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%Y年%m月%d日",
]  # fmt: skip
ABOVE = [
    [],
    [["Weekly readings"], []],
    [["Exported", "2024-01-31"], ["Rows", "30"], ["By: a; b, c"]],
    [["# comment, with, four, commas, in it"]],
    [["Details", "Values", "", "", ""]],
]
BELOW = [[], [[""] * 5, [""] * 5], [[], ["Source: our own first_guess, 2020"], ["* provisional"]]]


def saved(separator=",", number="plain", date=DATES[0], gap="", above=(), below=(), **dialect):
    rows = [
        [time.strftime(date), *(gap if np.isnan(v) else NUMBERS[number](v) for v in row.tolist())]
        for time, row in zip(TIMES, VALUES, strict=True)
    ]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, **dialect)
    writer.writerows([*above, ["Date", *NAMES], *rows[:9], [], *rows[9:], *below])
    return text.getvalue()


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    text=st.builds(
        saved,
        separator=st.sampled_from(",;\t|"),
        number=st.sampled_from(list(NUMBERS)),
        date=st.sampled_from(DATES),
        gap=st.sampled_from(["", "NA", "ND", "n/a", "NaN", "#N/A", "-", " "]),
        above=st.sampled_from(ABOVE),
        below=st.sampled_from(BELOW),
        lineterminator=st.sampled_from(["\n", "\r\n", "\r"]),
        quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]),
)
def test_any_mix_of_spellings(text, encoding):
    array = cx.read_table(io.BytesIO(text.encode(encoding)))
    xr.testing.assert_identical(array, CLEAN)


@pytest.mark.parametrize(
    "change",
    [
        lambda text: "sep=;\n" + text,
        lambda text: f"```csv\n{text}```\n",
        lambda text: text.replace(";", "; "),
        lambda text: text.replace(";", ", ").replace("New York, NY", '"New York, NY"'),
        lambda text: text.replace("\n", ";;\n"),
        lambda text: ";" + text.replace("\n", "\n;"),
        lambda text: text.replace(";", ";;"),
        lambda text: "# " + text,
        lambda text: text.replace("ND\n", "ND\n;-;-;-;-\n"),
        lambda text: text.replace("\n\n", "\n\ufeff" + text.partition("\n")[0] + "\n"),
        lambda text: text.replace("\n\n", "\n# recalibrated\n"),
        lambda text: text.replace("New York, NY", '"New York,\nNY"'),
        lambda text: text.replace("ü", "u\u0308").rstrip(),
    ],
)
def test_untidy_text(read, change):
    xr.testing.assert_identical(read(change(saved(";", lineterminator="\n"))), CLEAN)


def test_blanks_between_fields(read):
    frame = CLEAN.to_pandas().set_axis(list("abcd"), axis=1).reset_index()
    text = frame.to_string(index=False, float_format="%.2f")
    xr.testing.assert_identical(read(text), CLEAN.assign_coords(series=list("abcd")))


def zipped(content):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("table.csv", content)
    return archive.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_packed_files_are_judged_unpacked(read, pack):
    content = saved().encode() + b"\n" * 100_000
    packed = pack(content)
    assert len(packed) < 5000
    xr.testing.assert_identical(read(packed, max_bytes=len(content)), CLEAN)
    with pytest.raises(cx.CovRegError, match="over the limit"):
        read(packed, max_bytes=len(content) - 1)
    with pytest.raises(cx.CovRegError, match="damaged or cut short"):
        read(packed[:-30])


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["T (°C)", "RH (%)"]),
        ("cp1252", ["München", "Köln"]),
        ("cp1252", ["Température (°C)", "Débit m³/s"]),
        ("cp1251", ["Москва", "Новосибирск"]),
        ("cp1253", ["Αθήνα", "Θεσσαλονίκη"]),
        ("cp1255", ["ירושלים", "חיפה"]),
        ("cp1256", ["القاهرة", "الرياض"]),
        ("cp932", ["東京", "さいたま"]),
        ("gbk", ["北京", "重庆", "温度"]),
    ],
)
def test_a_code_page_is_guessed_aloud(read, encoding, names):
    content = f"date,{','.join(names)}\n2020-01-01{',1.5' * len(names)}\n".encode(encoding)
    with pytest.warns(cx.CovRegWarning, match="encoding="):
        assert read(content).series.values.tolist() == names


@pytest.mark.parametrize("encoding", ["cp1252", "mac_roman", "big5", "cp850", "cp1254"])
def test_a_wrong_guess_is_said_and_changes_no_number(read, encoding):
    name = "臺北" if encoding == "big5" else "Genève"
    content = f"date,{name},b\n2020-01-01,1.5,2\n".encode(encoding)
    with pytest.warns(cx.CovRegWarning, match="encoding="):
        assert read(content).values.tolist() == [[1.5, 2]]
    assert read(content, encoding=encoding).series.values.tolist() == [name, "b"]


@pytest.mark.parametrize("label", ["°", "−", "é", "µ", "Ã©", "東"])
@pytest.mark.parametrize("rows", [1, 20_000])
def test_utf_8_is_known_by_one_character_at_its_end(read, label, rows):
    array = read(
        "date,v,note\n" + "2020-01-01,1.5,ok\n" * rows + f"2020-01-02,2,{label}\n", time=False
    )
    assert array.note.values[-1] == label


def test_paths_and_text_buffers(tmp_path):
    path = tmp_path / "données (1).CSV"
    path.write_bytes(saved().encode())
    for source in (path, str(path), io.StringIO(saved())):
        xr.testing.assert_identical(cx.read_table(source), CLEAN)
    with pytest.raises(cx.CovRegError, match=r"none\.csv: No such file"):
        cx.read_table(tmp_path / "none.csv")


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.data())
def test_any_cells_are_read_or_refused(data):
    words = ["", "date", "year", "month", "day", "time", "id", "a", "NA", "1", "12", "2020", "1,5"]
    words += ["1.234", "2020-01-31", "3/4/20", "18:00", "Total", "#", '"', "20200131", "1e999"]
    row = st.lists(st.sampled_from(words), max_size=4)
    rows = data.draw(st.lists(row, max_size=3)) + [data.draw(row)] * data.draw(st.integers(0, 3))
    try:
        with warnings.catch_warnings(action="ignore", category=cx.CovRegWarning):
            array = cx.read_table(io.StringIO("\n".join(map(";".join, rows))))
    except cx.CovRegError:
        return
    assert array.dims in (("time", "series"), ("row", "series"))
    assert array.notnull().any()
