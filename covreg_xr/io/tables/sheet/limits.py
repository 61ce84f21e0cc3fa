"""How large a table may be. Each limit is checked before the memory is spent."""

import numpy as np

from covreg_xr.errors import CovRegError
from covreg_xr.memory import free_memory

MAX_BYTES = 2 * 2**30
MAX_CELLS = 200_000_000
MAX_COLUMNS = 1_000_000
MAX_LINE = 16 * 2**20
SMALLER = "Export fewer rows or columns, or convert it to NetCDF."


def size_text(size: float) -> str:
    return f"{size / 2**30:,.1f} GiB" if size >= 2**30 else f"{size / 2**20:,.1f} MiB"


def require_bytes(size: int, limit: int, packed: int | None = None) -> None:
    if size > limit:
        raise CovRegError(f"Unpacked, the table is over the limit of {size_text(limit)}. {SMALLER}")
    # Measurements pack to a fifth or a tenth of their size. Filler packs to far less.
    if packed and size > max(200 * packed, MAX_LINE):
        raise CovRegError("The file unpacks to over 200 times its size. Give it as plain CSV.")


def require_line(size: int) -> None:
    if size >= MAX_LINE:
        raise CovRegError(f"A line is over {size_text(MAX_LINE)} long. Give each row its own line.")


def require_cells(rows: int, columns: int) -> None:
    if rows * columns > MAX_CELLS:
        raise CovRegError(f"The table has over {MAX_CELLS:,} cells. {SMALLER}")
    if columns > MAX_COLUMNS:
        raise CovRegError(f"The table has over {MAX_COLUMNS:,} columns. {SMALLER}")


def empty_array(rows: int, series: int) -> np.ndarray:
    """NaN on (rows, series), for series that are aligned on all the times that any of them has."""
    if (cells := rows * series) > MAX_CELLS or 8 * cells > free_memory():
        over = f"the limit of {MAX_CELLS:,} cells" if cells > MAX_CELLS else "the free memory"
        raise CovRegError(
            f"Side by side, the {series:,} series at their {rows:,} different times or places "
            f"make {cells:,} cells ({size_text(8 * cells)}), which is over {over}. Round the "
            "times to a step that the series share, or export fewer series."
        )
    return np.full((rows, series), np.nan)
