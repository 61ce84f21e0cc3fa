"""A table's bytes: unpacked within a limit, and in a known encoding."""

from __future__ import annotations

import bz2
import codecs
import contextlib
import gzip
import io
import lzma
import os
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

from covreg_xr.errors import CovRegError
from covreg_xr.io.tables.sheet import limits
from covreg_xr.io.tables.sheet.limits import MAX_BYTES as MAX_BYTES
from covreg_xr.io.tables.sheet.limits import size_text as size_text

Source = str | os.PathLike[str] | IO[Any]

_BLOCK = 2**22
# Up to this size, what is unpacked is kept while it is measured.
_SMALL = 2**25
_PACKED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ": lzma.open}
_PACKED |= {b"BZh%d1AY" % level: bz2.open for level in range(1, 10)}
_DAMAGED = (EOFError, OSError, RuntimeError, lzma.LZMAError, zipfile.BadZipFile, zlib.error)
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "This is an old .xls workbook, or a locked one. Save it as .xlsx or CSV.",
    b"\x89HDF": "This is a NetCDF or HDF5 file, not a table. Open it with xarray.open_dataset.",
    b"CDF\x01": "This is a NetCDF file, not a table. Open it with xarray.open_dataset.",
    b"CDF\x02": "This is a NetCDF file, not a table. Open it with xarray.open_dataset.",
    b"PAR1": "This is a Parquet file. Read it with pandas.read_parquet, or save it as CSV.",
}
_LATIN = ("cp1252", "cp1250", "mac_roman", "cp850", "latin-1")
# What a word looks like in each of the other code pages. Text in the double-byte ones seldom passes
# for the alphabets' mix of capitals and small letters, though the reverse is common.
_ALPHABETS = {
    "cp1251": r"[Ѐ-Я]?[а-џ]*|[Ѐ-Я]+",
    "cp1253": r"[Ά-Ϋ]?[ά-ώ]*|[Ά-Ϋ]+",
    "cp1255": r"[א-ת]+",
    "cp1256": r"[ء-ي]+",
}
_DOUBLE_BYTE = {
    "euc_kr": r"[가-힣]+",
    "gb2312": r"[一-鿿]+",
    "cp932": r"[ぁ-ヿ一-鿿々]+",
    "big5": r"[一-鿿]+",
    "gb18030": r"[一-鿿]+",
    "cp949": r"[가-힣]+",
}
# What the wrong Latin code page makes of a word: a sign, or a capital, among its small letters.
_GARBLED = re.compile(
    r"[\x80-\x9f]|[a-z][À-ÞŠŒŽŸŚŤŹŻČĚŘ]|[^\W\d_][^\w\x00-\x7f’–—°\xa0][a-z]|[£¥¦¨¯¸¹³¼½¾ƒˆ][^\W\d_]"
)


def read_bytes(source: Source, limit: int, width: Callable[[bytes], int]) -> bytes:
    """The content of a file or buffer, taken out of gzip, bzip2, xz or a zip of one file.

    A large one is measured first, a block at a time, so that to refuse it takes little memory.

    Args:
        width: Gives the number of columns in a text that begins with these bytes.
    """
    with _opened(source, limit) as file:
        try:
            with _unpacked(file, limit) as stream:
                return _measured(stream, limit, width)
        except _DAMAGED as error:
            raise CovRegError(
                f"The file is damaged or cut short ({error}). Copy or export it again."
            ) from None


@contextlib.contextmanager
def _opened(source: Source, limit: int) -> Iterator[IO[bytes]]:
    """The source as bytes that can be read twice. A pipe or a buffer is copied for that."""
    with contextlib.ExitStack() as stack:
        if isinstance(source, str | os.PathLike):
            try:
                source = stack.enter_context(Path(source).expanduser().open("rb"))
            except OSError as error:
                raise CovRegError(f"{error.strerror}. Check the path.") from None
        elif not hasattr(source, "read"):
            raise CovRegError(f"Give a path or an open file, not a {type(source).__name__}.")
        file: Any = source
        if isinstance(file, io.BufferedReader | io.BytesIO) and file.seekable() and not file.tell():
            limits.require_bytes(file.seek(0, os.SEEK_END), limit)
        else:
            file = stack.enter_context(tempfile.SpooledTemporaryFile(_SMALL))
            while block := source.read(_BLOCK):
                if isinstance(block, str):
                    block = block.encode("utf-8" if file.tell() else "utf-8-sig", "replace")
                file.write(block)
                limits.require_bytes(file.tell(), limit)
        file.seek(0)
        yield file


