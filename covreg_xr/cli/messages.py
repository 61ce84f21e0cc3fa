"""What the command says."""

from __future__ import annotations

import re
import shlex

import click

# A call in Python, to leave alone, or a keyword argument with its value.
_ARGUMENT = re.compile(
    r"""\w\((?:[^()]|\([^()]*\))*\)|(?<![\w/.'"-])(\w+)=('[^']*'|"[^"]*"|-?\w+(?:[.+]\d+)*)?"""
)


def say(text: str) -> None:
    """Progress goes to stderr, so that stdout holds only results."""
    click.echo(text, err=True)


def command_line(*words: object) -> str:
    return shlex.join(["covreg-xr", *map(str, words)])


def with_flags(message: str, command: click.Command) -> str:
    """A message in the command's terms: `date_order='dmy'` becomes `--date-order dmy`."""
    options = {one.name: one for one in command.params if isinstance(one, click.Option)}

    def as_flag(match: re.Match[str]) -> str:
        name, value = match.groups()
        if name not in options:
            return match[0]
        flag = max(options[name].opts, key=len)
        if value == "False":
            return f"--no-{flag[2:]}"
        if value and value[0] in "'\"":
            return f"{flag} {shlex.quote(value[1:-1])}"
        if value and options[name].metavar in ("NAME", "COLUMN"):
            return match[0]  # A place in the data, such as time=2020-01-31.
        return f"{flag} {value}" if value else flag

    return _ARGUMENT.sub(as_flag, message)
