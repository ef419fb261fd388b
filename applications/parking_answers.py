"""What `parking` comes to: for one number of bays, or for several, and for each site."""

import itertools
import math
import operator
import re
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any

from ca3nony.applications.answers import Answer
from ca3nony.applications.negotiation import Setup
from ca3nony.applications.parking import Parking, demand_of, park
from ca3nony.applications.reading.moments import iso_text
from ca3nony.applications.reading.stays import Log, Stay
from ca3nony.applications.service import Service
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.limits import MAX_RESOURCES
from ca3nony.protocol.scenario import pairings
from ca3nony.protocol.scenario.pairings import Feature
from ca3nony.protocol.settings import seconds
from ca3nony.results.tables import Row, Verbatim

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ENOUGH = 0.95
"""The share of the need that enough bays meet."""
_PICKED = 8
_MAX_RESULTS = 2_000

Bays = int | str | Iterable[int] | None


@dataclass
class ParkingResult(Answer):
    plot_name = "timeline"

    site: str | None
    sessions: int
    skipped: int
    peak_demand: int
    bays: int
    turn_minutes: float | None
    """None, as is `round_robin`, if vehicles keep their bays."""
    first_arrival: str
    last_departure: str
    negotiated: Service
    round_robin: Service | None
    first_come_first_served: Service
    cost: dict[str, int]
    input: dict[str, Any] = field(repr=False)
    _log: Log = field(repr=False)
    _parked: Parking = field(repr=False)
    _bay_names: tuple[str, ...] = field(repr=False)

    @property
    def schedule(self) -> list[Row]:
        """Each unbroken spell of a stay on a bay."""
        log, names = self._log, self._bay_names
        return [
            {"stay": s.stay, "line": log.stays[s.stay].line, "vehicle": log.stays[s.stay].vehicle}
            | {"bay": s.bay, "start": _when(log, s.start), "end": _when(log, s.end)}
            | ({"bay_name": names[s.bay]} if names else {})
            for s in self._parked.spells
        ]

    @property
    def policies(self) -> list[Row]:
        """A row for each policy."""
        return [{"policy": name} | asdict(found) for name, found in self._parked.services.items()]

    @property
    def rows(self) -> list[Row]:
        return self.schedule

    def _draw(self) -> "Figure":
        from ca3nony.applications import parking_charts

        return parking_charts.timeline(self._parked, self._log, self.bays, self.turn_minutes)


@dataclass
class ParkingStudy(Answer):
    """A result for each site and number of bays."""

    table_name = plot_name = "bays"

    results: list[ParkingResult] = field(repr=False)
    enough: dict[str, int | None]
    """By site, or under "", the fewest of the bays tried that meet 95% of the need."""
    input: dict[str, Any] = field(repr=False)

    @property
    def rows(self) -> list[Row]:
        """One for each site, number of bays and policy."""
        keys = "site", "sessions", "peak_demand", "bays"
        return [
            {k: getattr(r, k) for k in keys} | {**row} for r in self.results for row in r.policies
        ]

    def _shown(self) -> dict[str, Any]:
        each = [{k: v for k, v in r._shown().items() if k != "input"} for r in self.results]
        return super()._shown() | {"results": each}

    def _draw(self) -> "Figure":
        from ca3nony.applications import parking_charts

        return parking_charts.service_against_bays(self.rows, ENOUGH)


def plan(log: Log, bays: Bays) -> list[tuple[Log, int]]:
    """Each site's own log, with each number of bays to try."""
    given, site_of = counts_of(bays), operator.attrgetter("site")
    sites = itertools.groupby(sorted(log.stays, key=site_of), key=site_of)
    logs = [replace(log, stays=[*stays]) for _, stays in sites]
    tasks = [(each, count) for each in logs for count in given or _picked(each.stays)]
    if len(tasks) > _MAX_RESULTS:
        raise InputError(
            f"{len(logs):,} site(s) and their numbers of bays make {len(tasks):,} results, and the "
            f"limit is {_MAX_RESULTS:,}; check --by and --bays"
        )
    return tasks


