"""The package works from an install outside the checkout. Its dependencies are this Python's."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PIP = [sys.executable, "-m", "pip", "--disable-pip-version-check", "--no-cache-dir"]
OFFLINE = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation"]


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, encoding="utf-8", **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """A repository of the working tree, so that uncommitted changes are tested too."""
    pytest.importorskip("hatchling")
    if not shutil.which("git"):
        pytest.skip("needs git")
    folder = tmp_path_factory.mktemp("project")
    skipped = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "covreg_xr", folder / "covreg_xr", ignore=skipped)
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@localhost"]
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Test"]):
        run(*git, *step, cwd=folder)
    return folder


def files(folder):
    sources = (file for file in folder.rglob("*") if "__pycache__" not in file.parts)
    return {file.relative_to(folder): file.read_bytes() for file in sources if file.is_file()}


def lend_compiled_code(site):
    """Saves compiling the sampler again. Numba takes its cache only if the sources' dates agree."""
    for cached in (ROOT / "covreg_xr").rglob("*.nb[ic]"):
        copy = site / cached.relative_to(ROOT)
        copy.parent.mkdir(exist_ok=True)
        shutil.copy(cached, copy)
    for source in site.rglob("*.py"):
        shutil.copystat(ROOT / source.relative_to(site), source)


def test_demo_runs_from_a_wheel_and_a_git_url(project, tmp_path):
    run(*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, project)
    (wheel,) = tmp_path.glob("*.whl")
    site, cloned = tmp_path / "from_wheel", tmp_path / "from_git"
    for target, source in ((site, wheel), (cloned, f"git+{project.as_uri()}")):
        run(*PIP, "install", *OFFLINE, "--no-compile", "--target", target, source)
        assert files(target / "covreg_xr") == files(project / "covreg_xr")
    # The two are the same byte for byte, so one run speaks for both.
    assert files(site / "bin") == files(cloned / "bin")
    lend_compiled_code(site)
    outside = {"env": os.environ | {"PYTHONPATH": str(site)}, "cwd": tmp_path}
    find = "import importlib.util as u; print(u.find_spec('covreg_xr').origin)"
    assert str(site) in run(sys.executable, "-c", find, **outside)
    short = ["--draws", "4", "--tune", "4", "--chains", "1"]
    assert "Against the known truth" in run(site / "bin/covreg-xr", "demo", *short, **outside)
    assert (tmp_path / "demo_fit.html").exists()
