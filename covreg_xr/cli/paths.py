"""Where the command may write."""

import itertools
from pathlib import Path

from covreg_xr.errors import CovRegError
from covreg_xr.io.atomic import require_writable
from covreg_xr.io.stores import as_path


def check_output(output: Path, overwrite: bool, *inputs: Path | None) -> None:
    """Refuse, before any work, an output that must not or cannot be written."""
    target = as_path(output)
    for source in (as_path(path) for path in inputs if path):
        if target.is_relative_to(source) or source.is_relative_to(target):
            raise CovRegError(f"Writing {output} would harm {source}. Choose another name.")
    if target.exists() and not target.is_file() and output.suffix.lower() != ".zarr":
        raise CovRegError(f"{output} is a folder or a device, not a file. Choose another name.")
    if target.exists() and not overwrite:
        raise CovRegError(f"{output} exists. Give --overwrite to replace it, or another name.")
    require_writable(output)


def unused(path: Path, *siblings: str) -> Path:
    """The path, numbered if it exists, with its own suffix or with one of `siblings`."""
    numbered = (path.with_stem(f"{path.stem}-{n}") for n in itertools.count(2))
    return next(
        candidate
        for candidate in itertools.chain([path], numbered)
        if not any(candidate.with_suffix(suffix).exists() for suffix in (path.suffix, *siblings))
    )
