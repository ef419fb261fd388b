"""Scenarios as TOML files."""

import json
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from ca3nony.agents.loading import anchored
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.scenario import DRAWN, Scenario
from ca3nony.protocol.settings import Settings
from ca3nony.protocol.text import decode
from ca3nony.protocol.world.interference import Trace
from ca3nony.protocol.world.preferences import Utilities
from ca3nony.protocol.world.topology import RANDOM, Topology

_MAX_BYTES = 1_000_000
_ATTACHED: dict[str, type[Settings]] = {
    "trace": Trace,
    "preferences": Utilities,
    "topology": Topology,
}


def resolve(
    file: Path | None, overrides: Mapping[str, Any], origin: Callable[[str], str] = str
) -> Scenario:
    """The scenario in a file, if there is one, with the `overrides` replacing its values.

    `origin` names the source of an override, such as its flag, for an error message.
    """
    values = (read(file) if file else {}) | dict(overrides)
    return Scenario.of(values, lambda key: origin(key) if key in overrides else f"{file}: {key}")


def read(file: Path) -> dict[str, Any]:
    """The values in a scenario file, with its paths resolved against the file's own folder."""
    # A key may be spelled like its flag.
    values = {key.replace("-", "_"): value for key, value in read_toml(file).items()}
    return _anchor(values, file.resolve().parent)


def read_toml(file: Path) -> dict[str, Any]:
    """The values in a small TOML file of version 1, as any editor may have saved it."""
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
    return values


def dump(scenario: Scenario) -> str:
    """The scenario as TOML, which gives the same game from any working directory."""
    names = {key: f"{key}.json" for key in _attached_keys(scenario)}
    return tomli_w.dumps(portable(scenario).model_dump(exclude_none=True) | names)


def attachments(scenario: Scenario) -> dict[str, str]:
    """The text of the files that go beside `dump`'s, by name, such as the trace."""
    return {
        f"{key}.json": json.dumps({"format": f"ca3nony-{key}", "version": 1} | values) + "\n"
        for key, values in scenario.model_dump(include={*_attached_keys(scenario)}).items()
    }


def attached(path: Path, key: str) -> dict[str, Any] | None:
    """Read a file that `attachments` made for this key. Return None for any other file."""
    try:
        with path.open("rb") as file:
            if f'"ca3nony-{key}"'.encode() not in file.read(100):
                return None
        values = json.loads(path.read_bytes())
        if values.pop("format") and values.pop("version") > 1:
            raise InputError(f"{path} is from a later ca3nony; upgrade to read it")
        return _ATTACHED[key].of(values, lambda key: f"{path}: {key}").model_dump()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (json.JSONDecodeError, UnicodeError, KeyError, TypeError):
        raise InputError(f"{path} is damaged") from None


def _attached_keys(scenario: Scenario) -> list[str]:
    return [key for key, kind in _ATTACHED.items() if isinstance(getattr(scenario, key), kind)]


def portable(scenario: Scenario) -> Scenario:
    """The same scenario, with its paths resolved against the working directory."""
    return Scenario.of(_anchor(scenario.model_dump(), Path.cwd()))


def _anchor(values: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Resolve the paths of strategy files, and of the keys that name files, against `folder`."""
    if isinstance(strategy := values.get("strategy"), str):
        values["strategy"] = anchored(strategy, folder)
    for key in _ATTACHED:
        if isinstance(file := values.get(key), str) and file not in (*DRAWN, RANDOM):
            values[key] = str(folder / file)
    if isinstance(mix := values.get("mix"), dict):
        values["mix"] = {anchored(spec, folder): count for spec, count in mix.items()}
    elif isinstance(mix, list):
        values["mix"] = [anchored(str(item), folder) for item in mix]
    return values
