"""Progress bars on stderr, or calls to the user's own function."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Iterator

from rich import progress as bars
from rich.console import Console

from covreg_xr.sampling.running.chains import Chains

Progress = bool | Callable[[int, int], object]
_REFRESH_SECONDS = 0.2


def _done(ensembles: list[Chains], chain: int) -> int:
    return sum(ensemble.chains[chain].iteration for ensemble in ensembles)


def _total(ensembles: list[Chains]) -> int:
    """The iterations of one chain. It grows when a fit is found to need more."""
    return sum(ensemble.schedule.iterations for ensemble in ensembles)


def _label(ensembles: list[Chains]) -> str:
    label = ensembles[0].label if len(ensembles) == 1 else f"{len(ensembles)} fits"
    return f"{label}: " if label else ""


@contextlib.contextmanager
def _bars(ensembles: list[Chains], console: Console) -> Iterator[Callable[[], None]]:
    settings, shown = ensembles[0].settings, 0.0
    display = bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeRemainingColumn(elapsed_when_finished=True),
        console=console,
        auto_refresh=False,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    label = _label(ensembles)
    tasks = [display.add_task("", total=_total(ensembles)) for _ in range(settings.chains)]

    def show() -> None:
        nonlocal shown
        for chain, task in enumerate(tasks):
            done = _done(ensembles, chain)
            stage = "warm-up " if done < sum(e.schedule.tune for e in ensembles) else "sampling"
            text = f"{label}Chain {chain} {stage}"
            display.update(task, completed=done, total=_total(ensembles), description=text)
        if time.monotonic() > shown + _REFRESH_SECONDS:
            shown = time.monotonic()
            display.refresh()

    with display:
        yield show


@contextlib.contextmanager
def reporter(progress: Progress, ensembles: list[Chains]) -> Iterator[Callable[[], object]]:
    """Gives a function to call whenever the chains have moved."""
    settings, console, tenths = ensembles[0].settings, Console(stderr=True), 0
    planned = _total(ensembles)

    def total() -> int:
        return _total(ensembles) * settings.chains

    def done() -> int:
        return sum(_done(ensembles, chain) for chain in range(settings.chains))

    def log() -> None:
        nonlocal tenths, planned
        if planned != _total(ensembles):
            planned, tenths = _total(ensembles), 10 * done() // total()
            line = f"{_label(ensembles)}Not yet converged: going on to {planned:,} iterations"
            console.print(line, markup=False, highlight=False)
        if (reached := 10 * done() // total()) > tenths:
            tenths = reached
            line = f"{_label(ensembles)}Sampling {settings.chains} chains: {10 * tenths}%"
            console.print(line, markup=False, highlight=False)

    if callable(progress):
        yield lambda: progress(done(), total())
    elif not progress:
        yield lambda: None
    elif console.is_terminal or console.is_jupyter:
        with _bars(ensembles, console) as show:
            yield show
    else:
        yield log
