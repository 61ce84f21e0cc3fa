"""The package's one error and one warning."""

from numbers import Integral


class CovRegError(ValueError):
    """Bad input. The message names the cause and the fix."""


class CovRegWarning(UserWarning):
    """A doubtful result. The message says what to do about it."""


def require_count(name: str, value: object, least: int, otherwise: str = "") -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise CovRegError(f"{name} must be {otherwise}an integer ≥ {least}, not {value!r}.")
    return int(value)
