"""Makes the fits and checkpoints of format 4 that every later release must open.

    python -m tests.formats.make_format_4

Once a release has written format 4, never run this again.
"""

import warnings
from pathlib import Path

import numpy as np

import covreg_xr as cx
from covreg_xr.sampling.running.workers import Threads
from tests.formats.make_format_2 import SETTINGS, data, interrupt
from tests.formats.make_format_3_options import answers

FOLDER = Path(__file__).parent / "format_4"
MODELS = {
    "default": cx.Model(),
    "rest": cx.Model(cx.Periodic("1 year") + cx.Step(), rank=2, tails="student"),
    "ranks": cx.Model(cx.Constant(), rank=3, margins={"d": "rank"}),
    "awkward": cx.Model(),
    "table": cx.Model(cx.Periodic("4 years"), suspects="keep"),
    "paper": cx.Model.paper("learn", 2, 2),
}
WITH_CHECKPOINTS = ("rest", "paper")


def fit(name, **options):
    values = data() / (100 if name == "paper" else 1)
    if name == "awkward":  # It needs a shift, the error of gaps and a turn.
        values[:48, 0] = values[48:, 1] = np.nan
        values[30:, 3] += 5000
        values[7, 2] = -999999
    if name == "table":
        values[[10, 58], 2] += 20000
    with warnings.catch_warnings(action="ignore", category=cx.CovRegWarning):
        return values.covreg.fit("time", model=MODELS[name], **SETTINGS | options)


def records(found):
    return found.sample_predictive(draws=2, seed=0).values


if __name__ == "__main__":
    FOLDER.mkdir()
    Threads.stretch_seconds = 0.0
    for name in MODELS:
        whole = fit(name, progress=False, cores=1)
        whole.save(FOLDER / f"{name}.nc")
        np.savez(FOLDER / f"{name}.npz", **answers(whole), records=records(whole))
    for name in WITH_CHECKPOINTS:
        fit(name, checkpoint=FOLDER / f"{name}.checkpoint", progress=interrupt, cores=1)
