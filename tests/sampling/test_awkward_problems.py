"""Problems at the edges of what the sampler is given. Each must end with a sensible variance."""

import numpy as np
import pytest

import covreg_xr as cx
from covreg_xr.model.geometry.axes import Axis
from covreg_xr.model.settings import Settings
from covreg_xr.sampling.run import sample
from covreg_xr.sampling.sampler import Job
from tests.dense import dense_covariance

SPHERE = Axis("lat", "latitude"), Axis("lon", "longitude")
CASES = {
    "one series": {"series": 1},
    "three points": {"points": 3, "draws": 500},  # whose variances have very long tails
    "more series than points": {"points": 6, "series": 40},
    "a rank above the number of series": {"model": cx.Model(rank=6)},
    "the same, the paper's model": {"model": cx.Model.paper(rank=6, factors=2, mean="constant")},
    "no predictor": {"predictors": 0},
    "no predictor, the paper's model": {"predictors": 0, "model": cx.Model.paper(rank=2)},
    "two values of the predictor": {"x": lambda u: u.round()},
    "an outlying predictor value": {"x": lambda u: np.vstack([u[1:], [1e6]])},
    "five predictors": {"predictors": 5},
    "the globe": {"predictors": 2, "x": lambda u: u * [170, 360] - [85, 0], "axes": SPHERE},
    "the roughest kernel": {"model": cx.Model(cx.Matern(0.5))},
    "a drifting cycle": {"model": cx.Model(cx.Periodic(0.2) * cx.Matern())},
    "a period beyond the record": {"model": cx.Model(cx.Periodic(50))},
    "a length beyond the record": {"model": cx.Model(cx.SquaredExponential(1e4))},
    "a start from the prior": {"start": "prior", "model": cx.Model(tails="student")},
    "large values as given": {"scale": 1e4, "model": cx.Model(standardize=False)},
    "large values, the paper's model": {"scale": 1e4, "model": cx.Model.paper("heuristic", 2, 2)},
}


@pytest.mark.parametrize("case", CASES)
def test_it_ends_with_a_sensible_variance(case):
    given = {"points": 40, "series": 3, "predictors": 1, "scale": 1} | CASES[case]
    rng = np.random.default_rng(0)
    x = given.get("x", np.asarray)(rng.random((given["points"], given["predictors"])))
    y = rng.standard_normal((len(x), given["series"])) + rng.standard_normal((len(x), 1))
    y = given["scale"] * (y - y.mean(axis=0)) / y.std(axis=0)
    axes = given.get("axes", tuple(Axis(f"x{i}") for i in range(x.shape[1])))
    settings = Settings(given.get("draws", 10), 70, 1, seed=0, start=given.get("start", "data"))
    run = sample([Job(y, x, axes, given.get("model", cx.Model()))], settings, progress=False)
    [posterior] = run.posteriors
    explained = np.median(posterior.evaluate(x).mean, axis=0) ** 2
    total = np.einsum("snjj->snj", dense_covariance(posterior, x)) + explained
    assert 0.3 < np.median(total) / given["scale"] ** 2 < 3
