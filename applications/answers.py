"""What `negotiate` and `parking` come to, for the command line and for Python alike."""

import json
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ca3nony.applications.bays import Service
from ca3nony.applications.negotiation import Setup, negotiating
from ca3nony.applications.parking import Parking, park
from ca3nony.applications.reading.moments import text_of
from ca3nony.applications.reading.names import Names
from ca3nony.applications.reading.preferences import read_preferences
from ca3nony.applications.reading.stays import Log
from ca3nony.applications.reading.table import Hints
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.scenario import DRAWN, Scenario
from ca3nony.protocol.settings import seconds
from ca3nony.results.folder import ResultFolder
from ca3nony.results.tables import Row, Tabular, Verbatim
from ca3nony.simulation import installation

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Answer(Tabular):
    """It is stored as its table, its plot if it has one, and its JSON."""

    table_name = "schedule"
    plot_name = ""

    @property
    def figure(self) -> "Figure":
        installation.require("lab", "the plot")
        return self._draw()

    def json(self) -> str:
        """What the command prints with `--json`."""
        shown = {key: value for key, value in vars(self).items() if not key.startswith("_")}
        return json.dumps({"version": 1} | shown, default=asdict)

    def save(self, folder: ResultFolder) -> Path:
        """The numbers do not need the lab extra, so they are given without it."""
        drawn = self.plot_name and installation.installed("lab")
        figures = {self.plot_name: self.figure} if drawn else {}
        return folder.save({self.table_name: self.rows}, figures, self.json())

    def _draw(self) -> "Figure":
        raise InputError("this result has no plot")


@dataclass
class NegotiationResult(Answer):
    agents: int
    resources: int
    turns: int
    slots: int
    messages: int
    schedule: list[Row] = field(repr=False)
    """Each agent's resource and turn."""
    welfare: float | None = None
    """With preferences, the sum of the agents' utilities."""
    optimal_welfare: float | None = None
    welfare_loss: float | None = None
    _drawing: "partial[Figure] | None" = field(default=None, repr=False)

    @property
    def rows(self) -> list[Row]:
        return self.schedule

    def _draw(self) -> "Figure":
        return self._drawing() if self._drawing else super()._draw()


def negotiate(setup: Setup, who: Sequence[str], what: Sequence[str]) -> NegotiationResult:
    setup.scenario.refuse(["episodes"], "negotiate plays until all agree, or --max-slots")
    setup = setup.with_values(agents=len(who), resources=len(what))
    if worth := setup.scenario.utilities:
        installation.require("lab", "the optimal assignment")
    with negotiating(setup) as game:
        game.seat_everyone()
        turns = game.agree()
    held = sorted(
        (seat, turn, resource)
        for turn, row in enumerate(turns)
        for resource, seat in enumerate(row)
        if seat is not None
    )
    schedule: list[Row] = [{"agent": who[s], "resource": what[r], "turn": k} for s, k, r in held]
    result = NegotiationResult(len(who), len(what), len(turns), game.slots, game.messages, schedule)
    if worth:
        from ca3nony.applications import charts

        got = [worth.of(seat)[resource] for seat, _, resource in held]
        result.schedule = [{**row, "utility": u} for row, u in zip(schedule, got, strict=True)]
        result.welfare = sum(got)
        result.optimal_welfare = best = worth.optimum(
            range(len(who)), [*range(len(what))], len(turns)
        )
        result.welfare_loss = max(0, 1 - result.welfare / best) if best else 0
        pairs = [(seat, resource) for seat, _, resource in held]
        result.plot_name, result._drawing = (
            "assignment",
            partial(charts.assignment, worth, who, what, pairs),
        )
    return result


def with_preferences(
    scenario: Scenario, who: Names, what: Names, hints: Hints
) -> tuple[Scenario, list[str], list[str], list[str]]:
    """`choosy` then plays, unless another is named. A file names those that were only counted."""
    scenario.refuse(["resource_names"], "negotiate takes the names from --resources")
    values, notes = scenario.model_dump(exclude_unset=True), list[str]()
    agents, resources = who.names, what.names
    if isinstance(file := scenario.preferences, str) and file not in DRAWN:
        read = read_preferences(Path(file), hints, who.known, what.known)
        agents, resources, notes = read.agents or agents, read.resources or resources, read.notes
        values["preferences"] = read.utilities
    values = {"strategy": "choosy"} | values if scenario.preferences else values
    shape = {"agents": len(agents), "resources": len(resources)}
    return Scenario.of(values | shape), agents, resources, notes


@dataclass
class ParkingResult(Answer):
    plot_name = "timeline"

    sessions: int
    skipped: int
    peak_demand: int
    bays: int
    turn_minutes: float
    first_arrival: str
    last_departure: str
    negotiated: Service
    round_robin: Service
    first_come_first_served: Service
    cost: dict[str, int]
    input: dict[str, Any] = field(repr=False)
    _schedule: list[Row] = field(repr=False)
    _parked: Parking = field(repr=False)
    _in_utc: bool = field(repr=False)

    @property
    def schedule(self) -> list[Row]:
        """Each unbroken spell of a stay on a bay."""
        return self._schedule

    @property
    def policies(self) -> list[Row]:
        """A row for each policy."""
        return [{"policy": name} | asdict(found) for name, found in self._parked.services.items()]

    @property
    def rows(self) -> list[Row]:
        return self._schedule

    def _draw(self) -> "Figure":
        from ca3nony.applications import charts

        turn_ms = round(self.turn_minutes * 60_000)
        return charts.timeline(self._parked, self.bays, turn_ms, self._in_utc)


def parking(
    setup: Setup, log: Log, bays: int, turn_ms: int, on_progress: Callable[[int], None]
) -> ParkingResult:
    setup.scenario.refuse(["agents", "episodes"], "the log decides who plays, and for how long")
    setup.scenario.refuse(["preferences"], "the vehicles in a log like all bays alike")
    if sum(setup.scenario.mix.values()) > 1:
        raise InputError("mix: parking starts with one vehicle, so it can set one seat at most")
    setup = setup.with_values(resources=bays)
    parked, names = park(log.stays, turn_ms, setup, on_progress), setup.scenario.resource_names

    def when(ms: int) -> str:
        return text_of(ms / 1_000) + "Z" * log.in_utc

    schedule: list[Row] = [
        {"stay": s.stay, "line": log.stays[s.stay].line, "vehicle": log.stays[s.stay].vehicle}
        | {"bay": s.bay, "start": Verbatim(when(s.start)), "end": Verbatim(when(s.end))}
        | ({"bay_name": names[s.bay]} if names else {})
        for s in parked.spells
    ]
    return ParkingResult(
        len(log.stays),
        sum(map(len, log.skipped.values())),
        parked.peak_demand,
        bays,
        turn_ms / 60_000,
        when(parked.demand[0][0]),
        when(parked.demand[-1][0]),
        **parked.services,
        cost=parked.cost,
        input={"columns": log.columns, "notes": log.notes, "skipped_lines": log.skipped},
        _schedule=schedule,
        _parked=parked,
        _in_utc=log.in_utc,
    )


def milliseconds(turn: str) -> int:
    try:
        length_s = seconds(turn)
    except ValueError as error:
        raise InputError(f"--turn: {error}, not {turn!r}") from None
    # A bare 30 would be seconds, and nobody means that.
    if (
        not str(turn).strip()[-1].isalpha()
        or not isinstance(length_s, float)
        or not 1 <= length_s <= 1e9
    ):
        raise InputError(
            f"--turn: should be a second or more, with its unit, such as 30m, not {turn!r}"
        )
    return round(1_000 * length_s)
