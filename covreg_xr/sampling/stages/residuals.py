"""The first stage: the kernel's cycles, the mean, and the residuals that it leaves."""

import dataclasses
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from covreg_xr.model.geometry.axes import Axis
from covreg_xr.model.kernels import Kernel, Periodic, SquaredExponential
from covreg_xr.model.kernels.base import Term, geometries_of, leaves
from covreg_xr.model.kernels.binding import bind
from covreg_xr.model.kernels.pooling import with_groups
from covreg_xr.model.process import Basis, Process
from covreg_xr.model.spec import Model, has_open_kernel
from covreg_xr.sampling.bases import assemble, basis_of
from covreg_xr.sampling.mean.fit import MeanFit
from covreg_xr.sampling.mean.lines import spectral_line
from covreg_xr.sampling.mean.step import fit_mean
from covreg_xr.sampling.mean.whole import WholeMean
from covreg_xr.sampling.sampler import Job
from covreg_xr.sampling.stages.completion import Bounds
from covreg_xr.sampling.stages.first_scores import FirstScores
from covreg_xr.sampling.stages.memory import Memory

# The most features in a term of the mean: one that repeats, one along a line, and any other.
_MEAN_BASIS = {"cycle": 32, "line": 64, "other": 96}
# A mean's length is at least this many steps between rows, or it could pass through them all.
# So the mean of no more rows than this is constant.
_STEPS = 3
# The record must hold this many cycles, and a cycle this many rows.
_CYCLES, _PHASES = 3, 1.9
_MOST_LINES = 2


def _calendar_kernel(axes: tuple[Axis, ...], x: np.ndarray) -> Kernel:
    """A trend, and the cycles that the dates span often and finely enough.

    The yearly cycle may drift with the trend, and the daily one change over the year.
    """
    kernel: Kernel = SquaredExponential()
    for column, axis in enumerate(axes):
        dates = np.unique(x[:, column])
        if axis.kind != "time" or len(dates) < 2:
            continue
        step = float(np.median(np.diff(dates)))
        on = axis.name if len({one.name for one in axes}) > 1 else None
        slower: Kernel = SquaredExponential(on=on)
        for period, days in (("1 year", axis.days_per_year), ("1 day", 1.0)):
            if _PHASES * step <= days and np.ptp(dates) + step >= 0.995 * _CYCLES * days:
                cycle = Periodic(period, on=on)
                kernel, slower = kernel + cycle + cycle * slower, cycle
    return kernel


def _mean_process(job: Job, x: np.ndarray) -> Process | None:
    def basis(term: Term) -> Basis:
        shapes = [one.shape for one in geometries_of(term) for _ in range(one.dimension)]
        kind = "other" if len(shapes) != 1 else "cycle" if shapes == ["circle"] else "line"
        shortest = min(0.4, (_STEPS / len(x)) ** (1 / max(1, len(shapes))))
        return basis_of(term, x, np.array(shortest), 1.0, _MEAN_BASIS[kind])

    model = job.model
    if model.mean != "varying" or len(x) <= _STEPS:
        return None
    terms = bind(model.mean_kernel or model.kernel, job.axes, job.x)
    return assemble(tuple(map(basis, terms)), x)[0] if terms else None


class Residuals:
    """One job's mean and residuals, on the rows that have data.

    Attributes:
        values: (rows, series), NaN in the gaps. A ranked series has its working response here.
        scores: The first estimate of the ranked series' latent scores, if there are any.
    """

    def __init__(self, job: Job, sharp: bool = True) -> None:
        """Unless it may be `sharp`, the mean has no tables or shifts."""
        model, used = job.model, ~np.isnan(job.y).all(axis=1)
        in_order = np.column_stack([np.zeros(len(job.y)), np.arange(len(job.y))])
        places = (in_order if job.places is None else job.places)[used]
        self.axes, self.x, self.ranked = job.axes, job.x[used], list(job.ranked)
        self.values = job.y if used.all() and not self.ranked else job.y[used]
        self.mean, self.scores, process = None, None, _mean_process(job, self.x)
        if self.ranked:
            self.scores = FirstScores(self.values[:, self.ranked], self.x, process)
            self.values[:, self.ranked] = self.scores.working
        if model.mean != "zero":
            red, robust, x = model.serial != "none", model.tails == "student", self.x

            def smooth(y: np.ndarray) -> MeanFit:
                return fit_mean(process, x, partial(MeanFit, y, x, places, red=red, robust=robust))

            self.mean = WholeMean(self.values, x, job.axes, places, smooth, sharp)
            self.values = self.mean.release()
        self.memory = Memory(self.values, places, model.serial, self.mean.kept if self.mean else 1)

    def standardised(self) -> tuple[np.ndarray, np.ndarray, Bounds, np.ndarray]:
        """Hand over the residuals, in single precision and with mean squares of 1.

        Returns:
            What each series was divided by; the residuals; the bounds on the ranked ones; and for
            each series 0 if it is binary, so that its scale is a convention, or else 1.
        """
        values, ranked = self.values, np.array(self.ranked, dtype=np.intp)
        del self.values
        largest = np.fmax(np.fmax.reduce(values), -np.fmin.reduce(values)) + 1e-300
        values = np.divide(
            values, largest, out=np.empty(values.shape, np.float32), casting="unsafe"
        )
        size = np.sqrt(np.nanmean(np.square(values), axis=0, dtype=float)) + 1e-30
        values /= size.astype(np.float32)
        unit, volatile = largest * size, np.ones(len(size), np.float32)
        bounds = np.zeros((2, len(values), 0))
        if self.scores:
            centre = self.mean.at_rows()[:, ranked] if self.mean else 0
            unit[ranked], volatile[ranked] = self.scores.sd, self.scores.has_scale
            bounds = (self.scores.bounds - centre) / unit[ranked]
        return unit, values, Bounds(ranked, bounds), volatile

    @cached_property
    def line(self) -> Periodic | None:
        """A cycle that the mean has left in the residuals."""
        return spectral_line(self.memory.some, self.axes, self.x) if self.memory.found else None

    def missed_cycle(self, kernel: Kernel) -> Periodic | None:
        """That; or if the kernel has no cycle yet, one in the covariance alone."""
        if self.line or not self.mean or any(isinstance(one, Periodic) for one in leaves(kernel)):
            return self.line
        return spectral_line(self.memory.some, self.axes, self.x, self.mean.smooth.previous)


def fit_means(jobs: Sequence[Job], sharp: bool = True) -> tuple[Model, list[Residuals]]:
    """The model with its cycles and groups chosen, which the jobs share, and their residuals."""
    model, axes, x = jobs[0].model, jobs[0].axes, np.vstack([job.x for job in jobs])
    seeks_lines = has_open_kernel(model) and model.mean == "varying" and not model.mean_kernel
    if has_open_kernel(model) and (kernel := _calendar_kernel(axes, x)) != model.kernel:
        model = dataclasses.replace(model, kernel=kernel)
    for remaining in reversed(range(1 + _MOST_LINES * seeks_lines)):
        chosen = with_groups(model, axes, x)
        found = [Residuals(dataclasses.replace(job, model=chosen), sharp) for job in jobs]
        lines = (one.missed_cycle(model.kernel) for one in found)
        line = next(filter(None, lines), None) if remaining else None
        if line is None or repr(line) in repr(model.kernel):
            break
        model = dataclasses.replace(model, kernel=model.kernel + line)
    return chosen, found
