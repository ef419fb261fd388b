"""Flags that many commands share.

A command that takes a `Settings` model gets a flag and a `CA3NONY_*` variable for each of its
fields. A flag beats a variable, which beats the scenario file.
"""

import functools
import inspect
import os
import sys
import typing
from collections.abc import Callable, Collection, Iterable
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from pydantic.fields import FieldInfo

from ca3nony.api import playable
from ca3nony.broker.endpoint import Endpoint
from ca3nony.protocol.errors import Ca3nonyError, InputError
from ca3nony.protocol.limits import checked_name
from ca3nony.protocol.role import new_id
from ca3nony.protocol.scenario import TIMETABLE, Scenario
from ca3nony.protocol.settings import Settings, seconds

_PANELS = {"Scenario": "Game", "Endpoint": "Broker", "Packing": "Processes"}
_NO_FIXED_DEFAULT = {"broker", "wait"}  # Their defaults depend on the command.
_WORLD_KEYS = "burst_share", "burst_length", "hidden", "preferences", *TIMETABLE
_ALIASES = {"--events": ["--event"]}
# Parameters of `wireless` that set a scenario key, by which its events are checked.
_SET_KEYS = ("trace", "trace"), ("channels", "resources")
DEFAULT_RUN = "default"
_KEYWORD = inspect.Parameter.KEYWORD_ONLY
_typed_flags: ContextVar[Collection[str]] = ContextVar("the flags on the command line", default=())
BROKER_FLAGS = [f"--{name.replace('_', '-')}" for name in Endpoint.model_fields]


def _dashed(name: str) -> str:
    return "--" + name.replace("_", "-")


def _variable(name: str) -> str:
    return "CA3NONY_" + name.upper().replace("-", "_")


def option(flag: str, help: str, **more: Any) -> Any:
    return typer.Option(
        flag,
        *_ALIASES.get(flag, ()),
        envvar=_variable(flag[2:]),
        help=help,
        show_envvar=False,
        **more,
    )


def name_option(flag: str, help: str, **more: Any) -> Any:
    def check(name: str | None) -> str | None:
        return name if name is None else checked_name(name, flag)

    return option(flag, help, callback=check, metavar="NAME", **more)


Json = Annotated[bool, option("--json", "Print the result as one JSON object.")]
Out = Annotated[Path | None, option("--out", "The folder for the results.", metavar="DIR")]
RunName = Annotated[str, name_option("--run", "The run's name, which is part of every topic.")]
EngineName = Annotated[
    Literal["auto", "roles", "kernel"],
    option("--engine", "auto takes a compiled kernel where that applies and pays."),
]
LogLevel = Annotated[
    Literal["debug", "info", "warning", "error"], option("--log-level", "The least that is logged.")
]
RunDir = Annotated[
    Path, typer.Argument(metavar="RUN_DIR", help="A run's folder, or a recording's.")
]
ObserverName = Annotated[
    str | None, name_option("--name", "By default, the user name or a random one.")
]


def tell(note: str) -> None:
    print(note, file=sys.stderr)


def observer_name(name: str | None, endpoint: Endpoint) -> str:
    """Under a deployment's ACL, the name must be the user's."""
    return name or ("observer" if endpoint.user == "observer" else f"observer-{new_id()[:6]}")


class Without:
    """Marks a scenario of which some keys get no flag. Its file may still set them."""

    def __init__(self, *fields: str) -> None:
        self.fields = fields


class Only(Without):
    """Marks a scenario of which only some keys get a flag, and whose file does too."""

    def __init__(self, *fields: str) -> None:
        super().__init__("file", *Scenario.model_fields.keys() - fields)


def refuse_flags(flags: Iterable[str], why: str) -> None:
    """For flags that would do nothing. A variable passes, as it may be for another command."""
    for flag in flags:
        if flag in _typed_flags.get():
            raise InputError(f"{flag} {why}")


