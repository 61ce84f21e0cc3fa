"""The package's one error and one warning."""


class CovRegError(ValueError):
    """Bad input. The message names the cause and the fix."""


class CovRegWarning(UserWarning):
    """A doubtful result. The message says what to do about it."""
