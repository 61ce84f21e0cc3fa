"""How far compiling and sampling have got: bars, a log, or calls to the user's function."""

from __future__ import annotations

import contextlib
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple

from numba.core import event
from rich import progress as rich
from rich.console import Console

if TYPE_CHECKING:
    from covreg_xr.sampling.running.chains import Chains

Progress = bool | Callable[[int, int], object]
_REFRESH_SECONDS = 0.2
_COMPILING = "Compiling the sampler (first use only)"


class Bar(NamedTuple):
    """`done` steps of `total`, which is `None` while it is unknown."""

    label: str
    done: int
    total: int | None
    note: str


class _Compilation(event.Listener):
    """Counts the functions that numba compiles rather than reads from its cache."""

    def __init__(self, changed: Callable[[], None]) -> None:
        self._changed = changed
        self.started = self.ended = 0
        self._first = self._last = 0.0

    def on_start(self, _: event.Event) -> None:
        self._first = self._first or time.monotonic()
        self.started += 1
        self._changed()

    def on_end(self, _: event.Event) -> None:
        self._last = time.monotonic()
        self.ended += 1

    def bar(self) -> Bar:
        busy = self.ended < self.started
        seconds = (time.monotonic() if busy else self._last) - self._first
        note = f"{self.ended} functions, {seconds:.0f} s"
        return Bar(_COMPILING, self.ended, None if busy else self.ended, note)


class _Terminal:
    def __init__(self, console: Console) -> None:
        self._bars = rich.Progress(
            rich.TextColumn("{task.description}", markup=False),
            rich.BarColumn(),
            rich.TextColumn("{task.fields[note]}", markup=False),
            console=console,
            auto_refresh=False,
            redirect_stdout=False,
            redirect_stderr=False,
        )

    def show(self, bars: Sequence[Bar]) -> None:
        while len(self._bars.tasks) < len(bars):
            self._bars.add_task("", note="")
        for task, bar in zip(self._bars.tasks, bars, strict=True):
            task.description, task.completed, task.total, task.fields["note"] = bar
        self._bars.start()
        self._bars.refresh()

    def close(self) -> None:
        self._bars.stop()


class _Notebook:
    """One HTML output that is replaced in place, so it needs no widget library."""

    def __init__(self) -> None:
        self._output: Any = None

    def show(self, bars: Sequence[Bar]) -> None:
        from IPython.display import display

        rows = "".join(
            f"<span>{escape(bar.label)}</span><progress"
            + ("" if bar.total is None else f' value="{bar.done}" max="{bar.total}"')
            + f' style="width:100%"></progress><span>{bar.note}</span>'
            for bar in bars
        )
        grid = "display:grid;grid-template-columns:max-content 16em auto;column-gap:1em"
        bundle = {
            "text/html": f'<div style="{grid};align-items:center">{rows}</div>',
            "text/plain": "\n".join(f"{bar.label}: {bar.note}" for bar in bars),
        }
        if self._output is None:
            self._output = display(bundle, raw=True, display_id=True)
        else:
            self._output.update(bundle, raw=True)

    def close(self) -> None:
        """The last bars stay in the output."""


