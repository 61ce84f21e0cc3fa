"""A file that is nested without end, or unpacks to too much, is refused before that costs."""

import gzip
import json
import shutil
import subprocess
import sys
import zipfile

import h5py
import netCDF4
import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on the address space")

# Opens each file with 300 MiB to spare, and 15 s of the processor for all of them.
CAPPED = """
import collections, json, pathlib, resource, sys
import h5py, netCDF4, psutil, zarr
import covreg_xr as cx
from covreg_xr.cli.kernels import parse_kernel
from covreg_xr.cli.options import build_model
from covreg_xr.io.files import open_data

OPENERS = {
    "data": open_data,
    "upload": lambda path: open_data(path, max_bytes=2**24),
    "fit": cx.load,
    "model": lambda path: cx.Model.from_json(path.read_text()),
    "flag": lambda path: build_model(collections.defaultdict(type(None), model=path)),
    "kernel": lambda path: parse_kernel(path.read_text()),
}
room = psutil.Process().memory_info().vms + 300 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (room, room))
seconds = int(sum(psutil.Process().cpu_times()[:2])) + 15
resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))
for path, opener in json.loads(sys.argv[1]):
    try:
        print("opened", type(OPENERS[opener](pathlib.Path(path))), flush=True)
    except Exception as error:
        print(repr(error)[:500], flush=True)
"""
DEEP_JSON = '{"kernel": ' + "[" * 100_000 + "]" * 100_000 + "}"
CONSTANT = '{"kind": "Constant"}'


def deep_groups(path, fits):
    with h5py.File(path, "a") as group:
        for _ in range(3000):
            group = group.create_group("g")


def deep_groups_in_a_fit(path, fits):
    deep_groups(shutil.copy(fits / "fit.nc", path), fits)


def a_loop_of_groups(path, fits):
    with h5py.File(path, "w") as file:
        file.create_group("a")["back"] = h5py.SoftLink("/a")


def a_billion_paths(path, fits):
    with h5py.File(path, "w") as group:
        for _ in range(30):
            group["b"] = group.create_group("a")
            group = group["a"]


def deep_folders(path, fits):
    """Python cannot delete a tree that is much deeper."""
    shutil.copytree(fits / "fit.zarr", path)
    for _ in range(300):
        (path := path / "g").mkdir()
        (path / "zarr.json").write_text('{"zarr_format": 3, "node_type": "group"}')


def a_loop_of_folders(path, fits):
    shutil.copytree(fits / "fit.zarr", path)
    for name in "ab":
        (path / name).symlink_to(path)


def deep_zarr_metadata(path, fits):
    shutil.copytree(fits / "fit.zarr", path)
    (path / "zarr.json").write_text(DEEP_JSON)


def a_deep_layout(path, fits):
    with netCDF4.Dataset(shutil.copy(fits / "fit.nc", path), "a") as file:
        file["covreg"].layout = DEEP_JSON


def a_deep_model_in_a_fit(path, fits):
    with netCDF4.Dataset(shutil.copy(fits / "fit.nc", path), "a") as file:
        file.model = DEEP_JSON


def a_deep_model(path, fits):
    path.write_text(DEEP_JSON)


def nested_kernel(path, kind, each, depth):
    kernel = each
    for _ in range(depth):
        kernel = f'{{"kind": "{kind}", "left": {kernel}, "right": {each}}}'
    path.write_text(f'{{"kernel": {kernel}}}')


def a_deep_sum(path, fits):
    """It is not too deep to be read, but is too deep to be used."""
    nested_kernel(path, "Sum", CONSTANT, 400)


def a_billion_terms(path, fits):
    each = f'{{"kind": "Sum", "left": {CONSTANT}, "right": {CONSTANT}}}'
    nested_kernel(path, "Product", each, 29)


def a_billion_terms_as_text(path, fits):
    path.write_text("*".join(["(se+periodic(1 year))"] * 30))


def a_gigabyte_of_zeros(path, fits, start=b""):
    with path.open("wb") as file:
        file.write(start)
        file.truncate(2**30)


def a_header_without_end(path, fits):
    a_gigabyte_of_zeros(path, fits, b"CDF\x01" + bytes(4) + b"\0\0\0\x0a" + b"\x07\xff\xff\xff")


def a_gzipped_gigabyte(path, fits):
    path.write_bytes(gzip.compress(b"CDF\x01" + bytes(2**20)) * 1024)


def many_zipped_bytes(path, fits):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in ("a.nc", "b.nc"):
            archive.writestr(name, b"")
            archive.getinfo(name).file_size = 2**30 + 1


def many_zipped_files(path, fits):
    with zipfile.ZipFile(path, "w") as archive:
        for number in range(5001):
            archive.writestr(f"{number}.nc", b"")


def many_zipped_values(path, fits):
    """Each file is within the limit, and takes a few kilobytes."""
    with netCDF4.Dataset(part := path.with_suffix(".part"), "w") as file:
        file.createVariable("v", "f8", [file.createDimension(dim, 1000) for dim in "ab"])
    with zipfile.ZipFile(path, "w") as archive:
        for number in range(50):
            archive.write(part, f"{number}.nc")


NESTED = "nested too deeply"
CASES = {
    (deep_groups, "data"): NESTED,
    (deep_groups_in_a_fit, "fit"): NESTED,
    (a_loop_of_groups, "data"): NESTED,
    (a_billion_paths, "data"): NESTED,
    (deep_folders, "data"): NESTED,
    (deep_folders, "fit"): NESTED,
    (a_loop_of_folders, "fit"): NESTED,
    (deep_zarr_metadata, "fit"): NESTED,
    (a_deep_layout, "fit"): NESTED,
    (a_deep_model_in_a_fit, "fit"): NESTED,
    (a_deep_model, "model"): NESTED,
    (a_deep_model, "flag"): NESTED,
    (a_deep_sum, "flag"): "over 200 factors",
    (a_billion_terms, "model"): "over 200 factors",
    (a_billion_terms_as_text, "kernel"): "over 200 factors",
    (a_gigabyte_of_zeros, "flag"): "Not the JSON of a model",
    (a_header_without_end, "data"): "134,217,727 entries",
    (a_gzipped_gigabyte, "upload"): "over the limit of 16.0 MiB",
    (many_zipped_bytes, "data"): "over the limit of 2.0 GiB",
    (many_zipped_files, "data"): "over 5,000 files",
    (many_zipped_values, "upload"): "over the limit of 16.0 MiB",
    (many_zipped_values, "data"): "over the free memory",
}


@pytest.fixture(scope="module")
def refusals(small_fit, tmp_path_factory):
    folder = tmp_path_factory.mktemp("limits")
    for name in ("fit.nc", "fit.zarr"):
        small_fit.save(folder / name)
    for write in {write for write, _ in CASES}:
        write(folder / write.__name__, folder)
    calls = [(str(folder / write.__name__), opener) for write, opener in CASES]
    command = [sys.executable, "-c", CAPPED, json.dumps(calls)]
    run = subprocess.run(command, capture_output=True, text=True, timeout=300)
    return dict(zip(CASES, run.stdout.splitlines(), strict=False))


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case[0].__name__}-{case[1]}")
def test_refused_under_a_cap_on_memory_and_time(refusals, case):
    said = refusals.get(case, "out of time")
    assert said.startswith("CovRegError") and CASES[case] in said
