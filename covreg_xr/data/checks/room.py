"""Refusing a request before its memory is spent."""

from covreg_xr.errors import CovRegError
from covreg_xr.memory import free_memory

# Asking the system costs more than a request this small.
_TRIFLE = 2**24


def require_room(nbytes: float, what: str, fix: str) -> None:
    if nbytes > _TRIFLE and nbytes > (room := free_memory()):
        raise CovRegError(
            f"{what} needs about {nbytes / 1e9:,.1f} GB, and {room / 1e9:,.1f} GB of memory is "
            f"free. {fix}"
        )
