"""Products and solves in which a group's rows share a matrix, against NumPy row by row."""

import numpy as np
import pytest

from covreg_xr.model.staged_moments import unpacking
from covreg_xr.sampling.paper import rows as algebra
from covreg_xr.sampling.paper.rows import arrange

# Groups that end before, at and after the edge of a tile; and rows that are not grouped.
pytestmark = [
    pytest.mark.parametrize("counts", [(1, 15, 16, 17, 2, 40), (32,), (1,) * 21]),
    pytest.mark.parametrize("size", [1, 5, 18]),
]


def problem(counts, size):
    rng = np.random.default_rng(0)
    x = np.repeat(np.arange(float(len(counts))), counts)[:, None]
    rows = arrange(np.ones_like(x), x, x)
    assert (rows.group is None) == (max(counts) == 1)
    return rows, rng, rng.standard_normal((size, len(rows.live))) * rows.live


def test_products(counts, size):
    rows, rng, vectors = problem(counts, size)
    matrices = rng.standard_normal((3, size, len(rows.count)))
    expected = np.einsum("ijn,jn->in", rows.expand(matrices), vectors)
    np.testing.assert_allclose(algebra.times(matrices, vectors, rows), expected, atol=1e-12)
    turned = np.ascontiguousarray(matrices.transpose(1, 0, 2))
    np.testing.assert_allclose(
        algebra.transposed_times(turned, vectors, rows), expected, atol=1e-12
    )


@pytest.mark.parametrize("transposed", [False, True])
def test_solves(counts, size, transposed):
    rows, rng, vectors = problem(counts, size)
    lower = np.tril(rng.random((len(rows.count), size, size))) + np.eye(size)
    lower = np.ascontiguousarray(lower.transpose(1, 2, 0))
    solved = algebra.under(lower, vectors, rows, transposed)
    back = np.einsum("jin,jn->in" if transposed else "ijn,jn->in", rows.expand(lower), solved)
    np.testing.assert_allclose(back, vectors, atol=1e-12)


def test_totals_of_pairs(counts, size):
    rows, rng, vectors = problem(counts, size)
    weight = rng.random(len(rows.live))
    expected = rows.total(np.einsum("in,jn,n->ijn", vectors, vectors, weight))
    totals = algebra.pair_totals(vectors, weight, rows)[unpacking(size)]
    np.testing.assert_allclose(totals, expected, atol=1e-12)
