"""`covreg-xr explore`, and a start that Python's garbage collector does not slow."""

import contextlib
import gc
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from covreg_xr.cli import options
from covreg_xr.errors import CovRegError
from covreg_xr.fit import load
from covreg_xr.io.files import is_fit, open_data

_OBJECTS_BETWEEN_COLLECTIONS = 200_000


@options.SERVING
@options.TABLE
@click.command(cls=options.Sectioned)
@click.argument("files", metavar="[FILE or FIT]...", type=options.PATH, nargs=-1)
@click.option(
    "--boundaries",
    multiple=True,
    metavar="GEOJSON",
    help="Outlines for the map: a GeoJSON file, us_states or coastlines.",
)
@options.names_option("--x", "A table's columns of predictors.")
def explore(files: tuple[Path, ...], boundaries: tuple[str, ...], **flags: Any) -> None:
    """Open the explorer on saved FITs, on a data FILE to fit there, or on the examples."""
    table = options.table_options(flags) | ({"x": flags["x"]} if flags["x"] else {})
    with lasting_objects():
        source = _open(files, table)
        from covreg_xr.explorer import serve

    serve(source, boundaries=list(boundaries) or None, **options.serving_options(flags))


def _open(files: tuple[Path, ...], table: dict[str, Any]) -> dict[Path, Any]:
    if table and all(map(is_fit, files)):
        raise CovRegError(f"{next(iter(table))}= is for a table. Leave it out.")
    return {file: load(file) if is_fit(file) else open_data(file, **table) for file in files}


@contextlib.contextmanager
def lasting_objects() -> Iterator[None]:
    """Collect rarely inside, and afterwards pass over what is left, which lasts to the end.

    The compiler and the plotting libraries make a million objects. Each search through them
    takes as long as a redraw may.
    """
    thresholds = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        yield
        gc.freeze()
    finally:
        gc.set_threshold(*thresholds)
