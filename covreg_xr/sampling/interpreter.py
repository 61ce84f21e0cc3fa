"""A second Python, for work that threads cannot share.

Unlike `multiprocessing`, it never imports the user's script, which so needs no guard. Unlike a
worker of loky, one that reads its pipe ends when this process is killed.
"""

import os
import subprocess
import sys
from pathlib import Path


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
            [sys.executable, "-P", "-m", module],
            stdin=streams,
            stdout=streams,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"},
        )
    except OSError:
        return None
