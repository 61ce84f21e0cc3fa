"""The manual builds, and its examples run."""

import re
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pandas as pd
import pooch
import pytest
import xarray as xr

import covreg_xr as cx
from tests.short_chains import shorten_chains

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^( *)```python\b.*?\n(.*?)^\1```", re.MULTILINE | re.DOTALL)


def examples(page):
    """Each block, compiled so that a traceback gives its line in the page."""
    text = page.read_text(encoding="utf-8")
    for block in BLOCK.finditer(text):
        source = "\n" * text.count("\n", 0, block.start(2)) + textwrap.dedent(block[2])
        yield compile(source, str(page), "exec")


PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))
    if "```python" in page.read_text(encoding="utf-8")
]


def stand_in():
    """Noise on a few of Kaplan's cells, for the examples that would download it."""
    time = pd.date_range("1950", "2014", freq="MS")
    coords = {"time": time, "lat": [-2.5, 12.5], "lon": [-162.5, -142.5, -112.5, -82.5]}
    values = np.random.default_rng(0).standard_normal((len(time), 2, 4))
    return xr.DataArray(values, coords).to_dataset(name="sst")


@pytest.mark.filterwarnings("ignore::covreg_xr.CovRegWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("COVREG_XR_DATA", raising=False)
    monkeypatch.setattr(pooch, "retrieve", lambda *_, **__: pytest.fail("An example downloads."))
    shorten_chains(monkeypatch.setattr)
    monkeypatch.setattr(cx.datasets, "_kaplan", stand_in)
    blocks, names = list(examples(page)), {"__name__": "__main__"}
    assert len(blocks) == page.read_text(encoding="utf-8").count("```python")
    for block in blocks:
        exec(block, names)


def test_the_table_of_contents_has_every_page_in_the_sites_order():
    readme, site = ((ROOT / one).read_text(encoding="utf-8") for one in ("README.md", "mkdocs.yml"))
    listed = re.findall(r"^\| \[(.+?)\]\(docs/(\w+\.md)\)", readme, re.MULTILINE)
    assert listed == re.findall(r"- (.+): (\w+\.md)$", site, re.MULTILINE)
    assert {page for _, page in listed} == {page.name for page in ROOT.glob("docs/*.md")}


def test_links_into_the_manual_lead_to_a_page_and_a_heading():
    """The site's build checks the links within it."""
    files = [*ROOT.glob("*.md"), *ROOT.glob("tutorials/*.ipynb"), *ROOT.glob("covreg_xr/**/*.py")]
    text = "".join(file.read_text(encoding="utf-8") for file in files)
    links = set(re.findall(r"(docs/\w+\.md)(?:#([\w-]+))?", text))
    assert links
    for page, anchor in links:
        headings = re.findall(r"^#+ (.+)", (ROOT / page).read_text(encoding="utf-8"), re.MULTILINE)
        anchors = [re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings]
        assert anchor in ["", *anchors], page


def test_the_manual_builds_with_every_public_name(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    build = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert build.returncode == 0, build.stderr
    reference = (tmp_path / "api/index.html").read_text(encoding="utf-8")
    names = [*cx.__all__, *(f"Fit.{name}" for name in dir(cx.Fit) if not name.startswith("_"))]
    assert [name for name in names if f'id="covreg_xr.{name}' not in reference] == []
