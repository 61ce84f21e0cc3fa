"""The length that a classic NetCDF file (CDF-1, CDF-2 or CDF-5) has when it is whole.

The NetCDF library reads the missing end of a short file as zeros, and does not tell where a
variable's values lie. So the header is read here.
"""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from typing import IO

SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
# The bytes in a value of each `nc_type`.
_ITEM_SIZES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), 1))
_MOST_ENTRIES = 2**20


def whole_length(file: IO[bytes]) -> int:
    """The offset at which the last value ends. Raises `EOFError` if the file ends before it."""
    file.seek(3)
    [version] = file.read(1)
    width = 8 if version == 5 else 4

    def padded(size: int) -> int:
        return size + -size % 4

    def number(size: int = width) -> int:
        if len(field := file.read(size)) < size:
            raise EOFError("it is truncated within its header")
        return int.from_bytes(field, "big")

    def each() -> range:
        if (count := number()) > _MOST_ENTRIES:
            raise ValueError(f"its header lists {count:,} entries")
        return range(count)

    def skip_values(item_size: int) -> int:
        return file.seek(padded(item_size * number()), os.SEEK_CUR)

    def entries() -> Iterator[int]:
        """Stops after the name of each entry in a list of dimensions, attributes or variables."""
        number(4)
        return (skip_values(1) for _ in each())

    def skip_attributes() -> None:
        for _ in entries():
            skip_values(_ITEM_SIZES[number(4)])

    records = number()
    lengths = [number() for _ in entries()]
    skip_attributes()
    ends, per_record = [0], []
    for _ in entries():
        shape = [lengths[number()] for _ in each()]
        skip_attributes()
        size = _ITEM_SIZES[number(4)] * math.prod(length or 1 for length in shape)
        number()  # The stored size, which overflows for a large variable.
        start = number(4 if version == 1 else 8)
        if shape[:1] == [0]:  # The unlimited dimension.
            per_record.append((start, size))
        else:
            ends.append(start + size)
    if records and per_record:
        # Records are padded, unless they hold one variable alone.
        sizes = [size for _, size in per_record]
        step = sum(map(padded, sizes)) if len(sizes) > 1 else sizes[0]
        ends += [start + (records - 1) * step + size for start, size in per_record]
    if (size := os.fstat(file.fileno()).st_size) < max(ends):
        raise EOFError(f"it is truncated, at {size:,} of {max(ends):,} bytes")
    return max(ends)
