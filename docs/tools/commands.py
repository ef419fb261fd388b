"""The reference page for the commands, made from what their `--help` is made from."""

import inspect
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import typer.main
from markdown_text import table

from ca3nony import Scenario
from ca3nony.broker.endpoint import Endpoint
from ca3nony.cli.commands import application
from ca3nony.cli.help import parameter_rows

_INTRODUCTION = """\
# Commands

```console
$ ca3nony simulate --agents 12 --resources 4 --json
$ ca3nony simulate --help
```

Results go to standard output. Logs and progress go to standard error, as JSON unless that is a
terminal. The exit status is 0 for success, 1 for a failed or interrupted run, and 2 for bad
input."""
_CONNECTION = """\
## Connection flags

Every command that connects to a broker takes these. Each is also a variable, such as
`CA3NONY_BROKER`. A password comes from `CA3NONY_PASSWORD` or from a file. One in the URL is
refused."""


def page() -> Iterator[str]:
    yield _INTRODUCTION
    group: Any = typer.main.get_command(application())
    for section, commands in _by_section(group.commands).items():
        yield f"## {section}"
        for name, command in commands.items():
            yield from _command(name, command)
    rows = [row for flag, row in _rows(group.commands["agent"]).items() if flag in _flags(Endpoint)]
    yield from (_CONNECTION, table(("flag", "meaning"), rows))


def _by_section(commands: dict[str, Any]) -> dict[str, dict[str, Any]]:
    sections: defaultdict[str, dict[str, Any]] = defaultdict(dict)
    for name, command in commands.items():
        sections[command.rich_help_panel][name] = command
    return sections


def _command(name: str, command: Any) -> Iterator[str]:
    yield from (f"### ca3nony {name}", inspect.cleandoc(command.help))
    rows = _rows(command)
    # A command's own flag can have the name of a key, with another meaning.
    usual = {flag: field.description or "" for flag, field in _flags(Scenario).items()}
    keys = [flag for flag, (_, text) in rows.items() if text.startswith(usual.get(flag, "\0"))]
    connects = rows.keys() >= {"--broker", "--keepalive"}
    shared = {*keys, *(_flags(Endpoint) if connects else ()), "-h", "--help"}
    if own := [row for flag, row in rows.items() if flag not in shared]:
        yield table(("argument or flag", "meaning"), own)
    if connects:
        yield "It takes the [connection flags](#connection-flags)."
    if keys:
        lacking = [flag for flag in usual if flag not in keys and usual[flag]]
        if len(lacking) < len(keys):
            but = f" but {_listed(lacking)}" if lacking else ""
            yield f"It takes all the [scenario's keys](scenario.md) as flags{but}."
        else:
            yield f"It takes these of the [scenario's keys](scenario.md): {_listed(keys)}."


def _rows(command: Any) -> dict[str, tuple[str, str]]:
    """Each parameter's row of the table, by its first flag."""
    rows = parameter_rows(command, typer.Context(command))
    return {term.split()[0].rstrip(","): (f"`{term}`", meaning or "") for _, term, meaning in rows}


def _flags(model: Any) -> dict[str, Any]:
    return {f"--{key.replace('_', '-')}": field for key, field in model.model_fields.items()}


def _listed(flags: list[str]) -> str:
    return ", ".join(f"`{flag}`" for flag in flags)
