"""How long the explorer takes to start, to appear and to redraw, as its user sees it in Chromium.

    python benchmarks/explorer.py [kaplan] [flu] [ersst] [--fits FOLDER]

Each fit is made with default sampler settings, or read from FOLDER/NAME.nc if that exists, and
served by `covreg-xr explore`. A redraw is timed inside the page, from the key or mouse event to the
frame after every plot has painted. Each step goes somewhere new. Redraws are timed once the sidebar
has given its verdict. Beside each time is the CPU time of the server and of the page's main thread,
which other work on the machine changes little.
"""

import argparse
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import xarray as xr
from playwright.sync_api import sync_playwright

import covreg_xr as cx

REPEATS = 7
#: The outlines, and the longitudes and latitudes to click on the map.
CASES = {
    "kaplan": ([], (-168, -138, -108), (-18, 2, 12)),
    "flu": (["--boundaries", "us_states"], (-115, -106, -92), (35, 39.5, 43.2)),
    "ersst": ([], (170, 198, 226), (-20, 0, 30)),
}
TARGETS = {"serving": 3, "slider step": 0.2, "map click": 0.2, "matrix click": 0.2}
TARGETS |= {"small box": 0.5, "large box": 0.5, "period step": 0.5}

PLOTS = "[...Bokeh.index.all_views()].filter(view => view.model.name?.endsWith('Chart'))"
DRAWN = f"""count => window.Bokeh?.documents[0]?.is_idle
    && {PLOTS}.filter(view => view.has_finished()).length == count && performance.now()"""
WHERE = f"""([name, x, y]) => {{
    const view = {PLOTS}.find(view => view.model.name == name)
    const box = view.canvas_view.el.getBoundingClientRect()
    return [box.left + view.frame.x_scale.compute(x), box.top + view.frame.y_scale.compute(y)]
}}"""
START_TIMER = f"""event => {{
    const plots = {PLOTS}, frame = () => new Promise(requestAnimationFrame)
    const changed = new Promise(resolve => {{
        for (const {{model}} of plots) model.title.properties.text.change.connect(resolve)
    }})
    window.redrawn = new Promise((resolve, reject) => addEventListener(event, async e => {{
        setTimeout(() => reject(new Error('The page did not redraw.')), 20000)
        await changed
        await new Promise(later => setTimeout(later))
        await Promise.all(plots.map(view => view.ready))
        await frame()
        resolve(performance.now() - e.timeStamp)
    }}, {{once: true, capture: true}}))
}}"""


def make_fit(name, path):
    if name == "flu":
        from common import reference_job

        data, model = reference_job()
    elif name == "kaplan":
        from common import data_path

        data = xr.load_dataset(next(data_path("kaplan_sst").glob("*.nc")))["sst"]
        data, model = data.sel(time=slice("1950", None)), cx.Model()
    else:
        data, model = cx.datasets.load("ersst"), cx.Model(kernel=cx.Periodic("1 year"))
    data.covreg.fit(dims="time", model=model, seed=1).save(path)


