"""Which requests the server answers. Each goes to a server on loopback, with made-up headers."""

import contextlib
import http.client
import queue
from urllib.parse import urlsplit

import pytest

from covreg_xr.explorer import explore

UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
    "Sec-WebSocket-Version": "13",
}


def get(url, path=None, headers=None):
    parts = urlsplit(url)
    with contextlib.closing(http.client.HTTPConnection(parts.netloc, timeout=60)) as link:
        link.request("GET", path or f"/?{parts.query}", headers=headers or {})
        return link.getresponse()


@pytest.fixture(scope="module")
def ask():
    server = explore().show(threaded=True, open=False)
    port = urlsplit(server.url).port
    cookie = get(server.url).getheader("Set-Cookie").partition(";")[0]

    def status(path, host, origin=None):
        headers = {"Host": host.format(port=port)} | (UPGRADE if path == "/ws" else {})
        if origin:
            headers["Origin"] = origin.format(port=port)
        return get(server.url, path, headers | {"Cookie": cookie}).status

    yield status
    server.stop()


@pytest.mark.parametrize(
    ("host", "origin"),
    [
        ("foreign.example:{port}", "http://foreign.example:{port}"),
        ("foreign.example:{port}", None),
        ("localhost.foreign.example", "http://localhost.foreign.example"),
        ("127.0.0.1.foreign.example", None),
        ("192.0.2.1:{port}", None),
        ("127.0.0.1:{port}", "http://foreign.example:{port}"),
        ("127.0.0.1:{port}", "null"),
    ],
)
def test_a_foreign_host_or_page_gets_nothing(ask, host, origin):
    for path in ("/", "/ws", "/autoload.js", "/static/js/bokeh.min.js"):
        assert ask(path, host, origin) == 403, path


@pytest.mark.parametrize(
    ("host", "origin"),
    [
        ("127.0.0.1:{port}", "http://127.0.0.1:{port}"),
        ("LOCALHOST:9000", "http://localhost:9000"),
        ("127.0.0.1:{port}", "http://localhost:9000"),
        ("localhost:{port}", "http://[::1]:9000"),
        ("[::1]:9000", "http://[::1]:9000"),
    ],
)
def test_this_machine_connects_through_any_port(ask, host, origin):
    assert (ask("/favicon.ico", host), ask("/ws", host, origin)) == (200, 101)


def test_only_a_browser_that_was_given_the_token_is_answered(served, visit):
    url, other = served(), served()
    tab = visit(url)
    assert "token" not in tab.page.url
    visit(other)
    visit(tab.page.url).says("New fit")
    for path in ("/", "/?token=", "/?token=%C3%A9", "/autoload.js", f"/?{urlsplit(other).query}"):
        assert get(url, path).status == 403, path
    assert get(url, "/ws", UPGRADE).status == 403
    assert get(url + "&view=map").getheader("Location") == "./?view=map"


def test_the_address_on_a_browsers_command_line_works_once(monkeypatch):
    opened = queue.Queue()
    monkeypatch.setattr("webbrowser.open", opened.put)
    server = explore().show(threaded=True)
    url = opened.get(timeout=60)
    statuses = [get(one).status for one in (url, url, server.url, server.url)]
    server.stop()
    assert statuses == [302, 403, 302, 302]


def test_a_proxy_connects_once_it_is_named(ask, monkeypatch):
    assert ask("/ws", "hub.example", "https://hub.example") == 403
    monkeypatch.setenv("BOKEH_ALLOW_WS_ORIGIN", "hub.example")
    for host in ("hub.example", "127.0.0.1:{port}"):
        assert ask("/ws", host, "https://hub.example") == 101
    assert ask("/ws", "foreign.example", "https://foreign.example") == 403


def test_the_rule_for_a_server_on_every_interface(monkeypatch):
    from covreg_xr.explorer.serving.hosts import Hosts

    monkeypatch.setattr("socket.gethostname", lambda: "Node")
    monkeypatch.setattr("socket.getfqdn", lambda: "node.lab.example")
    monkeypatch.setattr("psutil.net_if_addrs", dict)
    hosts = Hosts("0.0.0.0")
    for host in ("node:80", "node.lab.example:5006", "192.0.2.1:5006", "localhost:9000"):
        assert hosts.admit(host, f"http://{host}")
        assert not hosts.admit(host, "http://192.0.2.2:5006")
    assert not hosts.admit("node.foreign.example", None)
