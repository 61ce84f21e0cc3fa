"""The reference job in NumPyro's NUTS, against ours, in effective samples per second of one core.

    pip install ".[benchmarks]"; python -m benchmarks.numpyro_baseline

The model is the same, on the same basis: factors integrated out by Woodbury, missing cells masked,
and the loadings non-centred. Each of NumPyro's iterations, warm-up included, counts as an effective
draw, which flatters it. Both sides are timed by the processor time of a process held to one core.
"""

from __future__ import annotations

import argparse
import os
import time

import numpy as np

from benchmarks.common import fit_quietly, reference_job
from benchmarks.reference import mixing, watched_draws
from covreg_xr.model.bases.eigen import eigen_basis
from covreg_xr.model.geometry.axes import Axis
from covreg_xr.model.kernels.binding import bind_paper


def numpyro_model(y: np.ndarray, model):
    import jax.numpy as jnp
    import jax.scipy.linalg as linalg
    import numpyro
    import numpyro.distributions as dist

    (points, series), rank, factors, priors = y.shape, model.rank, model.factors, model.priors
    x = np.arange(float(points))[:, None]
    basis = eigen_basis(bind_paper(model.kappa, (Axis("time"),), x)[0], x, points).features(x)
    seen, y = np.isfinite(y).astype(float), np.nan_to_num(y)

    def draw(name, distribution, *shape):
        return numpyro.sample(name, distribution.expand(shape).to_event(len(shape)))

    def density():
        growth = draw("delta", dist.Gamma(np.r_[priors.a1, [priors.a2] * (rank - 1)], 1.0), rank)
        local = draw("phi", dist.Gamma(1.5, 1.5), series, rank)
        theta = draw("theta", dist.Normal(), series, rank) / jnp.sqrt(local * jnp.cumprod(growth))
        precision = draw("precision", dist.Gamma(priors.noise_shape, priors.noise_rate), series)
        weights = draw("weights", dist.Normal(), basis.shape[1], rank + 1, factors)
        values = jnp.tensordot(basis, weights, 1)
        xi, psi = values[:, :rank], values[:, rank]
        residual = seen * (y - jnp.einsum("nlk,nk->nl", xi, psi) @ theta.T)
        gram = jnp.tensordot(seen * precision, theta[:, :, None] * theta[:, None], 1)
        root = jnp.linalg.cholesky(gram)
        signal = linalg.solve_triangular(
            root, (residual * precision @ theta)[..., None], lower=True
        )
        reach = root.mT @ xi
        lower = jnp.linalg.cholesky(jnp.eye(rank) + reach @ reach.mT)
        white = linalg.solve_triangular(lower, signal, lower=True)
        squares = (residual**2 @ precision).sum() - (signal**2).sum() + (white**2).sum()
        volume = 2 * jnp.log(jnp.einsum("nll->nl", lower)).sum() - seen.sum(0) @ jnp.log(precision)
        numpyro.factor("y", -(squares + volume) / 2)

    return density


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=30)
    minutes = parser.parse_args().minutes
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    import jax
    import numpyro

    numpyro.enable_x64()
    data, model = reference_job()
    fit_quietly(data, model=model, draws=4, tune=30)
    began = time.process_time()
    fit = fit_quietly(data, model=model, cores=1)
    seconds = time.process_time() - began
    ours = np.median(mixing(watched_draws(fit))[1]) / seconds
    print(f"covreg-xr: {ours:.1f} effective draws a second", flush=True)

    start = numpyro.infer.init_to_median()
    nuts = numpyro.infer.NUTS(numpyro_model(data.values, model), init_strategy=start)
    state = nuts.init(jax.random.key(0), 500, model_args=(), model_kwargs={})
    step = jax.jit(lambda state: nuts.sample(state, (), {}))
    for _ in range(2):  # compiling is not timed
        state = jax.block_until_ready(step(state))
    began, deadline, gradients = time.process_time(), time.monotonic() + 60 * minutes, []
    while time.monotonic() < deadline:
        state = step(state)
        gradients.append(int(state.num_steps))
    seconds = time.process_time() - began
    theirs = len(gradients) / seconds
    print(
        f"NumPyro: {len(gradients)} iterations in {seconds:.0f} s of processor time, "
        f"{np.mean(np.array(gradients) == 1023):.0%} at the tree-depth cap, "
        f"{1e3 * seconds / sum(gradients):.1f} ms a gradient; at most {theirs:.3f} a second"
    )
    print(f"Ratio: {ours / theirs:.0f}")


if __name__ == "__main__":
    main()
