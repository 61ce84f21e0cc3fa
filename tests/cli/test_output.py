"""Standard output and output files that cannot take what is written."""

import contextlib
import errno
import io
import os
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

import covreg_xr as cx
from covreg_xr.accessor import CovRegAccessor
from covreg_xr.cli import main
from covreg_xr.cli.messages import command_line

needs_full = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")


@pytest.fixture(scope="module")
def saved(make_series, fit_quickly, tmp_path_factory):
    path = tmp_path_factory.mktemp("output") / "fit.nc"
    fit_quickly(make_series(20, 2).assign_coords(region=["Zürich", "Łódź"]), tune=5).save(path)
    return str(path)


def status(stdout, *words):
    with contextlib.redirect_stdout(stdout), pytest.raises(SystemExit) as ended:
        main(words)
    return ended.value.code


def test_a_table_is_exact_or_refused_in_cp1252(saved, capsys):
    stdout = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    assert status(stdout, "export", saved, "variance") == 2
    assert "encoding cp1252, which lacks '\\u0141'" in capsys.readouterr().err
    assert not stdout.buffer.getvalue()
    assert status(stdout, "export", saved, "variance", "--sel", "region=Zürich") == 0
    assert stdout.buffer.getvalue().count("Zürich".encode("cp1252")) == 20


def test_a_summary_prints_in_ascii_and_cp1252(saved):
    for encoding in ("ascii", "cp1252"):
        stdout = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
        assert status(stdout, "summary", saved) == 0
        assert b"chains" in stdout.buffer.getvalue()


@needs_full
@pytest.mark.parametrize("line", ["export FIT mean", "summary FIT", "--help", "fit --help"])
def test_a_full_standard_output_is_named(saved, capsys, line):
    with open("/dev/full", "w") as full:
        assert status(full, *(saved if word == "FIT" else word for word in line.split())) == 2
    assert "standard output: No space left on device" in capsys.readouterr().err


@needs_full
def test_nothing_follows_that_message_at_exit():
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "covreg_xr", "--help"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)


@pytest.fixture
def fit_to(small_fit, tmp_path, monkeypatch):
    """Runs `covreg-xr fit`, with `meanwhile` in place of the sampling."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "temporary"))
    small_fit.data.to_netcdf("data.nc")

    def run(*words, meanwhile=lambda: None):
        monkeypatch.setattr(CovRegAccessor, "fit", lambda *_, **__: (meanwhile(), small_fit)[1])
        return CliRunner().invoke(main, ["fit", "data.nc", "-o", *words], catch_exceptions=False)

    return run


def test_a_file_that_appears_while_sampling_is_kept(fit_to):
    result = fit_to("out.nc", meanwhile=lambda: Path("out.nc").write_text("mine"))
    assert (result.exit_code, Path("out.nc").read_text()) == (2, "mine")
    assert cx.load(next(Path("temporary").glob("*/out.nc"))).draws == 20
    assert "give --overwrite to replace" in fit_to("out.nc").stderr
    assert fit_to("out.nc", "--overwrite").exit_code == 0
    assert cx.load("out.nc").draws == 20


def test_with_every_disk_full_the_output_is_named(fit_to, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    result = fit_to("out.nc", meanwhile=lambda: monkeypatch.setattr(os, "fsync", full))
    assert result.exit_code == 2
    assert "Cannot write out.nc: No space left on device" in result.stderr
    assert "Nor could the temporary folder" in result.stderr
    assert not os.listdir("temporary")


def test_a_command_is_quoted_for_windows(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        line = command_line("explore", r"C:\Plön\my fit.nc")
    assert line == r'covreg-xr explore "C:\Plön\my fit.nc"'
