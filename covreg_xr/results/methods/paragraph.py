"""The sentences of a methods paragraph: the data, the model, the sampler and the checks."""

from __future__ import annotations

from collections.abc import Iterator
from importlib.metadata import version

import numpy as np

from covreg_xr.data.labels import counted, flat_index, label_text
from covreg_xr.data.lags import LAG
from covreg_xr.data.stacking import stack_fitted
from covreg_xr.model.kernels import Constant
from covreg_xr.model.plan import Plan
from covreg_xr.model.stages import REPLICATES, Stages
from covreg_xr.results.checks import diagnostics
from covreg_xr.results.checks.verdict import Checks
from covreg_xr.results.contents import FitContents
from covreg_xr.results.methods.references import REFERENCES
from covreg_xr.results.methods.wording import joined, kernel_in_words, span


def methods(checks: Checks) -> str:
    contents = checks.contents
    parts = (_data, _covariance, _tails, _mean, _dependence, _sampler)
    text = " ".join([*(one for part in parts for one in part(contents)), *_checks(checks)])
    cited = [full for name, full in REFERENCES.items() if name in text]
    return "\n\n".join([text, "References", "\n".join(cited)])


def _data(contents: FitContents) -> Iterator[str]:
    layout = contents.layout
    own = np.ones(layout.series.size, bool)
    if layout.lagged_dim:
        lags = layout.series.coords[LAG].variable.set_dims(layout.series.all_numbers().sizes)
        own = lags.values.ravel() == 0
    used = np.array([(group.scaling.columns >= 0) & own for group in contents.groups])
    missing = np.isnan(stack_fitted(layout).y).mean(axis=1)[used].mean()
    predictors = []
    for one in layout.predictors:
        values = flat_index(layout.data[one.source])
        ends = f" ({label_text(values.min())} to {label_text(values.max())})" if one.clock else ""
        predictors.append(one.name + ends)
    yield (
        f"We estimated the covariance matrix of {span(used.sum(axis=1))} series"
        + (f" as a function of {joined(predictors)}" if predictors else "")
        + f" from {counted(layout.n_points, 'observation')}"
        + (f", separately for each {joined(layout.by)}," if layout.by else "")
        + " by Bayesian nonparametric covariance regression (Fox and Dunson, 2015), as implemented"
        f" in covreg-xr {version('covreg-xr')}."
    )
    if layout.lagged_dim and (steps := [lag for lag in layout.data[LAG].values.tolist() if lag]):
        yield (
            f"The values of each series at lags of {joined(steps)} steps in {layout.lagged_dim} "
            "were included as further series."
        )
    if (ranked := contents.ranked & used.any(axis=0)).any():
        which = "All" if ranked.sum() == used.any(axis=0).sum() else f"Of these, {ranked.sum():,}"
        yield (
            f"{which} series entered by their ranks alone, through a Gaussian copula (Hoff, 2007), "
            "so that their covariances are those of latent normal scores."
        )
    if missing:
        yield f"Missing values ({100 * missing:.2g}%) were taken as missing at random."


def _covariance(contents: FitContents) -> Iterator[str]:
    plans = [one.plan for one in contents.posteriors.values()]
    if stages := [one for one in plans if isinstance(one, Stages)]:
        yield from _stages(contents, stages)
    else:
        yield from _factor_model(contents, [one for one in plans if isinstance(one, Plan)])
    lengths = diagnostics.length_scales(contents).data_vars.items()
    if any(str(name).startswith("covariance") and one.attrs["learned"] for name, one in lengths):
        yield "Length scales that were not fixed were learned from the data."


def _stages(contents: FitContents, every: list[Stages]) -> Iterator[str]:
    if any(one.patterns.basis.size or one.scales.own.basis.size for one in every):
        yield (
            f"What changed was a Gaussian process with {kernel_in_words(contents.model.kernel)}, "
            "under a heavy-tailed shrinkage prior on each function's amplitude."
        )
    else:
        yield "The covariance was constant."
    shared = ", with a volatility that all shared" * any(one.scales.rough.size for one in every)
    ranks = [len(one.loadings) for one in every]
    yield (
        "The model was fitted in stages, which did not feed back. Each series' variance was "
        f"estimated by gamma regression of its squared residuals{shared}. The covariance of the "
        f"{span(ranks)} leading principal component{'s' * (max(ranks) > 1)} of the standardised "
        "residuals was the square of a symmetric matrix of such functions."
    )
    if any(one.rest for one in every):
        yield (
            "Each series was regressed on those components, and the full covariance of what they "
            "left was estimated by a smoothed Bayesian bootstrap (Rubin, 1981)."
        )
    yield f"Only the components needed a Markov chain. Other stages had {REPLICATES} replicates."


