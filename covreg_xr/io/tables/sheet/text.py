"""Delimited text as rows of cells."""

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Any

from covreg_xr.errors import CovRegError
from covreg_xr.io.tables.sheet.cells import Kind, kind_of
from covreg_xr.io.tables.sheet.grid import Grid, Rows, build_grid

# A table has few words to judge by, so only one code page of each script competes. With a second
# Latin one, or Big5, among them, half of the Western European tables pass for those.
_ENCODINGS = [
    "ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1251", "cp1252",
    "cp1253", "cp1255", "cp1256", "shift_jis", "gb18030", "euc_kr",
]  # fmt: skip
# These are known by a byte-order mark, which outranks the option.
_MARKED = ("UTF-8-SIG", "UTF-16", "UTF-32")
_SPELLED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
# Fields of fixed width touch where a negative number fills one: -1.7-999.9.
_TOUCHING = re.compile(r"[-+]?\d*\.?\d+(?:-(?:\d*\.\d+|9{3,}))+")
# A field of fixed width, and any mark that stands out after it.
_FIELD = re.compile(r"(\S+?)[*#$|]*(?!\S)")
# Each column's width and type, below the names in the US Geological Survey's files: 5s 15s 20d.
_FORMATS = re.compile(r" ?(?:(?:\d+s +)+\d+[dn]|\d+d +\d+[sn])\b")


def read_text(content: bytes, encoding: str | None, separator: str | None) -> Grid:
    import chardet

    found = chardet.detect(content, max_bytes=len(content) + 1, include_encodings=_ENCODINGS)
    # Bytes with many control characters get no name. Whether they are text is for `_split` to say.
    used = found["encoding"] or "latin-1"
    used = used if used in _MARKED else encoding or used
    try:
        grid = build_grid(*_split(io.TextIOWrapper(io.BytesIO(content), used), separator))
    except (LookupError, TypeError, UnicodeError):
        fix = "Save the file as UTF-8, or name its encoding, as in encoding='cp1250'."
        raise CovRegError(f"There is no encoding {used!r} that fits the text. {fix}") from None
    grid.guess = None if encoding or used.lower().startswith("utf") else used
    return grid


def width_at_start(start: bytes, separator: str | None) -> int:
    """The most fields in the first rows of a text. Its faults are left for `read_text` to name."""
    # Separators and digits are ASCII in every encoding, once the high bytes are gone.
    text, width = io.StringIO(start.replace(b"\0", b"").decode("latin-1"), None), 0
    with contextlib.suppress(CovRegError):
        for _, row in itertools.islice(_split(text, separator)[0], 600):
            width = max(width, len(row) * any(map(str.strip, row)))
    return width


def _split(text: Iterable[str], separator: str | None) -> tuple[Rows, str]:
    # Joined files keep their byte-order marks, and DOS ends a file with Ctrl-Z.
    lines = (line.strip("\ufeff\x1a") for line in text)
    start = list(itertools.islice(lines, 600))
    if any("\0" in line for line in start[:50]):
        raise CovRegError("This is not a text table or a workbook. Save it as CSV or .xlsx.")
    declared = re.fullmatch(r'"?sep=(.)"?\s*', start[0], re.I) if start else None
    separator = _SPELLED.get(separator or "", separator) or (declared and declared[1])
    separator = separator or _find_separator(start)
    if len(separator) != 1 or separator in '"\r\n':
        raise CovRegError(f"Give one character, as in separator=';', not {separator!r}.")
    rows = _rows(itertools.chain(start, lines), separator)
    return itertools.islice(rows, bool(declared), None), separator


def _find_separator(start: list[str]) -> str:
    """The separator that leaves the most text inside numbers and dates."""
    filled = [line[:2000] for line in start if re.search(r"\w", line)]
    filled = [line for line in filled if not line.lstrip('" ').startswith("#")] or filled
    sample = filled[len(filled) // 3 :: max(1, len(filled) // 40)]

    def score(separator: str) -> tuple[bool, int]:
        rows = [list(map(str.strip, row)) for line in sample for row in _reader([line], separator)]
        rows = [row for row in rows if len(row) > 1 or Kind.NUMBER in map(kind_of, row)]
        splits = 2 * sum(len(row) > 1 for row in rows) > len(sample)
        return splits, sum(len(cell) for row in rows for cell in row if kind_of(cell) != Kind.WORD)

    best = max("\t;,|", key=score)
    # Blanks also stand inside names and after other separators, so they must win by far.
    return " " if score(" ")[1] > 2 * score(best)[1] and score(" ")[0] else best


def _reader(lines: Iterable[str], separator: str) -> Any:
    if separator == " ":
        # Text copied from a web page is spaced with no-break blanks, which also group digits.
        spaced = (re.sub("[ \xa0]{2,}|\t" if " " in one else "[\xa0\t]", " ", one) for one in lines)
        lines = map(str.strip, spaced)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _rows(lines: Iterable[str], separator: str) -> Rows:
    reader = _reader(_with_blank_fields(lines) if separator == " " else lines, separator)
    line, before = 1, 0
    try:
        for row in reader:
            if separator == " ":
                row = _parted([" ".join(row[:2]), *row[2:]] if row[:1] == ["#"] else row, before)
            elif reader.line_num > line:
                # A quoted cell may hold line breaks, but not what looks like a whole further row.
                inside = (part for cell in row for part in cell.split("\n")[1:])
                if any(part.count(separator) >= max(before - 1, 1) for part in inside):
                    raise csv.Error
            if not _FORMATS.match(" ".join(row[:8])):
                yield line, row
            line, before = reader.line_num + 1, len(row) or before
    except csv.Error:
        found = f"A quotation mark on line {line} is not closed, or a cell there is far too long."
        raise CovRegError(f"{found} Mend that line.") from None


def _with_blank_fields(lines: Iterable[str]) -> Iterator[str]:
    """Marks the fields that a line leaves blank, where its others end as a neighbour's do."""
    above = ""
    for line, below in itertools.pairwise(itertools.chain(lines, [""])):
        count = len(line.split())
        fuller, above = [one for one in (above, below) if 1 < count < len(one.split())], line
        for full in [] if fuller and _TOUCHING.search(line) else fuller:
            own, ends = ({m.end(1): m[0] for m in _FIELD.finditer(one)} for one in (line, full))
            # The last line may be cut short, and a neighbour may end in a remark.
            may_be_short = not below.strip() or full.rstrip()[-1].isalpha()
            if own.keys() < ends.keys() and not (may_be_short and [*own] == [*ends][:count]):
                above, line = full, " ".join(own.get(end, '""') for end in ends)
                break
        yield line


def _parted(row: list[str], expected: int) -> list[str]:
    """A row with its touching numbers apart, unless they may be ranges such as 1.5-2.5."""
    if not re.search(r"\d-(?:\d*\.\d|999)", text := " ".join(row)):
        return row
    parts = (re.split("(?<=.)(?=-)", cell) if _TOUCHING.fullmatch(cell) else [cell] for cell in row)
    parted = list(itertools.chain(*parts))
    return parted if len(parted) == expected or re.search(r"\d-9\.?9\.?9", text) else row
