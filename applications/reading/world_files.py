"""Reads the files that a scenario names into it, so that it needs no files afterwards."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ca3nony.applications.reading.options import Hints, file_of
from ca3nony.applications.reading.preferences.file import read_preferences
from ca3nony.applications.reading.radio.traces import TraceChoices, read_trace
from ca3nony.applications.reading.topologies import read_topology
from ca3nony.protocol import limits
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.scenario import DRAWN, Scenario
from ca3nony.results import scenario_file


def with_files(scenario: Scenario) -> tuple[Scenario, list[str]]:
    """The scenario with its files' contents in place of their names, and notes on reading them.

    The files set the numbers of agents and resources, where the scenario leaves them open.
    """
    values = scenario.model_dump(exclude_unset=True)
    notes: list[str] = []
    if scenario.topology_file:
        scenario, notes = with_topology(scenario, Hints())
        values = {"agents": scenario.agents} | scenario.model_dump(exclude_unset=True)
    if isinstance(scenario.trace, str):
        trace = stored(Path(scenario.trace), "trace")
        if trace is None:
            trace = _trace(Path(scenario.trace), notes)
        values = shaped_by_trace(values, trace["busy"])
    file = scenario.preferences
    if isinstance(file, str) and file not in DRAWN:
        if not Path(file).exists() and not Path(file).suffix:
            raise InputError(f"preferences: should be uniform, distance or a file, not {file!r}")
        joining = scenario.seats - scenario.agents
        table = stored(Path(file), "preferences")
        if table is None:
            seats = scenario.seats if "agents" in values else None
            given = scenario.resource_names or values.get("resources")
            with _advice_for("preferences"):
                read = read_preferences(Path(file), Hints(), seats, given)
            table = read.utilities.model_dump()
            values = _named(values, read.resources)
            notes += [f"{file_of(file)}: {note}" for note in read.notes]
        shape = {"agents": len(table["rows"]) - joining, "resources": len(table["rows"][0])}
        values = shape | values | {"preferences": table}
    return Scenario.of(values), notes


def with_topology(scenario: Scenario, hints: Hints) -> tuple[Scenario, list[str]]:
    """The same for the topology alone."""
    if not scenario.topology_file:
        return scenario, []
    path = Path(scenario.topology_file)
    if not path.exists() and not path.suffix:
        raise InputError(f"topology: should be random or a file, not {str(path)!r}")
    notes: list[str] = []
    topology: object = stored(path, "topology")
    if topology is None:
        with _advice_for("topology"):
            topology, notes = read_topology(path, hints)
    read = Scenario.of(scenario.model_dump(exclude_unset=True) | {"topology": topology})
    return read, [f"{file_of(path)}: {note}" for note in notes]


def stored(path: Path, key: str) -> dict[str, Any] | None:
    """The value in a file that a run has left for this key, or None for any other file."""
    value = scenario_file.attached(file_of(path), key)
    if value is not None and file_of(path) != path:
        raise InputError(f"{file_of(path)}: it has been read already, so it takes no options")
    return value


@contextmanager
def _advice_for(key: str) -> Iterator[None]:
    """A reader's error may recommend a flag that only some commands have. Say what all take."""
    try:
        yield
    except InputError as error:
        if flag := re.search(rf" --(?!{key} )([a-z-]+)", str(error)):
            where = f"a flag may follow the file's name, as in --{key} FILE,{flag[1]}=VALUE"
            raise InputError(f"{error}; in any command, {where}") from None
        raise


def shaped_by_trace(values: dict[str, Any], busy: dict[str, Any]) -> dict[str, Any]:
    """A scenario's values with the trace `busy` added, and a resource for each of its channels."""
    if (resources := values.get("resources", len(busy))) != len(busy):
        raise InputError(f"resources is {resources}, but the trace has {len(busy)} channels")
    return _named(values, [*busy]) | {"resources": resources, "trace": {"busy": busy}}


def _named(values: dict[str, Any], names: list[str]) -> dict[str, Any]:
    """A scenario's values with these resource names, unless it has some or one is too long."""
    usable = names and all(len(name) <= limits.MAX_RESOURCE_NAME_LENGTH for name in names)
    return {"resource_names": names} | values if usable else values


def _trace(path: Path, notes: list[str]) -> dict[str, Any]:
    """Read a trace file into the value of a scenario's `trace`, and add to `notes`."""
    with _advice_for("trace"):
        read = read_trace(path, Hints(), TraceChoices())
    taken = ", ".join(f"{role} from {name!r}" for role, name in read.columns.items())
    skipped = [f"skipped {len(lines):,} rows with {cause}" for cause, lines in read.skipped.items()]
    notes += [f"{file_of(path)}: {note}" for note in (taken, *read.notes, *skipped) if note]
    return {"busy": read.busy}
