"""Units: those of pint arrays as attributes, and the step from one unit to another."""

import functools
import re
import sys
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from covreg_xr.data.labels import replaced
from covreg_xr.errors import CovRegError

# UDUNITS' spellings in pint's terms, applied in order.
_SPELLINGS = [
    (r"(?i)^(deg(rees?)?[ _]?|°)?c(elsius|entigrade)?$", "degC"),
    (r"(?i)^(deg(rees?)?[ _]?|°)?f(ahrenheit)?$", "degF"),
    (r"(?i)^(deg(rees?)?[ _]?|°)?k(elvins?)?$", "K"),
    (r"(?i)^degrees?[ _]?(north|east|true|[net])$", "degree"),
    (r"(?i)^(mb|mbars?)$", "millibar"),
    (r"(?i)^(kts?|knots?)$", "knot"),
    (r"^gpm$", "m"),
    (r"%", "percent"),
    (r"(?<=[A-Za-z\d])\.(?=[A-Za-z])", " "),
    (r"(?<=[A-Za-z)])(?<!\d[eE])(?=-?\d)", "^"),
]
# pint evaluates what it parses, and a file's attribute could hold a tower of powers.
_POWER_OF_NUMBER = re.compile(r"\d[\s)]*(\^|\*\*)|(\^|\*\*)[\s(+-]*\d{3}")


def is_quantity(values: Any) -> bool:
    return hasattr(type(values), "magnitude") and hasattr(type(values), "units")


def units_text(quantity: Any) -> str:
    short = f"{quantity.units:~D}"
    return (short or "1") if short.isascii() else f"{quantity.units:D}"


def without_pint(data: xr.Dataset) -> xr.Dataset:
    """Plain arrays with a `units` attribute, in place of pint's."""
    found = {}
    for name, variable in data.variables.items() if "pint" in sys.modules else ():
        # An empty selection has the array's type, and reads nothing from a file. Only numbers have
        # units, and xarray cannot decode an empty selection of dates.
        is_number = variable.dtype.kind in "biufc"
        if is_number and is_quantity(variable[(slice(0),) * variable.ndim].data):
            attrs = variable.attrs | {"units": units_text(variable.data)}
            values = variable.data.magnitude
            found[name] = xr.Variable(variable.dims, values, attrs, variable.encoding)
    return replaced(data, found)


@functools.cache
def _registry() -> Any:
    """A registry of our own: that of `cf_xarray.units` would replace the user's, on import."""
    import pint

    return pint.UnitRegistry()


def _parsed(text: str) -> Any:
    for pattern, spelling in _SPELLINGS:
        text = re.sub(pattern, spelling, text)
    if _POWER_OF_NUMBER.search(text):
        raise ValueError(text)
    try:
        return 1.0, _registry().parse_units(text)
    except ValueError:  # A factor, as in "0.1 mm".
        quantity: Any = _registry().Quantity(_registry().parse_expression(text))
        return float(quantity.magnitude), quantity.units


class Conversion(NamedTuple):
    """wanted = scale × given + offset."""

    scale: float
    offset: float


def conversion(
    name: Hashable, given: Mapping[Any, Any], wanted: Mapping[Any, Any], whose: str = "the fit"
) -> Conversion | None:
    """Between the units in two sets of attributes. `None` if they are alike, or either has none."""
    have, want = (" ".join(str(one.get("units") or "").split()) for one in (given, wanted))
    if not have or not want or have == want:
        return None
    try:
        (factor, source), (divisor, target) = _parsed(have), _parsed(want)
        zero, far = _registry().Quantity(np.array([0, 1024.0]), source).to(target).magnitude
    except Exception:  # pint's parser raises errors of many kinds.
        if have.lower() == want.lower():
            return None
        raise CovRegError(
            f"{name!r} is in {have!r}, which cannot be converted to {want!r}, its units in "
            f"{whose}. Convert it, or correct its 'units' attribute."
        ) from None
    if any("difference" in str(one.get("units_metadata")) for one in (given, wanted)):
        far, zero = far - zero, 0.0
    scale = float(f"{(far - zero) / 1024 * factor / divisor:.14g}")
    return None if (scale, zero) == (1, 0) else Conversion(scale, float(zero / divisor))


def checked_conversion(
    name: Hashable, given: xr.Variable, wanted: xr.Variable, whose: str = "the fit"
) -> Conversion | None:
    """As `conversion`, but refuses to move anomalies in K or °C by the 273 between their zeros."""
    found = conversion(name, given.attrs, wanted.attrs, whose)
    if found and abs(found.offset) > 100 and given.count() and wanted.count():
        miss = found.scale * float(given.astype(float).median()) - float(wanted.median())
        if abs(miss) < abs(miss + found.offset):
            raise CovRegError(
                f"{name!r} is in {given.attrs['units']!r}, and in {wanted.attrs['units']!r} in "
                f"{whose}, but the values agree better without converting them. If they are "
                "anomalies, or are converted already, give both the same 'units' attribute."
            )
    return found
