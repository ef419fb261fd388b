"""Turns a spec, which is text of the form `NAME,key=value`, into a strategy.

`load` is for text that the user typed, and may run the user's code. `built_in` is for text that
came over the broker, and never does.
"""

import importlib
import importlib.util
import inspect
import json
import re
import sys
import traceback
import zlib
from collections.abc import Collection, Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import PydanticUserError, TypeAdapter, ValidationError

from ca3nony.agents.strategies.aloha import Aloha
from ca3nony.agents.strategies.bandits import Cexp3, Exp3, Exp4, Exp4p
from ca3nony.agents.strategies.brisk import Brisk
from ca3nony.agents.strategies.choosy import Choosy
from ca3nony.agents.strategies.courteous import Backoff, Courteous
from ca3nony.agents.strategies.deviants import Bully, Freeloader, Hoarder
from ca3nony.agents.strategies.neighbourly import Neighbourly
from ca3nony.agents.strategies.patient import Patient
from ca3nony.agents.strategies.slotted import Eca, Lmac, Scfl
from ca3nony.agents.strategy import Strategy
from ca3nony.protocol.errors import InputError, StrategyError

ENTRY_POINTS = "ca3nony.strategies"
_FILE_MODULE_PREFIX = "_ca3nony_strategy_"

BUILT_IN: dict[str, type[Strategy]] = {
    "courteous": Courteous,
    "patient": Patient,
    "brisk": Brisk,
    "choosy": Choosy,
    "neighbourly": Neighbourly,
    "backoff": Backoff,
    "lmac": Lmac,
    "scfl": Scfl,
    "eca": Eca,
    "aloha": Aloha,
    "bully": Bully,
    "freeloader": Freeloader,
    "hoarder": Hoarder,
    "exp3": Exp3,
    "cexp3": Cexp3,
    "exp4": Exp4,
    "exp4p": Exp4p,
}

Classes = Mapping[str, type[Strategy]]
StrategyLike = str | type[Strategy] | Strategy | partial[Strategy]
"""A spec, a class, or a class with parameters: as an instance to copy, or a `functools.partial`."""


@dataclass(frozen=True)
class Recipe:
    """A strategy's class with its parameters, from which each seat gets its own instance."""

    spec: str
    kind: type[Strategy]
    parameters: Mapping[str, Any]
    prototype: Strategy | None = None

    def make(self) -> Strategy:
        """A new instance: a copy of the `prototype`, or else the class called with parameters."""
        try:
            return (
                self.kind(**self.parameters) if self.prototype is None else deepcopy(self.prototype)
            )
        except InputError:
            raise
        except Exception as error:
            raise failure(f"strategy {self.spec} failed to start", error) from error


def failure(what: str, error: BaseException) -> StrategyError:
    """An error that shows the frames of the user's code, without ours above them."""
    frames = error.__traceback__
    while frames and frames.tb_frame.f_globals.get("__name__", "").startswith(
        ("ca3nony.", "importlib")
    ):
        frames = frames.tb_next
    lines = traceback.format_exception(type(error), error, frames)
    return StrategyError(f"{what}:\n{''.join(lines).rstrip()}")


def split(spec: str) -> tuple[str, dict[str, str]]:
    """Split a spec into its name and its parameters, whose values stay text."""
    name, *rest = re.split(r",\s*([A-Za-z_]\w*)=", spec)
    return name.strip(), dict(zip(rest[::2], rest[1::2], strict=True))


def anchored(spec: str, folder: Path) -> str:
    """The same spec, with a relative file taken to be in `folder`."""
    file = split(spec)[0].rpartition(":")[0]
    return spec.replace(file, str(folder / file), 1) if file.endswith(".py") else spec


def built_in(spec: str) -> Recipe:
    """The recipe for a spec from the broker, which may name only a built-in strategy."""
    name, parameters = split(spec)
    if name not in BUILT_IN:
        raise InputError(
            f"the clock plans the strategy {name!r} for this agent, and a name from the broker "
            "never loads code; start the agent with --strategy"
        )
    return _parse_recipe(spec, BUILT_IN[name], parameters)


def check_planned(spec: str) -> None:
    """Check a spec that a clock plans. A file or a module is left for the agents to find."""
    if ":" not in split(spec)[0]:
        load(spec)


def load(spec: str, classes: Classes | None = None) -> Recipe:
    """The recipe for a spec that the user gave. One instance is made, to show errors early.

    The name is looked up in `classes`, among the built-in strategies, and then as an entry point,
    `file.py:Class` or `module:Class`.
    """
    name, parameters = split(spec)
    kind = (classes or {}).get(name) or BUILT_IN.get(name) or _find_class(name)
    recipe = _parse_recipe(spec, _checked_class(kind, name), parameters)
    recipe.make()
    return recipe


