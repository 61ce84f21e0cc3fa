"""Data flow one way: labelled input, arrays, draws, labelled results, plots, explorer."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import covreg_xr as cx

PACKAGE = Path(cx.__file__).parent
BELOW_PLOTTING = ["accessor.py", "errors.py", "model", "data", "sampling", "results"]


def nodes(*parts):
    """Each syntax node of those parts of the package, with its file."""
    roots = [PACKAGE / part for part in parts]
    files = [path for root in roots for path in ([root] if root.suffix else root.rglob("*.py"))]
    assert files, f"no source in {parts}"
    for path in files:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            yield path.relative_to(PACKAGE), node


def imports(*parts):
    """(file, full name) of every import, those inside functions included."""
    for path, node in nodes(*parts):
        if isinstance(node, ast.Import):
            yield from ((str(path), alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import, which these tests cannot follow"
            yield from ((str(path), f"{node.module}.{alias.name}") for alias in node.names)


def within(name, *packages):
    return any(f"{name}.".startswith(f"{package}.") for package in packages)


def test_sampling_never_imports_xarray():
    allowed = (
        "covreg_xr.sampling",
        "covreg_xr.model",
        "covreg_xr.errors",
        "covreg_xr.lazy",
        "covreg_xr.memory",
    )
    found = [
        (path, name)
        for path, name in imports("sampling", "model", "errors.py", "lazy.py", "memory.py")
        if within(name, "xarray", "pandas", "covreg_xr") and not within(name, *allowed)
    ]
    assert not found


def test_nothing_below_plotting_imports_holoviews_or_panel():
    found = [
        one for one in imports(*BELOW_PLOTTING) if within(one[1], "holoviews", "panel", "bokeh")
    ]
    assert not found


def test_only_fit_reaches_up_to_plots():
    above = ("covreg_xr.plotting", "covreg_xr.explorer")
    found = {
        Path(path).as_posix() for path, name in imports(*BELOW_PLOTTING) if within(name, *above)
    }
    assert found == {"results/fit.py"}


@pytest.mark.parametrize("part", ["explorer", "plotting"])
def test_the_explorer_uses_only_the_public_interface(part):
    inner = ("covreg_xr.sampling", "covreg_xr.results", "covreg_xr.accessor")
    found = [
        (path, name)
        for path, name in imports(part)
        if within(name, *inner) and name.rpartition(".")[2] not in cx.__all__
    ]
    private = {name for name in dir(cx.Fit) if name[0] == "_" != name[1]} | {"_state"}
    found += [
        (str(path), node.attr)
        for path, node in nodes(part)
        if isinstance(node, ast.Attribute) and node.attr in private - {"_repr_html_"}
        if not (isinstance(node.value, ast.Name) and node.value.id == "self")
    ]
    assert not found


def test_importing_the_package_loads_no_heavy_library():
    script = (
        "import sys, xarray; before = set(sys.modules); import covreg_xr; "
        "print(*{name.partition('.')[0] for name in set(sys.modules) - before})"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    added = set(run.stdout.split()) - sys.stdlib_module_names
    assert "covreg_xr" in added
    assert added <= {"covreg_xr", "numpy", "pandas", "xarray"}
