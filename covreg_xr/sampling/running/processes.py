"""Stretches of the paper's chains in another process.

Between its kernels a sweep holds Python's lock, so threads alone leave cores idle. A stretch gives
the same draws wherever it runs. So if a process is not ready, or fails in any way, its thread runs
the stretch itself.
"""

import contextlib
import gc
import os
import pickle
import signal
import subprocess
import sys
import threading
from typing import Any

from covreg_xr.blas import single_threaded
from covreg_xr.sampling.compiled import ahead
from covreg_xr.sampling.interpreter import started
from covreg_xr.sampling.running.chain import advance
from covreg_xr.sampling.sampler import Transition


class Subprocess:
    """It starts at once, and ends when it is closed or this process ends."""

    def __init__(self) -> None:
        self._process = started(__name__, subprocess.PIPE)
        self._sent: dict[int, Transition] = {}
        self.is_ready = False
        self._waiting = threading.Thread(target=self._wait, daemon=True)
        self._waiting.start()

    def _receive(self) -> Any:
        assert self._process and self._process.stdout
        return pickle.load(self._process.stdout)

    def _wait(self) -> None:
        with contextlib.suppress(Exception):
            self.is_ready = self._receive() is True

    def advance(self, job: int, transition: Transition, *arguments: Any) -> Any:
        """As `chain.advance`, or `None` if it failed. Each transition of a job is sent once."""
        try:
            assert self._process and self._process.stdin
            new = None if self._sent.get(job) is transition else transition
            pickle.dump((job, new, arguments), self._process.stdin, pickle.HIGHEST_PROTOCOL)
            self._process.stdin.flush()
            self._sent[job] = transition
            return self._receive()
        except Exception:  # such as a user's kernel, which the process cannot import
            self.is_ready = False
            self.stop()
            return None

    def stop(self) -> None:
        if self._process:
            self._process.kill()

    def close(self) -> None:
        """No thread may be in `advance`."""
        self.stop()
        self._waiting.join()
        with contextlib.suppress(OSError), self._process or contextlib.nullcontext():
            pass  # leaving it closes the pipes, and waits


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the fit to answer
    replies, transitions = os.fdopen(os.dup(1), "wb"), dict[int, Transition]()
    os.dup2(2, 1)  # what a library prints must not get among the replies
    ahead.compile_kernels()
    ahead.compile_trajectory()
    gc.freeze()
    reply: Any = True
    with single_threaded():
        while True:
            pickle.dump(reply, replies, pickle.HIGHEST_PROTOCOL)
            replies.flush()
            job, transition, arguments = pickle.load(sys.stdin.buffer)
            transitions[job] = transition or transitions[job]
            reply = advance(transitions[job], *arguments)


if __name__ == "__main__":
    _serve()
