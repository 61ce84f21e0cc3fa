"""What the command says."""

from __future__ import annotations

import re
import shlex

import click

_ARGUMENT = re.compile(r"""(?<![\w(.'"-])(\w+)=('[^']*'|"[^"]*"|-?\w+(?:[.+]\d+)*)?""")


def say(text: str) -> None:
    """Progress goes to stderr, so that stdout holds only results."""
    click.echo(text, err=True)


def command_line(*words: object) -> str:
    return shlex.join(["covreg-xr", *map(str, words)])


def with_flags(message: str, command: click.Command) -> str:
    """A message in the command's terms: `date_order='dmy'` becomes `--date-order dmy`."""
    flags = {p.name: max(p.opts, key=len) for p in command.params if isinstance(p, click.Option)}

    def as_flag(match: re.Match[str]) -> str:
        name, value = match.groups()
        if name not in flags:
            return match[0]
        if value == "False":
            return f"--no-{flags[name][2:]}"
        if value and value[0] in "'\"":
            value = shlex.quote(value[1:-1])
        return f"{flags[name]} {value}" if value else flags[name]

    return _ARGUMENT.sub(as_flag, message)
