"""The notebooks run in a real kernel, with short chains, and draw their pictures."""

from pathlib import Path

import nbclient
import nbformat
import pytest

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted(ROOT.glob("tutorials/*.ipynb"))
PREAMBLE = f"""
import runpy, warnings, pooch, covreg_xr
runpy.run_path({str(ROOT / "tests/short_chains.py")!r})["shorten_chains"]()
warnings.simplefilter("ignore", covreg_xr.CovRegWarning)
del pooch.retrieve  # so that nothing can be downloaded
"""
PICTURES = {"image/png", "application/vnd.holoviews_exec.v0+json"}

each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


@each_notebook
def test_is_stored_without_outputs(path):
    cells = code_cells(nbformat.read(path, as_version=4))
    assert not any(cell.outputs or cell.execution_count for cell in cells)


@pytest.mark.slow
@each_notebook
def test_runs_and_draws(path, tmp_path, request, monkeypatch):
    if path.stem == "1-first-fit":
        monkeypatch.delenv("COVREG_XR_DATA", raising=False)
    else:
        monkeypatch.setenv("COVREG_XR_DATA", str(request.getfixturevalue("data_dir").resolve()))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)
    notebook.cells.insert(0, nbformat.v4.new_code_cell(PREAMBLE))
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()

    plotting = [cell for cell in code_cells(notebook) if ".plot" in cell.source]
    assert plotting
    for cell in plotting:
        assert any(PICTURES & set(output.get("data", ())) for output in cell.outputs), cell.source
