"""Runs `parking` for each site and number of bays, and holds its results."""

import itertools
import math
import operator
import re
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any

from ca3nony.applications.answers import ApplicationResult
from ca3nony.applications.negotiation import Setup
from ca3nony.applications.parking import Parking, demand_of, park
from ca3nony.applications.reading.moments import iso_text
from ca3nony.applications.reading.stays import Log, Stay
from ca3nony.applications.service import Service, kwh
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.limits import MAX_RESOURCES
from ca3nony.protocol.scenario import pairings
from ca3nony.protocol.scenario.pairings import Feature
from ca3nony.protocol.settings import seconds
from ca3nony.results.tables import Row, Verbatim

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ENOUGH = 0.95
"""A number of bays is enough if it meets this share of the vehicles' need."""
ASSUMES = (
    "Each vehicle is taken to know its need and its departure as it arrives. Least laxity first is "
    "told both truthfully, and the other central policies use neither."
)
_DEFAULT_COUNTS = 8  # How many numbers of bays are tried, at most, if the user gives none.
_MAX_RESULTS = 2_000

Bays = int | str | Iterable[int] | None


@dataclass
class ParkingResult(ApplicationResult):
    """How negotiation and the central policies served a log's stays on one number of bays."""

    plot_name = "timeline"

    site: str | None
    sessions: int
    skipped: int
    peak_demand: int
    bays: int
    turn_minutes: float | None
    """A turn's length. It and `round_robin` are None if vehicles keep their bays until they go."""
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
    least_laxity_first: Service | None = None
    need_beyond_reach: float = 0.0
    """The share of the need that is longer than its stay. No number of bays can meet that, so
    `need_met` is a share of the rest."""
    kwh_needed: float | None = None
    kwh_beyond_reach: float | None = None
    assumes: str = ASSUMES

    @property
    def schedule(self) -> list[Row]:
        """Each unbroken spell of a stay on a bay."""
        log = self._log
        rows: list[Row] = []
        for spell in self._parked.spells:
            stay = log.stays[spell.stay]
            row = {
                "stay": spell.stay,
                "line": stay.line,
                "vehicle": stay.vehicle,
                "bay": spell.bay,
                "start": _timestamp(log, spell.start),
                "end": _timestamp(log, spell.end),
            }
            if self._bay_names:
                row["bay_name"] = self._bay_names[spell.bay]
            rows.append(row)
        return rows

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
class ParkingStudy(ApplicationResult):
    """A result for each site and number of bays."""

    table_name = plot_name = "bays"

    results: list[ParkingResult] = field(repr=False)
    enough: dict[str, int | None]
    """For each site, the fewest bays tried that meet 95% of the need, or None if none do.

    If the log is not split by site, the only key is "".
    """
    input: dict[str, Any] = field(repr=False)

    @property
    def rows(self) -> list[Row]:
        """A row for each site, number of bays and policy."""
        keys = "site", "sessions", "peak_demand", "bays"
        return [
            {key: getattr(result, key) for key in keys}
            | {**row, "need_beyond_reach": result.need_beyond_reach}
            for result in self.results
            for row in result.policies
        ]

    def _shown(self) -> dict[str, Any]:
        results = [result._shown() for result in self.results]
        for fields in results:
            del fields["input"]  # The study shows it once for all.
        return super()._shown() | {"results": results}

    def _draw(self) -> "Figure":
        from ca3nony.applications import parking_charts

        return parking_charts.service_against_bays(self.rows, ENOUGH)


def plan(log: Log, bays: Bays) -> list[tuple[Log, int]]:
    """The simulations to run: each site's own log, paired with each number of bays to try."""
    given = counts_of(bays)
    site_of = operator.attrgetter("site")
    sites = itertools.groupby(sorted(log.stays, key=site_of), key=site_of)
    logs = [replace(log, stays=[*stays]) for _, stays in sites]
    for site_log in logs:
        if not any(stay.wanted for stay in site_log.stays):
            site = site_log.stays[0].site
            stays = f"no stay at the site {site!r:.80}" if site else "none of the chosen stays"
            raise InputError(f"{stays} needs any time on a bay; choose others with --where")
    tasks = [
        (site_log, count) for site_log in logs for count in given or _default_counts(site_log.stays)
    ]
    if len(tasks) > _MAX_RESULTS:
        raise InputError(
            f"{len(logs):,} site(s) and their numbers of bays make {len(tasks):,} results, and the "
            f"limit is {_MAX_RESULTS:,}; check --by and --bays"
        )
    return tasks


