"""Processes that are laid end to end keep their own priors."""

import numpy as np

import covreg_xr as cx
from covreg_xr.sampling import sweep
from covreg_xr.sampling.compiled.prior import scales
from covreg_xr.sampling.mcmc.coordinates import coordinates
from tests.sampling.problems import tiny_design, tiny_job


def test_each_weight_has_the_scale_that_its_process_gives_it():
    model = cx.Model(cx.Matern() + cx.Periodic(0.4), rank=2, factors=3, mean="zero")
    design = tiny_design(tiny_job(model))
    state, processes = sweep.from_prior(design, np.random.default_rng(0)), design.plan.processes
    assert len(processes) == 3 and processes["covariance"].columns
    where = coordinates(*((one, state.weights[name].shape) for name, one in processes.items()))
    hyper = np.empty(len(where.prior.spectrum.lowest))
    for name, places in zip(processes, where.hyper, strict=True):
        hyper[places] = state.hyper[name]
        for field in ("prior_mean", "prior_precision", "lowest", "highest"):
            joined, own = (getattr(one.spectrum, field) for one in (where.prior, processes[name]))
            np.testing.assert_array_equal(joined[places], own)
    fisher, share, scale = np.zeros((3, len(where.prior.member)))
    scales(where.prior, fisher, hyper, share, scale)
    for (name, process), own in zip(processes.items(), where.weights, strict=True):
        expected = process.scales(state.hyper[name]) * process.column_scales(state.hyper[name])
        found = scale[own].reshape(state.weights[name].shape)
        np.testing.assert_allclose(found, np.broadcast_to(expected, found.shape))
