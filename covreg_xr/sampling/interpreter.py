"""A second Python, for work that threads cannot share.

Unlike `multiprocessing`, it never imports the user's script, which so needs no guard. It begins in
this file, which therefore imports nothing of the package.
"""

from __future__ import annotations

import importlib.util
import os
import runpy
import subprocess
import sys
from pathlib import Path
from typing import Any


def started(module: str, streams: int) -> subprocess.Popen[bytes] | None:
    """A process that runs one of the package's modules, or `None` if there can be none.

    Args:
        streams: Its standard input and output, as `subprocess.Popen` takes them.
    """
    # A frozen program's executable is not Python.
    if getattr(sys, "frozen", False) or not sys.executable:
        return None
    paths = os.pathsep.join(filter(None, [str(Path(__file__).parents[2]), *sys.path]))
    try:
        return subprocess.Popen(
            [sys.executable, "-P", __file__, module],
            stdin=streams,
            stdout=streams,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"},
        )
    except OSError:
        return None


def _defer_package() -> None:
    """Leave the package's `__init__` until a name in it is wanted, as by a user's kernel.

    It loads xarray and pandas. The sampler needs neither, and they are a third of the start.
    """
    spec: Any = importlib.util.find_spec("covreg_xr")
    package = sys.modules[spec.name] = importlib.util.module_from_spec(spec)

    def load(name: str) -> Any:
        if not name.startswith("_"):
            del vars(package)["__getattr__"]
            spec.loader.exec_module(package)
        return object.__getattribute__(package, name)

    vars(package)["__getattr__"] = load


if __name__ == "__main__":
    _defer_package()
    runpy.run_module(sys.argv[1], run_name="__main__")
