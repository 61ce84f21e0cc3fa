"""Whether the chains agree, judged on quantities that the data identify.

The paper's Θ and ξ can turn and stretch without changing Σ(x), so their chains need never agree.
"""

import functools
import itertools
import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from covreg_xr.data.labels import canonical_order, place_text
from covreg_xr.data.lags import labels_without_lag, lag_of_series
from covreg_xr.data.layout import Layout
from covreg_xr.data.points import distinct_rows
from covreg_xr.model.convergence import Mixing
from covreg_xr.results import tiles
from covreg_xr.results.contents import FitContents
from covreg_xr.results.quantities.query import Query
from covreg_xr.results.quantities.statistics import Statistic

_SERIES = 6
_POINTS = 8
# With many groups each is watched at fewer points, so that the cost stays near this many points'.
_POINTS_IN_ALL = 24
_GOLDEN = (5**0.5 - 1) / 2
LEAST_DRAWS = 4


def sizes(contents: FitContents) -> xr.Dataset:
    variables: dict[Hashable, xr.Variable] = {}
    for name in ("rank", "factors", "background", "mean_rank", "sweeps"):
        found = [one.posterior.sizes[name] if one.posterior else 0 for one in contents.groups]
        variables[name] = contents.per_group(np.array(found))
    variables["effective_points"] = contents.per_group(contents.effective_points)
    return contents.summary(variables)


def length_scales(contents: FitContents) -> xr.Dataset:
    """On (chain, draw, *by)."""
    found = {g: posterior.length_scales() for g, posterior in contents.posteriors.items()}
    variables = {}
    for name, scale in {name: s for own in found.values() for name, s in own.items()}.items():
        draws = {g: own[name].values for g, own in found.items() if name in own}
        attrs = {"learned": int(scale.learned)} | ({"units": scale.units} if scale.units else {})
        variables[name] = _gathered(contents, draws, **attrs)
    return _of_draws(contents, variables)


def degrees_of_freedom(contents: FitContents) -> xr.Dataset:
    found = {g: one.dof for g, one in contents.posteriors.items() if one.dof is not None}
    return _of_draws(contents, {"dof": _gathered(contents, found)} if found else {})


def sampler_statistics(contents: FitContents) -> xr.Dataset:
    variables, posteriors = {}, contents.posteriors
    for name in dict.fromkeys(name for one in posteriors.values() for name in one.stats):
        found = {g: one.stats[name] for g, one in posteriors.items() if name in one.stats}
        variables[name] = _gathered(contents, found)
        if next(iter(found.values())).dtype == bool:
            variables[name] = variables[name].fillna(0).astype(bool)
    return _of_draws(contents, variables)


def _gathered(contents: FitContents, draws: dict[int, np.ndarray], **attrs: Any) -> xr.Variable:
    """Some groups' draws of one number, on (*by, chain, draw). The other groups have NaN."""
    values = np.full((len(contents.groups), *contents.shape), np.nan)
    values[list(draws)] = list(draws.values())
    return contents.per_group(values, "chain", "draw", **attrs)


def _of_draws(contents: FitContents, variables: dict[Any, Any], **coords: Any) -> xr.Dataset:
    chains, draws = map(np.arange, contents.shape)
    data = contents.summary(variables, chain=chains, draw=draws, **coords)
    return data.transpose("chain", "draw", ...)


def _sampled(contents: FitContents) -> int:
    """The groups that have draws, or are to have them."""
    return sum(len(group.scaling.fitted) > 0 for group in contents.groups)


def _spread_series(contents: FitContents) -> np.ndarray:
    """Series from end to end of those that most groups have, and one at least from each group."""
    order = contents.layout.series.canonical_order()
    live = np.array([group.scaling.columns[order] >= 0 for group in contents.groups])
    common = np.flatnonzero(live.sum(axis=0) == live.sum(axis=0).max())
    count = _SERIES if _sampled(contents) <= _POINTS_IN_ALL else 2
    chosen = list(common[tiles.evenly(len(common), min(count, len(common)))])
    for own in live:
        if own.any() and not own[chosen].any():
            chosen.append(own.argmax())
    return order[chosen]


