"""A table that is just past a limit is refused before the memory or the time is spent."""

import bz2
import gzip
import io
import json
import lzma
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.xml.constants import SHARED_STRINGS

import covreg_xr as cx
from covreg_xr.io.tables.sheet import limits, source

# Reads each file with 300 MiB to spare, and 15 s of the processor for all of them.
CAPPED = """
import json, resource, sys
import openpyxl, psutil
import covreg_xr as cx

room = psutil.Process().memory_info().vms + 300 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (room, room))
seconds = int(sum(psutil.Process().cpu_times()[:2])) + 15
resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))
for path, options in json.loads(sys.argv[1]):
    try:
        print("read", cx.read_table(path, **options).shape, flush=True)
    except (cx.CovRegError, MemoryError) as error:
        print(repr(error), flush=True)
"""


def header(columns):
    return ",".join(f"s{i}" for i in range(columns)).encode() + b"\n"


def own_times(path):
    times = pd.date_range("2020-01-01", periods=20_002, freq="min")
    stations = [f"s{i // 2}" for i in range(len(times))]
    pd.DataFrame({"station": stations, "time": times, "temp": 1.5}).to_csv(path, index=False)


def many_bytes(path):
    with path.open("wb") as file:
        file.write(header(3))
        file.truncate(2**31 + 1)


def digits(rows, columns, repeats):
    """Rows of digits that pack about as well as a sparse record does."""
    values = np.random.default_rng(0).integers(10, size=(rows // repeats, columns))
    return b"".join((",".join(map(str, row)) + "\n").encode() * repeats for row in values.tolist())


def many_packed_bytes(path):
    path.write_bytes(gzip.compress(digits(2**15, 16, 32)) * 330)


def many_cells(path):
    path.write_bytes(gzip.compress(header(1000)) + gzip.compress(digits(1000, 1000, 20)) * 200)


def gzip_of_one_line(path):
    path.write_bytes(gzip.compress(b"1" * 2**20, 1) * 1024)


def gzip_of_one_row(path):
    path.write_bytes(gzip.compress(b"1," * 2**19, 1) * 1024)


def bzip2_of_one_line(path):
    path.write_bytes(bz2.compress(b"a" * 2**20) * 1024)


def xz_of_empty_lines(path):
    path.write_bytes(lzma.compress(b"\n" * 2**20) * 1024)


def gzip_of_one_row_again(path):
    path.write_bytes(gzip.compress(b"1,2\n" * 2**18) * 1024)


def zip_of_one_line(path):
    archive = zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1)
    with archive, archive.open("table.csv", "w") as file:
        file.writelines([b"1" * 2**20] * 400)


def workbook(path, rows, shared=""):
    """A workbook whose sheet has this XML for its rows, and which has one `shared` text."""
    openpyxl.Workbook().save(content := io.BytesIO())
    with zipfile.ZipFile(content) as empty:
        parts = {name: empty.read(name).decode() for name in empty.namelist()}
    space = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
    parts["xl/worksheets/sheet1.xml"] = (
        f'<worksheet {space}><dimension ref="A1"/>'
        f"<sheetData>{''.join(rows)}</sheetData></worksheet>"
    )
    parts["xl/sharedStrings.xml"] = f"<sst {space}><si><t>{shared}</t></si></sst>"
    texts = f'<Override PartName="/xl/sharedStrings.xml" ContentType="{SHARED_STRINGS}"/></Types>'
    parts["[Content_Types].xml"] = parts["[Content_Types].xml"].replace("</Types>", texts)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in parts.items():
            archive.writestr(name, text)


def workbook_of_one_cell(path):
    workbook(path, ['<row><c t="inlineStr"><is><t>', *["a" * 2**20] * 100, "</t></is></c></row>"])


def workbook_of_one_text_again(path):
    workbook(path, ['<row><c t="s"><v>0</v></c></row>'] * 1000, shared="a" * 2**20)


def short_rows(path):
    path.write_bytes(header(10_000) + b"1,2\n" * 20_000)


def sparse_sheet(path):
    cells = '<row r="{0}"><c r="A{0}"><v>1</v></c><c r="XFD{0}"><v>2</v></c></row>'
    workbook(path, map(cells.format, range(1, 12_209)))


LINE = "A line is over 16.0 MiB"
FILLER = "unpacks to over 200 times its size"
CELLS = "over 200,000,000 cells. Export fewer"
CASES = {
    own_times: ({"series": "station"}, "200,040,002 cells (1.5 GiB), which is over the limit"),
    many_bytes: ({}, "over the limit of 2.0 GiB. Export fewer"),
    many_packed_bytes: ({"max_bytes": 329 * 2**20}, "over the limit of 329.0 MiB"),
    short_rows: ({}, CELLS),
    many_cells: ({}, CELLS),
    sparse_sheet: ({}, CELLS),
    gzip_of_one_line: ({}, LINE),
    gzip_of_one_row: ({}, "over 1,000,000 columns"),
    bzip2_of_one_line: ({}, LINE),
    zip_of_one_line: ({}, LINE),
    xz_of_empty_lines: ({}, FILLER),
    gzip_of_one_row_again: ({}, FILLER),
    workbook_of_one_cell: ({}, FILLER),
    workbook_of_one_text_again: ({}, FILLER),
}


@pytest.fixture(scope="module")
def refusals(tmp_path_factory):
    folder, calls = tmp_path_factory.mktemp("large"), []
    for write, (options, _) in CASES.items():
        write(path := folder / write.__name__)
        calls.append((str(path), options))
    command = [sys.executable, "-c", CAPPED, json.dumps(calls)]
    run = subprocess.run(command, capture_output=True, text=True)
    (folder / many_bytes.__name__).unlink()
    return dict(zip(CASES, run.stdout.splitlines(), strict=False))


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on the address space")
@pytest.mark.parametrize("case", CASES, ids=lambda case: case.__name__)
def test_refused_under_a_cap_on_memory_and_time(refusals, case):
    assert CASES[case][1] in refusals.get(case, "out of time")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_table_at_the_limit_is_measured_and_then_read(read, monkeypatch, encoding, pack):
    """Empty rows do not count, and rows straddle the blocks."""
    text = "a,b\r\n" + "".join(f"{i}.5,{i}\r\n,\r\n\r\n" for i in range(99))
    content = pack(text.encode(encoding))
    monkeypatch.setattr(source, "_BLOCK", 102)
    monkeypatch.setattr(limits, "MAX_CELLS", 200)
    np.testing.assert_array_equal(read(content)[:, 1], np.arange(99))
    monkeypatch.setattr(limits, "MAX_CELLS", 199)
    with pytest.raises(cx.CovRegError, match="over 199 cells"):
        read(content)


def test_what_the_free_memory_cannot_hold_is_refused(read, monkeypatch):
    monkeypatch.setattr(limits, "free_memory", lambda: 31)
    text = "site,date,temp\nA,2020-01-01,1\nB,2020-01-02,2\n"
    with pytest.raises(cx.CovRegError, match=r"4 cells.*over the free memory"):
        read(text, series="site")
    monkeypatch.setattr(source, "_BLOCK", 32)
    monkeypatch.setattr("covreg_xr.memory.free_memory", lambda: 31)
    monkeypatch.setattr("covreg_xr.memory._TRIFLE", 0)
    with pytest.raises(cx.CovRegError, match="To read 3 rows of 3 columns"):
        read(text)
