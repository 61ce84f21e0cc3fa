"""What a model asks of the predictors."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any

from covreg_xr.errors import CovRegError
from covreg_xr.model.spec import Model

# Each series' noise has a basis of 32 functions, and needs two of them for each predictor.
MOST_LEARNED = 16


def _kernels(model: Model) -> Iterator[dict[str, Any]]:
    """The fields of each kernel that has a length scale."""
    pending = [json.loads(model.to_json())]
    while pending:
        node = pending.pop()
        if isinstance(node, dict) and "length_scale" in node:
            yield node
        elif isinstance(node, dict | list):
            pending += node.values() if isinstance(node, dict) else node


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def has_bare_lengths(model: Model) -> bool:
    """Whether a length or a period is a plain number, and so in its predictor's own units."""
    given = (
        _as_list(one.get(key)) for one in _kernels(model) for key in ("length_scale", "period")
    )
    return any(isinstance(length, int | float) for lengths in given for length in lengths)


def require_few_predictors(model: Model, predictors: tuple[str, ...]) -> None:
    for kernel in _kernels(model) if model.noise == "varying" else ():
        count = len(_as_list(kernel.get("on") or list(predictors)))
        if (
            count > MOST_LEARNED
            and None in _as_list(kernel["length_scale"])
            and "period" not in kernel
        ):
            raise CovRegError(
                f"A kernel can learn the length scales of at most {MOST_LEARNED} predictors, and "
                f"there are {count}. Name fewer in x=, or fix the length scales, as in "
                "cx.SquaredExponential(length_scale=2)."
            )
