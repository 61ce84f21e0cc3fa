"""A stored fit's data are not read anew, and new data for it are taken as those were."""

from pathlib import Path

import numpy as np

import covreg_xr as cx
from tests.formats.make_undecoded import answers

FORMATS = Path(__file__).parents[2] / "formats"


def test_a_fit_of_undecoded_data_gives_the_answers_that_it_gave():
    fit = cx.load(FORMATS / "undecoded.nc")
    with np.load(FORMATS / "undecoded_answers.npz") as expected:
        for name, found in answers(fit).items():
            np.testing.assert_allclose(found, expected[name], rtol=1e-5, err_msg=name)
    assert "rain, error" in repr(fit)