def parking(
    setup: Setup, log: Log, bays: Bays, turn_ms: int | None, on_progress: Callable[[int], None]
) -> ParkingResult | ParkingStudy:
    """`on_progress` is given the stays served, over all of the `plan`."""
    pairings.require(Feature.PARKING, setup.scenario)
    reading = {"columns": log.columns, "notes": log.notes, "skipped_lines": log.skipped}
    results, done, by_site = list[ParkingResult](), 0, "site" in log.columns

    def advance(stays: int) -> None:
        on_progress(done + stays)

    for number, (own, count) in enumerate(plan(log, bays)):
        game = setup.with_values(resources=count)
        parked = park(own.stays, turn_ms, game, advance, f"-{number}" * bool(number))
        done += len(own.stays)
        result = ParkingResult(
            own.stays[0].site if by_site else None,
            len(own.stays),
            sum(map(len, log.skipped.values())),
            parked.peak_demand,
            count,
            turn_ms and turn_ms / 60_000,
            _when(log, parked.demand[0][0]),
            _when(log, parked.demand[-1][0]),
            parked.services["negotiated"],
            parked.services.get("round_robin"),
            parked.services["first_come_first_served"],
            parked.cost,
            reading,
            own,
            parked,
            game.scenario.resource_names,
        )
        results.append(result)
    if not by_site and re.fullmatch(r"\s*\d+\s*", str(bays)):
        return results[0]
    enough = dict.fromkeys(result.site or "" for result in results)
    enough |= {r.site or "": r.bays for r in results[::-1] if r.negotiated.need_met >= ENOUGH}
    return ParkingStudy(results, enough, reading)


def counts_of(bays: Bays) -> list[int]:
    """From 4, "4,6,8", "4..12" or a list. Empty for None."""
    if bays is None:
        return []
    text = (
        ",".join(map(str, bays))
        if isinstance(bays, Iterable) and not isinstance(bays, str)
        else str(bays)
    )
    counts: set[int] = set()
    for part in text.split(","):
        found = re.fullmatch(r"\s*(\d{1,9})\s*(?:(?:\.\.|-)\s*(\d{1,9})\s*)?", part)
        low, high = (int(found[1]), int(found[2] or found[1])) if found else (0, 0)
        if not 1 <= low <= high <= MAX_RESOURCES:
            raise InputError(
                f"--bays: should be like 4, 4,6,8 or 4..12, from 1 to {MAX_RESOURCES:,}, "
                f"not {text!r}"
            )
        counts.update(range(low, high + 1))
    return sorted(counts)


def _picked(stays: list[Stay]) -> list[int]:
    """Evenly from half of the mean need to the most that are ever present."""
    demand = demand_of(stays)
    most = min(max(count for _, count in demand), MAX_RESOURCES)
    mean = sum(stay.wanted for stay in stays) / (demand[-1][0] - demand[0][0])
    least = min(most, max(1, math.floor(mean / 2)))
    return sorted({least + round((most - least) * n / (_PICKED - 1)) for n in range(_PICKED)})


def _when(log: Log, ms: int) -> str:
    return Verbatim(iso_text(ms / 1_000) + "Z" * log.in_utc)


def turn_of(turn: str) -> int | None:
    return None if turn == "stay" else milliseconds(turn, "--turn")


def milliseconds(length: str, flag: str) -> int:
    try:
        length_s = seconds(length)
    except ValueError as error:
        raise InputError(f"{flag}: {error}, not {length!r}") from None
    # A bare 30 would be seconds, and nobody means that.
    unit = str(length).strip()[-1:].isalpha()
    if not (unit and isinstance(length_s, float) and 1 <= length_s <= 1e9):
        raise InputError(
            f"{flag}: should be a second or more, with its unit, such as 30m, not {length!r}"
        )
    return round(1_000 * length_s)
