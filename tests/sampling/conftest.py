import pytest

import covreg_xr as cx
from tests.sampling.problems import PAPER, tiny_job


@pytest.fixture(scope="module", params=[PAPER, cx.Model()], ids=["paper", "default"])
def model(request):
    return request.param


@pytest.fixture(scope="module")
def jobs(model):
    return [tiny_job(model, points=30, seed=seed) for seed in range(2)]
