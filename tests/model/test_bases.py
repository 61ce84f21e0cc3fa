"""Every basis against the dense kernel that it stands for."""

import numpy as np
import pytest

import covreg_xr as cx
from covreg_xr.model.bases import eigen, fourier
from covreg_xr.model.bases.crossed import fixed_basis
from covreg_xr.model.geometry.axes import Axis
from covreg_xr.model.kernels.base import geometries_of
from covreg_xr.model.kernels.binding import bind, bind_paper
from covreg_xr.model.process import Process
from covreg_xr.sampling.compiled.prior import variances
from covreg_xr.sampling.paper.sizing import learned_basis, process_on

RNG = np.random.default_rng(0)
LINE = (Axis("u"),), RNG.uniform(5, 15, (60, 1))
PLANE = (Axis("u"), Axis("v")), RNG.uniform(0, [10, 200], (60, 2))
SPHERE = Axis("lat", "latitude"), Axis("lon", "longitude")
GLOBE = SPHERE, RNG.uniform([-80, 0], [80, 360], (60, 2))
DATE_LINE = (
    SPHERE,
    np.column_stack([RNG.uniform(45, 55, 60), (RNG.uniform(172, 188, 60) + 180) % 360 - 180]),
)


def kilometres(places):
    """Chords between places."""
    lat, lon = np.radians(places).T
    haversine = np.sin((lat - lat[:, None]) / 2) ** 2
    haversine += np.cos(lat) * np.cos(lat[:, None]) * np.sin((lon - lon[:, None]) / 2) ** 2
    return 2 * 6371.0088 * np.sqrt(haversine)


def gaps(x, column=0):
    return np.abs(x[:, column] - x[:, [column]])


def bell(d):
    return np.exp(-(d**2) / 2)


def matern(nu, d):
    d = np.sqrt(2 * nu) * d
    return np.exp(-d) * {0.5: 1, 1.5: 1 + d, 2.5: 1 + d + d**2 / 3}[nu]


def wrapped(x):
    laps = np.arange(-5, 6)[:, None, None]
    return bell((gaps(x) + 4 * laps) / 0.8).sum(axis=0) / bell(4 * laps / 0.8).sum()


# The kernel given its lengths; the lengths; the predictors; the formula.
CASES = {
    "squared exponential": (cx.SquaredExponential, [1.5], LINE, lambda x: bell(gaps(x) / 1.5)),
    **{
        f"Matern {nu}": (
            lambda a, nu=nu: cx.Matern(nu, a),
            [2],
            LINE,
            lambda x, nu=nu: matern(nu, gaps(x) / 2),
        )
        for nu in (0.5, 1.5, 2.5)
    },
    "periodic": (lambda a: cx.Periodic(4, a), [0.8], LINE, wrapped),
    "product": (
        lambda a, b: cx.Periodic(4, a) * cx.SquaredExponential(b),
        [0.8, 3],
        LINE,
        lambda x: wrapped(x) * bell(gaps(x) / 3),
    ),
    "a length for each predictor": (
        lambda a, b: cx.SquaredExponential([a, b]),
        [2, 80],
        PLANE,
        lambda x: bell(gaps(x) / 2) * bell(gaps(x, 1) / 80),
    ),
    "globe": (
        lambda a: cx.SquaredExponential(a and f"{a} km"),
        [2500],
        GLOBE,
        lambda x: bell(kilometres(x) / 2500),
    ),
    "across the date line": (
        lambda a: cx.SquaredExponential(a and f"{a} km"),
        [300],
        DATE_LINE,
        lambda x: bell(kilometres(x) / 300),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_eigenbasis_of_a_fixed_kernel(case):
    kernel, lengths, (axes, x), formula = CASES[case]
    [term] = bind(kernel(*lengths), axes, x)
    np.testing.assert_allclose(eigen.correlation(term, x, x), formula(x), atol=1e-7)
    features = eigen.eigen_basis(term, x, 100).features(x)
    missed = np.linalg.eigvalsh(formula(x) - features @ features.T)
    assert missed.min() > -1e-6
    assert missed.mean() <= max(bound.tolerances[0] for bound in term)


@pytest.mark.parametrize("case", CASES)
def test_the_fourier_basis_of_a_learned_kernel(case):
    kernel, lengths, (axes, x), formula = CASES[case]
    [term] = bind(kernel(*[None] * len(lengths)), axes, x)
    own = np.divide(lengths, [geometry.reported for geometry in geometries_of(term)])
    basis = fourier.fourier_basis(term, 4 * own, own / 1.6, 2000, centred=False)
    process = Process((basis,), (1.0, 1.0), 0.0, np.zeros(basis.size))
    hyper = np.log([*own, 2.0])
    features = process.features(x) * process.scales(hyper)
    tolerance = 2 * max(bound.tolerances[1] for bound in term)
    np.testing.assert_allclose(features @ features.T / 4, formula(x), atol=tolerance)


@pytest.mark.parametrize("kappa", [None, 10])
def test_the_compiled_variances_of_the_papers_process_and_their_slopes(kappa):
    [term] = bind_paper(kappa, *PLANE)
    each = np.full(2, 0.2)
    basis = fixed_basis(term, PLANE[1], 50) if kappa else learned_basis(term, each, each / 2, 60)
    process, hyper = process_on((basis,)), np.log([0.2, 1.5])
    found, slopes = variances(process.spectrum, hyper)
    np.testing.assert_allclose(found, process.scales(hyper) ** 2)
    up, down = (np.log(process.scales(hyper + step * np.eye(2))) for step in (1e-5, -1e-5))
    np.testing.assert_allclose(slopes, (up - down) / 2e-5, atol=1e-6)


def test_the_papers_kernel_is_on_a_unit_scale():
    x = np.arange(1.0, 101)[:, None]
    [term] = bind_paper(10, (Axis("time"),), x)
    np.testing.assert_allclose(eigen.correlation(term, x, x), np.exp(-10 * (gaps(x) / 100) ** 2))
    between = x[:-1] + 0.5
    features = eigen.eigen_basis(term, x, 100).features(between)
    np.testing.assert_allclose(
        features @ features.T, eigen.correlation(term, between, between), atol=2e-3
    )


def test_a_size_limit_lengthens_the_shortest_length():
    [term] = bind(cx.SquaredExponential(), *LINE)
    basis = fourier.fourier_basis(term, np.array([0.2]), np.array([0.001]), 30, centred=True)
    assert basis.capped and basis.size <= 30 and basis.shortest[0] > 0.02
