"""Kernels that depend on the distance between two points, through a length scale."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from covreg_xr.errors import CovRegError
from covreg_xr.model.geometry.axes import Axis, follows_calendar, length_on, parse_length
from covreg_xr.model.geometry.coordinates import Geometry, line, plain_length, surface
from covreg_xr.model.kernels.base import Bound, Kernel

Length = float | str
# By Matérn smoothness. A Fourier basis' holds at the shortest allowed length scale. The fitted
# length lies well above that one, where the loss is far smaller.
_TOLERANCES = {0.0: (1e-4, 1e-2), 2.5: (1e-3, 1e-2), 1.5: (2e-3, 2e-2), 0.5: (2e-2, 8e-2)}


def _length(value: Any) -> Length:
    if isinstance(value, datetime.timedelta | np.timedelta64):
        value = f"{float(np.timedelta64(value) / np.timedelta64(1, 'D'))!r} days"
    number, unit = parse_length(value)
    return value if unit else number


@dataclass(frozen=True)
class BoundKernel(Bound):
    """One stationary kernel over one or more geometries.

    Attributes:
        nu: The Matérn smoothness; 0 stands for the squared exponential.
        tied: Whether the geometries share one length scale, as the paper's κ has it.
    """

    geometries: tuple[Geometry, ...]
    nu: float = 0.0
    tied: bool = False

    @property
    def tolerances(self) -> tuple[float, float]:  # type: ignore[override]
        return _TOLERANCES[self.nu]

    @property
    def dimension(self) -> int:
        return sum(geometry.dimension for geometry in self.geometries)

    def correlation(self, x1: np.ndarray, x2: np.ndarray) -> np.ndarray:
        """The dense kernel matrix. Every length must be fixed."""
        from scipy.spatial.distance import cdist

        first = self.geometries[0]
        if first.shape == "circle":
            length = min(first.length or 0, 3.0)
            gap = first.coordinates(x1) - first.coordinates(x2).T
            laps = range(-int(6 * length) - 2, int(6 * length) + 3)
            peak = sum(np.exp(-0.5 * (lap / length) ** 2) for lap in laps)
            total = sum(np.exp(-0.5 * ((gap + lap) / length) ** 2) for lap in laps)
            return np.asarray(total / peak)
        a, b = (np.hstack([c.coordinates(x) / c.length for c in self.geometries]) for x in (x1, x2))
        if self.nu == 0:
            return np.exp(-0.5 * cdist(a, b, "sqeuclidean"))
        d = np.sqrt(2 * self.nu) * cdist(a, b)
        return np.exp(-d) * (1 + d * (self.nu > 1) + d**2 / 3 * (self.nu > 2))

    def log_density(self, q: np.ndarray) -> np.ndarray:
        """The log spectral density, up to a constant, at q = Σ (frequency × length)²."""
        nu = self.nu
        return -q / 2 if nu == 0 else -(nu + self.dimension / 2) * np.log1p(q / (2 * nu))


class Stationary(Kernel):
    """A kernel with one length scale for each predictor that it acts on."""

    length_scale: Length | Sequence[Length | None] | None
    on: str | Sequence[str] | None

    def __post_init__(self) -> None:
        scale = self.length_scale
        if isinstance(scale, list | tuple | np.ndarray):
            scale = tuple(None if one is None else _length(one) for one in scale)
        elif scale is not None:
            scale = _length(scale)
        object.__setattr__(self, "length_scale", scale)
        if self.on is None or isinstance(self.on, str):
            return
        names = tuple(self.on) if isinstance(self.on, list | tuple) else ()
        if not names or len(set(names)) < len(names) or not all(isinstance(n, str) for n in names):
            raise CovRegError(f"on= takes a predictor's name or a list of them, not {self.on!r}.")
        object.__setattr__(self, "on", names)

    def _bind(self, axes: tuple[Axis, ...], x: np.ndarray) -> BoundKernel | None:
        columns = self._columns(axes)
        given = self.length_scale
        lengths: list[Any] = list(given) if isinstance(given, tuple) else [given] * len(columns)
        if len(lengths) != len(columns):
            raise CovRegError(
                f"{self!r} has {len(lengths)} length scales for the predictors "
                f"{[axes[c].name for c in columns]}. Give one, or one for each."
            )
        length_of = dict(zip(columns, lengths, strict=True))
        kinds = {axes[column].kind: column for column in columns}
        geometries = []
        if "latitude" in kinds and "longitude" in kinds:
            pair = kinds["latitude"], kinds["longitude"]
            length = length_of.pop(pair[0])
            if length != length_of.pop(pair[1]):
                raise CovRegError(
                    f"{self!r}: latitude and longitude lie on the sphere and share one length "
                    "scale. For one each, multiply two kernels, each with its own on=."
                )
            geometries += surface(pair, length, axes, x)
        for column, length in length_of.items():
            axis, values = axes[column], np.unique(x[:, column])
            fixed = None if length is None else plain_length(axis, length)
            if span := float(np.ptp(values)):
                geometries.append(line(axis, column, values, span, fixed and fixed / span))
        return BoundKernel(tuple(geometries), getattr(self, "nu", 0.0)) if geometries else None


@dataclass(frozen=True, repr=False)
class SquaredExponential(Stationary):
    """Very smooth change: exp(−d² / 2ℓ²).

    Args:
        length_scale: ℓ in the data's terms (`"90 days"`, `"300 km"`, or a number in the
            coordinate's units), or a list with one for each predictor. `None` is learned.
        on: The predictors that the kernel acts on. Default: all of them.
    """

    length_scale: Length | Sequence[Length | None] | None = None
    on: str | Sequence[str] | None = None


@dataclass(frozen=True, repr=False)
class Matern(Stationary):
    """Rougher change than `SquaredExponential`, whose other arguments it shares.

    Args:
        nu: The smoothness: 0.5 (roughest), 1.5 or 2.5.
    """

    nu: float = 1.5
    length_scale: Length | Sequence[Length | None] | None = None
    on: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        if self.nu not in (0.5, 1.5, 2.5):
            raise CovRegError(
                f"Matern takes nu=0.5, 1.5 or 2.5, not {self.nu!r}. For a length, write "
                "length_scale=; for a smoother kernel, use SquaredExponential."
            )
        object.__setattr__(self, "nu", float(self.nu))
        super().__post_init__()


@dataclass(frozen=True, repr=False)
class Periodic(Stationary):
    """Change that repeats: `SquaredExponential` wrapped round a circle.

    Args:
        period: The length of a cycle. Months and years follow the data's calendar.
        length_scale: How fast things change within a cycle, in the same terms as the period.
            `None` is learned.
        on: The predictor. Default: the only one, or the only date.
    """

    period: Length
    length_scale: Length | None = None
    on: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "period", _length(self.period))
        super().__post_init__()

    def _bind(self, axes: tuple[Axis, ...], x: np.ndarray) -> BoundKernel | None:
        column = self._only_column(axes)
        axis = axes[column]
        reported = period = plain_length(axis, self.period)
        length = self.length_scale and plain_length(axis, self.length_scale) / period
        if axis.kind == "time" and follows_calendar(self.period):
            for other, candidate in enumerate(axes):
                if (candidate.name, candidate.kind) == (axis.name, "calendar"):
                    column, period = other, length_on(candidate, self.period)
        distinct = len(np.unique(np.round(x[:, column] / period % 1, 9) % 1))
        units = "days" if axis.kind == "time" else axis.units
        circle = Geometry(
            axis.name, "circle", (column,), (0.0,), period, (1.0,), reported, units, distinct,
            float(length) if length else None,
        )  # fmt: skip
        return BoundKernel((circle,)) if distinct > 1 else None
