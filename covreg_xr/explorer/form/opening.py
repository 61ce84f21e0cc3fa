"""Data for a new fit: an example, or a file whose bytes came from the page.

Nothing that a page sends is ever taken for a path.
"""

from __future__ import annotations

import json
import tempfile
import threading
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from pathlib import Path, PurePath
from typing import Any

import xarray as xr

import covreg_xr as cx
from covreg_xr.errors import CovRegError, CovRegWarning
from covreg_xr.explorer.form.uploader import UPLOAD_MEGABYTES, Uploader
from covreg_xr.explorer.subject import Subject
from covreg_xr.io.files import is_fit, open_data
from covreg_xr.plotting.geography.outlines import read_outlines

UNPACKED_MEGABYTES = 2000
TABLES = (".csv", ".tsv", ".txt", ".dat", ".xlsx")
NETCDF = (".nc", ".nc4", ".cdf", ".netcdf")
OUTLINES = (".geojson", ".json")
#: Each example's description, and the outlines that suit it.
EXAMPLES = {
    "demo": ("Simulated North Pacific", None),
    "google_flu": ("Google Flu Trends, United States", "us_states"),
    "ersst": ("Global sea surface temperature (ERSST)", None),
    "era5_cities": ("Weather in five Canadian cities (ERA5)", None),
}
# Warnings are recorded for the whole process, so two tabs at once would get each other's.
_RECORDING = threading.Lock()


@dataclass(frozen=True)
class Opened:
    """Data or a saved fit, with its name and the Python expression that opens it.

    Attributes:
        stem: What a fit of it is named after.
        settings: Arguments of `.covreg.fit` that came with it: a table's `x`, or all of a fit's.
        model: That of the fit whose data these are.
    """

    contents: Any
    name: str
    stem: str = ""
    code: str | None = None
    boundaries: Any = None
    doubts: tuple[str, ...] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)
    model: cx.Model | None = None

    @classmethod
    def given(cls, data: xr.Dataset | xr.DataArray, name: str | PurePath = "") -> Opened:
        if isinstance(name, PurePath):
            return cls(data, name.name, name.stem)
        return cls(data, str(name or data.attrs.get("title") or "Your data"), str(name))

    @classmethod
    def of_fit(cls, subject: Subject) -> Opened:
        fit, name = subject.fit, subject.name
        own = {"boundaries": subject.boundaries, "settings": fit.settings, "model": fit.model}
        return cls(fit.data, f"The data of {name}", name, **own)


@dataclass(frozen=True, eq=False)
class Draft:
    """All that a form holds.

    Attributes:
        key: Tells its file or example from any other.
        upload: A file's name and bytes, which are read again when a table option changes.
        choices: The table options, the ticks and the model's controls.
    """

    key: Hashable = None
    upload: tuple[str, bytes] | None = None
    opened: Opened | None = None
    choices: dict[str, Any] = field(default_factory=dict)


def open_example(name: str) -> Opened:
    title, boundaries = EXAMPLES[name]
    return Opened(cx.datasets.load(name), title, name, f"cx.datasets.load({name!r})", boundaries)


def suffix_of(name: str) -> str:
    return PurePath(name).suffix.lower()


def open_outlines(name: str, contents: bytes) -> Any:
    try:
        geojson = json.loads(contents)
    except (ValueError, RecursionError):
        geojson = None
    # read_outlines would take a JSON string, alone or in a list, for a path.
    if not isinstance(geojson, dict):
        raise CovRegError(f"{name} is not GeoJSON: it should hold one FeatureCollection.")
    return read_outlines(geojson)


def open_upload(name: str, contents: bytes, options: Mapping[str, Any]) -> Opened:
    """Read an uploaded file. `options` are those of `read_table`, and apply to tables."""
    suffix = suffix_of(name)
    if suffix not in TABLES + NETCDF:
        raise CovRegError(
            f"{name} is not a kind of file that can be opened here. Upload NetCDF (.nc), a table "
            f"({', '.join(TABLES)}) or outlines (.geojson)."
        )
    if len(contents) > Uploader.limit:
        raise CovRegError(
            f"{name} is over the {UPLOAD_MEGABYTES} MB that an upload may be. Open it with the "
            "command covreg-xr explore."
        )
    options = options if suffix in TABLES else {}
    stem, reader, caught = PurePath(name).stem, threading.get_ident(), []

    def record(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        # A fit that is running, perhaps for another visitor, may warn meanwhile.
        if category is CovRegWarning and threading.get_ident() == reader:
            caught.append(message)

    with tempfile.TemporaryDirectory() as folder, _RECORDING, warnings.catch_warnings():
        warnings.simplefilter("always", CovRegWarning)
        warnings.showwarning = record
        path = Path(folder, f"upload{suffix}")
        try:
            path.write_bytes(contents)
        except OSError as error:
            raise CovRegError(
                f"Cannot keep {name} in the server's temporary folder: {error.strerror}. Free some "
                "space there, or start the server with TMPDIR set to another folder."
            ) from None

        def renamed(message: object) -> str:
            return str(message).replace(str(path), path.name).replace(path.name, name)

        try:
            # Both of these refuse a file that refers to other files.
            if is_fit(path):
                return Opened(cx.load(path), name, stem, f"cx.load({name!r})")
            with open_data(path, max_bytes=UNPACKED_MEGABYTES * 10**6, **options) as data:
                data.load()
        except CovRegError as error:
            raise CovRegError(renamed(error)) from None
    doubts = tuple(map(renamed, caught))
    if suffix in NETCDF:
        code = f"xr.open_dataset({name!r})"
        if contents.startswith((b"PK", b"\x1f\x8b")):
            code = f"xr.open_mfdataset('unpacked/*.nc')  # first unpack {name!r} into that folder"
        return Opened(data, name, stem, code, doubts=doubts)
    written = "".join(f", {key}={value!r}" for key, value in options.items())
    code = f"cx.read_table({name!r}{written})"
    return Opened(data, name, stem, code, doubts=doubts, settings={"x": list(options.get("x", ()))})
