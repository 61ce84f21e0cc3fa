import pytest


@pytest.fixture(scope="session")
def fit_barely(fit_quickly):
    """A fit whose draws serve only to be compared with another's."""
    return lambda obj, dims="time", **options: fit_quickly(
        obj, dims, **{"draws": 2, "tune": 2, "chains": 1} | options
    )


@pytest.fixture
def y(make_series):
    return make_series() + 10
