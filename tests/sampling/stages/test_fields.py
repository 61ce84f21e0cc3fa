"""Fields of full rank, whose close cells are alike beyond the leading patterns."""

import numpy as np
import pytest
import xarray as xr

from benchmarks.answers import CASES, inside
from benchmarks.fields import INDEX, field

ROWS, CELLS = 600, 80
TIME = xr.date_range("1950", periods=ROWS, freq="MS")
CHAIN = {"draws": 200, "tune": 60, "chains": 1}


def chain_of_cells(likeness):
    """Each cell has this correlation, (rows,), with the next."""
    y = np.random.default_rng(0).standard_normal((ROWS, CELLS))
    for j in range(1, CELLS):
        y[:, j] = likeness * y[:, j - 1] + np.sqrt(1 - likeness**2) * y[:, j]
    return xr.DataArray(y, {"time": TIME, "cell": np.arange(CELLS)})


def neighbours(fit, times):
    pairs = xr.DataArray(np.arange(CELLS - 1), dims="pair")
    return fit.correlation(time=times, cell=pairs, cell2=pairs + 1, stat="draws").isel(chain=0)


@pytest.mark.parametrize("gaps", [0, 0.15])
def test_close_cells_have_their_correlation_with_its_sampling_error(gaps, fit_quickly):
    data = chain_of_cells(0.7)
    fit = fit_quickly(data.where(np.random.default_rng(1).random(data.shape) >= gaps), **CHAIN)
    draws = neighbours(fit, TIME[::25]).mean("time")
    error, expected = draws.mean("draw") - 0.7, (1 - 0.7**2) / np.sqrt(ROWS * (1 - gaps))
    assert np.sqrt((error**2).mean()) < 1.5 * expected
    assert 0.8 * expected < draws.std("draw").mean() < 1.3 * expected
    matrices = fit.thin(20).covariance(time=TIME[[0, 300]], stat="draws")
    assert np.linalg.eigvalsh(matrices.transpose(..., "cell", "cell2")).min() > 0


def test_their_correlation_may_follow_the_season(fit_quickly):
    fit = fit_quickly(chain_of_cells(0.6 + 0.2 * np.cos(np.arange(ROWS) * np.pi / 6)), **CHAIN)
    winter, summer = neighbours(fit, TIME[[300, 306]]).transpose("time", ...)
    assert 0.6 < (winter - summer).mean() / 0.4 < 1.1


def test_a_change_in_one_region_is_not_shrunk_away(fit_quickly):
    kept = []
    for case in (CASES[name] for name in ("season", "regional", "smooth")):
        data = field(case, seed=0)
        truth = data.correlation
        before, after = (truth[inside(truth, one)].mean("time") for one in case.periods)
        found = fit_quickly(data.y, **CHAIN).change("correlation", *case.periods, against=INDEX)
        kept.append((found.difference / (after - before)).where(data.region).mean())
    assert 0.5 < np.mean(kept) < 1.2


def test_the_seasons_may_drift(fit_quickly):
    size = np.cos(np.arange(ROWS) * np.pi / 6) * np.linspace(-0.7, 0.7, ROWS)
    fit = fit_quickly(chain_of_cells(size)[:, :3], **CHAIN)
    assert 0.6 < fit.correlation(cell=0, cell2=1).values @ size / (size @ size) < 1.2
