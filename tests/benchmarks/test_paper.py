"""The baselines against dense formulas: a wrong one would flatter the comparison."""

import itertools

import numpy as np
import pytest
import scipy.stats

from benchmarks.paper import prediction
from benchmarks.paper.__main__ import main
from benchmarks.paper.baselines import conjugate, constant, grid, volatility
from benchmarks.paper.study import Study


def test_the_grid_likelihood_is_the_papers_dense_gaussian():
    rng = np.random.default_rng(0)
    y, loadings, factors = (rng.standard_normal(shape) for shape in ((8, 3), (3, 2), (8, 2)))
    noise = rng.uniform(0.2, 1, 3)
    kernels = np.array([conjugate.kernel(8, kappa) for kappa in (1, 10, 100)])
    blocks = [np.kron(np.diag(eta), theta[:, None]) for eta in factors.T for theta in loadings.T]
    dense = [
        scipy.stats.multivariate_normal.logpdf(
            y.ravel(), cov=sum(b @ kernel @ b.T for b in blocks) + np.diag(np.tile(noise, 8))
        )
        for kernel in kernels
    ]
    weighted = loadings / noise[:, None]
    found = grid.log_likelihoods(kernels, factors, loadings.T @ weighted, y @ weighted)
    np.testing.assert_allclose(np.diff(found), np.diff(dense), rtol=1e-9)


@pytest.mark.parametrize("kind", [constant.IndependentMeans, constant.FactorMeans])
def test_a_mean_update_keeps_its_prior(kind):
    """Geweke's test: draw the data given the mean, the mean given the data, and so on."""
    rng, basis = np.random.default_rng(0), conjugate.kernel_root(4, 3)
    covariance = np.array([[3.0, 2.0], [2.0, 4.0]])
    options = {"size": 2} if kind is constant.FactorMeans else {}

    def prior(means):
        if not options:
            return basis @ rng.standard_normal((4, 2))
        xi = np.tensordot(basis, rng.standard_normal((4, 2, 2)), 1)
        return np.einsum("pl,nlk,nk->np", means.loadings, xi, means.psi)

    before, after = [], []
    for _ in range(1500):
        means = kind(rng, basis, 2, **options)
        before.append(mean := prior(means))
        for _ in range(3):
            y = mean + rng.multivariate_normal([0, 0], covariance, 4)
            mean = means.draw(y, np.linalg.inv(covariance))
        after.append(mean)
    change = np.log(np.linalg.norm(after, axis=1) / np.linalg.norm(before, axis=1))
    assert scipy.stats.ttest_1samp(change, 0).pvalue.min() > 1e-3


def test_the_constant_model_finds_a_covariance_through_gaps():
    rng, covariance = np.random.default_rng(0), np.array([[1.0, 1.6], [1.6, 4.0]])
    y = rng.multivariate_normal([0, 0], covariance, 600)
    complete = np.cov(y.T)
    y[rng.random(y.shape) < 0.2] = np.nan
    sweeps = constant.sweeps(y, constant.IndependentMeans(rng, conjugate.kernel_root(600, 10), 2))
    found = np.mean([drawn for _, drawn in itertools.islice(sweeps, 50, 400)], axis=0)
    np.testing.assert_allclose(found, complete, rtol=0.1)


def test_backward_sampling_has_the_smoothers_mean():
    rng, dof = np.random.default_rng(0), 8
    y, decay = rng.standard_normal((6, 2)), 1 - 1 / dof
    rates = [dof * volatility.constant(y)]
    for row in y:
        rates.append(decay * rates[-1] + np.outer(row, row))
    expected = None
    for t, draws in volatility.discounted_precisions(rng, y, dof, 20_000):
        filtered = dof * np.linalg.inv(rates[t + 1])
        expected = filtered if expected is None else decay * expected + (1 - decay) * filtered
        assert (abs(draws.mean(axis=0) - expected) < 4 * draws.std(axis=0) / 20_000**0.5).all()


def test_the_divergence_is_that_of_the_conditional_densities():
    rng, row = np.random.default_rng(0), np.array([np.nan, 0.7, np.nan])
    drawn, true = ((rng.standard_normal(3), np.cov(rng.standard_normal((3, 12)))) for _ in range(2))
    gaps = np.linspace(-12, 12, 301)
    points = np.stack(np.broadcast_arrays(gaps[:, None], 0.7, gaps), axis=-1)
    logs = [scipy.stats.multivariate_normal.logpdf(points, *one) for one in (drawn, true)]
    p, q = (np.exp(one - one.max()).ravel() for one in logs)
    assert prediction.divergence(row, drawn, true) == pytest.approx(scipy.stats.entropy(p, q))


def test_a_second_run_reads_the_cache(tmp_path, capsys, monkeypatch):
    command = ["prediction", "--quick", "--folder", str(tmp_path)]
    main(command)
    first = capsys.readouterr().out
    assert "0.1216" in first and (tmp_path / "prediction-quick/paper-prediction.png").exists()
    monkeypatch.delattr(Study, "fit")
    main(command)
    assert capsys.readouterr().out == first


def test_publishing_replaces_only_the_marked_table(tmp_path):
    page = tmp_path / "paper.md"
    page.write_text("| kept |\n\n<!-- one -->\n\n| old |\n| --- |\n\nProse.\n\n| kept |\n")
    study = Study(tmp_path / "results")
    study.table("one", ["new"], [[1]])
    study.publish(tmp_path)
    assert page.read_text() == (
        "| kept |\n\n<!-- one -->\n\n| new |\n| --- |\n| 1 |\n\nProse.\n\n| kept |\n"
    )
