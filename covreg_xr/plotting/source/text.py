"""Names and units as plots write them."""


def shorten(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def with_units(name: str, units: str) -> str:
    return f"{name} ({units})" if units not in ("", "1") else name


def squared(units: str) -> str:
    if units in ("", "1"):
        return units
    return f"{units}²" if units.isalpha() else f"({units})²"