class _Reporter:
    def __init__(self, progress: Progress) -> None:
        self._progress, self._console = progress, Console(stderr=True)
        self.compilation = _Compilation(self.refresh)
        self._fits: Sequence[Chains] = ()
        self._display: _Terminal | _Notebook | None = None
        if self._console.is_jupyter:
            self._display = _Notebook()
        elif self._console.is_terminal:
            self._display = _Terminal(self._console)
        # Kernels are compiled in the chains' threads.
        self._lock = threading.Lock()
        self._shown, self._announced, self._tenths = 0.0, False, 0
        # For each fit, the iterations that were last planned, and how often it was lengthened.
        self._planned: list[int] = []
        self._lengthenings = Counter[int]()
        self._pace: tuple[float, int] | None = None

    def _done(self, chain: int) -> int:
        return sum(fit.chains[chain].iteration for fit in self._fits)

    def _total(self) -> int:
        """The iterations of one chain. It grows when a fit is found to need more."""
        return sum(fit.schedule.iterations for fit in self._fits)

    def _overall(self) -> tuple[int, int]:
        chains = len(self._fits[0].chains)
        return sum(map(self._done, range(chains))), self._total() * chains

    def _label(self) -> str:
        label = self._fits[0].label if len(self._fits) == 1 else f"{len(self._fits)} fits"
        return f"{label}: " if label else ""

    def moved(self, fits: Sequence[Chains]) -> None:
        self._fits = fits
        longer = [
            number
            for number, (fit, end) in enumerate(zip(fits, self._planned, strict=False))
            if min(chain.iteration for chain in fit.chains) >= end < fit.schedule.iterations
        ]
        self._planned = [fit.schedule.iterations for fit in fits]
        self._lengthenings.update(longer)
        if callable(self._progress):
            # `provisional.Watcher` has this method.
            if longer and (lengthened := getattr(self._progress, "lengthened", None)):
                lengthened(max(self._lengthenings.values()), self._overall()[0])
            self._progress(*self._overall())
        elif self._progress and not self._display:
            self._log(bool(longer))
        self.refresh()

    def refresh(self, last: bool = False) -> None:
        with self._lock:
            if self._display is None:
                if self.compilation.started and not self._announced:
                    self._announced = True
                    self._say(_COMPILING)
            elif last or time.monotonic() > self._shown + _REFRESH_SECONDS:
                self._shown, bars = time.monotonic(), list(self._bars(last))
                if bars:
                    self._display.show(bars)
                if bars and last:
                    self._display.close()

    def close(self) -> None:
        self.refresh(last=True)
        self._fits = ()  # this object is in a cycle, and would keep their data alive

    def _bars(self, last: bool) -> Iterator[Bar]:
        if self.compilation.started:
            yield self.compilation.bar()
        if not self._fits or callable(self._progress) or not self._progress:
            return
        total, tune = self._total(), sum(fit.schedule.tune for fit in self._fits)
        left = "" if last else self._time_left()
        left += " (lengthened to converge)" * bool(self._lengthenings)
        for chain in range(len(self._fits[0].chains)):
            done = self._done(chain)
            label = f"{self._label()}Chain {chain} {'warm-up' if done < tune else 'sampling'}"
            yield Bar(label, done, total, f"{done:,}/{total:,}{left}")

    def _time_left(self) -> str:
        """At the pace since the first iterations, whose time is mostly that of compiling."""
        done, total = self._overall()
        if done and not self._pace:
            self._pace = time.monotonic(), done
        if not self._pace or done <= self._pace[1]:
            return ""
        seconds = round(
            (time.monotonic() - self._pace[0]) * (total - done) / (done - self._pace[1])
        )
        return f", {seconds // 60}:{seconds % 60:02} left"

    def _log(self, lengthened: bool) -> None:
        (done, total), planned = self._overall(), self._total()
        if lengthened:
            self._tenths = 10 * done // total
            self._say(f"{self._label()}Not yet converged: going on to {planned:,} iterations")
        if 10 * done // total > self._tenths:
            self._tenths, chains = 10 * done // total, len(self._fits[0].chains)
            self._say(f"{self._label()}Sampling {chains} chains: {10 * self._tenths}%")

    def _say(self, line: str) -> None:
        self._console.print(line, markup=False, highlight=False)


@contextlib.contextmanager
def reporter(progress: Progress) -> Iterator[Callable[[Sequence[Chains]], None]]:
    """Shows any compiling inside, and gives a function to call whenever the chains have moved."""
    shown = _Reporter(progress)
    try:
        with event.install_listener("numba:compile", shown.compilation):
            yield shown.moved
    finally:
        shown.close()
