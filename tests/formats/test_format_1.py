"""Fits that release 0.1.0 saved give the same answers, and its checkpoints give their draws."""

import json
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import covreg_xr as cx
from tests.formats.cases import CASES, Stop, answers_of, as_plain, draws_of, sizes_of
from tests.formats.queries import assert_answers_everything, assert_survives_thinning_and_saving

PAPER = [name for name in CASES if name.startswith("paper")]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("format_1")
    with tarfile.open(Path(__file__).with_name("format_1_options.tar.xz")) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(folder)
    return folder


@pytest.fixture(params=CASES)
def name(request):
    return request.param


@pytest.fixture
def expected(folder, name):
    return json.loads((folder / f"{name}.json").read_text())


@pytest.fixture
def checkpoint(folder, name, tmp_path):
    return shutil.copy(folder / f"{name}.checkpoint", tmp_path)


def assert_same(found, expected):
    assert list(found) == list(expected)
    for name, array in found.items():
        plain, wanted = as_plain(array), expected[name]
        assert (plain["dims"], plain["labels"]) == (wanted["dims"], wanted["labels"]), name
        # Draws are stored in single precision, and sums over them vary with the processor.
        slack = 1e-5 * np.nanmax(np.abs(wanted["values"]))
        np.testing.assert_allclose(array, wanted["values"], rtol=1e-4, atol=slack, err_msg=name)


def assert_same_call(fit, expected):
    settings = json.loads(json.dumps({key: fit.settings[key] for key in expected["settings"]}))
    assert settings == expected["settings"]
    model = json.loads(fit.model.to_json())
    assert {key: model[key] for key in expected["model"]} == expected["model"]
    assert model.get("serial", "none") == "none", "format 1 takes rows as independent"


def test_a_saved_fit_gives_the_same_answers(folder, name, expected):
    case = CASES[name]
    fit = cx.load(folder / f"{name}{case.suffix}")
    xr.testing.assert_identical(fit.data, case.data)
    assert_same_call(fit, expected)
    assert (sizes_of(fit), fit.partial) == (expected["sizes"], False)
    assert_same(answers_of(fit, case), expected["answers"])


def test_a_saved_fit_survives_thinning_and_saving(folder, name, tmp_path):
    fit = cx.load(folder / f"{name}{CASES[name].suffix}")
    assert_survives_thinning_and_saving(fit, tmp_path / "fit.nc")


def test_a_saved_fit_answers_every_query(tmp_path):
    assert_answers_everything(cx.load(Path(__file__).with_name("format_1.nc")), tmp_path)


@pytest.mark.parametrize("name", [name for name in CASES if name not in PAPER])
def test_a_checkpoint_of_the_old_default_gives_a_partial_fit(checkpoint, name, expected):
    before, stopped = Path(checkpoint).read_bytes(), expected["stopped"]
    found = CASES[name].fit(checkpoint, False)
    assert found.partial and any("Fit afresh" in text for text in found.warnings)
    assert Path(checkpoint).read_bytes() == before
    assert_same_call(found, expected)
    assert sizes_of(found) == stopped["sizes"]
    assert_same(draws_of(found), stopped["draws"])


@pytest.mark.parametrize("name", PAPER)
def test_a_checkpoint_of_the_paper_resumes_with_its_draws(checkpoint, name, expected):
    case, stopped = CASES[name], expected["stopped"]
    tune = expected["settings"]["tune"]

    at_once = Stop(0)
    found = case.fit(checkpoint, at_once)
    assert (found.partial, at_once.calls) == (True, [stopped["progress"]])
    assert sizes_of(found) == stopped["sizes"]
    assert_same(draws_of(found), stopped["draws"])

    fit = case.fit(checkpoint, False)
    assert (fit.partial, fit.draws) == (False, expected["settings"]["draws"])
    assert_same_call(fit, expected)
    draws = draws_of(fit)
    assert list(draws) == list(stopped["draws"])
    assert np.isfinite(draws["covariance"]).any()
    if case.stops[-1] > tune:
        had = {key: one.isel(draw=slice(found.draws)) for key, one in draws.items()}
        assert_same(had, stopped["draws"])
    assert sizes_of(fit) == stopped["sizes"]
