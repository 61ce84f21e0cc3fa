import functools
import hashlib
import http.server
import threading

import numpy as np
import pandas as pd
import pooch
import pytest
import xarray as xr

import covreg_xr as cx
from covreg_xr.examples import datasets

TABLE = b"Date,A,B\n2020-01-05,1,2\n2020-01-12,3,4\n"


@pytest.fixture(autouse=True)
def site(tmp_path, monkeypatch):
    """A loopback server in place of the real host, an empty cache, and the paths asked for."""
    asked, root = [], tmp_path / "site"
    root.mkdir()

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_request(self, *_):
            asked.append(self.path)

        def log_message(self, *_):
            pass

    handler = functools.partial(Handler, directory=root)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setattr(datasets, "_HOST", f"http://127.0.0.1:{server.server_port}/")
        noaa = datasets._KAPLAN._replace(address=f"{datasets._HOST}sst.mean.anom.nc")
        monkeypatch.setattr(datasets, "_KAPLAN", noaa)
        monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield asked
        server.shutdown()


@pytest.fixture
def published(tmp_path, monkeypatch):
    """The file that the server gives for `google_flu`."""
    source = datasets._Download(
        "flu/us.txt", "us.txt", hashlib.sha256(TABLE).hexdigest(), "Someone"
    )
    monkeypatch.setitem(datasets._SOURCES, "google_flu", source)
    monkeypatch.delenv("COVREG_XR_DATA", raising=False)
    (tmp_path / "site/us.txt").write_bytes(TABLE)
    return tmp_path / "site/us.txt"


def test_downloads_once_and_again_if_the_cache_is_spoilt(site, published, tmp_path):
    for _ in range(2):
        flu = cx.datasets.load("google_flu")
    assert (flu.values.tolist(), flu.attrs["credit"]) == ([[1, 2], [3, 4]], "Someone")
    assert site == ["/us.txt"]
    (tmp_path / "cache/flu/us.txt").write_bytes(TABLE[:-2])
    assert cx.datasets.load("google_flu").identical(flu)
    assert len(site) == 2


def test_the_data_folder_comes_first_and_is_checked(site, published, tmp_path, monkeypatch):
    own = tmp_path / "own/flu/us.txt"
    own.parent.mkdir(parents=True)
    own.write_bytes(TABLE)
    monkeypatch.setenv("COVREG_XR_DATA", str(tmp_path / "own"))
    assert cx.datasets.load("google_flu").shape == (2, 2)
    own.write_bytes(TABLE + b"\n")
    with pytest.raises(cx.CovRegError, match="SHA-256 differs"):
        cx.datasets.load("google_flu")
    assert site == []


def test_a_changed_or_missing_download_is_refused(published, tmp_path):
    published.write_bytes(TABLE.replace(b"4", b"5"))
    with pytest.raises(cx.CovRegError, match="SHA256"):
        cx.datasets.load("google_flu")
    assert not (tmp_path / "cache/flu/us.txt").exists()
    published.unlink()
    with pytest.raises(cx.CovRegError, match=r"(?s)404.*COVREG_XR_DATA"):
        cx.datasets.load("google_flu")


def test_kaplan_is_cut_from_the_global_file(site, tmp_path, monkeypatch):
    monkeypatch.delenv("COVREG_XR_DATA", raising=False)
    time = pd.date_range("1856", "2023", freq="MS")
    coords = {"time": time, "lat": np.arange(-32.5, 35, 5), "lon": np.arange(172.5, 300, 5)}
    sst = xr.DataArray(np.zeros([len(one) for one in coords.values()], "f4"), coords)
    (sst + sst.lon).astype("f4").to_dataset(name="sst").to_netcdf(
        tmp_path / "site/sst.mean.anom.nc"
    )
    for _ in range(2):
        found = cx.datasets.load("kaplan")
    assert list(found) == ["sst"] and site == ["/sst.mean.anom.nc"] and "NOAA" in found.credit
    assert found.sst.sizes == {"time": 1906, "lat": 12, "lon": 22}
    np.testing.assert_array_equal(found.sst[-1, 0] - 360, np.arange(-177.5, -70, 5))
    np.testing.assert_array_equal(found.lon, np.arange(-177.5, -70, 5))
    cached = tmp_path / "cache/kaplan_sst/sst.mean.anom.nc"
    for spoil in (sst[:100].rename("sst").to_netcdf, lambda path: path.write_text("<html>")):
        spoil(cached)
        with pytest.raises(cx.CovRegError, match=r"(?s)not Kaplan's record.*Remove it"):
            cx.datasets.load("kaplan")


def test_ipsl_is_downloaded_from_its_commit_and_checked(site, data_dir, tmp_path, monkeypatch):
    own = cx.datasets.load("ipsl")
    assert own.tas.sizes == {"member": 2, "time": 1032, "lat": 20, "lon": 20} and site == []
    monkeypatch.delenv("COVREG_XR_DATA")
    for source in datasets._IPSL.values():
        (served := tmp_path / "site" / source.address).parent.mkdir(parents=True, exist_ok=True)
        served.write_bytes((data_dir / source.file).read_bytes())
    served.write_bytes((whole := served.read_bytes()) + b"0")
    with pytest.raises(cx.CovRegError, match="SHA256"):
        cx.datasets.load("ipsl")
    served.write_bytes(whole)
    assert cx.datasets.load("ipsl").identical(own) and len(site) == 3


def test_the_real_examples(site, data_dir):
    assert cx.datasets.load("google_flu").sizes == {"time": 620, "series": 159}
    assert cx.datasets.load("kaplan")["sst"].count() == 1906 * 252
    assert cx.datasets.load("ersst")["sst"].shape == (128, 89, 180)
    assert len(cx.datasets.load("era5_cities").data_vars) == 24
    assert cx.datasets.load("colorado").sizes == {"time": 1380, "gauge": 4}
    assert len(cx.datasets.load("us_states")["features"]) == 51
    assert cx.datasets.load("coastlines")["features"][0]["geometry"]["type"] == "LineString"
    assert site == []


def test_the_demo_matches_its_truth(site):
    sst, truth = cx.datasets.load("demo")["sst"], cx.datasets.load("demo_truth")
    variance = truth["covariance"].sel(lat2=truth["lat"], lon2=truth["lon"])
    assert float(((sst - truth["mean"]) ** 2 / variance).mean()) == pytest.approx(1, abs=0.1)
    assert site == []
    with pytest.raises(cx.CovRegError, match="Choose from demo"):
        cx.datasets.load("flu")
