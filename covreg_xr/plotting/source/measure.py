"""A quantity of one or two sides: its name and its units."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from covreg_xr.data.lags import duration
from covreg_xr.errors import CovRegError
from covreg_xr.plotting.source.index import Index, Side, lag_of
from covreg_xr.plotting.source.reader import MATRICES, Reader
from covreg_xr.plotting.source.text import capital, shorten, squared, with_units

#: The quantities that relate two sides, and those of one.
OF_TWO, OF_ONE = (*MATRICES, "regression"), ("variance", "mean")
_LAG = r"lag -?\d+"


def require_quantity(quantity: str, against: bool) -> None:
    if not isinstance(quantity, str) or quantity not in (*OF_TWO, *OF_ONE):
        raise CovRegError(f"quantity must be one of {(*OF_TWO, *OF_ONE)}, not {quantity!r}.")
    if against and quantity in OF_ONE:
        raise CovRegError(f"A {quantity} has no second series. Leave out against.")


def is_correlation(quantity: str) -> bool:
    return quantity.endswith("correlation")


def name_of(reader: Reader, side: Side) -> str:
    if not isinstance(side, Index):
        return reader.catalog.name(side)
    lag = lag_of(reader.catalog, side.members)
    return side.name if lag is None else f"{side.name}, lag {lag}"


def subject(quantity: str, first: str = "", second: str = "") -> str:
    """Such as "Regression of pr on Niño 3.4". Either name may be left out."""
    of = f" {'at' if re.fullmatch(_LAG, first) else 'of'} {shorten(first, 48)}" if first else ""
    link = "on" if quantity == "regression" else "with"
    other = f" {link} {shorten(second, 48)}" if second else ""
    return capital(quantity.replace("_", " ")) + of + other


def lead(reader: Reader, sides: Sequence[Any], names: Sequence[str]) -> str:
    """Such as "Niño 3.4 leads by 6 months", for two sides or sets of series, each at one lag."""
    lags = [lag_of(reader.catalog, getattr(side, "members", side)) for side in sides]
    if len(lags) < 2 or lags[0] is None or lags[1] is None or lags[0] == lags[1]:
        return ""
    name = shorten(reader.catalog.without_lag(names[lags[1] < lags[0]]), 32)
    return f"{name} leads by {duration(reader.layout, abs(lags[1] - lags[0]))}"


def name_curves(
    reader: Reader, quantity: str, sides: Sequence[tuple[Side, ...]]
) -> tuple[str, list[str]]:
    """A title with what the curves of these sides share, and for each a label with the rest."""
    names, leads = [], []
    for own in sides:
        full = [name_of(reader, side) for side in own]
        lags = [lag_of(reader.catalog, members([side])) for side in own]
        # A lead from lag 0 says all that the lags do.
        is_plain = len(own) == 2 and 0 in lags and None not in lags
        names.append([reader.catalog.without_lag(name) for name in full] if is_plain else full)
        leads.append(lead(reader, own, full) or "no lag" * is_plain)
    shared = [own[0] * (len(set(own)) == 1) for own in zip(*names, strict=True)]
    title, labels = subject(quantity, *shared), []
    if len(set(leads)) == 1:
        title, leads = " · ".join(filter(None, [title, leads[0]])), [""] * len(leads)
    for given, text in zip(names, leads, strict=True):
        rest = " with ".join(name for name, held in zip(given, shared, strict=True) if not held)
        labels.append(", ".join(filter(None, [rest, text])))
    return title, labels


def members(sides: Iterable[Side]) -> np.ndarray:
    return np.array([one for side in sides for one in getattr(side, "members", [side])], dtype=int)


def _units(reader: Reader, sides: Iterable[Side]) -> str | None:
    """The units that the sides share, or `None`. Latent scores have none."""
    series, variables = members(sides), reader.catalog.variables
    own = series[~reader.ranked[series]]
    # One series speaks for its variable.
    chosen = own[:1] if variables is None else own[np.unique(variables[own].astype(str), True)[1]]
    found = {reader.units(one) for one in chosen} | ({""} if len(own) < len(series) else set())
    return found.pop() if len(found) == 1 else None


def of_scores(reader: Reader, sides: Iterable[Side]) -> str:
    """The words that follow a quantity if some of its series have rank margins."""
    ranked = reader.ranked[members(sides)]
    return f" {'of' if ranked.all() else 'using'} latent normal scores" if ranked.any() else ""


def label(
    reader: Reader, quantity: str, first: Sequence[Side] | np.ndarray, second: Sequence[Side] = ()
) -> str:
    """The quantity with its units, for an axis."""
    name = "Regression slope" if quantity == "regression" else subject(quantity)
    name += of_scores(reader, [*first, *second])
    if is_correlation(quantity):
        return name
    a, b = _units(reader, first), _units(reader, second if len(second) else first)
    if a is None or b is None:
        return with_units(name, "mixed units")
    a, b = ("" if one == "1" else one for one in (a, b))
    if quantity == "regression":
        return with_units(name, f"{a} per {b}".strip() if b else a)
    if quantity == "mean":
        return with_units(name, a)
    return with_units(name, squared(a) if a == b else " × ".join(filter(None, (a, b))))
