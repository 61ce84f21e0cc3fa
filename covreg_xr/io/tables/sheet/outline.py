"""A sheet's size and merged cells, which openpyxl gives only once it holds every cell in memory."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any

from covreg_xr.io.tables.sheet import limits
from covreg_xr.io.tables.sheet.cells import Kind, kind_of

_DECLARED = re.compile(rb'<(?:\w+:)?dimension ref="(?:\w+:)?([A-Z]+)(\d+)"')
_FILLED = re.compile(rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"[^>]*(?<!/)><(?!/)')
_MERGED = re.compile(rb'mergeCell ref="([A-Z]+)(\d+):[A-Z]+(\d+)"')


class Merged:
    """Repeats a label, such as a station's name, in the rows that its cell is merged over."""

    def __init__(self) -> None:
        self._ends: dict[int, dict[int, int]] = {}
        self._open: dict[int, tuple[int, Any]] = {}

    def add(self, column: int, first: int, last: int) -> None:
        if last > first:
            self._ends.setdefault(first, {})[column] = last

    def fill(self, line: int, row: tuple[Any, ...]) -> tuple[Any, ...]:
        """Takes the rows in order. Those of words alone, as in a header, are left as they are."""
        ends = {i: end for i, end in self._ends.get(line, {}).items() if i < len(row)}
        if ends and _has_values(row):
            # A measurement merged over several rows is not a value for each, as a latitude is.
            first = next(i for i, value in enumerate(row) if value is not None)
            labels = {e for i, e in ends.items() if i == first or type(row[i]) not in (int, float)}
            self._open |= {i: (end, row[i]) for i, end in ends.items() if end in labels}
        self._open = {i: one for i, one in self._open.items() if one[0] >= line}
        if not self._open or not _has_values(row):
            return row
        cells = [*row, *[None] * (max(self._open) + 1 - len(row))]
        for i, (_, value) in self._open.items():
            cells[i] = value
        return tuple(cells)


def _has_values(row: tuple[Any, ...]) -> bool:
    return any(one is not None and Kind.GAP < kind_of(str(one)) < Kind.WORD for one in row)


def outline(content: bytes, name: str) -> Merged:
    """The cells that are merged down. Refuses a sheet that has too many cells."""
    from openpyxl.utils import column_index_from_string

    def number(letters: bytes) -> int:
        return column_index_from_string(letters.decode())

    merged, large, rows, width = Merged(), False, set[bytes](), 0
    for block in _blocks(content, name):
        # The declared size counts cells that have only a style, so it is no more than a hint.
        if b"dimension ref" in block and (declared := _DECLARED.search(block)):
            large = number(declared[1]) * int(declared[2]) > limits.MAX_CELLS
        if large and (filled := _FILLED.findall(block)):
            rows.update(row for _, row in filled)
            width = max(width, *map(number, {letters for letters, _ in filled}))
            limits.require_cells(len(rows), width)
        for letters, first, last in _MERGED.findall(block):
            merged.add(number(letters) - 1, int(first), int(last))
    return merged


def _blocks(content: bytes, name: str) -> Iterator[bytes]:
    """The sheet's XML, in pieces that end between tags."""
    from openpyxl.reader.workbook import WorkbookParser

    archive = zipfile.ZipFile(io.BytesIO(content))
    parser = WorkbookParser(archive, "xl/workbook.xml", keep_links=False)
    parser.parse()
    member = next(link.target for sheet, link in parser.find_sheets() if sheet.name == name)
    with archive.open(member) as file:
        rest = b""
        while block := file.read(2**22):
            whole, mark, part = block.rpartition(b"<")
            yield rest + whole
            rest = mark + part
        yield rest
