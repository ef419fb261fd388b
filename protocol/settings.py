"""Values that users type, as flags, variables or TOML, with errors that fit on one line."""

import difflib
import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from ca3nony.protocol.errors import InputError

_UNITS_S = {"": 1, "ms": 1e-3, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


def _not_boolean(value: object) -> object:
    """Refuse true and false, which pydantic would take for 1 and 0."""
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


def seconds(value: object) -> object:
    """Turn `50ms`, `2s`, `30m` or `1h` into seconds. A bare number is seconds already."""
    if not isinstance(value, str):
        return _not_boolean(value)
    found = re.fullmatch(r"\s*(-?(?:\d+\.?\d*|\.\d+))\s*([a-z]*)\s*", value)
    if not found or found[2] not in _UNITS_S:
        raise ValueError("should be a length of time, such as 50ms, 2s or 30m")
    return float(found[1]) * _UNITS_S[found[2]]


def as_counts(value: object) -> object:
    """Turn `["bully=1"]` into `{"bully": 1}`."""
    if not isinstance(value, list | tuple):
        return value
    counts: dict[str, int] = {}
    for item in value:
        name, _, count = str(item).rpartition("=")
        if not name or not count.isdecimal():
            raise ValueError("should be NAME=COUNT, such as bully=1")
        counts[name] = counts.get(name, 0) + int(count)
    return counts


def as_tables(value: object, example: str) -> object:
    """Turn `["drop=0.1,crash=2"]`, or one table, into a list of tables."""
    items = value if isinstance(value, list | tuple) else [value]
    try:
        return [
            dict(pair.strip().split("=") for pair in item.split(","))
            if isinstance(item, str)
            else item
            for item in items
        ]
    except ValueError:
        raise ValueError(f"should be KEY=VALUE,..., such as {example}") from None


def as_names(value: object) -> object:
    """Turn `"north,south"` into a list."""
    return [name.strip() for name in value.split(",")] if isinstance(value, str) else value


Integer = Annotated[int, BeforeValidator(_not_boolean)]
Number = Annotated[float, BeforeValidator(_not_boolean)]
Seconds = Annotated[float, BeforeValidator(seconds)]


class Settings(BaseModel):
    """A frozen model of values that a user gave. Unknown keys are refused."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @classmethod
    def of(cls, values: Mapping[str, Any], origin: Callable[[str], str] = str) -> Self:
        """Validate `values`, or raise InputError.

        `origin` maps a key to where the user gave it, such as `--agents`.
        """
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            first = error.errors()[0]
        cause = first["msg"].removeprefix("Value error, ").removeprefix("Input ")
        if not first["loc"]:
            raise InputError(cause)
        path = [str(level) for level in first["loc"] if not isinstance(level, int)]
        where = ".".join([origin(path[0]), *path[1:]])
        if first["type"] != "extra_forbidden":
            given = "" if isinstance(first["input"], dict) else f", not {first['input']!r:.60}"
            raise InputError(f"{where}: {cause}{given}")
        hint = ""
        if len(path) == 1 and (similar := difflib.get_close_matches(path[0], cls.model_fields, 1)):
            hint = f"; did you mean {similar[0]}?"
        raise InputError(f"{where}: unknown key{hint}")