def is_zip(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04")


def _unpacked(file: IO[bytes], limit: int) -> contextlib.AbstractContextManager[IO[bytes]]:
    start = file.read(8)
    file.seek(0)
    for magic, opener in _PACKED.items():
        if start.startswith(magic):
            return opener(file)
    if is_zip(start):
        archive = zipfile.ZipFile(file)
        members = [m for m in archive.infolist() if not m.is_dir() and "__MACOSX" not in m.filename]
        if len(members) == 1:
            limits.require_bytes(members[0].file_size, limit)
            return archive.open(members[0])
        _require_workbook(archive, limit)
        file.seek(0)
    return contextlib.nullcontext(file)


def _measured(stream: IO[bytes], limit: int, width: Callable[[bytes], int]) -> bytes:
    block, blocks, size, counter = stream.read(_BLOCK), [], 0, limits.RowCounter()
    columns = 0 if is_zip(block) or len(block) < _BLOCK else width(block)
    while block:
        size += len(block)
        counter.add(block)
        limits.require_bytes(size, limit)
        limits.require_cells(counter.rows, columns)
        if size <= _SMALL:
            blocks.append(block)
        block = stream.read(_BLOCK)
    limits.require_room_for_text(counter.rows, columns)
    if size > _SMALL:
        stream.seek(0)
    content = b"".join(blocks) if size <= _SMALL else stream.read(size)
    if is_zip(content):
        _require_workbook(zipfile.ZipFile(io.BytesIO(content)), limit)
    return content


def _require_workbook(archive: zipfile.ZipFile, limit: int) -> None:
    if not any(name.startswith("xl/workbook.xml") for name in archive.namelist()):
        raise CovRegError(
            "This is an archive of several files, or a workbook that is not .xlsx. Unpack it, "
            "or save it as .xlsx or CSV."
        )
    # zipfile never yields more than a member's declared size, so the sum is a true bound.
    limits.require_bytes(sum(member.file_size for member in archive.infolist()), limit)


def find_encoding(content: bytes, given: str | None) -> tuple[str, bool]:
    """The encoding, and whether it is only a guess."""
    for magic, message in _NOT_TEXT.items():
        if content.startswith(magic):
            raise CovRegError(message)
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding, False
    if given is not None:
        try:
            "".encode(given)
        except (LookupError, TypeError):
            raise CovRegError(
                f"There is no encoding {given!r}. Give one such as encoding='cp1252'."
            ) from None
        return given, False
    start = content[:4096]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8 > 4 * min(even, odd):
        return ("utf-16-le" if odd > even else "utf-16-be"), False
    if even + odd:
        raise CovRegError("This is not a text table or a workbook. Save it as CSV, TSV or .xlsx.")
    if content.isascii() or _decodes(content, "utf-8"):
        return "utf-8", False
    loose = content[: 2**22].decode(errors="replace")
    faults = loose.count("\ufffd")
    if faults and len(re.findall(r"[^\x00-\x7f]", loose)) > 4 * faults:
        line = loose.count("\n", 0, loose.index("\ufffd")) + 1
        raise CovRegError(
            f"The file is UTF-8 but for line {line}, which is in another encoding. Retype it there."
        )
    return _code_page(content), True


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _code_page(content: bytes) -> str:
    """The likeliest code page. Only the words matter: digits would drown a detector's evidence."""
    words = dict.fromkeys(re.findall(rb"[@-~\x80-\xff]{2,}", content[: 2**22]))
    text = b" ".join(word for word in words if not word.isascii())
    if 2 * len(re.findall(rb"[\x80-\xff]", text)) > len(text):
        if alphabets := _suiting(_ALPHABETS, text, content):
            from charset_normalizer import from_bytes

            best = from_bytes(text, cp_isolation=alphabets).best()
            return best.encoding if best and best.coherence > 0.2 else alphabets[0]
        if double := _suiting(_DOUBLE_BYTE, text, content):
            return double[0]
    possible = [encoding for encoding in _LATIN if _decodes(content, encoding)]
    return min(possible, key=lambda encoding: len(_GARBLED.findall(text.decode(encoding))))


def _suiting(scripts: dict[str, str], text: bytes, content: bytes) -> list[str]:
    """The encodings under which nearly all of the text is words of their script."""

    def suits(encoding: str) -> bool:
        words = re.findall(r"[^\x00-\x7f（）℃°]+", text.decode(encoding, "replace"))
        fitting = sum(len(word) for word in words if re.fullmatch(scripts[encoding], word))
        return fitting > 0.9 * sum(map(len, words)) and _decodes(content, encoding)

    return list(filter(suits, scripts))
