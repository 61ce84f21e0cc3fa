"""What the experiments share: a cache of results, short fits, tables and plots."""

from __future__ import annotations

import io
import re
import shutil
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from PIL import Image

import covreg_xr as cx
from benchmarks.common import fit_quietly
from covreg_xr.io.atomic import replacing

Result = dict[str, np.ndarray]

PAPER, DEFAULT = "`Model.paper`", "`Model()`"
# The paper takes rows as independent, so the default is run that way too.
DEFAULT_MODEL = cx.Model(cx.SquaredExponential(), serial="none")
BLUE, ORANGE, GREEN, PINK, GREY = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#777777"


@dataclass
class Study:
    """One experiment's results. `seconds` is the CPU time they took, cached or not."""

    folder: Path
    quick: bool = False
    seconds: float = 0.0
    tables: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)

    def size(self, full: int, quick: int = 2) -> int:
        return quick if self.quick else full

    def cached(self, name: str, compute: Callable[..., dict[str, Any]], *arguments: Any) -> Result:
        """`compute(*arguments)` with its CPU `seconds`, from the cache if it is there."""
        path = self.folder / (re.sub(r"\W+", "-", name).strip("-") + ".npz")
        if not path.exists():
            began = time.process_time()
            result = compute(*arguments)
            with replacing(path) as scratch, open(scratch, "wb") as file:
                np.savez(file, **result, seconds=time.process_time() - began)
        with np.load(path) as stored:
            result = dict(stored)
        self.seconds += float(result["seconds"])
        return result

    def replicated(
        self, name: str, count: int, compute: Callable[..., dict[str, Any]], *arguments: Any
    ) -> Result:
        """`compute(seed, *arguments)` for the seeds 0, 1, ..., stacked along a first axis."""
        seeds = range(self.size(count))
        results = [self.cached(f"{name} {seed}", compute, seed, *arguments) for seed in seeds]
        return {key: np.array([one[key] for one in results]) for key in results[0]}

    def fit(self, data: xr.DataArray, model: cx.Model, seed: int, **settings: Any) -> cx.Fit:
        if self.quick:
            settings |= {"tune": 10, "draws": 9, "thin": 1, "chains": 2}
        return fit_quietly(data, model=model, seed=seed, cores=1, **settings)

    def table(self, name: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        lines = [header, ["---"] * len(header), *rows]
        self.tables[name] = "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)

    def plot(self, name: str, figure: Figure) -> None:
        """Save a figure as a PNG with a palette, which is a third of the size."""
        buffer = io.BytesIO()
        figure.savefig(buffer, dpi=100)
        image = Image.open(buffer).convert("RGB").quantize(255, Image.Quantize.FASTOCTREE)
        image.save(self.folder / f"paper-{name}.png", optimize=True)

    def publish(self, docs: Path) -> None:
        """Copy the plots to the manual, and put each table after its `<!-- name -->` mark."""
        page = docs / "paper.md"
        text = page.read_text(encoding="utf-8")
        for name, table in self.tables.items():
            before, mark, after = text.partition(f"<!-- {name} -->\n\n")
            if not mark:
                raise SystemExit(f"{page} has no mark <!-- {name} --> for this table.")
            text = before + mark + table + "\n" + re.sub(r"\A(\|.*\n)*", "", after)
        page.write_text(text, encoding="utf-8")
        for image in self.folder.glob("*.png"):
            shutil.copy(image, docs / "images")


def panels(rows: int, columns: int, height: float, **options: Any) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(9, height), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **options)
    for axis in axes.flat:
        axis.spines[["top", "right"]].set_visible(False)
        axis.tick_params(labelsize=8)
    return figure, axes


def plain(label: str) -> str:
    """A table's label, for a plot."""
    return label.replace("`", "")


def with_error(values: np.ndarray, digits: int = 3) -> str:
    """The mean over replicates and its standard error."""
    error = np.std(values, ddof=1) / np.sqrt(len(values))
    return f"{np.mean(values):.{digits}f} ± {error:.{digits}f}"


def with_quartiles(values: np.ndarray, digits: int = 1) -> str:
    low, middle, high = np.quantile(values, [0.25, 0.5, 0.75])
    return f"{middle:.{digits}f} ({low:.{digits}f} to {high:.{digits}f})"


def stacked(draws: xr.DataArray) -> np.ndarray:
    """A result of `stat="draws"`, with its chains end to end along a first axis."""
    values = draws.transpose("chain", "draw", ...).values
    return values.reshape(-1, *values.shape[2:])
