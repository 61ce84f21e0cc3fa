"""The default model's chain: Geweke's (2004) test, and a whole fit against importance sampling.

In Geweke's test each short chain starts at an exact draw from the prior, and alternates an
iteration with new data. Quantities are compared by their rank among draws from the prior.
"""

import numpy as np
import pytest
import xarray as xr
from scipy.special import softmax

import covreg_xr as cx
from covreg_xr.model.staged_moments import unpacking
from covreg_xr.sampling.stages import chain
from covreg_xr.sampling.stages.chain import LEVEL_VARIANCE, PatternChain
from covreg_xr.sampling.stages.patterns import _collapsed_data
from tests.sampling.geweke import rank_scores

CHAINS, LENGTH, PRIOR_DRAWS = 200, 12, 4000
# A test has 14 scores. All stay below this in over 999 of 1,000 runs of a right sampler.
LIMIT = 4.0


def patterns_of(fit):
    return fit._state.groups[0].posterior.plan.patterns


def gappy_record(rows, series, seed=0):
    rng = np.random.default_rng(seed)
    y = rng.standard_normal((rows, series)) + np.outer(rng.standard_normal(rows), np.ones(series))
    y[: rows // 2, 0] *= 0.7
    y[rng.random(y.shape) < 0.1] = np.nan
    return xr.DataArray(y, dims=("time", "series"))


@pytest.fixture(scope="module")
def patterns(fit_quickly):
    """Those of a real fit with two terms, gaps and a damped likelihood.

    Without its slope, the damped likelihood is that of a model from which data can be drawn,
    once each cell has whole rows.
    The prior is narrowed, so that more of its draws are positive definite.
    """
    model = cx.Model(cx.SquaredExponential() + cx.Periodic(12), serial=2.0)
    found = patterns_of(fit_quickly(gappy_record(120, 3), model=model))
    assert len(set(found.basis.term)) == 2 and found.damping.max() < 0.8
    data = found.data.copy()
    data[-1, 1] = np.ceil(data[-1, 1])
    return found._replace(slope=0 * found.slope, scale=found.scale / 2, data=data)


def cells(patterns):
    """Each cell's K, Σ eeᵀ and rows."""
    rank, count = patterns.rank, patterns.data[-1, 1]
    both = np.moveaxis(patterns.data[:rank, :, count > 0], 2, 0)
    return both[..., :rank], both[..., rank:] @ both[..., rank:].mT, count[count > 0]


def damped_dictionary(patterns, weights):
    """(..., cells, L, L): the ξ at which these weights have the likelihood evaluated."""
    damped = patterns.mode + patterns.damping * (weights - patterns.mode)
    packed = (damped @ patterns.features[:, : len(cells(patterns)[2])]).mT
    return packed[..., unpacking(patterns.rank)] + np.eye(patterns.rank)


def data_covariance(patterns, weights):
    root, xi = cells(patterns)[0], damped_dictionary(patterns, weights)
    return np.eye(patterns.rank) + root.mT @ xi @ xi @ root


def from_prior(patterns, count, rng):
    """Weights and log amplitudes, where ξ is positive definite. P(λ² > a scale²) = 1/√(1 + a)."""
    basis = patterns.basis
    squares = patterns.scale**2 * (rng.random((count, *patterns.scale.shape)) ** -2 - 1)
    level = np.full((count, len(patterns.mode), 1), LEVEL_VARIANCE)
    weights = rng.normal(0, np.sqrt(np.dstack([level, squares[..., basis.term] * basis.share])))
    kept = np.linalg.eigvalsh(damped_dictionary(patterns, weights)).min(axis=(1, 2)) > 0
    return weights[kept], np.log(squares[kept]) / 2


def with_new_data(patterns, weights, rng):
    root, _, count = cells(patterns)
    normals = rng.standard_normal((len(count), patterns.rank, int(count.max())))
    normals *= np.arange(count.max()) < count[:, None, None]
    e = np.linalg.cholesky(data_covariance(patterns, weights)) @ normals
    return patterns._replace(data=_collapsed_data(root, e @ e.mT, count))


def quantities(patterns, weights, logs):
    distance = np.linalg.solve(data_covariance(patterns, weights), cells(patterns)[1])
    standard = weights[:, 1:] / np.exp(logs)[:, patterns.basis.term]
    return {
        "distance": np.einsum("cii->", distance),
        "level": weights[0, 0],
        "change in a variance": weights[2, 1],
        "change in a covariance": weights[1, -1],
        "weights": (standard**2 / patterns.basis.share).sum(),
        "amplitude of the trend": logs[:, 0].sum(),
        "amplitude of the cycle": logs[:, 1].sum(),
    }


@pytest.fixture(scope="module")
def prior(patterns):
    rng = np.random.default_rng(0)
    draws = list(zip(*from_prior(patterns, 15 * PRIOR_DRAWS, rng), strict=True))
    assert len(draws) > PRIOR_DRAWS + CHAINS
    reference = [
        quantities(with_new_data(patterns, one[0], rng), *one) for one in draws[:PRIOR_DRAWS]
    ]
    return draws[-CHAINS:], {name: np.sort([q[name] for q in reference]) for name in reference[0]}


def failures(patterns, prior, sampler="collapsed", misread=lambda patterns: patterns):
    rng, found = np.random.default_rng(1), []
    for weights, logs in prior[0]:
        for _ in range(LENGTH):
            given = with_new_data(patterns, weights, rng)
            pattern_chain = PatternChain(misread(given))
            state = pattern_chain.state_at(weights, logs, 0) | {"log_step": np.log(0.2)}
            pattern_chain.iterate(state, rng, False, sampler)
            weights, logs = state["weights"], state["log_amplitudes"]
            found.append(quantities(given, weights, logs))
    scores = {}
    for name, reference in prior[1].items():
        draws = np.reshape([one[name] for one in found], (CHAINS, LENGTH))
        scores |= rank_scores(name, reference, draws)
    return {name: round(z, 1) for name, z in scores.items() if not abs(z) < LIMIT}


@pytest.mark.parametrize("sampler", ["collapsed", "gibbs"])
def test_iterations_keep_the_joint_distribution(patterns, prior, sampler):
    assert not failures(patterns, prior, sampler)


def test_it_catches_a_wrong_prior_of_the_amplitudes(patterns, prior):
    assert failures(patterns, prior, misread=lambda one: one._replace(scale=1.5 * one.scale))


def test_it_catches_momenta_that_are_too_large(patterns, prior, monkeypatch):
    right = chain.trajectory

    def too_large(*given):
        return right(*given[:4], tuple(1.1 * one for one in given[4]), *given[5:])

    monkeypatch.setattr(chain, "trajectory", too_large)
    assert failures(patterns, prior)


def test_a_fit_s_draws_are_those_of_importance_sampling(fit_quickly):
    """This covers what Geweke's test leaves out: the slope, warm-up and the stored draws."""
    model = cx.Model(cx.Step(15), mean="zero", serial=3.0)
    fit = fit_quickly(gappy_record(30, 2), model=model, draws=3000, tune=100, thin=1)
    patterns, arrays = patterns_of(fit), fit._state.groups[0].posterior.arrays
    weights, _ = from_prior(patterns, 300_000, np.random.default_rng(0))
    covariance, (_, scatter, count) = data_covariance(patterns, weights), cells(patterns)
    logs = -np.linalg.slogdet(covariance)[1] @ count / 2
    logs -= np.einsum("scii->s", np.linalg.solve(covariance, scatter)) / 2
    logs += ((patterns.damping**2 - patterns.damping) * patterns.slope * weights).sum(axis=(1, 2))
    chance = softmax(logs)
    assert 1 / (chance @ chance) > 3000
    mean = np.tensordot(chance, weights, 1)
    sd = np.sqrt(np.tensordot(chance, (weights - mean) ** 2, 1))
    draws = arrays["dictionary_weights"].astype(float)
    assert (abs(draws.mean(axis=(0, 1)) - mean) < 0.1 * sd).all()
    np.testing.assert_allclose(draws.std(axis=(0, 1)), sd, rtol=0.07)


@pytest.mark.parametrize("seed", range(3))
def test_a_short_record_does_not_hold_it_at_a_singular_dictionary(seed, fit_quickly):
    values = np.random.default_rng(seed).standard_normal((48, 6))
    data = xr.DataArray(
        values, {"time": xr.date_range("2000", periods=48, freq="MS")}, ("time", "s")
    )
    fit = fit_quickly(data, draws=100, tune=100, chains=1)
    assert fit._state.groups[0].posterior.stats["covariance_steps"].mean() < 12
    low, high = fit.correlation(s=0, s2=slice(1, None), stat="hdi").transpose("hdi", ...)
    assert ((low < 0) & (high > 0)).mean() > 0.9
