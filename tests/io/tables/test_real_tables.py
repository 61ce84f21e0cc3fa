"""Real files as they are, against pandas told exactly how each was written."""

import numpy as np
import pandas as pd
import pytest

import covreg_xr as cx

pytestmark = pytest.mark.filterwarnings("error")


def assert_same(array, frame, times=None):
    assert array.series.values.tolist() == list(frame.columns)
    # Older releases of pandas round the last digit wrongly.
    np.testing.assert_allclose(array.values, frame.to_numpy(float), rtol=1e-15)
    assert array.dims[0] == ("row" if times is None else "time")
    if times is not None:
        np.testing.assert_array_equal(array.time.values, times)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("google_flu/us_data.txt", {"skiprows": 11}),
        ("google_flu/canada_data.txt", {"skiprows": 11}),
        ("google_flu/world_data.txt", {}),
        ("google_flu/Australia.csv", {}),
        ("google_flu/us_2003-2010.csv", {}),
        ("fx_daily/Foreign_Exchange_Rates.csv", {"na_values": "ND"}),
    ],
)
def test_dated(data_dir, name, options):
    frame = pd.read_csv(data_dir / name, index_col=0, parse_dates=True, **options)
    assert_same(cx.read_table(data_dir / name), frame, frame.index)


def test_air_quality(data_dir):
    path = data_dir / "air_quality/AirQualityUCI.csv"
    frame = pd.read_csv(path, sep=";", decimal=",").iloc[:9357, :15]
    times = pd.to_datetime(frame.pop("Date") + frame.pop("Time"), format="%d/%m/%Y%H.%M.%S")
    with pytest.warns(cx.CovRegWarning, match="missing=-200"):
        assert_same(cx.read_table(path), frame, times)
    assert_same(cx.read_table(path, missing=-200), frame.where(frame != -200), times)


@pytest.mark.parametrize(
    ("sheet", "skipped", "first", "count"),
    [("TotalNaturalFlow", 5, 0, 1383), ("AnnualWYTotalNaturalFlow", 6, 2, 115)],
)
def test_flows_above_their_summaries(data_dir, sheet, skipped, first, count):
    path = data_dir / "colorado_flows/NaturalFlows1906-2020_20221215.xlsx"
    frame = pd.read_excel(path, sheet, header=None, skiprows=skipped, nrows=count)
    frame = frame.iloc[:, first:].dropna(axis=1, how="all").set_index(first)
    with pytest.warns(cx.CovRegWarning) as caught:
        array = cx.read_table(path, sheet=sheet)
    assert any("is no row of data and was left out" in str(one.message) for one in caught)
    np.testing.assert_array_equal(array.time, pd.to_datetime(frame.index.astype(str)))
    np.testing.assert_allclose(array, frame.to_numpy(float).reshape(count, 29), rtol=1e-15)


def test_wind(data_dir):
    path = data_dir / "irish_wind/wind.csv"
    with pytest.warns(cx.CovRegWarning, match="61 was read as 1961"):
        array = cx.read_table(path)
    assert_same(array, pd.read_csv(path).iloc[:, 3:], pd.date_range("1961-01-01", "1978-12-31"))


@pytest.mark.parametrize(
    ("name", "x"),
    [
        ("jura/jura_pred.csv", ["Xloc", "Yloc"]),
        ("jura/jura_val.csv", []),
        ("fev/fev.csv", ["age", "ht"]),
        ("irish_wind/stations.csv", ["lat", "lon"]),
        ("geo/CenPop2010_Mean_ST.txt", []),
    ],
)
def test_sites(data_dir, name, x):
    frame, array = (
        pd.read_csv(data_dir / name, dtype={"STATEFP": str}),
        cx.read_table(data_dir / name, x=x),
    )
    series = frame.select_dtypes("number").drop(columns=x)
    assert_same(array, series)
    for other in frame.columns.difference(series.columns):
        assert array[other].values.tolist() == frame[other].tolist()
