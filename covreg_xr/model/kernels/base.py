"""What every kernel has: sums and products, a stored form, and a form bound to the predictors."""

from __future__ import annotations

import dataclasses
import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from covreg_xr.errors import CovRegError
from covreg_xr.model.geometry.axes import Axis
from covreg_xr.model.geometry.coordinates import Geometry

# Every kernel that is defined, by its stored name. Loading looks here, and imports nothing.
_KINDS: dict[str, type[Kernel]] = {}
_MOST_FACTORS = 200


class UnknownKernelError(CovRegError):
    """A stored kernel is not defined, or is now defined otherwise."""


class Kernel:
    """How alike the covariance is at two values of the predictors. Combine with `+` and `*`.

    A kernel of your own is a frozen dataclass with a method `correlation(x1, x2)`. From arrays
    shaped (n, predictors) and (m, predictors) it gives one shaped (n, m).
    """

    def __init_subclass__(cls) -> None:
        if hasattr(cls, "correlation") or cls.__module__.startswith(f"{__package__}."):
            cls._kind = "custom." * hasattr(cls, "correlation") + cls.__name__  # type: ignore[attr-defined]
            _KINDS[cls._kind] = cls  # type: ignore[attr-defined]

    def __add__(self, other: Kernel) -> Kernel:
        return Sum(self, other) if isinstance(other, Kernel) else NotImplemented

    def __mul__(self, other: Kernel) -> Kernel:
        return Product(self, other) if isinstance(other, Kernel) else NotImplemented

    def __repr__(self) -> str:
        given = (f"{name}={value!r}" for name, value in vars(self).items() if value is not None)
        return f"{type(self).__name__}({', '.join(given)})"

    def _bind(self, axes: tuple[Axis, ...], x: np.ndarray) -> Bound | None:
        """The kernel on these predictors; `None` if it is constant over them."""
        return None

    def _columns(self, axes: tuple[Axis, ...]) -> list[int]:
        """The columns of the predictors that `on` names. Default: all that have an order."""
        ordered = (i for i, axis in enumerate(axes) if axis.kind not in ("calendar", "category"))
        available = {axes[i].name: i for i in ordered}
        on = getattr(self, "on", None)
        names = [on] if isinstance(on, str) else list(on or available)
        if unknown := [name for name in names if name not in available]:
            raise self._unknown(unknown[0], axes)
        return [available[name] for name in names]

    def _only_column(self, axes: tuple[Axis, ...]) -> int:
        """For a kernel that acts on one predictor: the only one, or the only date."""
        columns = self._columns(axes)
        dates = [column for column in columns if axes[column].kind == "time"]
        if len(columns) != 1 and (getattr(self, "on", None) is not None or len(dates) != 1):
            raise CovRegError(
                f"{self!r} acts on one predictor, but there are {[axes[c].name for c in columns]}. "
                "Say which with on=, or give one with x=."
            )
        return (dates or columns)[0]

    def _unknown(self, name: str, axes: tuple[Axis, ...]) -> CovRegError:
        if any((axis.name, axis.kind) == (name, "category") for axis in axes):
            return CovRegError(
                f"{self!r} acts on {name!r}, whose values are labels, with no distance between "
                f"them. Use cx.Groups(on={name!r}) for it."
            )
        return CovRegError(
            f"{self!r} acts on {name!r}, which is not among the predictors "
            f"{list(dict.fromkeys(axis.name for axis in axes))}. Name it in x=, or correct on=."
        )


class Discrete(Kernel):
    """A kernel that divides the rows into parts, which differ about what they all share."""

    on: str | None

    def __post_init__(self) -> None:
        if not isinstance(self.on, str | None):
            raise CovRegError(
                f"{type(self).__name__} takes one predictor's name in on=, not {self.on!r}. For "
                "several, add or multiply one kernel for each."
            )


class Bound:
    """A kernel bound to particular predictors. These defaults suit one without length scales.

    Attributes:
        geometries: One for each length scale.
        tolerances: The share of its variance that an eigenbasis, and a Fourier one, may leave out.
    """

    geometries: tuple[Geometry, ...] = ()
    tolerances = (1e-3, 0.0)