def expanded(command: Callable[..., None]) -> Callable[..., None]:
    models: dict[str, tuple[type[Settings], list[str]]] = {}
    parameters = [inspect.Parameter("typed", _KEYWORD, annotation=typer.Context)]
    for parameter in inspect.signature(command).parameters.values():
        model, *marks = typing.get_args(parameter.annotation) or [parameter.annotation]
        if not (isinstance(model, type) and issubclass(model, Settings)):
            parameters.append(parameter.replace(kind=_KEYWORD))
            continue
        left_out = [field for mark in marks for field in mark.fields]
        fields = _with_flags(model, left_out)
        models[parameter.name] = model, list(fields)
        parameters += [
            _flag(name, field, "World" if name in _WORLD_KEYS else _PANELS.get(model.__name__))
            for name, field in fields.items()
        ]
        if model is Scenario:
            # A command whose arguments are something else takes the file by a flag.
            shape: dict[str, Any] = {
                "metavar": "SCENARIO.toml",
                "help": "Values for the game's flags.",
            }
            argument = (
                option("--scenario", **shape) if "file" in left_out else typer.Argument(**shape)
            )
            parameters.append(
                inspect.Parameter(
                    "file", _KEYWORD, default=None, annotation=Annotated[Path | None, argument]
                )
            )

    @functools.wraps(command)
    def call(typed: typer.Context, **values: Any) -> None:
        def came_from(key: str | None, where: str) -> bool:
            source = typed.get_parameter_source(key or "")
            return source is not None and source.name == where

        def origin(key: str) -> str:
            return _variable(key) if came_from(key, "ENVIRONMENT") else _dashed(key)

        _typed_flags.set(
            [p.opts[0] for p in typed.command.params if came_from(p.name, "COMMANDLINE")]
        )
        for name, (model, fields) in models.items():
            given = {key: value for key in fields if (value := values.pop(key)) not in (None, [])}
            if "password" in model.model_fields and (
                password := os.environ.get("CA3NONY_PASSWORD")
            ):
                given["password"] = password
            if model is Scenario:
                from ca3nony.results.scenario_file import resolve

                own = {key: str(values[name]) for name, key in _SET_KEYS if values.get(name)}
                scenario = resolve(values.pop("file"), given | own, origin)
                # A command with no --episodes of the scenario's works out its own game.
                ready = "episodes" in fields
                values[name] = playable.checked(scenario, tell) if ready else scenario
            else:
                values[name] = model.of(given, origin)
        try:
            command(**values)
        except KeyboardInterrupt:
            raise Ca3nonyError("interrupted") from None

    call.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return call


def _with_flags(model: type[Settings], left_out: Collection[str]) -> dict[str, FieldInfo]:
    fields = model.model_fields.items()
    return {name: field for name, field in fields if field.description and name not in left_out}


def _flag(name: str, field: FieldInfo, panel: str | None) -> inspect.Parameter:
    """The model does the validating, so to typer every value is text."""
    default = field.default
    shown = f"{default:.4g}" if isinstance(default, float) else str(default)
    shown += "s" * (_metavar(field) == "TIME" and bool(default))
    shows_default = (
        default not in (None, {}, ()) and default is not False and name not in _NO_FIXED_DEFAULT
    )
    info = option(
        _dashed(name),
        f"{field.description} Default: {shown}." if shows_default else field.description or "",
        metavar="" if default is False else _metavar(field),
        rich_help_panel=panel,
    )
    repeats = default in ({}, ()) and name != "resource_names"
    kind = bool | None if default is False else list[str] | None if repeats else str | None
    return inspect.Parameter(name, _KEYWORD, default=None, annotation=Annotated[kind, info])


def _metavar(field: FieldInfo) -> str:
    if typing.get_origin(field.annotation) is Literal:
        return "|".join(typing.get_args(field.annotation))
    if any(getattr(mark, "func", None) is seconds for mark in field.metadata):
        return "TIME"
    kinds: dict[object, str] = {int: "N", float: "X", Path | None: "FILE"}
    return kinds.get(field.annotation, "TEXT")
