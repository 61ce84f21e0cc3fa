"""`covreg-xr inspect`."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

import click

from covreg_xr.cli import options
from covreg_xr.cli.reading import data_options, describe, read


@options.TABLE
@click.command(cls=options.Sectioned)
@data_options
def inspect(files: list[Path], **flags: Any) -> None:
    """Say how `fit` would read FILE, without fitting it.

    It prints the series, the predictors, the gaps, what is left out and why, and any suspect
    values. It takes the flags with which `fit` chooses its data.
    """
    text = describe(files, read(files, flags).layout())
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    click.echo(text.encode(encoding, "replace").decode(encoding))
