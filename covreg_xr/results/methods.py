"""`Fit.methods`: the data, the model, the sampler and the checks in the words of a paper."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from covreg_xr.data.labels import counted, flat_index, label_text
from covreg_xr.data.lags import LAG, lag_of_series
from covreg_xr.data.stacking import stack_fitted
from covreg_xr.model.convergence import LEAST_ESS, LEAST_MEDIAN_ESS, MOST_RHAT
from covreg_xr.model.kernels import (
    Constant,
    Groups,
    Kernel,
    Matern,
    Periodic,
    SquaredExponential,
    Step,
)
from covreg_xr.model.kernels.base import Product, Sum, leaves
from covreg_xr.model.mean_parts import Table
from covreg_xr.model.plan import Plan
from covreg_xr.model.stages import REPLICATES, Stages
from covreg_xr.results import findings, steps
from covreg_xr.results.checks import diagnostics
from covreg_xr.results.checks.verdict import Checks, poor_coverage, unmodelled_correlation
from covreg_xr.results.contents import FitContents

# The works that a paragraph may cite, by the name and year under which it does.
_REFERENCES = {
    "Bartlett, 1935": (
        "Bartlett, M. S. (1935). Some aspects of the time-correlation problem in regard to tests "
        "of significance. Journal of the Royal Statistical Society, 98(3), 536–543."
    ),
    "Bhattacharya and Dunson, 2011": (
        "Bhattacharya, A., and Dunson, D. B. (2011). Sparse Bayesian infinite factor models. "
        "Biometrika, 98(2), 291–306."
    ),
    "Fox and Dunson, 2015": (
        "Fox, E. B., and Dunson, D. B. (2015). Bayesian nonparametric covariance regression. "
        "Journal of Machine Learning Research, 16, 2501–2542."
    ),
    "Hoff, 2007": (
        "Hoff, P. D. (2007). Extending the rank likelihood for semiparametric copula estimation. "
        "The Annals of Applied Statistics, 1(1), 265–283."
    ),
    "Neal, 2011": (
        "Neal, R. M. (2011). MCMC using Hamiltonian dynamics. In Handbook of Markov Chain Monte "
        "Carlo, 113–162. Chapman and Hall/CRC."
    ),
    "Rubin, 1981": (
        "Rubin, D. B. (1981). The Bayesian bootstrap. The Annals of Statistics, 9(1), 130–134."
    ),
    "Vehtari et al., 2021": (
        "Vehtari, A., Gelman, A., Simpson, D., Carpenter, B., and Bürkner, P.-C. (2021). "
        "Rank-normalization, folding, and localization: An improved R-hat for assessing "
        "convergence of MCMC. Bayesian Analysis, 16(2), 667–718."
    ),
}


def paragraph(checks: Checks) -> str:
    contents = checks.contents
    parts = (_data, _covariance, _choices, _tails, _mean, _sharp_mean, _dependence, _sampler)
    text = " ".join([*(one for part in parts for one in part(contents)), *_checks(checks)])
    cited = [full for name, full in _REFERENCES.items() if name in text]
    return "\n\n".join([text, "References", "\n".join(cited)])


def _data(contents: FitContents) -> Iterator[str]:
    layout, own = contents.layout, lag_of_series(contents.layout) == 0
    used = np.array([(group.scaling.columns >= 0) & own for group in contents.groups])
    missing = np.isnan(stack_fitted(layout).y).mean(axis=1)[used].mean()
    predictors = []
    for one in layout.predictors:
        values = flat_index(layout.data[one.source])
        ends = f" ({label_text(values.min())} to {label_text(values.max())})" if one.clock else ""
        predictors.append(one.name + ends)
    yield (
        f"We estimated the covariance matrix of {span(used.sum(axis=1))} series"
        + (f" as a function of {_joined(predictors)}" if predictors else "")
        + f" from {counted(layout.n_points, 'observation')}"
        + (f", separately for each {_joined(layout.by)}," if layout.by else "")
        + " by Bayesian nonparametric covariance regression (Fox and Dunson, 2015), as implemented"
        f" in covreg-xr {_joined(contents.releases or ['of an unrecorded version'])}."
    )
    if layout.lagged_dim and (lagged := [lag for lag in layout.data[LAG].values.tolist() if lag]):
        yield (
            f"The values of each series at lags of {_joined(lagged)} steps in {layout.lagged_dim} "
            "were included as further series."
        )
    if (ranked := contents.ranked & used.any(axis=0)).any():
        which = "All" if ranked.sum() == used.any(axis=0).sum() else f"Of these, {ranked.sum():,}"
        yield (
            f"{which} series entered by their ranks alone, through a Gaussian copula (Hoff, 2007), "
            "so that their covariances are those of latent normal scores."
        )
    if unused := int((own & ~used.any(axis=0)).sum()):
        yield f"A further {unused:,} series had no data or did not vary."
    for note in layout.notes:
        name, _, values = note.partition(" has gaps in place of ")
        if values:
            yield f"In {name} we treated as missing {values}"
    if count := len(layout.suspects.values):
        fate = "left {} out as missing" if layout.suspects.omitted else "kept {} in the fit"
        yield (
            f"We found {counted(count, 'suspect value')}, far beyond the range or the fitted tail "
            f"of the others in the series, and {fate.format('them' if count > 1 else 'it')}."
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
    if turns := sum(len(one.turns) for one in every):
        yield (
            f"We found {counted(turns, 'pair')} of sets of series that seldom or never overlapped. "
            "The correlation between two such sets was drawn from a wide prior, updated by any "
            "observations that they shared."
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


def _choices(contents: FitContents) -> Iterator[str]:
    """What was added to a kernel that the user left open, and what was learned of a jump."""
    added = list(leaves(contents.model.kernel)) * bool(contents.is_kernel_chosen)
    periods = dict.fromkeys(one.period for one in added if isinstance(one, Periodic))
    if calendar := [one for one in periods if one in ("1 year", "1 day")]:
        yield f"The cycle of {_joined(calendar)} was included because the dates spanned it."
    if lines := [one for one in periods if one not in calendar]:
        yield f"The period of {_joined(lines)} was chosen from the data, as a line in a spectrum."
    if any(isinstance(one, Step) for one in added):
        yield "The jump was added to the kernel because the data showed one."
    if step := steps.in_words(contents):
        yield f"We found {step}."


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


def _sharp_mean(contents: FitContents) -> Iterator[str]:
    if table := findings.mean_in_words(contents)["Sharp mean"]:
        yield f"A smooth mean did not suit the data, so {table} was added to it."
    if count := max(findings.shifts(contents).sizes.values()):
        named = findings.mean_in_words(contents)["Shifts"].removesuffix(", in fit.shifts()")
        yield (
            f"We detected {counted(count, 'shift')} in the level of a single series, and added "
            f"each to the mean ({named})."
        )


def _dependence(contents: FitContents) -> Iterator[str]:
    """τ, and all that went into it."""
    model, sampled = contents.model, list(contents.posteriors)
    taus = [contents.groups[g].rows_per_point for g in sampled]
    if model.serial == "none":
        yield "Observations were taken as independent."
    elif model.serial == "auto" and not any(group.is_dependent for group in contents.groups):
        yield "No dependence was found between neighbouring observations."
    else:
        source = "estimated from the residuals' autocorrelations (Bartlett, 1935)"
        source = source if model.serial == "auto" else f"from the given value of {model.serial:g}"
        allowance = "each coefficient's sampling variance was multiplied by its own τ, typically"
        if contents.is_of_earlier_default:
            allowance = "the likelihood was raised to the power 1/τ, with τ ="
            if model.serial == "auto" and model.tails == "gaussian":
                source += " and the excess kurtosis of any series with heavy tails"
        elif any(
            isinstance(one, Table) for g in sampled for one in contents.posteriors[g].mean_parts
        ):
            source += " and the degrees of freedom that the mean's levels took"
        yield (
            f"To allow for dependence between neighbouring observations, {allowance} "
            f"{span(taus, '.1f')}, {source}, so that the record was worth "
            f"{span(contents.effective_points[sampled])} independent observations."
        )
    plans = (contents.posteriors[g].plan for g in sampled)
    if own := [
        np.median(one.patterns.damping[:, 0] ** -2) for one in plans if isinstance(one, Stages)
    ]:
        yield (
            "For the components' covariance, where any excess kurtosis counted too, "
            f"{span(own, '.1f')} observations typically counted as one."
        )


def _sampler(contents: FitContents) -> Iterator[str]:
    settings, (chains, draws) = contents.settings, contents.shape
    tune, thin = np.transpose(contents.schedules)
    sampler = "Gibbs sampling"
    if next(iter(contents.posteriors.values())).is_staged:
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
    contents, found = checks.contents, diagnostics.mixing(checks.of_chain)
    if np.isnan(found.rhat):
        yield "There were too few draws to assess convergence."
    else:
        yield (
            f"Over {checks.of_chain.sizes['quantity']} quantities that the chains sampled, the "
            f"largest rank-normalised R-hat was {found.rhat:.3f}, the smallest bulk or tail "
            f"effective sample size {found.least_ess:,.0f}, and the median bulk one "
            f"{found.median_ess:,.0f}. The run {'met' if checks.converged else 'did not meet'} our "
            f"own criteria for convergence: that it end with these at most {MOST_RHAT}, at least "
            f"{LEAST_ESS} and at least {LEAST_MEDIAN_ESS}. Those who defined the statistics "
            "advise a stricter limit of 1.01 (Vehtari et al., 2021)."
        )
    prob, failing = poor_coverage(contents, checks.residuals)
    coverage = list(failing.values()) or checks.residuals["coverage"].sel(prob=prob)
    where = f" in {counted(len(failing), 'group')}" * bool(failing and contents.layout.by)
    yield (
        f"The residuals {'failed' if failing else 'passed'} our check of coverage{where}: central "
        f"{prob:.0%} intervals held {span(coverage, '.1%')} of them."
    )
    if serial := list(unmodelled_correlation(contents, checks.residuals).values()):
        yield (
            f"They failed our check of independence, with a serial correlation of "
            f"{span(serial, '.2f')}, so the intervals are too narrow."
        )


def _joined(parts: Iterable[Any]) -> str:
    *first, last = map(label_text, parts)
    return f"{', '.join(first)} and {last}" if first else last


def span(values: Any, form: str = ",.0f") -> str:
    """One number, or the least and the greatest where groups differ."""
    low, high = (format(float(end(np.asarray(values))), form) for end in (np.nanmin, np.nanmax))
    return low if low == high else f"{low} to {high}"


def _each(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def kernel_in_words(kernel: Kernel, whole: bool = True) -> str:
    """`whole` is false for a factor of a product."""
    if isinstance(kernel, Sum):
        text = f"{kernel_in_words(kernel.left)} plus {kernel_in_words(kernel.right)}"
        return text if whole else f"({text})"
    if isinstance(kernel, Product):
        return " times ".join(kernel_in_words(one, False) for one in (kernel.left, kernel.right))
    names = getattr(kernel, "on", None)
    on = f" in {_joined(_each(names))}" if names else ""
    if isinstance(kernel, Constant):
        return "a constant kernel"
    if isinstance(kernel, Groups):
        return f"a kernel that partially pools the groups{on}"
    if isinstance(kernel, Step):
        return f"a jump{on} at {_joined(kernel.given) if kernel.given else 'a learned place'}"
    if isinstance(kernel, Periodic):
        text = f"a periodic kernel{on} with a period of {kernel.period}"
    elif isinstance(kernel, Matern):
        text = f"a Matérn kernel{on} with smoothness {kernel.nu:g}"
    elif isinstance(kernel, SquaredExponential):
        text = f"a squared exponential kernel{on}"
    else:
        return f"the kernel {kernel!r}"
    if kernel.length_scale is None:
        return text
    lengths = ("learned" if one is None else one for one in _each(kernel.length_scale))
    return f"{text} (length scale: {_joined(lengths)})"
