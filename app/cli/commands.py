"""The list of commands, and the entry that runs one and turns its errors into one line.

Each command imports what it needs, so that an agent's process stays small.
"""

import io
import os
import sys
from importlib import import_module

import typer

from ca3nony.broker import logs
from ca3nony.cli.help import Command, Group
from ca3nony.cli.options import expanded
from ca3nony.protocol.errors import Ca3nonyError

# The commands in each section of the help, as module.function.
_PANELS = {
    "Play a game": "games.run games.simulate",
    "See a run": "viewing.watch viewing.report",
    "Start one role": "roles.clock roles.authority roles.agent peers.peer peers.observe "
    "roles.broker",
    "From your own files": "from_files.negotiate.negotiate from_files.parking.parking "
    "from_files.wireless.wireless",
    "Study": "studies.reproduce studies.sweep studies.compare studies.deviate",
    "Test and deploy": "testing.check testing.record testing.export testing.conform "
    "hunting.hunt deploying.deploy",
}
# Each command's module and section, by the command's name.
_COMMANDS = {
    name: (module, panel)
    for panel, paths in _PANELS.items()
    for module, _, name in (path.rpartition(".") for path in paths.split())
}


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("ca3nony"))
        raise typer.Exit


def _options(
    _: bool = typer.Option(False, "--version", callback=_show_version, help="Show the version."),
) -> None:
    pass  # This function exists only to declare the flags that come before a command.


def application(wanted: str = "") -> typer.Typer:
    """The Typer application. If `wanted` names a command, only that command is loaded.

    Loading the others would add a twentieth to an agent's memory.
    """
    app = typer.Typer(
        help="Agents that learn to share resources by courtesy, as processes over MQTT.",
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
        cls=Group,
    )
    app.callback()(_options)
    names = [wanted] if wanted in _COMMANDS else list(_COMMANDS)
    for name in names:
        module, panel = _COMMANDS[name]
        command = getattr(import_module(f"{__package__}.{module}"), name)
        app.command(rich_help_panel=panel, cls=Command)(expanded(command))
    return app


def _reopen_closed_streams() -> None:
    """Open the null device in place of each standard stream that was closed, as by `2>&-`."""
    # A new file takes the lowest free descriptor, so in this order each stream gets its own.
    for name in ("stdin", "stdout", "stderr"):
        if getattr(sys, name) is None:
            descriptor = os.open(os.devnull, os.O_RDWR)
            os.set_inheritable(descriptor, True)
            setattr(sys, name, os.fdopen(descriptor, "r" if name == "stdin" else "w"))


def main() -> None:
    """Run the command in `sys.argv`, and exit with its status."""
    _reopen_closed_streams()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A terminal may lack a name's letters.
    try:
        words = sys.argv[1:] or ["--help"]
        status = application(words[0])(words, prog_name="ca3nony", standalone_mode=False)
        sys.stdout.flush()
    except Ca3nonyError as error:
        status = _fail(str(error), error.exit_status)
    except typer.TyperException as error:
        status = _fail(" ".join(error.format_message().split()), 2)
    except BrokenPipeError:
        logs.silence(sys.stdout)
        status = 1
    except OSError as error:
        logs.silence(sys.stdout)
        status = _fail(
            f"{error.filename or 'cannot write the result'}: {error.strerror or error}", 1
        )
    sys.exit(status)


def _fail(message: str, status: int) -> int:
    """Flush standard output, print the error on standard error, and return `status`."""
    for stream, text in ((sys.stdout, ""), (sys.stderr, f"ca3nony: {message}\n")):
        try:
            print(text, end="", file=stream, flush=True)
        except OSError:
            logs.silence(stream)
    return status
