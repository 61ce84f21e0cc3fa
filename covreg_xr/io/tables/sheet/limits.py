"""How large a table may be. Each limit is checked before the memory is spent."""

from __future__ import annotations

import numpy as np

from covreg_xr.errors import CovRegError
from covreg_xr.memory import free_memory

MAX_BYTES = 2 * 2**30
MAX_CELLS = 200_000_000
SMALLER = "Export fewer rows or columns, or convert it to NetCDF."


def size_text(size: float) -> str:
    return f"{size / 2**30:,.1f} GiB" if size >= 2**30 else f"{size / 2**20:,.1f} MiB"


def require_bytes(size: int, limit: int) -> None:
    if size > limit:
        raise CovRegError(f"Unpacked, the table is over the limit of {size_text(limit)}. {SMALLER}")


def require_cells(rows: int, columns: int) -> None:
    """Refuse a table that has at least this many rows and columns, if that is too many."""
    if rows * columns > MAX_CELLS:
        raise CovRegError(f"The table has over {MAX_CELLS:,} cells. {SMALLER}")


def require_room_for_text(rows: int, columns: int) -> None:
    # A cell takes 16 bytes as text, and 8 more as a number.
    if (size := 24 * rows * columns) > (free := free_memory()):
        raise CovRegError(
            f"To read {rows:,} rows of {columns:,} columns takes {size_text(size)} or more, and "
            f"{size_text(free)} of memory is free. {SMALLER}"
        )


def empty_array(rows: int, series: int) -> np.ndarray:
    """NaN on (rows, series), for series that are aligned on all the times that any of them has."""
    size, free = 8 * rows * series, free_memory()
    if rows * series > MAX_CELLS or size > free:
        limit = f"the limit of {MAX_CELLS:,} cells"
        over = limit if rows * series > MAX_CELLS else f"the free memory of {size_text(free)}"
        raise CovRegError(
            f"Side by side, the {series:,} series at their {rows:,} different times or places "
            f"make {rows * series:,} cells ({size_text(size)}), which is over {over}. Round the "
            "times to a step that the series share, or export fewer series."
        )
    return np.full((rows, series), np.nan)


class RowCounter:
    """Counts the lines that hold more than separators, a block of bytes at a time."""

    def __init__(self) -> None:
        self.rows, self._in_row = 0, False

    def add(self, block: bytes) -> None:
        # Zeros are the high bytes of UTF-16 and UTF-32.
        kept = block.translate(bytes.maketrans(b"\r", b"\n"), b'\0\t ,;|"')
        text = np.frombuffer(kept, np.uint8) != ord("\n")
        if len(text):
            self.rows += int(text[0] > self._in_row) + int(np.count_nonzero(text[1:] > text[:-1]))
            self._in_row = bool(text[-1])
