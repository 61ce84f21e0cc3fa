"""Makes the fit and the checkpoint of format 3 that every later release must open.

    python -m tests.formats.make_format_3

Once a release has written format 3, never run this again.
"""

from pathlib import Path
from unittest import mock

import numpy as np

from covreg_xr.sampling.running import chains
from covreg_xr.sampling.running.workers import Threads
from tests.formats.make_format_2 import answers, fit, interrupt

FOLDER = Path(__file__).parent / "format_3"
NAME = "fixed"

if __name__ == "__main__":
    FOLDER.mkdir()
    Threads.stretch_seconds = 0.0
    # So that its draws share, as those of a large field do.
    with mock.patch.object(chains, "series_period", return_value=2):
        whole = fit(NAME, progress=False)
        whole.save(FOLDER / f"{NAME}.nc")
        np.savez(FOLDER / f"{NAME}.npz", **answers(whole))
        fit(NAME, checkpoint=FOLDER / f"{NAME}.checkpoint", progress=interrupt, cores=1)
