"""Repeat the paper's experiments, and print the tables of docs/paper.md.

Every fit is cached, so a run that was stopped resumes. The flu part needs COVREG_XR_DATA.
"""

from __future__ import annotations

import argparse
import importlib
import os
import shutil
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.paper.study import Study

PARTS = ("recovery", "prediction", "mismatch", "flu", "kappa", "calibration")
HERE = Path(__file__).parent


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; default: all")
    parser.add_argument("--folder", type=Path, default=HERE / "results", help="cache and plots")
    parser.add_argument("--fresh", action="store_true", help="drop these parts' cached results")
    purpose = parser.add_mutually_exclusive_group()
    purpose.add_argument("--quick", action="store_true", help="only show that the code runs")
    purpose.add_argument("--publish", action="store_true", help="put tables and plots in docs/")
    arguments = parser.parse_args(argv)
    parts = arguments.parts or PARTS
    if unknown := set(parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)!r}; choose from {', '.join(PARTS)}")
    if "flu" in parts and "COVREG_XR_DATA" not in os.environ:
        parser.error("the flu part needs COVREG_XR_DATA; set it, or name the other parts")

    for part in parts:
        folder = arguments.folder / (f"{part}-quick" if arguments.quick else part)
        if arguments.fresh and folder.exists():
            shutil.rmtree(folder)
        study = Study(folder, arguments.quick)
        with threadpool_limits(1):
            importlib.import_module(f"benchmarks.paper.{part}").run(study)
        print(f"## {part}: {study.seconds:.0f} CPU seconds; plots are in {folder}\n")
        print(*study.tables.values(), "", sep="\n\n", flush=True)
        if arguments.publish:
            study.publish(HERE.parents[1] / "docs")


if __name__ == "__main__":
    main()