class Contrasts(Bound):
    """A `Discrete` kernel, bound: a few features that tell its parts apart.

    Attributes:
        name, column: Of the predictor.
    """

    name: str
    column: int

    @property
    def width(self) -> int:
        raise NotImplementedError

    def features(self, x: np.ndarray) -> np.ndarray:
        """(points, width)."""
        raise NotImplementedError

    def unseen(self, x: np.ndarray) -> np.ndarray:
        """(points,) the variance of a part that the fit has not seen, and otherwise 0."""
        return np.zeros(len(x))


# A product of bound kernels.
Term = tuple[Any, ...]


def geometries_of(term: Term) -> list[Geometry]:
    return [geometry for kernel in term for geometry in kernel.geometries]


def contrasts_of(term: Term) -> list[Any]:
    return [kernel for kernel in term if isinstance(kernel, Contrasts)]


@dataclass(frozen=True)
class Constant(Kernel):
    """No change with the predictors."""


@dataclass(frozen=True, repr=False)
class _Pair(Kernel):
    left: Kernel
    right: Kernel

    def __post_init__(self) -> None:
        # A product of n sums has 2ⁿ terms, and a long sum nests too deeply for Python.
        if len(leaves(self)) > _MOST_FACTORS:
            raise CovRegError(
                f"Multiplied out, the kernel has over {_MOST_FACTORS} factors in its terms, which "
                "is too many to fit. Use fewer sums and products."
            )


class Sum(_Pair):
    def __repr__(self) -> str:
        return f"{self.left!r} + {self.right!r}"


class Product(_Pair):
    def __repr__(self) -> str:
        sides = (self.left, self.right)
        return " * ".join(f"({side!r})" if isinstance(side, Sum) else repr(side) for side in sides)


def expand(kernel: Kernel) -> list[tuple[Kernel, ...]]:
    """The kernel as a sum of products."""
    if isinstance(kernel, Sum):
        return expand(kernel.left) + expand(kernel.right)
    if isinstance(kernel, Product):
        return [left + right for left in expand(kernel.left) for right in expand(kernel.right)]
    return [(kernel,)]


def leaves(*kernels: Kernel | None) -> list[Any]:
    """The kernels of which these are sums and products."""
    return [leaf for one in filter(None, kernels) for product in expand(one) for leaf in product]


def has_formula(kernel: Kernel) -> bool:
    """Whether a kernel is the user's own. A subclass that would pass for another is refused."""
    parent: Any = _KINDS.get(getattr(kernel, "_kind", ""))
    own = hasattr(kernel, "correlation")
    added = set(dir(kernel)) - {*dir(parent), *getattr(parent, "__dataclass_fields__", ())}
    is_new = parent is None or any(name[0] != "_" or name == "__call__" for name in added)
    if not dataclasses.is_dataclass(kernel) or (is_new and not own):
        raise CovRegError(
            f"The kernel {type(kernel).__name__} has no formula that the fit can use. Make it a "
            "@dataclass(frozen=True) with a method correlation(x1, x2) that returns its matrix."
        )
    return own


def kernel_to_dict(kernel: Any) -> dict[str, Any]:
    if not isinstance(kernel, Kernel):
        raise CovRegError(f"A kernel's fields must be numbers, text or tuples, not {kernel!r}.")
    has_formula(kernel)
    values = {field.name: getattr(kernel, field.name) for field in dataclasses.fields(kernel)}  # type: ignore[arg-type]
    return {"kind": kernel._kind} | values  # type: ignore[attr-defined]


def kernel_to_json(kernel: Kernel) -> str:
    return json.dumps(kernel, default=kernel_to_dict)


def kernel_from_dict(stored: Any) -> Any:
    if not isinstance(stored, dict):
        return tuple(map(kernel_from_dict, stored)) if isinstance(stored, list) else stored
    if (kind := stored["kind"]) not in _KINDS:
        raise UnknownKernelError(
            f"The model has the kernel {kind.removeprefix('custom.')!r}, which is not defined "
            "here. Import the module that defines it, and then try again."
        )
    return _KINDS[kind](**{k: kernel_from_dict(v) for k, v in stored.items() if k != "kind"})
