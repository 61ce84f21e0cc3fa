"""What the command says."""

import contextlib
import os
import re
import shlex
import subprocess
import sys
from collections.abc import Iterator
from typing import Any, TextIO

import click

# A call in Python, to leave alone, or a keyword argument with its value.
_ARGUMENT = re.compile(
    r"""\w\((?:[^()]|\([^()]*\))*\)|(?<![\w/.'"-])(\w+)=('[^']*'|"[^"]*"|-?\w+(?:[.+]\d+)*)?"""
)


class Mistake(click.ClickException):
    """Shown as one line, with no traceback."""

    exit_code = 2


def say(text: str) -> None:
    """Progress goes to stderr, so that stdout holds only results. Losing it stops nothing."""
    with contextlib.suppress(OSError):
        click.echo(text, err=True)


class _Output:
    """Standard output, with `?` for a character that it lacks, and a message if it fails."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        if text == "":  # click probes a stream with this, and would swallow the error.
            return 0
        try:
            try:
                self._stream.write(text)
            except UnicodeEncodeError:
                encoding = self._stream.encoding
                self._stream.write(text.encode(encoding, "replace").decode(encoding))
            self._stream.flush()
        except BrokenPipeError:  # The reader has seen enough, and click ends quietly.
            raise
        except OSError as error:
            self._discard()
            raise Mistake(
                f"Cannot write to standard output: {error.strerror}. What it holds is incomplete. "
                "Free some space, or send it elsewhere."
            ) from None
        return len(text)

    def _discard(self) -> None:
        """Python would otherwise try again as it exits, and print the error a second time."""
        with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), self._stream.fileno())


@contextlib.contextmanager
def guarded_output() -> Iterator[None]:
    """Makes all that is printed inside go through `_Output`."""
    original = sys.stdout
    guarded: Any = original and _Output(original)
    sys.stdout = guarded
    try:
        yield
    finally:
        if sys.stdout is guarded:  # After a broken pipe, click's own wrapper must stay.
            sys.stdout = original


def print_exactly(text: str) -> None:
    """Print data, of which no character may be replaced."""
    if sys.stdout is None:
        raise Mistake("Standard output is closed. Name a file with --output.")
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    try:
        text.encode(encoding)
    except UnicodeEncodeError as error:
        raise Mistake(
            f"Standard output has the encoding {encoding}, which lacks {text[error.start]!a} of "
            "this table. Name a file with --output, or set PYTHONIOENCODING=utf-8."
        ) from None
    sys.stdout.write(text)


def command_line(*words: object) -> str:
    """The command, quoted for this system's shell."""
    join = subprocess.list2cmdline if sys.platform == "win32" else shlex.join
    return join(["covreg-xr", *map(str, words)])


def with_flags(message: str, command: click.Command) -> str:
    """A message in the command's terms: `date_order='dmy'` becomes `--date-order dmy`."""
    options = {one.name: one for one in command.params if isinstance(one, click.Option)}

    def as_flag(match: re.Match[str]) -> str:
        name, value = match.groups()
        if name not in options:
            return match[0]
        flag = max(options[name].opts, key=len)
        if value == "True" and options[name].is_flag:
            return flag
        if value == "False":
            return f"--no-{flag[2:]}"
        if value and value[0] in "'\"":
            return f"{flag} {shlex.quote(value[1:-1])}"
        if value and options[name].metavar in ("NAME", "COLUMN"):
            return match[0]  # A place in the data, such as time=2020-01-31.
        return f"{flag} {value}" if value else flag

    return _ARGUMENT.sub(as_flag, message)
