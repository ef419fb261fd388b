"""What a user may say about a file, to override what its reader would guess.

Some commands have a flag for each option. In every command, options may also follow the file's
name, as a strategy's parameters follow its name: `ranks.csv,agent=Team,best=low`.
"""

import os
import re
import typing
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, TypeVar

from pydantic import TypeAdapter, ValidationError

from ca3nony.protocol.errors import InputError

Choices = TypeVar("Choices")
_OPTION = re.compile(r",([a-z][a-z_-]*)=")


@dataclass
class Hints:
    """The options that any kind of file takes. Each reader has further ones of its own."""

    encoding: str | None = None
    day_first: bool | None = None
    timezone: str | None = None
    decimal: Literal["point", "comma"] | None = None
    time_format: str | None = None
    duration_format: str | None = None
    delimiter: Literal["comma", "semicolon", "tab", "bar", "space", "none"] | None = None
    sheet: str | None = None
    header: int | None = None
    """The number of the header's line, or 0 if there is none."""
    ignore: Sequence[str] = ()
    """Columns to read past. In a name, `*` stands for any text."""


def file_of(given: str | Path) -> Path:
    """The file that a name stands for, without the options that follow it."""
    text = str(given)
    if os.path.exists(text):  # noqa: PTH110 (pathlib raises an error for a very long name)
        return Path(text)
    return Path(_OPTION.split(text)[0])


def with_options(given: Path, hints: Hints, choices: Choices) -> tuple[Path, Hints, Choices]:
    """The file, and the two dataclasses with the options that follow its name put into them."""
    path = file_of(given)
    if path == given:
        return path, hints, choices
    _, *parts = _OPTION.split(str(given))
    targets: list[Any] = [hints, choices]
    kinds = [typing.get_type_hints(type(target)) for target in targets]
    for written, text in zip(parts[::2], parts[1::2], strict=True):
        name = written.replace("-", "_")
        at = next((at for at, known in enumerate(kinds) if name in known), None)
        if at is None:
            known = ", ".join(name for known in kinds[::-1] for name in known)
            raise InputError(f"{path}: there is no option {written!r} here; there are {known}")
        is_repeatable = kinds[at][name] == Sequence[str]
        value = [*getattr(targets[at], name), text] if is_repeatable else text
        try:
            value = TypeAdapter(kinds[at][name]).validate_python(value)
        except ValidationError as error:
            cause = error.errors()[0]["msg"].removeprefix("Input ")
            raise InputError(f"{path}: {written}={text}: it {cause}") from None
        targets[at] = replace(targets[at], **{name: value})
    return path, targets[0], targets[1]