def recipe_for(given: StrategyLike, taken: Collection[str] = ()) -> Recipe:
    """The recipe for a spec, a class, an instance or a partial.

    Any but a spec is given a spec that shows its parameters. Primes are added to the name until it
    is not a built-in one, and the spec is not in `taken`.
    """
    if isinstance(given, str):
        return load(given)
    prototype = given if isinstance(given, Strategy) else None
    found: object = given
    if isinstance(given, partial):
        found = given.func
    elif prototype:
        found = type(given)
    kind = _checked_class(found, getattr(found, "__name__", repr(found)))
    signature = inspect.signature(kind)
    parameters = {}
    if isinstance(given, partial):
        try:
            parameters = signature.bind_partial(*given.args).arguments | given.keywords
        except TypeError as error:
            raise InputError(f"strategy {kind.__name__}: {error}") from None
    known = {
        key: getattr(prototype, key) for key in signature.parameters if hasattr(prototype, key)
    }
    shown = "".join(f",{key}={value}" for key, value in (parameters or known).items())
    name = kind.__name__
    while name in BUILT_IN or f"{name}{shown:.200}" in taken:
        name += "'"
    recipe = Recipe(f"{name}{shown:.200}", kind, parameters, prototype)
    recipe.make()
    return recipe


def _checked_class(kind: object, name: str) -> type[Strategy]:
    """Return `kind` if it is a subclass of `Strategy` with plain methods, or raise InputError."""
    if not (isinstance(kind, type) and issubclass(kind, Strategy)):
        raise InputError(f"strategy {name}: not a subclass of ca3nony.Strategy")
    for method in (
        "begin",
        "act",
        "learn",
        "next_access",
        "ignores_busy",
        "first_access_next_episode",
    ):
        function = getattr(kind, method)
        tests = inspect.iscoroutinefunction, inspect.isasyncgenfunction, inspect.isgeneratorfunction
        if any(test(function) for test in tests):
            raise InputError(
                f"strategy {name}: {method} is async or a generator, so its body would never run; "
                "make it a plain method"
            )
    return kind


def load_all(specs: Iterable[str], classes: Classes | None = None) -> dict[str, Recipe]:
    return {spec: load(spec, classes) for spec in specs}


def pickled(value: object) -> bytes:
    """Pickle a value for another of our processes.

    That process cannot import a class from a strategy file or a script, so those go by value.
    """
    import cloudpickle

    for name, module in list(sys.modules.items()):
        if name.startswith(_FILE_MODULE_PREFIX):
            cloudpickle.register_pickle_by_value(module)
    return bytes(cloudpickle.dumps(value))


def _find_class(name: str) -> object:
    """Load what an entry point's name, `file.py:Class` or `module:Class` refers to."""
    source, _, attribute = name.rpartition(":")
    try:
        if not source:
            return _load_entry_point(name)
        module = _import_file(Path(source)) if source.endswith(".py") else _import_module(source)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise failure(f"strategy {name} failed to load", error) from error
    if not hasattr(module, attribute):
        raise InputError(f"strategy {name}: {source} has no class {attribute!r}")
    return getattr(module, attribute)


def _load_entry_point(name: str) -> object:
    from importlib.metadata import entry_points

    installed = entry_points(group=ENTRY_POINTS)
    if name not in installed.names:
        known = ", ".join([*BUILT_IN, *sorted(installed.names)])
        raise InputError(f"unknown strategy {name!r}; use {known}, file.py:Class or module:Class")
    return installed[name].load()


def _import_module(name: str) -> object:
    _append_to_sys_path(Path.cwd())
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if error.name and f"{name}.".startswith(f"{error.name}."):
            raise InputError(
                f"strategy module {name!r} is not installed or in this folder"
            ) from None
        raise


def _import_file(path: Path) -> object:
    if not path.is_file():
        raise InputError(f"strategy file {path} does not exist")
    path = path.resolve()
    # The module gets a name of our own, so that a file called random.py replaces nothing.
    name = f"{_FILE_MODULE_PREFIX}{zlib.crc32(bytes(path)):08x}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None and spec.loader is not None
    _append_to_sys_path(path.parent)
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _append_to_sys_path(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.append(str(folder))


def _parse_recipe(spec: str, kind: type[Strategy], texts: dict[str, str]) -> Recipe:
    """Hold a spec's parameters against the class's signature, and convert their values."""
    signature = inspect.signature(kind)
    try:
        signature.bind(**texts)
    except TypeError as error:
        takes = ", ".join(signature.parameters) or "no parameters"
        raise InputError(f"strategy {spec}: {error}; it takes {takes}") from None
    values = {}
    for key, text in texts.items():
        try:
            values[key] = _parse_parameter(text, signature.parameters.get(key))
        except ValidationError as error:
            cause = error.errors()[0]["msg"].removeprefix("Input ")
            raise InputError(f"strategy {spec}: {key} {cause}") from None
    return Recipe(spec, kind, values)


def _parse_parameter(text: str, parameter: inspect.Parameter | None) -> object:
    """Read a parameter as JSON if it is JSON, and hold it to its annotation if that can be done."""
    annotation = parameter.annotation if parameter else inspect.Parameter.empty
    if annotation in (str, "str"):
        return text
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        value = text
    try:
        return TypeAdapter(annotation).validate_python(value)
    except PydanticUserError:
        return value