def _spread_points(contents: FitContents) -> np.ndarray:
    layout = contents.layout
    order = canonical_order(layout.data, layout.dims)
    _, first = np.unique(distinct_rows(contents.x[0][order])[1], return_index=True)
    count = min(_POINTS, len(first), max(1, _POINTS_IN_ALL // _sampled(contents)))
    # Even steps through a seasonal record can all fall on one day of the year.
    edges = np.arange(count + 1) * len(first) // count
    chosen = edges[:-1] + ((0.5 + np.arange(count) * _GOLDEN) % 1 * np.diff(edges)).astype(int)
    return order[first[chosen]]


def _labels(layout: Layout, series: list[int]) -> dict[int, str]:
    if layout.lagged_dim is None:
        return {one: layout.series.label(one) for one in series}
    names, lags = labels_without_lag(layout), lag_of_series(layout)
    return {one: f"{names[one]} (lag {lags[one]})" for one in series}


def _of_patterns(contents: FitContents, points: np.ndarray) -> tuple[np.ndarray, list[str]] | None:
    """The default chain's own draws: at each point, two entries of the patterns' covariance ξξᵀ."""
    values = np.full((len(contents.groups), 2 * len(points), *contents.shape), np.nan)
    turns = np.arange(len(points))
    for g, posterior in contents.posteriors.items():
        if (xi := posterior.dictionary(contents.x[g][points])) is None:
            return None
        own, following = (xi[:, turns, (turns + ahead) % xi.shape[2]] for ahead in (0, 1))
        products = np.stack([own * own, own * following], axis=2).sum(axis=3)
        values[g] = products.reshape(len(xi), -1).T.reshape(values.shape[1:])
    places = (place_text(contents.layout.data, contents.layout.dims, one) for one in points)
    kinds = ("variance of a pattern", "covariance of two patterns")
    return values, [f"{kind} at {place}" for place in places for kind in kinds]


def watched(contents: FitContents) -> xr.DataArray:
    """Draws of a spread of identified quantities, on (chain, draw, *by, quantity)."""
    layout, series, points = contents.layout, _spread_series(contents), _spread_points(contents)
    ring = list(itertools.pairwise([*series, *series[: len(series) > 2]]))
    cells: dict[str, list[Any]] = {"variance": [(one,) for one in series], "correlation": ring}
    if contents.model.mean != "zero":
        cells["mean"] = cells["variance"]
    stat = Statistic("draws", *contents.shape)
    labels, kinds, parts, named = [], [], [], _labels(layout, series.tolist())
    for kind, members in cells.items():
        if not members:
            continue
        where = points[:1] if kind == "mean" and contents.model.mean == "constant" else points
        rows, columns = np.transpose(members)[[0, -1]]
        values = np.array(
            [
                Query(group, kind, stat).values(x[where], rows, columns, paired=True)
                if group.posterior or not len(group.scaling.fitted)
                else np.full((len(where), len(rows), 1, stat.size), np.nan)
                for group, x in zip(contents.groups, contents.x, strict=True)
            ]
        )
        parts.append(values.reshape(len(values), -1, *contents.shape))
        for point, member in itertools.product(where, members):
            names = " & ".join(named[one] for one in member)
            labels.append(f"{kind} of {names} at {place_text(layout.data, layout.dims, point)}")
            kinds.append(kind)
    if found := _of_patterns(contents, points):
        parts.append(found[0])
        labels += found[1]
        kinds += ["pattern"] * len(found[1])
    for name, draws in {**length_scales(contents), **degrees_of_freedom(contents)}.items():
        if draws.attrs.get("learned", True):
            last = draws.transpose(..., "chain", "draw")
            parts.append(last.values.reshape(-1, 1, *contents.shape))
            labels.append("degrees of freedom" if name == "dof" else f"length scale {name}")
            kinds.append("dof" if name == "dof" else "length_scale")
    places = {g: p.step[..., 1] for g, p in contents.posteriors.items() if p.step is not None}
    if places:
        parts.append(_gathered(contents, places).values.reshape(-1, 1, *contents.shape))
        labels.append("place of the step")
        kinds.append("step")
    variable = contents.per_group(np.concatenate(parts, axis=1), "quantity", "chain", "draw")
    coords = {"quantity": _numbered(labels), "kind": ("quantity", np.array(kinds, dtype=object))}
    return _of_draws(contents, {"watched": variable}, **coords)["watched"]


def _numbered(labels: list[str]) -> np.ndarray:
    """Distinct labels, also where the data repeat theirs."""
    counts = [labels[:i].count(label) for i, label in enumerate(labels)]
    pairs = zip(labels, counts, strict=True)
    return np.array([f"{label} ({n + 1})" if n else label for label, n in pairs], dtype=object)


def convergence(draws: np.ndarray) -> np.ndarray:
    """R-hat, bulk ESS and tail ESS, (3, ...), of draws (..., chain, draw); NaN for a constant."""
    return _convergence(np.asarray(draws, float).tobytes(), draws.shape).copy()


@functools.lru_cache(maxsize=1)
def _convergence(data: bytes, shape: tuple[int, ...]) -> np.ndarray:
    """Remembered, since the draws that end a run are judged again for its warnings."""
    from arviz_stats.base import array_stats

    draws = np.frombuffer(data).reshape(shape)
    result = np.full((3, *draws.shape[:-2]), np.nan)
    spread = np.ptp(draws, axis=(-2, -1), keepdims=True)
    moving = spread[..., 0, 0] > 0
    # ArviZ judges by an absolute resolution whether draws move, so they are freed of their units.
    draws = np.ldexp(draws[moving], -np.frexp(spread[moving])[1])
    if draws.shape[-2] == 1:
        half = draws.shape[-1] // 2
        draws = draws[..., : 2 * half].reshape(len(draws), 2, half)
    if moving.any() and draws.shape[-1] >= LEAST_DRAWS:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            result[0, moving] = array_stats.rhat(draws)
            result[1, moving] = array_stats.ess(draws, method="bulk")
            result[2, moving] = array_stats.ess(draws, method="tail", prob=(0.05, 0.95))
    return result


def diagnostics(draws: xr.DataArray) -> xr.Dataset:
    draws = draws.transpose(..., "chain", "draw")
    names = ("rhat", "ess_bulk", "ess_tail")
    values = zip(names, convergence(draws.values), strict=True)
    coords = draws.coords.to_dataset().drop_dims(["chain", "draw"])
    return coords.assign({name: (draws.dims[:-2], value) for name, value in values})


def of_chain(contents: FitContents, diagnostics: xr.Dataset) -> xr.Dataset:
    """Those of the quantities that depend on the chain, which alone decide convergence.

    The draws of the others are independent by design, and would hide a chain that mixes slowly.
    """
    posterior, kind = next(iter(contents.posteriors.values())), diagnostics["kind"].values
    if posterior.is_staged:
        return diagnostics.isel(quantity=np.isin(kind, ["pattern", "correlation"]))
    of_mean = (kind == "mean") | ((kind == "step") & ("step" not in posterior.arrays))
    of_mean |= diagnostics["quantity"].str.startswith("length scale mean").values
    return diagnostics.isel(quantity=~of_mean | (posterior.mean_directions is None))


def mixing(diagnostics: xr.Dataset) -> Mixing:
    """The figures that decide convergence, from the worst group. NaN if there are too few draws."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        least = np.fmin(diagnostics["ess_bulk"].min(), diagnostics["ess_tail"].min())
        median = diagnostics["ess_bulk"].median("quantity").min()
        return Mixing(float(diagnostics["rhat"].max()), float(least), float(median))


def mixing_of_group(contents: FitContents, group: int) -> Mixing:
    """Of one group, while the others may have no draws yet."""
    by = contents.layout.by
    where = dict(zip(by, np.unravel_index(group, contents.layout.shape(by)), strict=True))
    return mixing(of_chain(contents, diagnostics(watched(contents).isel(where))))