class Visit:
    """A new browser tab. Its timings are (seconds, the server's CPU, the page's CPU)."""

    def __init__(self, browser, server):
        self.page, self.server = browser.new_page(viewport={"width": 1366, "height": 768}), server
        self.page.set_default_timeout(300_000)
        self.protocol = self.page.context.new_cdp_session(self.page)
        self.protocol.send("Performance.enable", {"timeDomain": "threadTicks"})

    def cpu(self):
        metrics = self.protocol.send("Performance.getMetrics")["metrics"]
        page = next(one["value"] for one in metrics if one["name"] == "TaskDuration")
        return sum(self.server.cpu_times()[:2]), page

    def open(self, url):
        before = self.cpu()[0]
        self.page.goto(url)
        seconds = self.page.wait_for_function(DRAWN, arg=2, polling=50).json_value() / 1000
        server, page = self.cpu()
        self.page.get_by_text("Checking the chains").wait_for(state="hidden")
        self.press("Overview", 4)
        return seconds, server - before, page

    def press(self, label, plots):
        self.page.get_by_role("button", name=label, exact=True).last.click()
        self.page.wait_for_function(DRAWN, arg=plots, polling=100)

    def timed(self, event, act):
        self.page.wait_for_timeout(400)
        self.page.evaluate(START_TIMER, event)
        before = self.cpu()
        act()
        seconds = self.page.evaluate("window.redrawn") / 1000
        return seconds, *(now - then for now, then in zip(self.cpu(), before, strict=True))

    def move(self, chart, x, y):
        self.page.mouse.move(*self.page.evaluate(WHERE, [chart, x, y]), steps=2)

    def step(self, slider):
        self.page.locator(f"{slider} .noUi-handle").last.focus()
        return self.timed("keydown", lambda: self.page.keyboard.press("ArrowLeft"))

    def click(self, chart, x, y):
        self.move(chart, x, y)
        return self.timed("pointerup", lambda: (self.page.mouse.down(), self.page.mouse.up()))

    def drag(self, chart, start, end):
        self.move(chart, *start)
        # On a busy machine the pause after pressing would make this a long press, and no drag.
        gestures = f"{PLOTS}[0].canvas_view.ui_event_bus.ui_gestures.constructor"
        self.page.evaluate(f"{gestures}.press_threshold = 60000")
        self.page.mouse.down()
        self.move(chart, *end)
        return self.timed("pointerup", self.page.mouse.up)

    def refit(self):
        """From pressing Fit, for the same data, to the first provisional picture."""
        self.page.get_by_role("button", name="New fit").click()
        self.page.get_by_text("How the data are read").wait_for()
        began, before = time.perf_counter(), self.cpu()
        self.press("Fit", 4)
        spent = (now - then for now, then in zip(self.cpu(), before, strict=True))
        return time.perf_counter() - began, *spent


def measure(visit, url, longitudes, latitudes):
    places = [(x, y) for y in latitudes for x in longitudes]
    yield "findings", [visit.open(url)]
    yield "slider step", [visit.step(".point") for _ in range(REPEATS)]
    yield (
        "matrix click",
        [visit.click("MatrixChart", 4 + 5 * i, 95 - 6 * i) for i in range(REPEATS)],
    )
    yield "map click", [visit.click("FieldChart", *place) for place in places[:REPEATS]]
    (west, _, east), (south, middle, north) = longitudes, latitudes
    corners = [((x, y), (east, north)) for x in range(west, east - 10, 12) for y in (south, middle)]
    # The first box has two plots drawn anew.
    yield "large box", [visit.drag("FieldChart", *pair) for pair in corners[:REPEATS]][1:]
    small = [((x, middle - 7), (x + 50, middle + 3)) for x in range(west, west + 5 * REPEATS, 5)]
    yield "small box", [visit.drag("FieldChart", *pair) for pair in small]
    visit.page.get_by_role("button", name="Change", exact=True).click()
    visit.page.wait_for_function(
        f"{PLOTS}.some(view => view.model.name == 'PeriodsChart')", polling=200
    )
    if visit.page.locator(".before").count():
        yield "period step", [visit.step(".before") for _ in range(REPEATS)]
    yield "provisional", [visit.refit()]


def show(kind, timings):
    seconds, server, page = map(statistics.median, zip(*timings, strict=True))
    worst, target = max(timings)[0], TARGETS.get(kind, "")
    print(f"  {kind:13}{seconds:7.3f}{worst:7.3f}{target:>7}{server:12.3f}{page:10.3f}", flush=True)


def report(browser, name, path):
    outlines, *places = CASES[name]
    command = [sys.executable, "-m", "covreg_xr", "explore", path, *outlines]
    print(f"{name + ', s':15} median  worst target  server CPU  page CPU")
    began = time.perf_counter()
    with psutil.Popen(
        [*command, "--port", "0", "--no-browser"], stdout=subprocess.PIPE, text=True
    ) as server:
        try:
            url = next(found[0] for line in server.stdout if (found := re.search(r"http\S+", line)))
            show("serving", [(time.perf_counter() - began, sum(server.cpu_times()[:2]), 0)])
            for kind, timings in measure(Visit(browser, server), url, *places):
                show(kind, timings)
        finally:
            server.terminate()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="|".join(CASES), default=["kaplan"])
    parser.add_argument("--fits", type=Path, help="a folder that keeps the fits between runs")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        folder = arguments.fits or Path(scratch)
        folder.mkdir(exist_ok=True)
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-gpu"]
        )
        for name in arguments.names:
            if not (path := folder / f"{name}.nc").exists():
                make_fit(name, path)
            report(browser, name, path)


if __name__ == "__main__":
    main()
