import pytest

import covreg_xr as cx
from tests.sampling.problems import PAPER, tiny_job


@pytest.fixture(scope="module", params=[PAPER, cx.Model()], ids=["paper", "default"])
def model(request):
    return request.param


@pytest.fixture(scope="module")
def jobs(model):
    """In the default model the second has more series than patterns, and so a Σ0."""
    sizes = 3, 3 if model is PAPER else 12
    return [tiny_job(model, 30, series, seed=seed) for seed, series in enumerate(sizes)]
