"""Series that are plainly not Gaussian, for which rank margins exist."""

from collections.abc import Iterator

import numpy as np

from covreg_xr.data.layout import Layout
from covreg_xr.data.scaling import ranked_series
from covreg_xr.data.stacking import stack_fitted
from covreg_xr.model.spec import Model

_FEWEST_ROWS, _MOST_SERIES = 50, 200
# The share of a series that one value must hold. Rounding to half a standard deviation gives 0.2.
_TIED = 0.3
# Skewness by moments, and by the 5% and 95% quantiles, which a few outliers do not move. An
# exponential distribution has 2 and 0.57.
_SKEWED = (1.5, 0.4)


def _fault(values: np.ndarray) -> str:
    values = values[~np.isnan(values)]
    if len(values) < _FEWEST_ROWS or values.min() == values.max():
        return ""
    distinct, counts = np.unique(values, return_counts=True)
    if (share := counts.max() / len(values)) > _TIED:
        return f"{share:.0%} of its values are {distinct[counts.argmax()]:g}"
    values = values / np.abs(values).max()
    low, middle, high = np.quantile(values, [0.05, 0.5, 0.95])
    skewness = np.mean(((values - values.mean()) / values.std()) ** 3)
    lean = np.sign(skewness) * (high + low - 2 * middle) / (high - low)
    return f"skewness {skewness:.1f}" if abs(skewness) > _SKEWED[0] and lean > _SKEWED[1] else ""


def ties_and_skew(layout: Layout, model: Model) -> Iterator[str]:
    """A warning, if series with many ties or a strong skew are left to the default margins."""
    if model.kappa is not None or model.margins == "rank":
        return
    series, named = layout.series, {} if isinstance(model.margins, str) else model.margins
    ranked, y = ranked_series(layout, model), stack_fitted(layout).y[0]
    open_to_doubt = (np.fmax.reduce(y) > np.fmin.reduce(y)) & ~ranked
    faults: dict[int, str] = {}
    for name in (name for name in series.variables if str(name) not in named):
        own = series.numbers(name).ravel()
        own = own[open_to_doubt[own]]
        for j in own[:: len(own) // _MOST_SERIES + 1].tolist():
            if series.label(j) not in named and (fault := _fault(y[:, j])):
                faults[j] = fault
    if not faults:
        return
    names = {str(series.locate(j)[0]): "rank" for j in faults}
    if len(series.variables) == 1 and len(faults) <= min(3, series.size // 2):
        names = {series.label(j): "rank" for j in faults}
    elif len(names) == len(series.variables):
        names = {}
    examples = ", ".join(f"{series.name(j)} ({fault})" for j, fault in list(faults.items())[:3])
    examples += f" and {len(faults) - 3} more" * (len(faults) > 3)
    yield (
        f"Some series have many ties or a strong skew: {examples}. A Gaussian fit understates "
        "their correlations, and only roughly predicts their values. Use "
        f"cx.Model(margins={dict(named) | names if names else 'rank'!r}), which fits only the "
        "order of their values."
    )
