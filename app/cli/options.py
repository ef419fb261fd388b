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
from ca3nony.protocol.scenario import SPACE, TIMETABLE, Scenario
from ca3nony.protocol.settings import Settings, seconds

_PANELS = {"Scenario": "Game", "Endpoint": "Broker", "Packing": "Processes"}
_NO_FIXED_DEFAULT = {"broker", "wait"}  # The defaults of these depend on the command.
_WORLD_KEYS = "burst_share", "burst_length", "hidden", "preferences", *TIMETABLE, *SPACE
_ALIASES = {"--events": ["--event"]}
# Each pair is a parameter of `wireless` and the scenario key that it sets, which must be known
# before the scenario's events are checked.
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
    """A Typer option that can also be set by its `CA3NONY_*` variable."""
    return typer.Option(
        flag,
        *_ALIASES.get(flag, ()),
        envvar=_variable(flag[2:]),
        help=help,
        show_envvar=False,
        **more,
    )


def name_option(flag: str, help: str, **more: Any) -> Any:
    """An option whose value becomes part of a topic, and so must be a valid name."""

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
    """The given name, or else a default. A deployment's ACL needs it to equal the user name."""
    return name or ("observer" if endpoint.user == "observer" else f"observer-{new_id()[:6]}")


class Without:
    """Marks a command's scenario parameter: these keys get no flag, though a file may set them.

    The special key "file" makes the scenario file a `--scenario` flag, and not an argument.
    """

    def __init__(self, *fields: str) -> None:
        self.fields = fields


class Only(Without):
    """Marks a command's scenario parameter: only these keys get a flag, and so does the file."""

    def __init__(self, *fields: str) -> None:
        super().__init__("file", *Scenario.model_fields.keys() - fields)


def refuse_flags(flags: Iterable[str], why: str) -> None:
    """Raise if any of `flags`, which would do nothing, was typed on the command line.

    An environment variable is not refused, since it may be meant for another command.
    """
    for flag in flags:
        if flag in _typed_flags.get():
            raise InputError(f"{flag} {why}")


def expanded(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap a command so that Typer sees a flag for each field of its `Settings` parameters.

    The wrapper builds each model from the values of its flags, and passes it to the command.
    """
    # Each `Settings` parameter's model, and those of its fields that have flags.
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
            parameters.append(_scenario_file_parameter(as_flag="file" in left_out))

    @functools.wraps(command)
    def call(typed: typer.Context, **values: Any) -> None:
        def came_from(key: str | None, where: str) -> bool:
            source = typed.get_parameter_source(key or "")
            return source is not None and source.name == where

        def origin(key: str) -> str:
            """The flag or variable that set a key, for error messages."""
            return _variable(key) if came_from(key, "ENVIRONMENT") else _dashed(key)

        _typed_flags.set(
            [p.opts[0] for p in typed.command.params if came_from(p.name, "COMMANDLINE")]
        )
        for name, (model, fields) in models.items():
            given = _take_given(model, fields, values)
            if model is Scenario:
                from ca3nony.results.scenario_file import resolve

                given |= {key: str(values[own]) for own, key in _SET_KEYS if values.get(own)}
                scenario = resolve(values.pop("file"), given, origin)
                if values.get("vary"):  # Each point of the grid is checked, with its own values.
                    scenario = playable.seeded(playable.with_files(scenario, tell), tell)
                elif "episodes" in fields:  # A command without that flag completes it by itself.
                    scenario = playable.checked(scenario, tell)
                values[name] = scenario
            else:
                values[name] = model.of(given, origin)
        try:
            command(**values)
        except KeyboardInterrupt:
            raise Ca3nonyError("interrupted") from None

    call.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return call


def _take_given(
    model: type[Settings], fields: Iterable[str], values: dict[str, Any]
) -> dict[str, Any]:
    """Remove a model's flags from `values`, and return those that the user set.

    A password has no flag, so it comes from the environment.
    """
    flags = {key: values.pop(key) for key in fields}
    given = {key: value for key, value in flags.items() if value not in (None, [])}
    password = os.environ.get("CA3NONY_PASSWORD")
    if password and "password" in model.model_fields:
        given["password"] = password
    return given


def _scenario_file_parameter(*, as_flag: bool) -> inspect.Parameter:
    """The scenario file is an argument, or a flag if the command's arguments are something else."""
    shape: dict[str, Any] = {"metavar": "SCENARIO.toml", "help": "Values for the game's flags."}
    info = option("--scenario", **shape) if as_flag else typer.Argument(**shape)
    annotation = Annotated[Path | None, info]
    return inspect.Parameter("file", _KEYWORD, default=None, annotation=annotation)


def _with_flags(model: type[Settings], left_out: Collection[str]) -> dict[str, FieldInfo]:
    """The fields that get a flag: those that have a description and are not left out."""
    fields = model.model_fields.items()
    return {name: field for name, field in fields if field.description and name not in left_out}


def _flag(name: str, field: FieldInfo, panel: str | None) -> inspect.Parameter:
    """The Typer parameter for one field. The model validates it, so to Typer any value is text."""
    is_switch = field.default is False
    kind: Any
    if is_switch:
        kind = bool | None
    elif field.default in ({}, ()) and name != "resource_names":  # The flag may be repeated.
        kind = list[str] | None
    else:
        kind = str | None
    info = option(
        _dashed(name),
        _help_of(name, field),
        metavar="" if is_switch else _metavar(field),
        rich_help_panel=panel,
    )
    return inspect.Parameter(name, _KEYWORD, default=None, annotation=Annotated[kind, info])


def _help_of(name: str, field: FieldInfo) -> str:
    """A field's description, followed by its default if it has one worth showing."""
    default = field.default
    if default in (None, {}, ()) or default is False or name in _NO_FIXED_DEFAULT:
        return field.description or ""
    shown = f"{default:.4g}" if isinstance(default, float) else str(default)
    unit = "s" if default and _metavar(field) == "TIME" else ""
    return f"{field.description} Default: {shown}{unit}."


def _metavar(field: FieldInfo) -> str:
    if typing.get_origin(field.annotation) is Literal:
        return "|".join(typing.get_args(field.annotation))
    if any(getattr(mark, "func", None) is seconds for mark in field.metadata):
        return "TIME"
    kinds: dict[object, str] = {int: "N", float: "X", Path | None: "FILE"}
    return kinds.get(field.annotation, "TEXT")
