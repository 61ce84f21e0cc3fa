"""Makes a fit and a checkpoint of `Model.paper` in format 2.

Run it from this repository's root, with the last code that wrote format 2 (the parent of commit
7f72aec) first on the path:

    PYTHONPATH=/path/to/copy python tests/formats/make_format_2_paper.py
"""

import runpy
from pathlib import Path

import numpy as np

from covreg_xr.sampling.running.workers import Threads

FOLDER = Path(__file__).parent / "format_2"

if __name__ == "__main__":
    made = runpy.run_path(str(Path(__file__).with_name("make_format_3_options.py")))
    Threads.stretch_seconds = 0.0
    whole = made["fit"]("paper", progress=False, cores=1)
    whole.save(FOLDER / "paper.nc")
    np.savez(FOLDER / "paper.npz", **made["answers"](whole))
    made["fit"](
        "paper", checkpoint=FOLDER / "paper.checkpoint", progress=made["interrupt"], cores=1
    )
