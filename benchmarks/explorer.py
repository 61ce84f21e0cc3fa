"""How long the explorer takes to appear and to redraw, as its user sees it in Chromium.

    python benchmarks/explorer.py [flu] [ersst] [--fits FOLDER]

Each fit is made with default sampler settings, or read from FOLDER if an earlier run left it
there, and served by `covreg-xr explore`. A redraw is timed inside the page, from the key or mouse
event to the frame after every plot has painted. Each step goes somewhere new: nothing is cached.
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

from playwright.sync_api import sync_playwright

import covreg_xr as cx

REPEATS = 15
FIRST_VIEW_TARGET = 3.0
#: The outlines, the target for a redraw in milliseconds, and places on the map to click.
CASES = {
    "flu": (
        "us_states",
        200,
        [(x, y) for y in (35, 39.5, 43.2) for x in (-115, -106, -98, -92, -84)],
    ),
    "ersst": ("coastlines", 500, [(x, y) for y in (-20, 0, 30) for x in range(170, 240, 14)]),
}

PLOTS = """() => [...Bokeh.index.all_views()].filter(view => view.model.name?.endsWith('Chart'))"""
DRAWN = f"() => window.Bokeh?.documents[0]?.is_idle && ({PLOTS})().length == 4 && performance.now()"
WHERE = f"""([name, x, y]) => {{
    const view = ({PLOTS})().find(view => view.model.name == name)
    const box = view.canvas_view.el.getBoundingClientRect()
    return [box.left + view.frame.x_scale.compute(x), box.top + view.frame.y_scale.compute(y)]
}}"""
START_TIMER = f"""event => {{
    const plots = ({PLOTS})(), titles = () => plots.map(view => view.model.title.text).join()
    const before = titles(), frame = () => new Promise(requestAnimationFrame)
    window.redrawn = new Promise(resolve => addEventListener(event, async ({{timeStamp}}) => {{
        while (titles() == before) {{
            if (performance.now() - timeStamp > 20000) return resolve(null)
            await new Promise(later => setTimeout(later, 2))
        }}
        await Promise.all(plots.map(view => view.ready))
        await frame()
        resolve(performance.now() - timeStamp)
    }}, {{once: true, capture: true}}))
}}"""


def make_fit(name, path):
    if name == "flu":
        from common import reference_job

        data, model = reference_job()
    else:
        data, model = cx.datasets.load("ersst"), cx.Model(kernel=cx.Periodic("1 year"))
    data.covreg.fit(dims="time", model=model, seed=0).save(path)


def timed(page, event, act):
    page.wait_for_timeout(400)
    page.evaluate(START_TIMER, event)
    act()
    milliseconds = page.evaluate("window.redrawn")
    if milliseconds is None:
        raise RuntimeError("The page did not redraw.")
    return milliseconds


def click(page, chart, x, y):
    page.mouse.move(*page.evaluate(WHERE, [chart, x, y]))
    return timed(page, "pointerup", lambda: (page.mouse.down(), page.mouse.up()))


def measure(browser, url, places):
    """Seconds to the first view of a new browser, and the milliseconds of each kind of redraw."""
    page = browser.new_page(viewport={"width": 1366, "height": 768})
    page.goto(url)
    first = page.wait_for_function(DRAWN, timeout=30_000).json_value() / 1000
    page.locator(".point .noUi-handle").focus()
    cells = [(4 + 5 * i, 95 - 6 * i) for i in range(REPEATS)]
    step = lambda: page.keyboard.press("ArrowRight")  # noqa: E731
    return first, {
        "slider step": [timed(page, "keydown", step) for _ in range(REPEATS)],
        "matrix click": [click(page, "MatrixChart", *cell) for cell in cells],
        "map click": [click(page, "FieldChart", *place) for place in places],
    }


def report(browser, name, path):
    boundaries, target, places = CASES[name]
    command = [sys.executable, "-m", "covreg_xr", "explore", path, "--boundaries", boundaries]
    began = time.perf_counter()
    with subprocess.Popen(
        [*command, "--port", "0", "--no-browser"], stdout=subprocess.PIPE, text=True
    ) as server:
        try:
            url = next(found[0] for line in server.stdout if (found := re.search(r"http\S+", line)))
            start = time.perf_counter() - began
            first, redraws = measure(browser, url, places)
        finally:
            server.terminate()
    print(f"{name}: the command loads the fit and starts to serve in {start:.1f} s")
    print(f"  first view    {first:6.2f} s  (target {FIRST_VIEW_TARGET:g} s)")
    for kind, times in redraws.items():
        middle, worst = statistics.median(times), max(times)
        print(f"  {kind:13} {middle:6.0f} ms median, {worst:.0f} ms worst  (target {target} ms)")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="flu|ersst", default=list(CASES))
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
