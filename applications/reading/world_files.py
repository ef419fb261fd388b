"""Reads the files that a scenario names into it, so that whoever has the scenario has them."""

from pathlib import Path
from typing import Any

from ca3nony.applications.reading.preferences import read_preferences
from ca3nony.applications.reading.radio.traces import TraceChoices, read_trace
from ca3nony.applications.reading.table import Hints
from ca3nony.protocol import limits
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.scenario import DRAWN, Scenario
from ca3nony.results import scenario_file


def with_files(scenario: Scenario) -> tuple[Scenario, list[str]]:
    """With notes on how they were read. A file sets what the scenario leaves open of N and R."""
    values, notes = scenario.model_dump(exclude_unset=True), list[str]()
    if isinstance(measured := scenario.trace, str):
        if (trace := scenario_file.attached(Path(measured), "trace")) is None:
            trace = _trace(Path(measured), notes)
        values = shaped_by_trace(values, trace["busy"])
    if isinstance(file := scenario.preferences, str) and file not in DRAWN:
        if not Path(file).exists() and not Path(file).suffix:
            raise InputError(f"preferences: should be uniform, distance or a file, not {file!r}")
        joining = scenario.seats - scenario.agents
        if (table := scenario_file.attached(Path(file), "preferences")) is None:
            seats = scenario.seats if "agents" in values else None
            given = scenario.resource_names or values.get("resources")
            read = read_preferences(Path(file), Hints(), seats, given)
            table, values = read.utilities.model_dump(), _named(values, read.resources)
            notes += [f"{file}: {note}" for note in read.notes]
        shape = {"agents": len(table["rows"]) - joining, "resources": len(table["rows"][0])}
        values = shape | values | {"preferences": table}
    return Scenario.of(values), notes


def shaped_by_trace(values: dict[str, Any], busy: dict[str, Any]) -> dict[str, Any]:
    if (resources := values.get("resources", len(busy))) != len(busy):
        raise InputError(f"resources is {resources}, but the trace has {len(busy)} channels")
    return _named(values, [*busy]) | {"resources": resources, "trace": {"busy": busy}}


def _named(values: dict[str, Any], names: list[str]) -> dict[str, Any]:
    usable = names and all(len(name) <= limits.MAX_RESOURCE_NAME_LENGTH for name in names)
    return {"resource_names": names} | values if usable else values


def _trace(path: Path, notes: list[str]) -> dict[str, Any]:
    try:
        read = read_trace(path, Hints(), TraceChoices())
    except InputError as error:
        cure = "; `ca3nony wireless` has that flag, and leaves a trace.json that any command takes"
        raise InputError(f"{error}{cure * (' --' in str(error))}") from None
    taken = ", ".join(f"{role} from {name!r}" for role, name in read.columns.items())
    skipped = [f"skipped {len(lines):,} rows with {cause}" for cause, lines in read.skipped.items()]
    notes += [f"{path}: {note}" for note in (taken, *read.notes, *skipped) if note]
    return {"busy": read.busy}
