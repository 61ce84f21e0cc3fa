"""A table's bytes: unpacked within a limit, and in a known encoding."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

from covreg_xr.errors import CovRegError

Source = str | os.PathLike[str] | IO[Any]

MAX_BYTES = 2 * 2**30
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


def size_text(size: float) -> str:
    return f"{size / 2**30:,.1f} GiB" if size >= 2**30 else f"{size / 2**20:,.1f} MiB"


def read_bytes(source: Source, limit: int) -> bytes:
    """The content of a file or buffer, taken out of gzip, bzip2, xz or a zip of one file."""
    if isinstance(source, str | os.PathLike):
        try:
            with Path(source).expanduser().open("rb") as file:
                content = _read(file, limit)
        except OSError as error:
            raise CovRegError(f"{error.strerror}. Check the path.") from None
    elif hasattr(source, "read"):
        content = _read(source, limit)
    else:
        raise CovRegError(f"Give a path or an open file, not a {type(source).__name__}.")
    try:
        return _unpack(content, limit)
    except _DAMAGED as error:
        raise CovRegError(
            f"The file is damaged or cut short ({error}). Copy or export it again."
        ) from None


def _too_large(limit: int) -> CovRegError:
    return CovRegError(
        f"Unpacked, the table is over the limit of {size_text(limit)}. Export fewer rows or "
        "columns, or convert it to NetCDF."
    )


def _read(file: IO[Any], limit: int) -> bytes:
    content = io.BytesIO()
    while block := file.read(2**22):
        if isinstance(block, str):
            block = block.encode("utf-8" if content.tell() else "utf-8-sig", "replace")
        content.write(block)
        if content.tell() > limit:
            raise _too_large(limit)
    return content.getvalue()


def is_zip(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04")


def _unpack(content: bytes, limit: int) -> bytes:
    for magic, opener in _PACKED.items():
        if content.startswith(magic):
            return _checked_workbook(_read(opener(io.BytesIO(content)), limit), limit)
    if is_zip(content):
        archive = zipfile.ZipFile(io.BytesIO(content))
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if len(names) == 1:
            content = _read(archive.open(names[0]), limit)
    return _checked_workbook(content, limit)


def _checked_workbook(content: bytes, limit: int) -> bytes:
    if is_zip(content):
        archive = zipfile.ZipFile(io.BytesIO(content))
        if not any(name.startswith("xl/workbook.xml") for name in archive.namelist()):
            raise CovRegError(
                "This is an archive of several files, or a workbook that is not .xlsx. Unpack it, "
                "or save it as .xlsx or CSV."
            )
        # zipfile never yields more than a member's declared size, so the sum is a true bound.
        if sum(member.file_size for member in archive.infolist()) > limit:
            raise _too_large(limit)
    return content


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
