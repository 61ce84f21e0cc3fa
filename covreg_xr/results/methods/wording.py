"""Numbers, lists and kernels as running text."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from covreg_xr.data.labels import label_text
from covreg_xr.model.kernels import (
    Constant,
    Groups,
    Kernel,
    Matern,
    Periodic,
    SquaredExponential,
    Step,
)
from covreg_xr.model.kernels.base import Product, Sum


def joined(parts: Iterable[Any]) -> str:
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
    on = f" in {joined(_each(names))}" if names else ""
    if isinstance(kernel, Constant):
        return "a constant kernel"
    if isinstance(kernel, Groups):
        return f"a kernel that partially pools the groups{on}"
    if isinstance(kernel, Step):
        return f"a jump{on} at {joined(kernel.given) if kernel.given else 'a learned place'}"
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
    return f"{text} (length scale: {joined(lengths)})"
