"""The data that `fit` and `inspect` are given: their files, the part to use, and its roles."""

import dataclasses
import glob
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import xarray as xr

from covreg_xr.cli import options
from covreg_xr.cli.messages import with_flags
from covreg_xr.cli.selection import sel_option, select, select_across
from covreg_xr.data.checks import reading
from covreg_xr.data.checks.suitability import has_bare_lengths
from covreg_xr.data.checks.suspects import screened
from covreg_xr.data.conventions import gaps, roles
from covreg_xr.data.defaults import default_dims
from covreg_xr.data.labels import listed
from covreg_xr.data.layout import Labelled, Layout, build_layout
from covreg_xr.errors import CovRegError
from covreg_xr.io.files import open_data, open_parts
from covreg_xr.io.joining import join_datasets, join_tables
from covreg_xr.io.stores import find_store, require_memory
from covreg_xr.io.stores import reading as opened
from covreg_xr.model.spec import Model


def _expanded(_: click.Context, __: click.Parameter, paths: tuple[Path, ...]) -> list[Path]:
    """Patterns that no shell has expanded, as when they are quoted."""
    matches = ([] if path.exists() else sorted(glob.glob(str(path))) for path in paths)
    pairs = zip(paths, matches, strict=True)
    return list(dict.fromkeys(Path(one) for path, found in pairs for one in found or [str(path)]))


def data_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """The files, and the flags that say what in them is to be fitted."""
    files: Any = {"nargs": -1, "required": True, "type": options.PATH, "callback": _expanded}
    for add in (
        sel_option("Use only this label, or the range FIRST..LAST."),
        options.names_option(
            "--variables", "The variables of NetCDF or Zarr to fit. Default: all."
        ),
        options.names_option("--by", "Dimensions to fit independently."),
        options.names_option("--x", "The predictors. Default: the coordinates of --dims."),
        options.names_option("--dims", "The sample dimensions. Default: time, or a table's rows."),
        click.argument("files", metavar="FILE...", **files),
    ):
        command = add(command)
    return command


@dataclasses.dataclass(frozen=True)
class Input:
    """Data in memory, with the arguments of `.covreg.fit` that give their parts roles.

    Attributes:
        notes: What was decoded in order to join several files.
    """

    data: Labelled
    dims: list[str]
    x: list[str] | None
    by: list[str] | None
    notes: list[str]

    def layout(self, model: Model) -> Layout:
        bare = has_bare_lengths(model)
        found = build_layout(self.data, self.dims, self.x, self.by, bare_lengths=bare)
        found = screened(found, model.suspects == "omit")
        return dataclasses.replace(found, notes=(*self.notes, *found.notes))


def describe(files: list[Path], layout: Layout, command: click.Command) -> str:
    """How the files were read, with any advice in the terms of this `command`."""
    names = str(files[0]) if len(files) == 1 else f"{files[0]} and {len(files) - 1} more, joined"
    rows = reading.rows(layout)
    rows["Predictors"] = with_flags(rows["Predictors"], command)
    doubts = (("Warning", with_flags(text, command)) for text in reading.doubts(layout))
    return "\n".join(reading.as_lines([("Read", names), *rows.items(), *doubts]))


def read(files: list[Path], flags: dict[str, Any]) -> Input:
    tables = [file for file in files if find_store(file) is None]
    x, by, notes = flags["x"], flags["by"], list[str]()
    if not tables:
        data: Labelled = _read_stores(files, flags, notes)
        dims = flags["dims"] or default_dims(data, x or (), by or ())
        if not dims:
            raise CovRegError(f"Name the sample dimension with --dims: one of {listed(data.dims)}.")
        return Input(data, dims, x, by, notes)
    data = select(_read_tables(tables, flags), flags["sel"])
    if others := [str(file) for file in files if file not in tables]:
        raise CovRegError(f"{tables[0]} is a table, and {others[0]} is not. Name one kind of file.")
    # A column may have been named in another case.
    known = {str(name).lower(): str(name) for name in data.coords}
    x = [name if name in data.coords else known.get(name.lower(), name) for name in x or ()]
    return Input(data, flags["dims"] or [str(data.dims[0])], x or None, by, notes)


def _read_tables(files: list[Path], flags: dict[str, Any]) -> xr.DataArray:
    if flags["variables"]:
        raise CovRegError(f"{files[0]} is a table. Give --columns, not --variables.")
    table, made = options.table_options(flags), {"row"} if flags["no_time"] else {"row", "time"}
    table["x"] = [name for name in flags["x"] or () if name.partition(".")[0] not in made] or None
    tables: dict[str, Any] = {str(f): open_data(f, max_bytes=math.inf, **table) for f in files}
    return join_tables(tables) if len(files) > 1 else tables[str(files[0])]


def _read_stores(files: list[Path], flags: dict[str, Any], notes: list[str]) -> xr.Dataset:
    table = options.table_options(flags)
    missing = table.pop("missing", ())
    # A file may be of any size, so long as the part to fit is not.
    whole = {k: v for f in files for k, v in open_parts(f, max_bytes=math.inf, **table).items()}
    try:
        parts = _chosen(whole, flags["variables"], flags["x"] or [])
        parts, later = select_across(parts, flags["sel"])
        # Joining holds the parts and the whole at once.
        copies = min(len(parts), 2)
        require_memory(files[0], copies * sum(part.nbytes for part in parts.values()))
        for file, part in parts.items():
            with opened(file):
                part.load()
    finally:
        for data in whole.values():
            data.close()
    _declare_missing(parts, missing)
    data = join_datasets(parts, notes) if len(parts) > 1 else next(iter(parts.values()))
    return select(data, later)


def _chosen(
    files: dict[str, xr.Dataset], variables: list[str] | None, x: list[str]
) -> dict[str, xr.Dataset]:
    if not variables:
        return files
    known = dict.fromkeys(name for data in files.values() for name in data.data_vars)
    if unknown := [name for name in variables if name not in known]:
        raise CovRegError(
            f"{next(iter(files))} has no variable {listed(unknown)}. Choose from "
            f"{listed(known, most=30)}."
        )
    wanted = variables + [source for name in x for source in (name, name.rpartition(".")[0])]
    own = {
        file: [name for name in wanted if name in data.data_vars] for file, data in files.items()
    }
    return {file: roles.choose(files[file], names) for file, names in own.items() if names}


def _declare_missing(files: dict[str, xr.Dataset], missing: tuple[str, ...]) -> None:
    """`--missing CODE` and `--missing NAME=CODE`, as an attribute of each variable concerned."""
    known = dict.fromkeys(name for data in files.values() for name in data.data_vars)
    for text in missing:
        name, _, code = text.rpartition("=")
        if name and name not in known:
            raise CovRegError(f"--missing names {name!r}. The variables are {listed(known)}.")
        try:
            number = float(code)
        except ValueError:
            raise CovRegError(
                f"For NetCDF or Zarr, --missing takes numbers, not {code!r}."
            ) from None
        for data in files.values():
            for own in (own for own in data.data_vars if name in ("", own)):
                if data.variables[own].dtype.kind in "fiu":
                    data.variables[own].attrs.setdefault(gaps.GIVEN, []).append(number)
