"""A real headless Chromium, and explorers served to it on loopback."""

import os
import re
import shutil
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright
from tornado.websocket import WebSocketClosedError

import covreg_xr as cx
from covreg_xr.explorer import explore

PATIENCE = 120_000
PLOTS = """(window.Bokeh?.documents ?? []).flatMap(one => [...one.all_models])
    .filter(model => model.name?.endsWith('Chart'))"""
TITLE = "model.title.text.replaceAll('\\n', ' ')"
PLOT = f"""{PLOTS}.filter(model => {TITLE}.startsWith(title))
    .map(model => Bokeh.index.find_one(model)).find(Boolean)"""


class Tab:
    """A page, whose plots are found by the start of their titles."""

    def __init__(self, page):
        self.page, self.faults, self.harmless = page, [], None
        page.set_default_timeout(PATIENCE)
        page.on("pageerror", self._failed)
        page.on("console", self._listen)
        page.route(re.compile(r"^(?!http://127\.0\.0\.1:|file:)"), self._refuse)

    def _failed(self, error):
        text = error.stack or str(error)
        if not (self.harmless and self.harmless in text):
            self.faults.append(text)

    def _listen(self, note):
        if note.type == "error":
            self.faults.append(f"{note.text} ({note.location['url']})")

    def _refuse(self, route):
        self.faults.append(f"asked for {route.request.url}")
        route.abort()

    def open(self, url, wait=True):
        self.page.goto(url)
        if wait:
            self.page.wait_for_function("window.Bokeh?.documents[0]?.is_idle", polling=100)
        return self

    def press(self, label):
        self.page.get_by_role("button", name=label, exact=True).last.click()

    def fill(self, **texts):
        for label, text in texts.items():
            self.page.get_by_label(label, exact=True).fill(str(text))
            self.page.get_by_label(label, exact=True).press("Enter")

    def query(self):
        return dict(parse_qsl(urlsplit(self.page.url).query))

    def says(self, text):
        expect(self.page.get_by_text(text).first).to_be_visible(timeout=PATIENCE)

    def shows(self, title):
        self.page.wait_for_function(f"title => {PLOT}?.has_finished()", arg=title, polling=150)

    def until(self, holds):
        for _ in range(PATIENCE // 100):
            if holds():
                return
            self.page.wait_for_timeout(100)
        pytest.fail("The page did not change.")

    def titles(self):
        """Of the plots on the page. The document keeps one that was replaced for a while."""
        drawn = f"{PLOTS}.filter(model => Bokeh.index.find_one(model)?.el.isConnected)"
        return self.page.evaluate(f"{drawn}.map(model => {TITLE})")

    def values(self, title, layer, column):
        """The numbers that the browser draws, flattened."""
        self.shows(title)
        script = f"""([title, layer, column]) => {{
            const drawn = {PLOT}.model.renderers.find(one => one.name == layer).data_source.data
            return Array.from(column == 'image' ? drawn.image[0] : drawn[column])
        }}"""
        return np.array(self.page.evaluate(script, [title, layer, column]), dtype=float)

    def colour_limit(self, title):
        cells = f"{PLOT}.model.renderers.find(one => one.name == 'cells')"
        return self.page.evaluate(f"title => {cells}.glyph.color_mapper.high", title)

    def hover(self, title, x, y):
        """Move the mouse to a place in a plot's own coordinates."""
        self.shows(title)
        script = f"""([title, x, y]) => {{
            const {{frame, canvas_view}} = {PLOT}, box = canvas_view.el.getBoundingClientRect()
            return [box.left + frame.x_scale.compute(x), box.top + frame.y_scale.compute(y)]
        }}"""
        self.page.mouse.move(*self.page.evaluate(script, [title, x, y]), steps=2)

    def _hold(self, title):
        # On a busy machine the pause after pressing would make a long press, and on a quiet one
        # two clicks in a row would make a double click.
        gestures = f"{PLOT}.canvas_view.ui_event_bus.ui_gestures.constructor"
        limits = f"{{press_threshold: {PATIENCE}, doubletap_threshold: 0}}"
        self.page.evaluate(f"title => {{ Object.assign({gestures}, {limits}) }}", title)
        self.page.mouse.down()

    def click(self, title, x, y):
        self.hover(title, x, y)
        self._hold(title)
        self.page.mouse.up()

    def drag(self, title, start, end):
        self.hover(title, *start)
        self._hold(title)
        self.hover(title, *end)
        self.page.mouse.up()

    def python(self, fit):
        """What the page's line of Python gives."""
        return eval(self.page.get_by_label("Python").input_value(), {"fit": fit})

    def step(self, slider="point"):
        self.page.locator(f".{slider} .noUi-handle").first.press("ArrowRight")

    def upload(self, name, contents):
        file = {"name": name, "mimeType": "application/octet-stream", "buffer": contents}
        self.page.locator("input[type=file]").set_input_files(file)

    def download(self, label):
        with self.page.expect_download() as started:
            self.page.locator(".downloads").get_by_text(label, exact=True).click()
        return started.value.path().read_bytes()


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--disable-gpu"])


@pytest.fixture
def visit(browser, caplog):
    """Opens an address in a new tab. An error in any tab or on the server fails the test."""
    context, tabs = browser.new_context(viewport={"width": 1366, "height": 768}), []

    def open_tab(url, wait=True):
        tabs.append(Tab(context.new_page()))
        return tabs[-1].open(url, wait)

    yield open_tab
    faults = [fault for tab in tabs for fault in tab.faults]
    context.close()
    assert not faults, "\n".join(faults)
    errors = [one for one in caplog.get_records("call") if one.levelname == "ERROR"]
    # A message to a tab that an earlier test closed is logged whenever its task is collected.
    late = [one for one in errors if one.exc_info and one.exc_info[0] is WebSocketClosedError]
    assert not [one.getMessage() for one in errors if one not in late]


@pytest.fixture
def served():
    """Serves an explorer, and gives its address."""
    servers = []

    def start(source=None, **options):
        servers.append(explore(source, **options).show(threaded=True, open=False))
        return servers[-1].url

    yield start
    for server in servers:
        server.stop()


@pytest.fixture(scope="session")
def ocean_fit(fit_quickly):
    """Three years of the demo's ocean, on a coarser grid: 4 × 6 cells, some of them land."""
    sst = cx.datasets.load("demo")["sst"][:157:2, ::2, ::2]
    return fit_quickly(sst, model=cx.Model(kernel=cx.Periodic("1 year")))
