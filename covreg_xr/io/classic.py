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


def _padded(size: int) -> int:
    return size + -size % 4


class _Header:
    """Reads the header's big-endian fields in turn."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._length = file, os.fstat(file.fileno()).st_size
        file.seek(3)
        version = self.integer(1)
        self._count_bytes = 8 if version == 5 else 4
        self._offset_bytes = 4 if version == 1 else 8

    def _require(self, size: int) -> int:
        if self._file.tell() + size > self._length:
            raise EOFError("it is truncated within its header")
        return size

    def integer(self, size: int) -> int:
        return int.from_bytes(self._file.read(self._require(size)), "big")

    def count(self) -> int:
        return self.integer(self._count_bytes)

    def offset(self) -> int:
        return self.integer(self._offset_bytes)

    def counts(self) -> list[int]:
        number = self.count()
        self._require(number * self._count_bytes)
        return [self.count() for _ in range(number)]

    def item_size(self) -> int:
        kind = self.integer(4)
        if kind not in _ITEM_SIZES:
            raise ValueError(f"its header has the unknown type {kind}")
        return _ITEM_SIZES[kind]

    def _skip_values(self, item_size: int) -> None:
        self._file.seek(self._require(_padded(item_size * self.count())), os.SEEK_CUR)

    def entries(self) -> Iterator[None]:
        """Stops after the name of each entry in a list of dimensions, attributes or variables."""
        self.integer(4)
        for _ in range(self._require(self.count())):
            self._skip_values(1)
            yield

    def skip_attributes(self) -> None:
        for _ in self.entries():
            self._skip_values(self.item_size())


def whole_length(file: IO[bytes]) -> int:
    """The offset at which the last value ends. Raises `EOFError` if even the header is short."""
    header = _Header(file)
    records = header.count()
    lengths = [header.count() for _ in header.entries()]
    header.skip_attributes()
    ends, per_record = [0], []
    for _ in header.entries():
        shape = [lengths[dim] for dim in header.counts()]
        header.skip_attributes()
        size = header.item_size() * math.prod(length or 1 for length in shape)
        header.count()  # The stored size, which overflows for a large variable.
        start = header.offset()
        if shape[:1] == [0]:  # The unlimited dimension.
            per_record.append((start, size))
        else:
            ends.append(start + size)
    if records and per_record:
        # Records are padded, unless they hold one variable alone.
        sizes = [size for _, size in per_record]
        step = sum(map(_padded, sizes)) if len(sizes) > 1 else sizes[0]
        ends += [start + (records - 1) * step + size for start, size in per_record]
    return max(ends)
