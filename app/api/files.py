"""The functions `negotiate`, `parking` and `wireless`, which work from the user's own files.

Their `options` are scenario keys and, if there is a `broker`, connection settings.
"""

import tempfile
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, Literal, overload

from ca3nony.api import playable
from ca3nony.api.preparing import PathLike, ScenarioLike, Strategies, path_of, take_endpoint
from ca3nony.applications import answers, parking_answers
from ca3nony.applications import wireless as radio
from ca3nony.applications.answers import NegotiationResult
from ca3nony.applications.negotiation import Setup
from ca3nony.applications.parking_answers import Bays, ParkingResult, ParkingStudy
from ca3nony.applications.reading.names import read_names
from ca3nony.applications.reading.options import Hints
from ca3nony.applications.reading.radio.traces import TraceChoices
from ca3nony.applications.reading.stays import Choices, read_stays
from ca3nony.applications.wireless import WirelessResult
from ca3nony.broker.endpoint import Endpoint
from ca3nony.launcher import detached
from ca3nony.protocol import limits
from ca3nony.protocol.errors import InputError
from ca3nony.results.folder import ResultFolder, RunFolder

Names = int | PathLike | Iterable[str]


def negotiate(
    agents: Names | None = None,
    resources: Names = 4,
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
    """Play until the agents agree on who uses which resource, and when.

    `agents` and `resources` are each a count, a list of names, or a file. A `topology` that has
    names can stand in for `agents`.
    """
    folder = ResultFolder(path_of(out), "negotiate")
    hints = Hints(encoding)
    agents_read = None
    if agents is not None:
        agents_read = read_names(agents, "agent", limits.MAX_AGENTS, hints, agent_column)
    resources_read = read_names(resources, "resource", limits.MAX_RESOURCES, hints, resource_column)
    strategies = Strategies()
    endpoint = _named_endpoint(broker, run, options)
    game, agent_names, resource_names, _ = answers.with_files(
        strategies.resolve(scenario, options), agents_read, resources_read, hints
    )
    setup = Setup(game, strategies.load(game.strategies), endpoint, run, max_slots)
    result = answers.negotiate(setup, agent_names, resource_names)
    if out is not None:
        result.save(folder)
    return result


@overload
def parking(log: PathLike, bays: int, *, by: None = None, **options: Any) -> ParkingResult: ...
@overload
def parking(log: PathLike, bays: Bays = None, **options: Any) -> ParkingStudy: ...
def parking(
    log: PathLike,
    bays: Bays = None,
    *,
    turn: str = "30m",
    by: str | None = None,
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
    direction: str | None = None,
    max_stay: str | None = None,
    charging: str | None = None,
    energy: str | None = None,
    power: float | None = None,
    day_first: bool | None = None,
    timezone: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    encoding: str | None = None,
    time_format: str | None = None,
    duration_format: str | None = None,
    **options: Any,
) -> ParkingResult | ParkingStudy:
    """Let the vehicles in a log share bays by negotiation, beside central policies.

    With several numbers of `bays`, none, or `by`, it gives a `ParkingStudy`.
    """
    folder = ResultFolder(path_of(out), "parking")
    turn_ms = parking_answers.turn_length_ms(turn)
    strategies = Strategies()
    endpoint = _named_endpoint(broker, run, options)
    game = strategies.resolve(scenario, options)
    setup = Setup(game, strategies.load(game.strategies), endpoint, run, max_slots)
    cap_ms = None if max_stay is None else parking_answers.milliseconds(max_stay, "max_stay")
    choices = Choices(
        arrival=arrival,
        departure=departure,
        duration=duration,
        duration_unit=duration_unit,
        vehicle=vehicle,
        where=_filters(where),
        by=by,
        max_stay_ms=cap_ms,
        charging=charging,
        energy=energy,
        power=power,
        direction=direction,
    )
    hints = Hints(encoding, day_first, timezone, decimal, time_format, duration_format)
    stays = read_stays(Path(log), hints, choices)
    if isinstance(bays, Iterator):  # An iterator could be read only once.
        bays = list(bays)
    result = parking_answers.parking(setup, stays, bays, turn_ms, lambda _: None)
    if out is not None:
        result.save(folder)
    return result


def wireless(
    trace: PathLike | None = None,
    *,
    channels: int | None = None,
    episodes: int | None = None,
    warm_up: int | None = None,
    runs: int = 1,
    scenario: ScenarioLike = None,
    broker: str | None = None,
    run: str | None = None,
    out: PathLike | None = None,
    where: Mapping[str, object] | None = None,
    time: str | None = None,
    channel: str | None = None,
    busy: str | None = None,
    level: str | None = None,
    threshold: float | None = None,
    active: str | None = None,
    delivery: str | None = None,
    any_bin: bool = False,
    time_format: str | None = None,
    day_first: bool | None = None,
    timezone: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    encoding: str | None = None,
    **options: object,
) -> WirelessResult:
    """Let stations share channels, beside slotted ALOHA and an ideal TDMA."""
    results = ResultFolder(path_of(out), "wireless")
    strategies = Strategies()
    endpoint = _named_endpoint(broker, run, options)
    hints = Hints(encoding, day_first, timezone, decimal, time_format)
    choices = TraceChoices(
        time, channel, busy, level, threshold, channels, _filters(where), active, delivery, any_bin
    )
    overrides = {key: value for key, value in (("trace", trace), ("resources", channels)) if value}
    given = strategies.resolve(scenario, options | overrides)
    game, reading = radio.preset(given, episodes, warm_up, path_of(trace), hints, choices)
    setup = Setup(playable.checked(game), strategies.load(game.strategies), endpoint, run)
    with tempfile.TemporaryDirectory() as scratch:
        folder = RunFolder.at(Path(scratch if out is None else out))
        job = partial(radio.wireless, setup, runs, folder, reading, detached.follow_caller)
        result = detached.call(job)
    if out is not None:
        result.save(results)
    return result


def _filters(where: Mapping[str, object] | None) -> list[str]:
    """Turn a `where` mapping into the COLUMN=VALUE strings that the `--where` flag takes."""
    if not isinstance(where or {}, Mapping):
        raise InputError("where: should be a mapping, such as {'Site': 'north'}")
    return [f"{column}={value}" for column, value in (where or {}).items()]


def _named_endpoint(
    broker: str | None, run: str | None, options: dict[str, object]
) -> Endpoint | None:
    """Remove the connection settings from `options`, and return the broker's endpoint, if any."""
    endpoint = take_endpoint(broker, options)
    if broker is None and (run is not None or endpoint.model_fields_set):
        raise InputError("run, and the keys of a connection, need a broker")
    if run is not None:
        limits.checked_name(run, "run")
    return endpoint.if_named()
