"""Makes the archive of fits and half-run checkpoints that every later release must open.

Run it from this repository's root, with a copy of release 0.1.0 (commit f45101e) first on the path:

    PYTHONPATH=/path/to/release:. python tests/formats/make_format_1_options.py

The archive stands for what users have stored, so it is never made again with later code.
"""

import itertools
import json
import tarfile
import tempfile
import threading
from pathlib import Path
from unittest import mock

from tests.formats.cases import CASES, Stop, answers_of, as_plain, draws_of, sizes_of

_TICKS = itertools.count()


def _clock():
    """Fast for the chains, which then report each iteration, and still for the periodic saves."""
    return 0 if threading.current_thread() is threading.main_thread() else next(_TICKS)


def _plain(arrays):
    return {name: as_plain(array) for name, array in arrays.items()}


def make(name, case, folder):
    checkpoint = folder / f"{name}.checkpoint"
    groups = case.data.sizes.get(case.options.get("by"), 1)
    for iteration in case.stops:
        stop = Stop(iteration * case.options.get("chains", 2) * groups)
        with mock.patch("time.monotonic", _clock):
            stopped = case.fit(checkpoint, stop)
    half_run = checkpoint.read_bytes()
    fit = case.fit(checkpoint, False)
    checkpoint.write_bytes(half_run)
    fit.save(folder / f"{name}{case.suffix}")
    assert stopped.partial and not fit.partial
    expected = {
        "settings": fit.settings,
        "model": json.loads(fit.model.to_json()),
        "sizes": sizes_of(fit),
        "answers": _plain(answers_of(fit, case)),
        "stopped": {
            "progress": stop.calls[-1],
            "sizes": sizes_of(stopped),
            "draws": _plain(draws_of(stopped)),
        },
    }
    (folder / f"{name}.json").write_text(json.dumps(expected))


def main():
    target = Path(__file__).with_name("format_1_options.tar.xz")
    with tempfile.TemporaryDirectory() as folder:
        for name, case in CASES.items():
            make(name, case, Path(folder))
        with tarfile.open(target, "w:xz") as archive:
            for path in sorted(Path(folder).iterdir(), key=lambda one: (one.suffix, one.name)):
                archive.add(path, path.name)


if __name__ == "__main__":
    main()
