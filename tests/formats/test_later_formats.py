"""Fits and checkpoints of formats 2 and 3 open, and give the answers that they gave."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import covreg_xr as cx
from covreg_xr.model import schema
from tests.formats import make_format_2, make_format_3
from tests.formats.make_format_2 import answers, fit

STORED = [(make_format_2.FOLDER, name) for name in make_format_2.MODELS]
STORED += [(make_format_3.FOLDER, make_format_3.NAME)]


@pytest.mark.parametrize(("folder", "name"), STORED)
def test_a_fit_gives_its_answers(folder, name):
    stored = np.load(folder / f"{name}.npz")
    for key, values in answers(cx.load(folder / f"{name}.nc")).items():
        np.testing.assert_allclose(values, stored[key], 1e-3, 1e-5 * np.nanmax(np.abs(values)))


@pytest.mark.parametrize(("folder", "name"), STORED)
def test_a_checkpoint_resumes_with_its_draws(folder, name, tmp_path):
    path, seen = shutil.copy(folder / f"{name}.checkpoint", tmp_path), []
    resumed = fit(name, checkpoint=path, progress=lambda done, _: seen.append(done))
    whole = cx.load(folder / f"{name}.nc")
    assert seen[0] >= 146 and not resumed.partial and resumed.model == whole.model
    first = [one.correlation(stat="draws").isel(draw=0) for one in (resumed, whole)]
    np.testing.assert_allclose(*first, atol=1e-4)


@pytest.mark.parametrize(("folder", "name"), STORED)
def test_a_fit_is_extended(folder, name):
    stored = cx.load(folder / f"{name}.nc")
    with pytest.warns(cx.CovRegWarning):
        longer = stored.extend(3, progress=False)
    old, new = (one.correlation(stat="draws") for one in (stored, longer))
    np.testing.assert_allclose(new.isel(draw=slice(6)), old, atol=1e-6)
    assert longer.draws == 9 and np.isfinite(new).all()


def test_the_schema_has_every_field_and_the_manual_every_name():
    page = (Path(__file__).parents[2] / "docs/format.md").read_text(encoding="utf-8")
    for name, record in schema.RECORDS.items():
        assert list(record.attributes.values()) == list(record.kind.__annotations__)
        row = re.search(rf"^\| `{name}` \|(.*)$", page, re.MULTILINE)[1]
        assert re.findall(r"`(\w+)`", row) == list(record.attributes)
