"""Kernels: small immutable values that compose with `+` and `*`."""

from __future__ import annotations

import dataclasses
import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from covreg_xr.errors import CovRegError
from covreg_xr.model.geometry.axes import parse_length

Length = float | str


def _length(value: Any) -> Length:
    if isinstance(value, datetime.timedelta | np.timedelta64):
        value = f"{float(np.timedelta64(value) / np.timedelta64(1, 'D'))!r} days"
    number, unit = parse_length(value)
    return value if unit else number


class Kernel:
    """How alike the covariance is at two values of the predictors. Combine with `+` and `*`."""

    def __add__(self, other: Kernel) -> Kernel:
        return Sum(self, other) if isinstance(other, Kernel) else NotImplemented

    def __mul__(self, other: Kernel) -> Kernel:
        return Product(self, other) if isinstance(other, Kernel) else NotImplemented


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

    def __repr__(self) -> str:
        given = (f"{name}={value!r}" for name, value in vars(self).items() if value is not None)
        return f"{type(self).__name__}({', '.join(given)})"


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


@dataclass(frozen=True)
class Constant(Kernel):
    """No change with the predictors."""


@dataclass(frozen=True, repr=False)
class Sum(Kernel):
    left: Kernel
    right: Kernel

    def __repr__(self) -> str:
        return f"{self.left!r} + {self.right!r}"


@dataclass(frozen=True, repr=False)
class Product(Kernel):
    left: Kernel
    right: Kernel

    def __repr__(self) -> str:
        sides = (self.left, self.right)
        return " * ".join(f"({side!r})" if isinstance(side, Sum) else repr(side) for side in sides)


def expand(kernel: Kernel) -> list[tuple[Stationary, ...]]:
    """The kernel as a sum of products. An empty product is the constant."""
    if isinstance(kernel, Sum):
        return expand(kernel.left) + expand(kernel.right)
    if isinstance(kernel, Product):
        return [left + right for left in expand(kernel.left) for right in expand(kernel.right)]
    return [(kernel,)] if isinstance(kernel, Stationary) else [()]


_KINDS: dict[str, Any] = {
    kind.__name__: kind for kind in (SquaredExponential, Matern, Periodic, Constant, Sum, Product)
}


def kernel_to_dict(kernel: Any) -> dict[str, Any]:
    values = {field.name: getattr(kernel, field.name) for field in dataclasses.fields(kernel)}
    nested = {name: kernel_to_dict(v) for name, v in values.items() if isinstance(v, Kernel)}
    kind = next((name for name, kind in _KINDS.items() if isinstance(kernel, kind)), None)
    return {"kind": kind or type(kernel).__name__} | values | nested


def kernel_from_dict(stored: dict[str, Any]) -> Kernel:
    values = {
        name: kernel_from_dict(value) if isinstance(value, dict) else value
        for name, value in stored.items()
    }
    kind = _KINDS[str(values.pop("kind"))]
    return kind(**values)
