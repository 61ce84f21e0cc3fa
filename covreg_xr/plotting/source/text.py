"""Names and units as plots write them."""

import re

_CELSIUS = re.compile(r"\bdeg(?:rees?)?[_ ]?([CF])(?:elsius|ahrenheit)?\b")
_POWER = re.compile(r"(?<=[A-Za-z])(?<!\d[eE])(?:\^|\*\*)?(-?[1-4])(?![\w.])")
_FACTOR = re.compile(r"(°?[^\W\d]+|%)(?:\^|\*\*|(?<![A-Z])|(?!\d))(-?[1-4])?")
_RAISED = str.maketrans("-123468", "⁻¹²³⁴⁶⁸")


def typeset(units: str) -> str:
    """CF's units as they are printed: `degC` as °C, and `m s-1` as m s⁻¹."""
    units = _CELSIUS.sub(r"°\1", units)
    # The 2 of CO2 is no power.
    return _POWER.sub(lambda m: m[0] if _is_formula(m) else m[1].translate(_RAISED), units)


def _is_formula(power: re.Match[str]) -> bool:
    return power[0].isdigit() and power.string[power.start() - 1].isupper()


def shorten(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def with_units(name: str, units: str) -> str:
    return f"{name} ({typeset(units)})" if units not in ("", "1") else name


def squared(units: str) -> str:
    if units in ("", "1"):
        return units
    factors = [_FACTOR.fullmatch(one) for one in _CELSIUS.sub(r"°\1", units).split()]
    if not all(factors) or {"per", "of"} & set(units.split()):
        return f"({typeset(units)})²"
    return " ".join(one[1] + str(2 * int(one[2] or 1)).translate(_RAISED) for one in factors if one)


def degrees(value: float, sides: str) -> str:
    """A longitude, for `sides="WE"`, or a latitude, for `"SN"`."""
    turned = round(float((value + 180) % 360 - 180 if sides == "WE" else value), 4)
    return f"{abs(turned):g}°" + sides[turned > 0] * (abs(turned) not in (0, 180))


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def without_shared(names: list[str]) -> list[str]:
    """Names less the first parts and the last that all share, such as a variable or a lag."""
    parts = [name.split(", ") for name in names]
    shared = next((i for i, one in enumerate(zip(*parts, strict=False)) if len(set(one)) > 1), 0)
    last = len({one[-1] for one in parts}) == 1 and min(map(len, parts)) > shared + 1
    return [", ".join(one[shared : -1 if last else None]) for one in parts]
