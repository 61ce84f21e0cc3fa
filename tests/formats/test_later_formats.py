"""Fits of formats 2 to 4 give the draws that they gave, and so do their checkpoints."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import covreg_xr as cx
from covreg_xr.model import schema
from tests.formats import make_format_2, make_format_3_options, make_format_4
from tests.formats.make_format_3_options import answers
from tests.formats.queries import assert_answers_everything

FOLDER = Path(__file__).parent
PAPER = ["format_2/paper", "format_3/paper", "format_4/paper"]
STAGED = [f"format_4/{name}" for name in ("rest", "default", "ranks", "awkward", "table")]
DEFAULT = ["format_2/default", "format_2/fixed", "format_3/default", "format_3/fixed"]
WITHOUT_CHECKPOINTS = ["format_3/step", "format_3/trend", "format_3/ranks"]


def refit(name, path, **options):
    case = name.partition("/")[2]
    maker = make_format_2 if case in make_format_2.MODELS else make_format_3_options
    maker = make_format_4 if name.startswith("format_4") else maker
    return maker.fit(case, checkpoint=path, **options)


@pytest.fixture
def checkpoint(name, tmp_path):
    return Path(shutil.copy(FOLDER / f"{name}.checkpoint", tmp_path))


@pytest.mark.parametrize("name", PAPER + STAGED + DEFAULT + WITHOUT_CHECKPOINTS)
def test_a_fit_gives_its_draws(name):
    stored = np.load(FOLDER / f"{name}.npz")
    for key, values in answers(cx.load(FOLDER / f"{name}.nc")).items():
        np.testing.assert_allclose(values, stored[key], 1e-3, 1e-5 * np.nanmax(np.abs(values)))


@pytest.mark.parametrize("name", ["default", "rest", "awkward"])
def test_a_fit_of_format_4_gives_its_records(name):
    found = make_format_4.records(cx.load(FOLDER / f"format_4/{name}.nc"))
    stored = np.load(FOLDER / f"format_4/{name}.npz")["records"]
    np.testing.assert_allclose(found, stored, atol=0.01 * stored.std())


@pytest.mark.parametrize("name", PAPER + STAGED[:1])
def test_a_checkpoint_resumes_with_its_draws(name, checkpoint):
    seen, whole = [], cx.load(FOLDER / f"{name}.nc")
    resumed = refit(name, checkpoint, progress=lambda done, _: seen.append(done))
    assert seen[0] >= 146 and not resumed.partial and resumed.model == whole.model
    first = [one.correlation(stat="draws").isel(draw=0) for one in (resumed, whole)]
    np.testing.assert_allclose(*first, atol=1e-4)
    again = refit(name, checkpoint, progress=False)
    assert again.correlation(stat="draws").equals(resumed.correlation(stat="draws"))


@pytest.mark.parametrize("name", PAPER + STAGED)
def test_a_fit_is_extended(name):
    stored = cx.load(FOLDER / f"{name}.nc")
    with pytest.warns(cx.CovRegWarning):
        longer = stored.extend(3, progress=False)
    old, new = (one.correlation(stat="draws") for one in (stored, longer))
    np.testing.assert_allclose(new.isel(draw=slice(6)), old, atol=1e-6)
    assert longer.draws == 9 and np.isfinite(new).all()


@pytest.mark.parametrize("name", DEFAULT)
def test_a_checkpoint_of_the_old_default_gives_a_partial_fit_and_is_left_alone(name, checkpoint):
    checkpoint.write_bytes(before := checkpoint.read_bytes() + b"a torn record")
    held, whole = refit(name, checkpoint, progress=False), cx.load(FOLDER / f"{name}.nc")
    assert held.partial and held.draws > 1 and checkpoint.read_bytes() == before
    assert any("Fit afresh" in text for text in held.warnings)
    assert not any("resumes" in text or "fit.extend" in text for text in held.warnings)
    # The whole fit's variances were rescaled after its chains ended, which kept its correlations.
    found, expected = (one.correlation(stat="draws") for one in (held, whole))
    np.testing.assert_allclose(found, expected.isel(draw=slice(held.draws)), atol=1e-4)
    error = (held.mean() - whole.mean()) / whole.data.std("time")
    assert abs(error).mean() < 0.5
    with pytest.raises(cx.CovRegError, match="fit afresh"):
        held.extend()


@pytest.mark.parametrize("name", DEFAULT[:1])
def test_one_that_holds_nothing_says_to_fit_afresh(name, checkpoint):
    checkpoint.write_bytes(before := checkpoint.read_bytes()[:3000])
    with pytest.raises(cx.CovRegError, match=r"holds no draws.*Fit afresh"):
        refit(name, checkpoint)
    assert checkpoint.read_bytes() == before


@pytest.mark.parametrize("name", DEFAULT + WITHOUT_CHECKPOINTS)
def test_a_fit_of_the_old_default_is_not_extended(name):
    stored = cx.load(FOLDER / f"{name}.nc")
    assert any("fit afresh" in text for text in stored.warnings)
    assert not any("fit.extend" in text for text in stored.warnings)
    with pytest.raises(cx.CovRegError, match="fit afresh"):
        stored.extend(3)


@pytest.mark.parametrize("name", PAPER + STAGED + DEFAULT + WITHOUT_CHECKPOINTS)
def test_a_fit_answers_every_query_and_survives_thinning_and_saving(name, tmp_path):
    assert_answers_everything(cx.load(FOLDER / f"{name}.nc"), tmp_path)


@pytest.mark.parametrize("name", ["format_2/default", "format_3/fixed"])
def test_so_does_the_partial_fit_from_a_checkpoint(name, checkpoint, tmp_path):
    assert_answers_everything(refit(name, checkpoint, progress=False), tmp_path)


def test_the_schema_has_every_field_and_the_manual_every_name():
    page = (Path(__file__).parents[2] / "docs/format.md").read_text(encoding="utf-8")
    for name, record in schema.RECORDS.items():
        assert list(record.attributes.values()) == list(record.kind.__annotations__)
        row = re.search(rf"^\| `{name}` \|(.*)$", page, re.MULTILINE)[1]
        assert re.findall(r"`(\w+)`", row) == list(record.attributes)