def _factor_model(contents: FitContents, plans: list[Plan]) -> Iterator[str]:
    model, sizes = contents.model, diagnostics.sizes(contents)
    rank, factors, background = (
        sizes[name].values.ravel()[list(contents.posteriors)]
        for name in ("rank", "factors", "background")
    )
    if model.kappa is not None:
        chosen = {"learn": "learned", "heuristic": "set by the paper's heuristic"}
        kappa = chosen[model.kappa] if isinstance(model.kappa, str) else f"= {model.kappa:g}"
        change = f"Gaussian processes with the kernel exp(−κd²) and κ {kappa}"
    else:
        change = f"Gaussian processes with {kernel_in_words(model.kernel)}"
    is_constant = model.kappa is None and isinstance(model.kernel, Constant)
    yield (
        f"The covariance was that of a latent factor model of rank {span(rank)}, with "
        f"{span(factors)} factor{'s' * int(factors.max() > 1)} whose loadings were "
        f"{'constant' if is_constant else f'combinations of {change}'}."
    )
    if background.any():
        yield f"A further {span(background)} had constant loadings."
    yield (
        "The loadings had a multiplicative gamma shrinkage prior (Bhattacharya and Dunson, 2011) "
        f"with a1 = {model.priors.a1:g} and a2 = {model.priors.a2:g}"
        + ", on standardised series" * model.standardize
        + "."
    )
    if any("noise" in one.processes for one in plans):
        yield "A shared volatility and each series' noise variance changed with the same kernel."
    if any(
        {"series_scale", "scale_loadings"} & set(p.arrays) for p in contents.posteriors.values()
    ):
        yield "Each series' variance was then rescaled to suit its squared residuals."


def _tails(contents: FitContents) -> Iterator[str]:
    if contents.model.tails == "student":
        dof = diagnostics.degrees_of_freedom(contents)["dof"].median(("chain", "draw"))
        yield f"Observations had Student's t tails (median degrees of freedom {span(dof, '.1f')})."


def _mean(contents: FitContents) -> Iterator[str]:
    model, plan = contents.model, next(iter(contents.posteriors.values())).plan
    changes = plan.mean and plan.mean.process if isinstance(plan, Stages) else plan.mean_rank
    if isinstance(plan, Plan) and plan.tied_mean:
        yield "The mean shared the loadings, as in the original model."
    elif not changes:
        yield f"The mean was {'zero' if model.mean == 'zero' else 'constant'}."
    else:
        kernel = model.mean_kernel or model.kernel
        words = "the same kernel" if kernel == model.kernel else kernel_in_words(kernel)
        first = ", fitted first with allowance for autocorrelated noise" * (model.serial != "none")
        yield f"The mean was a Gaussian process with {words}{first}."


def _dependence(contents: FitContents) -> Iterator[str]:
    serial, sampled = contents.model.serial, list(contents.posteriors)
    if serial == "none":
        yield "Observations were taken as independent."
        return
    if serial == "auto" and not any(group.is_dependent for group in contents.groups):
        yield "No dependence was found between neighbouring observations."
        return
    tau = span([contents.groups[g].rows_per_point for g in sampled], ".1f")
    source = "estimated from the autocorrelations (Bartlett, 1935)" if serial == "auto" else "fixed"
    is_staged = isinstance(contents.groups[sampled[0]].sampled.plan, Stages)
    allowance = (
        "each coefficient's sampling variance was multiplied by its own τ, typically"
        if is_staged
        else "the likelihood was raised to the power 1/τ, with τ ="
    )
    yield (
        f"To allow for dependence between neighbouring observations, {allowance} {tau}, {source}, "
        f"so that the record was worth {span(contents.effective_points[sampled])} independent "
        "observations."
    )


def _sampler(contents: FitContents) -> Iterator[str]:
    settings, (chains, draws) = contents.settings, contents.shape
    tune, thin = np.transpose(contents.schedules)
    sampler = "Gibbs sampling"
    if isinstance(next(iter(contents.posteriors.values())).plan, Stages):
        sampler = "Hamiltonian Monte Carlo (Neal, 2011)"
        sampler += ", one row of the matrix at a time" * (settings.sampler == "gibbs")
    elif settings.sampler == "collapsed":
        sampler += " with Hamiltonian Monte Carlo updates (Neal, 2011)"
    stages = f" after {span(tune)} iterations of warm-up" * (not contents.partial)
    yield (
        f"We drew from the posterior by {sampler}, keeping {counted(draws, 'draw')} from "
        f"{'each of ' * (chains > 1)}{counted(chains, 'chain')}{stages}"
        f"{f', thinned by {span(thin)}' * bool(thin.max() > 1)} (seed {settings.seed})."
    )
    if contents.partial:
        yield "The run was stopped before its end."


def _checks(checks: Checks) -> Iterator[str]:
    found = diagnostics.mixing(checks.diagnostics)
    if np.isnan(found.rhat):
        yield "There were too few draws to assess convergence."
    else:
        yield (
            f"The chains {'met' if checks.converged else 'did not meet'} our criteria for "
            f"convergence: over {checks.diagnostics.sizes['quantity']} monitored quantities, the "
            f"largest R-hat was {found.rhat:.3f} and the smallest bulk or tail effective sample "
            f"size {found.least_ess:,.0f} (Vehtari et al., 2021)."
        )
    coverage = span(checks.residuals["coverage"].sel(prob=0.95), ".1%")
    yield f"Central 95% intervals held {coverage} of the whitened residuals."
