"""A first session in a fresh JupyterLab, in Chromium, with nothing reachable but loopback."""

import json
import os
import re
import subprocess
import sys
import time

import nbformat
import pytest
from numpy.testing import assert_allclose

import covreg_xr as cx

CELLS = {
    "interrupted": """
import covreg_xr as cx
sst = cx.datasets.load("demo").sst[:157:2, ::2, ::2]
model = cx.Model(kernel=cx.Periodic("1 year"))
fit = sst.covreg.fit("time", model=model, draws=20_000, tune=20, thin=1, chains=2, cores=1, seed=0)
""",
    "repr": "fit = fit.thin(20)\nfit.save('fit.nc')\nfit",
    "map": "a, b = (40, -165), (30, -135)\nfit.plot.map(a)",
    "others": """
plot = fit.plot
display(plot.pair(a, b), plot.series(a), plot.matrix(), plot.modes(1), plot.diagnostics())
display(plot.change(a, "2016-01-03", "2016-07-03"), plot.trace(fit.diagnostics().quantity.item(0)))
""",
    "explorer": "fit.explore()",
}
TITLES = ["Correlation of", "Data and fit", "Correlation matrix", "Mode 1", "Share of", "Agreement"]
TITLES += ["Change in", "Probability of", "Trace of", "Correlation with"]
THEME = re.compile(r"cdn.holoviz.org/panel/.*/(default|native|loading|listpanel)\.css")
#: The titles of the plots that have painted, in the whole notebook.
PAINTED = """[...window.Bokeh?.index?.all_views() ?? []]
    .filter(view => view.model.title?.text && view.has_finished() && view.frame.bbox.width > 50)
    .map(view => view.model.title.text)"""


@pytest.fixture
def lab(tmp_path):
    """The address of a notebook of `CELLS`, in a JupyterLab with no settings of its own."""
    notebook = nbformat.v4.new_notebook(
        cells=[nbformat.v4.new_code_cell(code.strip()) for code in CELLS.values()],
        metadata={"kernelspec": {"name": "python3", "display_name": "Python 3"}},
    )
    nbformat.write(notebook, tmp_path / "first.ipynb")
    home = tmp_path / ".jupyter"
    folders = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR")
    command = [
        *(sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root"),
        *("--ip=127.0.0.1", "--port=0", "--log-level=WARN"),
        # Each of these would make the server ask the internet, or search for language servers.
        "--LabApp.news_url=None",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
        "--LanguageServerManager.autodetect=False",
    ]
    environment = os.environ | dict.fromkeys(folders, str(home))
    with subprocess.Popen(command, cwd=tmp_path, env=environment) as server:
        try:
            while not (
                found := [one for one in home.glob("jpserver-*.json") if one.stat().st_size]
            ):
                assert server.poll() is None
                time.sleep(0.1)
            about = json.loads(found[0].read_text())
            yield f"http://127.0.0.1:{about['port']}/lab/tree/first.ipynb?token={about['token']}"
        finally:
            server.terminate()


@pytest.mark.slow
def test_a_notebook_works_offline(lab, visit, tmp_path):
    tab = visit(lab, wait=False)
    page = tab.page
    page.set_viewport_size({"width": 1400, "height": 900})

    def run(name):
        cell = page.locator(".jp-Notebook .jp-CodeCell").nth(list(CELLS).index(name))
        cell.locator(".cm-content").click()
        page.keyboard.press("Control+Enter")
        return cell.locator(".jp-OutputArea")

    def painted(titles):
        script = f"titles => titles.every(one => {PAINTED}.some(text => text.startsWith(one)))"
        page.wait_for_function(script, arg=titles, polling=300)

    tab.says("| Idle")
    tab.press("No")  # to Jupyter's news
    output = run("interrupted")
    output.get_by_text("Chain 1 sampling").wait_for()
    bars = output.locator("progress[max='20020']")
    tab.until(lambda: min(int(bar.get_attribute("value")) for bar in bars.all()) > 40)
    page.get_by_title("Interrupt the kernel").click()
    output.get_by_text("The run was stopped early").wait_for()
    assert bars.count() == 2 and "ipywidgets" not in output.inner_text()
    run("repr").locator("table", has_text="Periodic").first.wait_for()
    fit = cx.load(tmp_path / "fit.nc")
    assert fit.partial

    # The scripts are in this cell's output, and must survive its being run again.
    output = run("map")
    painted(["Correlation with"])
    run("map")
    run("others")
    painted(TITLES)

    run("explorer")
    tab.press("Overview")
    tab.shows("Correlation with")
    frame = page.locator(".explorer")
    frame.scroll_into_view_if_needed()
    room = page.locator(".jp-Notebook .jp-CodeCell").last.bounding_box()
    for part in (frame, page.locator(".downloads"), page.locator(".explorer .bk-Figure").last):
        box = part.bounding_box()
        assert box["x"] + box["width"] <= room["x"] + room["width"] <= 1400

    now = next(one for one in tab.titles() if "matrix" in one).rpartition(" ")[2]
    later = str(fit.data["time"].sel(time=slice(now, None)).dt.date.values[1])
    tab.step()
    tab.shows(f"Correlation matrix · {later}")
    tab.click("Correlation with", -146, 21)
    drawn = tab.values(f"Correlation with 20°N, 145°W · {later}", "cells", "image")
    assert_allclose(
        drawn, fit.correlation(lat2=20, lon2=-145, time=later).values.ravel(), atol=1e-5
    )
    tab.hover("Correlation matrix", 7, 1)
    tab.says(re.compile(r"with 30°N, 155°W\s+Correlation: \S+ \(95% interval \S+ to"))
    # These are drawn after the cell has ended, and one from a thread.
    tab.press("Modes")
    tab.shows("Mode 2")
    tab.press("New fit")
    tab.says("The data of fit")
    tab.fill(Draws=4, Chains=1)
    tab.press("Fit")
    tab.says("4 draws")
    assert page.locator(".fits option").all_inner_texts() == ["fit", "fit-2"]
    assert "fit=" not in page.url

    page.keyboard.press("Control+s")
    saved = tmp_path / "first.ipynb"
    tab.until(lambda: saved.stat().st_size > 100_000)
    outputs = nbformat.read(saved, 4).cells[list(CELLS).index("map")].outputs
    assert "BEGIN bokeh.min.js" in json.dumps(outputs)

    page.close()
    # Panel asks for its default theme, which these pages do without.
    tab.faults[:] = [fault for fault in tab.faults if not THEME.search(fault)]
