"""Simulated records as a NetCDF file, for the command line and the explorer."""

from __future__ import annotations

import secrets
from pathlib import Path
from typing import Any

import xarray as xr

from covreg_xr.fit import Fit
from covreg_xr.io import netcdf
from covreg_xr.memory import require_room
from covreg_xr.results.storage.tree import plain_copy


def save_ensemble(
    fit: Fit, path: Path, draws: int, at: Any = None, seed: int | None = None
) -> None:
    """The file notes the seed, which by default is a new one."""
    seed = secrets.randbits(31) if seed is None else seed
    records = fit.sample_predictive(at, draws, seed)
    if isinstance(records, xr.DataArray):
        records = records.to_dataset(name="value" if records.name is None else records.name)
    require_room(2 * records.nbytes, "That ensemble", "Write several, each with fewer --draws.")
    tree = xr.DataTree(plain_copy(records).assign_attrs(source="covreg-xr", seed=str(seed)))
    netcdf.write_tree(tree, path, {"/": {}})
