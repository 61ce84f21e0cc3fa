"""A zip of NetCDF files, as Copernicus sends one, unpacked within limits."""

from __future__ import annotations

import zipfile
from pathlib import Path

from covreg_xr.errors import CovRegError
from covreg_xr.io.tables.sheet.source import size_text

NETCDF_SUFFIXES = (".nc", ".nc4", ".cdf", ".netcdf")
_MOST_FILES = 5000


def netcdf_members(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """Without the hidden copies of their metadata that macOS adds."""
    named = (one for one in archive.infolist() if one.filename.lower().endswith(NETCDF_SUFFIXES))
    return [one for one in named if not Path(one.filename).name.startswith("._")]


def unpack(path: Path, folder: str, limit: int) -> dict[str, Path]:
    """The NetCDF files by their names in the zip, which do not choose where they are written."""
    with zipfile.ZipFile(path) as archive:
        members, files, fault = netcdf_members(archive), {}, ""
        if len(members) > _MOST_FILES:
            fault = f"it holds over {_MOST_FILES:,} files"
        elif sum(one.file_size for one in members) > limit:
            fault = f"its files are over the limit of {size_text(limit)}"
        elif {one.compress_type for one in members} - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
            # With any other, zipfile could take more memory than the declared size.
            fault = "its compression is not deflate"
        try:
            for number, member in enumerate(() if fault else members):
                name, member.filename = member.filename, Path(member.filename).name
                files[name] = Path(archive.extract(member, Path(folder, str(number))))
        except (OSError, RuntimeError) as error:  # no room, or a password
            fault = getattr(error, "strerror", None) or "it is locked"
    if fault:
        raise CovRegError(
            f"Cannot unpack {path.name} in the temporary folder: {fault}. Unpack it yourself, and "
            "name its files."
        )
    return files
