"""Scenarios as TOML files."""

import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from ca3nony.agents.loading import anchored
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.scenario import Scenario
from ca3nony.protocol.text import decode

_MAX_BYTES = 1_000_000


def resolve(
    file: Path | None, overrides: Mapping[str, Any], origin: Callable[[str], str] = str
) -> Scenario:
    """The scenario in a file, if any, with some values replaced."""
    values = (read(file) if file else {}) | dict(overrides)
    return Scenario.of(values, lambda key: origin(key) if key in overrides else f"{file}: {key}")


def read(file: Path) -> dict[str, Any]:
    try:
        with file.open("rb") as stream:
            data = stream.read(_MAX_BYTES + 1)
        if len(data) > _MAX_BYTES:
            raise InputError(f"{file}: over {_MAX_BYTES:,} bytes, so not a scenario")
        values = tomllib.loads(decode(data).replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}") from None
    except UnicodeError:
        raise InputError(f"{file}: not UTF-8 or UTF-16 text; save it as UTF-8") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{file}: not valid TOML: {error}") from None
    if isinstance(version := values.get("version"), int) and version > 1:
        raise InputError(f"{file} has format {version}, from a later ca3nony; upgrade to read it")
    # A key may be spelled like its flag.
    values = {key.replace("-", "_"): value for key, value in values.items()}
    return _anchor(values, file.resolve().parent)


def dump(scenario: Scenario) -> str:
    """Text that gives the same game wherever it is read."""
    return tomli_w.dumps(portable(scenario).model_dump(exclude_none=True))


def portable(scenario: Scenario) -> Scenario:
    return Scenario.of(_anchor(scenario.model_dump(), Path.cwd()))


def _anchor(values: dict[str, Any], folder: Path) -> dict[str, Any]:
    if isinstance(strategy := values.get("strategy"), str):
        values["strategy"] = anchored(strategy, folder)
    if isinstance(mix := values.get("mix"), dict):
        values["mix"] = {anchored(spec, folder): count for spec, count in mix.items()}
    elif isinstance(mix, list):
        values["mix"] = [anchored(str(item), folder) for item in mix]
    return values
