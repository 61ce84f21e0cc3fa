"""Data flow one way: labelled input, arrays, draws, labelled results, plots, explorer."""

import ast
import functools
import graphlib
import re
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

import covreg_xr as cx

PACKAGE = Path(cx.__file__).parent
BELOW_PLOTTING = ["accessor.py", "fitting.py", "fit.py", "model", "data", "sampling", "results"]


@functools.cache
def parsed(path):
    return list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))


def nodes(*parts):
    """Each syntax node of those parts of the package, with its file."""
    roots = [PACKAGE / part for part in parts]
    files = [path for root in roots for path in ([root] if root.suffix else root.rglob("*.py"))]
    assert files, f"no source in {parts}"
    for path in files:
        name = path.relative_to(PACKAGE)
        yield from ((name, node) for node in parsed(path))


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
        "covreg_xr.blas",
        "covreg_xr.errors",
        "covreg_xr.lazy",
        "covreg_xr.memory",
        "covreg_xr.version",
    )
    found = [
        (path, name)
        for path, name in imports("sampling", "model", "errors.py", "lazy.py", "memory.py")
        if within(name, "xarray", "pandas", "covreg_xr") and not within(name, *allowed)
    ]
    assert not found


def test_results_import_nothing_that_fits():
    above = ("covreg_xr.fit", "covreg_xr.fitting", "covreg_xr.sampling")
    assert not [one for one in imports("results") if within(one[1], *above)]


def test_no_module_imports_itself_by_way_of_others():
    """Imports inside functions count, but not those for annotations, nor `fit.explore()`."""

    def module(path):
        return ".".join(("covreg_xr", *Path(path).with_suffix("").parts)).removesuffix(".__init__")

    graph = {module(path): set() for path, _ in nodes(".")}
    for_annotations = {
        inner
        for _, node in nodes(".")
        if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
        for inner in node.body
    }
    for path, node in nodes("."):
        if isinstance(node, ast.Import | ast.ImportFrom) and node not in for_annotations:
            package = getattr(node, "module", None)
            names = [f"{package}.{one.name}" if package else one.name for one in node.names]
            graph[module(path)] |= {name if name in graph else package for name in names}
    graph["covreg_xr.fit"].remove("covreg_xr.explorer")
    order = graphlib.TopologicalSorter({name: own - {name} for name, own in graph.items()})
    order.prepare()  # raises CycleError, which names the modules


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
    assert found == {"fit.py"}


@pytest.mark.parametrize("part", ["explorer", "plotting"])
def test_the_explorer_uses_only_the_public_interface(part):
    inner = ("covreg_xr.sampling", "covreg_xr.results", "covreg_xr.accessor")
    # The plots' one source of values reads the fit's layout, and its rule for intervals.
    source = str(Path("plotting/source/reader.py"))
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
    assert {path for path, _ in found} <= {source}, found


def test_one_module_calls_netcdf_and_hdf5():
    """It holds the lock. xarray's readers may be called elsewhere for Zarr alone."""
    found = {path for path, name in imports(".") if within(name, "netCDF4", "h5py", "h5netcdf")}
    for path, node in nodes("."):
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
            reader = r"(open|load)_(mf)?(dataset|dataarray|datatree|groups)"
            of_xarray = getattr(node.func.value, "id", "") == "xr"
            calls = re.fullmatch(reader if of_xarray else "to_netcdf", node.func.attr)
            if calls and "engine='zarr'" not in ast.unparse(node):
                found.add(path)
    assert {Path(path).as_posix() for path in found} == {"io/netcdf.py"}


def test_private_parts_of_libraries_are_imported_in_one_guarded_place():
    inner = ("numba.core", "xarray.core", "xarray.coding", "xarray.backends.locks")
    found = {
        name
        for _, name in imports(".")
        if within(name, *inner) or ("._" in name and not within(name, "covreg_xr"))
    }
    # numba documents its events under that name.
    assert found == {"numba.core.event", "xarray.backends.locks.HDF5_LOCK"}


def test_every_imported_library_is_declared_with_a_lower_bound():
    def plain(name):
        return name.lower().replace("_", "-")

    text = (Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8")
    project = tomllib.loads(text)["project"]
    extras = [
        one
        for name, own in project["optional-dependencies"].items()
        if name != "dev"
        for one in own
    ]
    bounded = [one for one in project["dependencies"] + extras if ">=" in one]
    declared = {plain(re.split(r"[\[>]", one)[0]) for one in bounded}
    used = {name.partition(".")[0] for _, name in imports(".")} - sys.stdlib_module_names
    providers = packages_distributions()
    missing = {
        name
        for name in used - {"covreg_xr"}
        if declared.isdisjoint(map(plain, providers.get(name, [name])))
    }
    assert not missing


def test_importing_the_package_loads_no_heavy_library():
    script = (
        "import sys, xarray; before = set(sys.modules); import covreg_xr; "
        "print(*{name.partition('.')[0] for name in set(sys.modules) - before})"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    added = set(run.stdout.split()) - sys.stdlib_module_names
    assert "covreg_xr" in added
    assert added <= {"covreg_xr", "numpy", "pandas", "xarray"}
