"""What the server listens on, and what it takes from a page."""

import json
import socket
from types import SimpleNamespace
from urllib.parse import urlsplit

import h5py
import panel as pn
import psutil
import pytest

import covreg_xr as cx
from covreg_xr.explorer import address, explore, export, serve
from covreg_xr.explorer.form import opening
from covreg_xr.explorer.state import ViewState
from covreg_xr.explorer.subject import Subject


def test_it_listens_on_loopback_alone(served):
    port = urlsplit(served()).port
    own = psutil.Process().net_connections()
    assert {c.laddr.ip for c in own if c.status == "LISTEN" and c.laddr.port == port} == {
        "127.0.0.1"
    }


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(cx.CovRegError, match=f"port {port}"):
            serve(port=port, show=False)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"source": "fit.nc"}, "cx.load"), ({"draws": 0}, "draws"), ({"boundaries": 3}, "GeoJSON")],
)
def test_bad_arguments_are_refused_at_once(options, message):
    with pytest.raises(cx.CovRegError, match=message):
        explore(**options)


def test_an_uploads_name_is_not_a_path(make_series, tmp_path):
    private = tmp_path / "private.csv"
    make_series(20, 4).to_pandas().to_csv(private)
    before, sent = private.read_bytes(), make_series(30, 2).to_pandas().to_csv().encode()
    assert opening.open_upload(str(private), sent, {}).contents.shape == (30, 2)
    assert private.read_bytes() == before


def test_an_upload_cannot_refer_to_another_file(tmp_path):
    (tmp_path / "private").write_bytes(bytes(range(64)))
    with h5py.File(tmp_path / "upload.nc", "w") as file:
        file.create_dataset("y", (8, 8), "u1", external=[(tmp_path / "private", 0, 64)])
    with pytest.raises(cx.CovRegError, match="another file"):
        opening.open_upload("upload.nc", (tmp_path / "upload.nc").read_bytes(), {})


def test_uploaded_outlines_cannot_name_a_file(tmp_path):
    line = {"type": "LineString", "coordinates": [[0, 0], [1, 1]]}
    (private := tmp_path / "private.json").write_text(json.dumps(line))
    assert opening.open_outlines("own.json", private.read_bytes())
    for reference in (str(private), [str(private)]):
        with pytest.raises(cx.CovRegError, match="not GeoJSON"):
            opening.open_outlines("own.json", json.dumps(reference).encode())


@pytest.mark.parametrize(("chunks", "arrives"), [(2, True), (4, False)])
def test_the_server_holds_to_the_upload_limit(chunks, arrives, monkeypatch):
    monkeypatch.setattr(opening.Uploader, "limit", 25)
    uploader = opening.Uploader()
    for chunk in range(1, chunks + 1):
        data = {
            "name": "a.nc",
            "type": "",
            "data": bytes(10),
            "chunk": chunk,
            "total_chunks": chunks,
        }
        uploader._process_event(SimpleNamespace(event_name="upload_event", data=data))
    assert uploader.value == ({"a.nc": bytes(20)} if arrives else {})


def test_the_upload_limit_holds_without_panels_private_hook(monkeypatch):
    assert callable(pn.widgets.FileDropper._process_event)
    monkeypatch.setattr(opening.Uploader, "limit", 25)
    with pytest.raises(cx.CovRegError, match="that an upload may be"):
        opening.open_upload("a.csv", b"a,b\n" + b"1,2\n" * 10, {})


def test_nonsense_in_the_address_is_passed_over(small_fit):
    state = ViewState.initial(Subject(small_fit))
    for text in ("", "nan", "#-1", "#99", "../x", "<img>", "1e999"):
        keys = ("view", "a", "b", "at.time", "from.time", "order", "along", "modes", "file")
        keys += ("box", "before", "between", "part", "mapped")
        assert address.with_query(state, dict.fromkeys(keys, text), {}) == state


def test_a_fit_too_large_to_download_is_thinned_and_says_so(small_fit, tmp_path, monkeypatch):
    whole, remark = export.saved_fit(small_fit)
    assert not remark
    monkeypatch.setattr(export, "LARGEST_DOWNLOAD", 0.9 * len(whole))
    contents, remark = export.saved_fit(small_fit)
    (tmp_path / "fit.nc").write_bytes(contents)
    kept = cx.load(tmp_path / "fit.nc")
    assert kept.draws < small_fit.draws
    assert f"{2 * kept.draws} of the 40 draws" in remark
