"""`negotiate`, `parking` and `wireless`.

Their `options` are scenario keys, and the keys of a connection if there is a `broker`.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Literal

from ca3nony.api.preparing import PathLike, ScenarioLike, path_of, prepare, take_endpoint
from ca3nony.applications import answers
from ca3nony.applications.answers import NegotiationResult, ParkingResult
from ca3nony.applications.negotiation import Setup
from ca3nony.applications.reading.names import read_names
from ca3nony.applications.reading.stays import Choices, read_stays
from ca3nony.applications.reading.table import Hints
from ca3nony.protocol import limits
from ca3nony.protocol.errors import InputError
from ca3nony.results.folder import ResultFolder

Names = int | PathLike | Iterable[str]


def negotiate(
    agents: Names,
    resources: Names,
    *,
    scenario: ScenarioLike = None,
    broker: str | None = None,
    run: str | None = None,
    max_slots: int | None = None,
    out: PathLike | None = None,
    agent_column: str | None = None,
    resource_column: str | None = None,
    encoding: str | None = None,
    **options: object,
) -> NegotiationResult:
    """Play until the agents agree. Each of the two is a count, a list of names, or a file."""
    folder, hints = ResultFolder(path_of(out), "negotiate"), Hints(encoding)
    who, _ = read_names(agents, "agent", limits.MAX_AGENTS, hints, agent_column)
    what, _ = read_names(resources, "resource", limits.MAX_RESOURCES, hints, resource_column)
    result = answers.negotiate(_setup(scenario, broker, run, max_slots, options), who, what)
    if out is not None:
        result.save(folder)
    return result


def parking(
    log: PathLike,
    bays: int,
    *,
    turn: str = "30m",
    scenario: ScenarioLike = None,
    broker: str | None = None,
    run: str | None = None,
    max_slots: int | None = None,
    out: PathLike | None = None,
    where: Mapping[str, object] | None = None,
    arrival: str | None = None,
    departure: str | None = None,
    duration: str | None = None,
    duration_unit: Literal["ms", "s", "min", "h", "d"] | None = None,
    vehicle: str | None = None,
    day_first: bool | None = None,
    timezone: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    encoding: str | None = None,
    **options: object,
) -> ParkingResult:
    """Let the vehicles in a log share bays by negotiation, beside two central policies."""
    folder, turn_ms = ResultFolder(path_of(out), "parking"), answers.milliseconds(turn)
    setup = _setup(scenario, broker, run, max_slots, options)
    choices = Choices(arrival, departure, duration, duration_unit, vehicle, _filters(where))
    stays = read_stays(Path(log), Hints(encoding, day_first, timezone, decimal), choices)
    result = answers.parking(setup, stays, bays, turn_ms, lambda _: None)
    if out is not None:
        result.save(folder)
    return result


def _filters(where: Mapping[str, object] | None) -> list[str]:
    if not isinstance(where or {}, Mapping):
        raise InputError("where: should be a mapping, such as {'Site': 'north'}")
    return [f"{column}={value}" for column, value in (where or {}).items()]


def _setup(
    scenario: ScenarioLike,
    broker: str | None,
    run: str | None,
    max_slots: int | None,
    options: dict[str, object],
) -> Setup:
    endpoint = take_endpoint(broker, options)
    if broker is None and (run is not None or endpoint.model_fields_set):
        raise InputError("run, and the keys of a connection, need a broker")
    name = run and limits.checked_name(run, "run")
    return Setup(*prepare(scenario, options), endpoint.if_named(), name, max_slots)
