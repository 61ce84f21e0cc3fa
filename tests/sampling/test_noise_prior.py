"""The prior of the noise where Θ has a column for each series."""

import numpy as np
import pytest

from covreg_xr.sampling.setup.remainder import unidentified_noise


@pytest.mark.parametrize(
    ("rows", "has_ranks", "pseudo_observations"),
    [(100, False, 0), (800, False, 30), (800, True, 0), (5000, False, 2500), (5000, True, 2500)],
)
def test_rank_margins_get_it_only_in_a_long_record(rows, has_ranks, pseudo_observations):
    residual = np.random.default_rng(0).standard_normal((4, rows))
    assert unidentified_noise(residual, np.ones(4), 1.0, has_ranks).weight == pseudo_observations
