"""A sheet of an xlsx workbook as a rectangle of cells."""

from __future__ import annotations

import contextlib
import datetime
import io
import itertools
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from covreg_xr.data.labels import listed
from covreg_xr.errors import CovRegError
from covreg_xr.io.tables.sheet.cells import Kind, kind_of
from covreg_xr.io.tables.sheet.grid import Grid, Rows, build_grid
from covreg_xr.io.tables.sheet.outline import Merged, outline


def read_workbook(content: bytes, sheet: str | int | None) -> Grid:
    with _opened(content, values=True) as book, _opened(content, values=False) as formulas:
        name = _choose(book, sheet)
        numbers: dict[int, np.ndarray] = {}
        merged = outline(content, name)
        grid = build_grid(_cells(book, formulas, name, merged, numbers), None)
    grid.typed = np.zeros(grid.cells.shape, bool)
    for row, line in zip(grid.typed, grid.lines, strict=True):
        row[: len(numbers[line])] = numbers[line]
    return grid


@contextlib.contextmanager
def _opened(content: bytes, values: bool) -> Iterator[Any]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            # About styles and extensions, which do not touch the values.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values)
            with contextlib.closing(book):
                yield book
    except (CovRegError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets its parsers' errors through, of any type.
        raise CovRegError(
            f"The workbook is damaged ({error}). Save it again, as .xlsx or CSV."
        ) from None


def _values(sheet: Any) -> Iterator[tuple[Any, ...]]:
    # Some programs record the sheet's size wrongly, which would cut it short.
    sheet.reset_dimensions()
    return sheet.iter_rows(values_only=True)


def _text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    return "" if value is None else str(value).removesuffix(" 00:00:00")


def _cells(
    book: Any, formulas: Any, name: str, merged: Merged, numbers: dict[int, np.ndarray]
) -> Rows:
    """The rows as text. Notes in `numbers` which cells of each line were numbers."""
    written, computed = _values(formulas[name]), enumerate(_values(book[name]), 1)
    answered, unanswered = False, 0
    for line, row in enumerate(written, 1):
        at = [i for i, value in enumerate(row) if _is_formula(value)]
        if at:
            row = next(values for number, values in computed if number == line)
            answered = answered or any(row[i] is not None for i in at)
            unanswered = unanswered or line
        row = merged.fill(line, row)
        texts = [_text(value) for value in row]
        while texts and not texts[-1]:
            texts.pop()
        if texts:
            numbers[line] = np.array([type(value) in (int, float) for value in row[: len(texts)]])
            yield line, texts
    if unanswered and not answered:
        raise CovRegError(
            f"The formulas from row {unanswered} on have no saved values. Open the workbook in a "
            "spreadsheet program and save it again."
        )


def _is_formula(value: Any) -> bool:
    return value.startswith("=") if isinstance(value, str) else hasattr(value, "ref")


def _choose(book: Any, wanted: str | int | None) -> str:
    names = [sheet.title for sheet in book.worksheets]
    if wanted is not None:
        if str(wanted) in names:
            return str(wanted)
        if str(wanted).isdigit() and 1 <= int(wanted) <= len(names):
            return names[int(wanted) - 1]
        raise CovRegError(
            f"There is no sheet {wanted!r}. Give sheet= one of {listed(names)}, or its number "
            "from 1."
        )
    visible = [name for name in names if book[name].sheet_state == "visible"] or names
    tables = [name for name in visible if len(visible) == 1 or _holds_table(book[name])]
    if len(tables) > 1:
        raise CovRegError(
            f"The sheets {listed(tables)} all hold tables. Choose one, as in sheet={tables[0]!r}."
        )
    return (tables or visible)[0]


def _holds_table(sheet: Any) -> bool:
    def has_values(row: tuple[Any, ...]) -> bool:
        kinds = [kind_of(_text(value).strip()) for value in row[:100]]
        return Kind.NUMBER in kinds and kinds.count(Kind.NUMBER) + kinds.count(Kind.DATE) > 1

    return sum(map(has_values, itertools.islice(_values(sheet), 300))) > 1
