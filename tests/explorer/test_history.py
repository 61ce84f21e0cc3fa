"""Back, Forward, a reload and a lost connection, in Chromium."""

import contextlib
import select
import socket
import threading
from urllib.parse import urlsplit

import pytest

MATRIX = "Correlation matrix"


def test_the_address_is_the_view_both_ways(small_fit, served, visit):
    tab = visit(served({"first": small_fit, "second": small_fit.thin(4)}) + "&view=matrix")
    page, start = tab.page, f"{MATRIX} · 2020-08-02"
    tab.shows(start)
    page.wait_for_url("**fit=first&view=matrix**")

    def entries():
        return page.evaluate("history.length") - before

    def moves(act):
        address = page.url
        act()
        page.wait_for_url(lambda now: now != address)

    before = page.evaluate("history.length")
    handle = page.locator(".point .noUi-handle").first.bounding_box()
    page.mouse.move(handle["x"] + 5, handle["y"] + 5)
    page.mouse.down()
    for pixels in (60, 120, 180):
        moves(lambda: page.mouse.move(handle["x"] + pixels, handle["y"] + 5))  # noqa: B023
    page.mouse.up()
    dragged = f"{MATRIX} · {tab.query()['at.time']}"
    assert entries() == 1
    moves(lambda: tab.press("Play"))
    moves(lambda: None)
    tab.press("Pause")
    tab.says("Play")
    assert entries() == 2

    moves(lambda: page.locator(".fits select").select_option("second"))
    tab.says("4 draws")
    moves(lambda: tab.press("New fit"))
    page.reload()
    tab.says("The data of second")
    assert entries() == 4 and tab.query()["view"] == "fit"

    page.go_back()
    tab.shows(start)
    assert tab.query()["fit"] == "second"
    page.go_back()
    page.go_back()
    tab.shows(dragged)
    tab.says("40 draws")
    page.go_back()
    tab.shows(start)
    page.go_forward()
    tab.shows(dragged)
    assert entries() == 4


class Tunnel:
    """Forwards a port on loopback. It hangs up while `state` is "cut", and waits while "mute"."""

    def __init__(self, url):
        self.target, self.state = urlsplit(url).port, "open"
        self.door = socket.create_server(("127.0.0.1", 0))
        self.url = url.replace(f":{self.target}/", f":{self.door.getsockname()[1]}/")
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self):
        with contextlib.suppress(OSError):
            while near := self.door.accept()[0]:
                threading.Thread(target=self._carry, args=[near], daemon=True).start()

    def _carry(self, near):
        address = "127.0.0.1", self.target
        with near, contextlib.suppress(OSError), socket.create_connection(address) as far:
            while self.state != "cut":
                heard = [] if self.state == "mute" else [near, far]
                for end in select.select(heard, [], [], 0.05)[0]:
                    if not (data := end.recv(2**16)):
                        return
                    (far if end is near else near).sendall(data)


@pytest.fixture
def tunnel(small_fit, served):
    made = Tunnel(served(small_fit))
    yield made
    made.state = "cut"
    made.door.close()


def test_a_page_never_looks_alive_while_it_is_dead(tunnel, served, visit):
    tab = visit(tunnel.url + "&view=matrix")
    tab.step()
    tab.page.wait_for_url("**2020-08-09**")

    tunnel.state = "cut"
    tab.says("The connection to the server was lost")
    tab.page.wait_for_timeout(3000)
    with tab.page.expect_event("load"):
        tunnel.state = "open"
    tab.shows(f"{MATRIX} · 2020-08-09")

    tunnel.state = "mute"
    tab.step()
    tab.says("The server is not answering")
    tunnel.state = "open"
    tab.shows(f"{MATRIX} · 2020-08-16")
    tab.page.get_by_role("alert").wait_for(state="hidden")

    tunnel.state, tunnel.target = "cut", urlsplit(served()).port
    tab.says("The connection to the server was lost")
    tunnel.state = "open"
    tab.says("This page cannot reconnect")
    tab.faults[:] = [one for one in tab.faults if "Failed to load resource" not in one]
