"""A quantity of one or two sides: its name and its units."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from covreg_xr.errors import CovRegError
from covreg_xr.plotting.source.index import Index, Side
from covreg_xr.plotting.source.reader import MATRICES, Reader
from covreg_xr.plotting.source.text import capital, shorten, squared, with_units

#: The quantities that relate two sides, and those of one.
OF_TWO, OF_ONE = (*MATRICES, "regression"), ("variance", "mean")


def require_quantity(quantity: str, against: bool) -> None:
    if not isinstance(quantity, str) or quantity not in (*OF_TWO, *OF_ONE):
        raise CovRegError(f"quantity must be one of {(*OF_TWO, *OF_ONE)}, not {quantity!r}.")
    if against and quantity in OF_ONE:
        raise CovRegError(f"A {quantity} has no second series. Leave out against.")


def is_correlation(quantity: str) -> bool:
    return quantity.endswith("correlation")


def name_of(reader: Reader, side: Side) -> str:
    return side.name if isinstance(side, Index) else reader.catalog.name(side)


def subject(quantity: str, first: str = "", second: str = "") -> str:
    """Such as "Regression of pr on Niño 3.4". Either name may be left out."""
    of = f" of {shorten(first, 48)}" if first else ""
    link = "on" if quantity == "regression" else "with"
    other = f" {link} {shorten(second, 48)}" if second else ""
    return capital(quantity.replace("_", " ")) + of + other


def _units(reader: Reader, sides: Iterable[Side]) -> str | None:
    """The units that the sides share, or `None`."""
    series = [one for side in sides for one in getattr(side, "members", [side])]
    variables = reader.catalog.variables
    # One series speaks for its variable.
    chosen = series[:1] if variables is None else dict(zip(variables[series], series)).values()  # noqa: B905
    found = {reader.units(one) for one in chosen}
    return found.pop() if len(found) == 1 else None


def label(reader: Reader, quantity: str, first: Sequence[Side], second: Sequence[Side] = ()) -> str:
    """The quantity with its units, for an axis."""
    name = "Regression slope" if quantity == "regression" else subject(quantity)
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
