"""Fits and checkpoints of format 2 open, and give the answers that they gave."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import covreg_xr as cx
from covreg_xr.model import schema
from tests.formats.make_format_2 import FOLDER, MODELS, answers, fit


@pytest.mark.parametrize("name", MODELS)
def test_a_fit_gives_its_answers(name):
    stored = np.load(FOLDER / f"{name}.npz")
    for key, values in answers(cx.load(FOLDER / f"{name}.nc")).items():
        np.testing.assert_allclose(values, stored[key], 1e-3, 1e-5 * np.nanmax(np.abs(values)))


@pytest.mark.parametrize("name", MODELS)
def test_a_checkpoint_resumes_with_its_draws(name, tmp_path):
    path, seen = shutil.copy(FOLDER / f"{name}.checkpoint", tmp_path), []
    resumed = fit(name, checkpoint=path, progress=lambda done, _: seen.append(done))
    whole = cx.load(FOLDER / f"{name}.nc")
    assert seen[0] >= 146 and not resumed.partial and resumed.model == whole.model
    first = [one.correlation(stat="draws").isel(draw=0) for one in (resumed, whole)]
    np.testing.assert_allclose(*first, atol=1e-4)


def test_the_schema_has_every_field_and_the_manual_every_name():
    page = (Path(__file__).parents[2] / "docs/format.md").read_text(encoding="utf-8")
    for name, record in schema.RECORDS.items():
        assert list(record.attributes.values()) == list(record.kind.__annotations__)
        row = re.search(rf"^\| `{name}` \|(.*)$", page, re.MULTILINE)[1]
        assert re.findall(r"`(\w+)`", row) == list(record.attributes)
