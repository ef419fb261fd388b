"""The reference page for the Python API, made from its signatures and docstrings."""

import inspect
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from importlib import import_module
from typing import Any

from markdown_text import table
from sphinx.errors import PycodeError
from sphinx.pycode import ModuleAnalyzer

import ca3nony

_INTRODUCTION = """\
# Python API

```python
import ca3nony

summary = ca3nony.simulate(agents=12, resources=4, mix={"bully": 1})
print(summary.utilization, summary.digest)
```

This page lists the whole public API. Any other name may change between releases.
[Use it from Python](../guides/python.md) says what the functions have in common."""
# The names in `ca3nony.__all__`, by the section that has them.
SECTIONS = {
    "Play a game": "simulate run arun Scenario Summary",
    "Join a game from your own program": "connect_agent ConnectedAgent Lease Agreement "
    "connect_authority ConnectedAuthority Outcome Holding",
    "Write a strategy": "Strategy Turn Feedback Hurry Action Access Monitor Yield Rest",
    "Run a study": "compare Comparison sweep SweepResult",
    "Answer from your own files": "negotiate NegotiationResult parking ParkingResult ParkingStudy "
    "wireless WirelessResult",
    "Test and inspect": "check Verdict export Export figures hunt HuntResult",
    "Errors": "Ca3nonyError InputError BrokerError NameTaken NoSuchResource RunEnded StrategyError",
}
MODULES = "strategies", "rl", "testing", "theory"
# These classes have their fields on pages of their own.
_ELSEWHERE = {"Scenario": "scenario.md", "Summary": "summary.md"}
# The commands use these members of the results, and a program has no need of them.
_FOR_COMMANDS = {"exit_status", "has_meaning", "save", "shown", "standings"}
_LINE_LENGTH = 100


def page() -> Iterator[str]:
    yield _INTRODUCTION
    for title, names in SECTIONS.items():
        yield f"## {title}"
        for name in names.split():
            yield from _entry(name, getattr(ca3nony, name))
    for module in (import_module(f"ca3nony.{name}") for name in MODULES):
        summary, _, _ = (module.__doc__ or "").partition("\n\n")
        yield from (f"## {module.__name__}", summary)
        has_strategies = module.__name__ == "ca3nony.strategies"
        for name in module.__all__:
            yield from _entry(name, getattr(module, name), is_a_strategy=has_strategies)


def field_docs(kind: type) -> dict[str, str]:
    """The string that follows each attribute in the source of a class or of its bases."""
    found = {}
    for base in _own_classes(kind)[::-1]:
        with suppress(PycodeError):
            docs = ModuleAnalyzer.for_module(base.__module__).find_attr_docs()
            for (owner, name), lines in docs.items():
                if owner == base.__name__:
                    found[name] = " ".join(" ".join(lines).split())
    return found


def _entry(name: str, thing: Any, *, is_a_strategy: bool = False) -> Iterator[str]:
    yield f"### {name}"
    if inspect.isclass(thing):
        if is_a_strategy:
            yield _signature_block(name, thing.__init__)
        yield inspect.cleandoc(thing.__doc__ or "")
        if name in _ELSEWHERE:
            yield f"[Its fields]({_ELSEWHERE[name]}) have a page of their own."
        elif not is_a_strategy:
            yield from _members(thing)
    elif inspect.isfunction(function := inspect.unwrap(thing)):
        yield from (_signature_block(name, function), inspect.getdoc(function) or "")
    else:
        yield f"`{name} = {_plain(repr(thing))}`"


def _members(kind: type) -> Iterator[str]:
    """A table of the members that have a docstring, and a list of those whose name says it all."""
    docs = field_docs(kind)
    shown: dict[str, str] = {}
    for base in _own_classes(kind)[::-1]:
        shown |= {name: name for name in _assigned_in(base)}
        for name, annotation in inspect.get_annotations(base).items():
            shown[name] = f"{name}: {_plain(inspect.formatannotation(annotation))}"
        for name, member in vars(base).items():
            if isinstance(member, property | cached_property):
                shown[name], docs[name] = name, inspect.getdoc(member) or ""
            elif inspect.isfunction(member):
                prefix = "await " if inspect.iscoroutinefunction(member) else ""
                shown[name] = f"{prefix}{name}({', '.join(_parameters(member))})"
                docs[name] = inspect.getdoc(getattr(kind, name)) or ""
    public = [name for name in shown if not name.startswith("_") and name not in _FOR_COMMANDS]
    if rows := [(f"`{shown[name]}`", docs[name]) for name in public if docs.get(name)]:
        yield table(("member", "meaning"), rows)
    if plain := [f"`{shown[name]}`" for name in public if not docs.get(name)]:
        yield f"It {'also has' if rows else 'has'} {', '.join(plain)}."


def _assigned_in(kind: type) -> list[str]:
    """The attributes that a class's own `__init__` sets."""
    with suppress(KeyError, OSError, TypeError):
        return re.findall(r"self\.(\w+)(?:: .*?)? = ", inspect.getsource(vars(kind)["__init__"]))
    return []


def _own_classes(kind: type) -> list[type]:
    return [base for base in kind.__mro__ if base.__module__.startswith("ca3nony")]


def _signature_block(name: str, function: Any) -> str:
    prefix = "await " if inspect.iscoroutinefunction(function) else ""
    returned = inspect.signature(function).return_annotation
    is_shown = returned not in (None, inspect.Signature.empty)
    suffix = f" -> {_plain(inspect.formatannotation(returned))}" if is_shown else ""
    parameters = _parameters(function)
    text = f"{prefix}{name}({', '.join(parameters)}){suffix}"
    if len(text) > _LINE_LENGTH:
        lines = "".join(f"    {parameter},\n" for parameter in parameters)
        text = f"{prefix}{name}(\n{lines}){suffix}"
    return f"```text\n{text}\n```"


def _parameters(function: Any) -> list[str]:
    """Each parameter as it is written in the source, with a `*` before the keyword-only ones."""
    shown: list[str] = []
    for parameter in inspect.signature(function).parameters.values():
        if parameter.kind is parameter.KEYWORD_ONLY and not any(it[0] == "*" for it in shown):
            shown.append("*")
        if parameter.name != "self":
            shown.append(_plain(str(parameter)))
    return shown


def _plain(text: str) -> str:
    """An annotation as a reader would write it: with no modules, quotes or pydantic's bounds."""
    text = re.sub(r"ForwardRef\('(.*?)'\)|(?:^|(?<=: ))['\"](.*)['\"](?=$| =)", r"\1\2", text)
    text = re.sub(r"\b(?:[a-z_][a-z0-9_]*\.)+(?=[A-Za-z])", "", text)
    text = re.sub(r"Annotated\[(\w+), .*\)\]", r"\1", text)
    text = re.sub(r"Optional\[(.*)\]", r"\1 | None", text)
    return re.sub(r": \*<class '\w+'>|~", "", text)