def parking(
    setup: Setup, log: Log, bays: Bays, turn_ms: int | None, on_progress: Callable[[int], None]
) -> ParkingResult | ParkingStudy:
    """Run every simulation of the `plan`. One number of bays, with no sites, gives one result.

    `on_progress` is given the number of stays that have arrived, summed over the simulations.
    """
    pairings.require(Feature.PARKING, setup.scenario)
    reading = {"columns": log.columns, "notes": log.notes, "skipped_lines": log.skipped}
    by_site = "site" in log.columns
    results: list[ParkingResult] = []
    done = 0

    def advance(stays: int) -> None:
        on_progress(done + stays)

    for number, (site_log, count) in enumerate(plan(log, bays)):
        game = setup.with_values(resources=count)
        label = f"-{number}" if number else ""
        parked = park(site_log.stays, turn_ms, game, advance, label, log.power_kw)
        beyond_ms = sum(stay.beyond_reach for stay in site_log.stays)
        known_ms = beyond_ms + sum(stay.need or 0 for stay in site_log.stays)
        wanted_ms = beyond_ms + sum(stay.wanted for stay in site_log.stays)
        done += len(site_log.stays)
        first_arrival, _ = parked.demand[0]
        last_departure, _ = parked.demand[-1]
        result = ParkingResult(
            site=site_log.stays[0].site if by_site else None,
            sessions=len(site_log.stays),
            skipped=sum(map(len, log.skipped.values())),
            peak_demand=parked.peak_demand,
            bays=count,
            turn_minutes=None if turn_ms is None else turn_ms / 60_000,
            first_arrival=_timestamp(log, first_arrival),
            last_departure=_timestamp(log, last_departure),
            negotiated=parked.services["negotiated"],
            round_robin=parked.services.get("round_robin"),
            first_come_first_served=parked.services["first_come_first_served"],
            least_laxity_first=parked.services.get("least_laxity_first"),
            need_beyond_reach=beyond_ms / wanted_ms,
            kwh_needed=kwh(known_ms, log.power_kw) if log.power_kw else None,
            kwh_beyond_reach=kwh(beyond_ms, log.power_kw) if log.power_kw else None,
            cost=parked.cost,
            input=reading,
            _log=site_log,
            _parked=parked,
            _bay_names=game.scenario.resource_names,
        )
        results.append(result)
    if not by_site and re.fullmatch(r"\s*\d+\s*", str(bays)):
        return results[0]
    enough = dict.fromkeys(result.site or "" for result in results)
    for result in reversed(results):  # A site's fewest bays come last, and so they are kept.
        if result.negotiated.need_met >= ENOUGH:
            enough[result.site or ""] = result.bays
    return ParkingStudy(results, enough, reading)


def counts_of(bays: Bays) -> list[int]:
    """The sorted numbers of bays in 4, "4,6,8", "4..12" or a list. None gives an empty list."""
    if bays is None:
        return []
    if isinstance(bays, Iterable) and not isinstance(bays, str):
        text = ",".join(map(str, bays))
    else:
        text = str(bays)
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


def _default_counts(stays: list[Stay]) -> list[int]:
    """Numbers of bays, spread evenly from half of the mean need to the peak of demand."""
    times, present = zip(*demand_of(stays), strict=True)
    most = min(max(present), MAX_RESOURCES)
    mean_need = sum(stay.wanted for stay in stays) / (times[-1] - times[0])
    least = min(most, max(1, math.floor(mean_need / 2)))
    steps = _DEFAULT_COUNTS - 1
    return sorted({least + round((most - least) * step / steps) for step in range(steps + 1)})


def _timestamp(log: Log, ms: int) -> str:
    return Verbatim(iso_text(ms / 1_000) + ("Z" if log.in_utc else ""))


def turn_length_ms(turn: str) -> int | None:
    """The length of `--turn` in milliseconds, or None for `stay`, which means no turns."""
    return None if turn == "stay" else milliseconds(turn, "--turn")


def milliseconds(length: str, flag: str) -> int:
    """Parse a length of time with its unit, such as `30m`. Errors name `flag`."""
    try:
        length_s = seconds(length)
    except ValueError as error:
        raise InputError(f"{flag}: {error}, not {length!r}") from None
    # A bare 30 would be read as seconds, which nobody means, so the unit is required.
    has_unit = str(length).strip()[-1:].isalpha()
    if not (has_unit and isinstance(length_s, float) and 1 <= length_s <= 1e9):
        raise InputError(
            f"{flag}: should be a second or more, with its unit, such as 30m, not {length!r}"
        )
    return round(1_000 * length_s)
