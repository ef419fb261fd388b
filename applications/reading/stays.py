"""A log of stays: who arrived when, and when they left."""

import shlex
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import NamedTuple

from ca3nony.applications.reading.moments import DAY_S, TimeParser
from ca3nony.applications.reading.needs import charging_column, read_needs
from ca3nony.applications.reading.numbers import (
    number_text,
    read_durations,
    spelled_duration,
    unit_in,
)
from ca3nony.applications.reading.spellings import format_in
from ca3nony.applications.reading.table import Column, Hints, Table, fullest, read_table
from ca3nony.applications.reading.times import TimeColumns, TimeFinder

# Longer than this, a departure is taken for a placeholder such as 9999-12-31.
_LONGEST_S = 366 * DAY_S

# Each list goes from the surest words to the least sure.
_ARRIVAL = [
    r"arriv\w*|entry\w*|enter(ed)?|entree|entrada|ankunft|einfahrt|llegada|checkin|plug(ged)?in|connect(ion|ed)?(time)?",
    r"(ge|lade)?start\w*|(lade)?beg[io]n\w*|anfang|debut|inicio|inizio",
    r"in|timein|intime|from|created|von",
]
_DEPARTURE = [
    r"depart\w*|exit\w*|leave|left|sortie|salida|abfahrt|ausfahrt|checkout|plug(ged)?out|unplug\w*|disconnect\w*",
    r"(lade)?end(ed|e|time|date|zeit\w*|datum)?|stop\w*|finish\w*|fine?|be?endet|gestoppt|einde?",
    r"out|timeout|outtime|to|until|bis",
]
_DURATION = [
    r"dwell\w*|stay|parked|standzeit|parkdauer|(total|parking|session|connected)(duration|time)",
    r"duration\w*|dauer|duree|duracion",
    r"length|minutes|mins?|hours|seconds",
]
_VEHICLE = [
    r"vehicle(id)?|plate|licen[cs]e|registration|reg|vrm|vin|car(id)?|kennzeichen|fahrzeug",
    r"user(id)?|driver|customer|rfid|tag",
]
_SITE = [r"sites?|location|hub|standort|carpark|garage|lot|facility", r"station(name|id)?"]
_FLAGS = {"0", "1", "true", "false", "yes", "no", "y", "n"}
_NOT_A_NAME = [r"type|class|make|model|colou?r|category|count|state|size|zip|postal"]


class Stay(NamedTuple):
    """Times are whole milliseconds since 1970, and the interval is half-open."""

    arrival: int
    departure: int
    vehicle: str
    line: int
    need: int | None = None
    """Its time on a bay until it is full, if that is known."""
    site: str = ""

    @property
    def wanted(self) -> int:
        return self.departure - self.arrival if self.need is None else self.need


@dataclass
class Choices:
    """Columns that the user has named."""

    arrival: str | None = None
    departure: str | None = None
    duration: str | None = None
    duration_unit: str | None = None
    vehicle: str | None = None
    where: Sequence[str] = ()
    by: str | None = None
    max_stay_ms: int | None = None
    charging: str | None = None
    energy: str | None = None
    power: float | None = None


@dataclass
class Log:
    stays: list[Stay]
    """In order of arrival, whatever the order of the rows."""
    skipped: dict[str, list[int]]
    """Line numbers, by cause."""
    columns: dict[str, str]
    notes: list[str]
    in_utc: bool


def read_stays(path: Path, hints: Hints, choices: Choices) -> Log:
    table = read_table(path, hints)
    arrival, departure, duration = _time_columns(table, choices)
    vehicle = (
        table.column(choices.vehicle, "--vehicle") if choices.vehicle else _vehicle_column(table)
    )
    parser = TimeParser(table, [when.date for when in (arrival, departure) if when])
    starts = parser.read(*arrival)
    if departure:
        ends = parser.read(*departure)
        if departure.date is arrival.date:
            table.notes.append("a departure earlier in the day than its arrival is on the next day")
            ends = [
                e + DAY_S if s is not None and e is not None and e < s else e
                for s, e in zip(starts, ends, strict=True)
            ]
    else:
        assert duration is not None
        # If its name has its unit, the flag may be meant for the charging time.
        own = unit_in(duration) and (choices.charging or charging_column(table, None, [duration]))
        lengths = read_durations(table, duration, None if own else choices.duration_unit)
        ends = [
            None if s is None or d is None else s + d for s, d in zip(starts, lengths, strict=True)
        ]
    sources = {
        "arrival": arrival.columns,
        "departure": departure.columns if departure else [duration] if duration else [],
    }

    used = [column for columns in sources.values() for column in columns]
    need_from, needs = read_needs(
        table, choices.charging, choices.energy, choices.power, choices.duration_unit, starts, used
    )
    site = table.column(choices.by, "--by") if choices.by else None

    stays, skipped, rows = [], defaultdict(list), table.where(choices.where)
    for row in rows:
        start, end = starts[row], ends[row]
        if row in table.ragged:
            cause = "more cells than the header"
        elif start is None or end is None:
            side = "arrival" if start is None else "departure"
            cause = (
                f"unreadable {side}"
                if all(column.cells[row] for column in sources[side])
                else f"no {side}"
            )
        elif (
            length := round(1_000 * end) - round(1_000 * start)
        ) <= 0 or length > 1_000 * _LONGEST_S:
            cause = (
                "zero length"
                if length == 0
                else "negative length"
                if length < 0
                else "longer than a year"
            )
        else:
            name, at = vehicle.cells[row] if vehicle else "", round(1_000 * start)
            length = min(length, choices.max_stay_ms or length)
            need = None if (need_s := needs[row]) is None else min(length, round(1_000 * need_s))
            where = site.cells[row] if site else ""
            stays.append(Stay(at, at + length, name, table.lines[row], need, where))
            continue
        skipped[cause].append(table.lines[row])
    taken = {
        "arrival": arrival,
        "departure": departure,
        "duration": duration and duration.name,
        "vehicle": vehicle and vehicle.name,
        "need": need_from,
        "site": site and site.name,
    }
    columns = {role: str(found) for role, found in taken.items() if found}
    misread = sum(
        len(lines)
        for cause, lines in skipped.items()
        if cause not in ("no departure", "no arrival", "zero length")
    )
    if not stays or misread > len(stays):
        cause, lines = max(skipped.items(), key=lambda item: len(item[1]))
        taking = ", ".join(f"{role} from {name!r}" for role, name in columns.items())
        table.fail(
            f"most rows cannot be used ({cause}, first on line {lines[0]}), taking {taking}; check "
            "--arrival and --departure"
        )
    if table.hints.duration_format and not duration and not need_from:
        table.fail("--duration-format has no column to read; name one with --duration")
    table.notes += _doubts(stays, choices) + ([] if site else _pooled(table, rows))
    stays.sort(key=lambda stay: stay[:4])
    return Log(stays, dict(skipped), columns, [*dict.fromkeys(table.notes)], parser.in_utc)


def _doubts(stays: list[Stay], choices: Choices) -> list[str]:
    """What is odd enough to decide the result."""
    lengths, notes = [stay.departure - stay.arrival for stay in stays], []
    bound = max(1_000 * DAY_S, 20 * median(lengths))
    odd = [(n, stay.line) for n, stay in zip(lengths, stays, strict=True) if n > bound]
    if (share := sum(n for n, _ in odd) / sum(lengths)) > 0.25:
        longest, line = max(odd)
        subject = "one stay is" if len(odd) == 1 else f"{len(odd):,} long stays are"
        notes.append(
            f"warning: {subject} {int(100 * share)}% of all the time (line {line} has "
            f"{longest / 1_000 / DAY_S:.0f} days); --max-stay 24h caps them"
        )
    if capped := lengths.count(choices.max_stay_ms or 0):
        notes.append(f"{capped:,} of the stays end at --max-stay")
    if (whole := sum(s.need == n for s, n in zip(stays, lengths, strict=True))) > len(stays) / 2:
        notes.append(f"warning: {whole:,} stays need all their time or more; check the need's unit")
    if 0 < (unknown := sum(stay.need is None for stay in stays)) < len(stays):
        notes.append(f"{unknown:,} of the stays have no need given, so they need all their time")
    return notes


def _pooled(table: Table, rows: list[int]) -> list[str]:
    named = [c for c in table.columns if c.rank(_SITE) is not None and c.rank(["time"]) is None]
    for column in sorted(named, key=lambda column: column.rank(_SITE) or 0)[:1]:
        if (count := len({column.cells[row] for row in rows} - {""})) > 1:
            return [
                f"{count:,} sites in {column.name!r} are pooled; pick one with --where, or see "
                f"each with --by {shlex.quote(column.name)}"
            ]
    return []


def _time_columns(
    table: Table, choices: Choices
) -> tuple[TimeColumns, TimeColumns | None, Column | None]:
    finder = TimeFinder(table)

    def find(given: str | None, vocabulary: Sequence[str], what: str) -> TimeColumns | None:
        flag = f"--{what}"
        return (
            finder.given(given, vocabulary, flag) if given else finder.named(vocabulary, what, flag)
        )

    if choices.duration and choices.departure:
        table.fail("give --departure or --duration, not both")
    arrival = find(choices.arrival, _ARRIVAL, "arrival")
    departure = None if choices.duration else find(choices.departure, _DEPARTURE, "departure")
    duration = table.column(choices.duration, "--duration") if choices.duration else None
    if departure == arrival:
        arrival, departure = (None, departure) if choices.departure else (arrival, None)
    if not departure and not duration:
        lengths = [
            c
            for c in table.columns
            if c.mostly(lambda cell: number_text(cell) or spelled_duration(cell))
            or table.hints.duration_format
            or format_in(c.name)
        ]
        duration = table.best(
            (c for c in lengths if not arrival or c not in arrival.columns),
            _DURATION,
            "duration",
            "--duration",
        )
    # What the names leave open, the contents may settle: as many columns of times as are lacking.
    used = [column for when in (arrival, departure) if when for column in when.columns]
    spare = [
        TimeColumns(c)
        for c in finder.of_kind("moment")
        if c not in used and not {"id", "no", "number"} & set(c.words)
    ]
    lacking = (not arrival) + (not departure and not duration)
    if lacking and len(spare) == lacking:
        parser = TimeParser(table, [when.date for when in spare])
        pairs = zip(parser.read(*spare[0]), parser.read(*spare[-1]), strict=True)
        if sum((a > b) - (a < b) for a, b in pairs if a is not None and b is not None) > 0:
            spare.reverse()
        arrival = arrival or spare.pop(0)
        departure = departure or (spare.pop() if spare else None)
    if not arrival or not (departure or duration):
        what, vocabulary = ("departure", _DEPARTURE) if arrival else ("arrival", _ARRIVAL)
        near = next((c for c in table.columns if c.rank(vocabulary) is not None and c.sample), None)
        seen = near and f"{near.name!r} has only values such as {near.sample[0][:30]!r}"
        cure = ", which --time-format may read" * bool(near and finder.kinds[near] == "other")
        hint = f" ({seen}{cure})" if near else ""
        flags = "--departure or --duration" if arrival else "--arrival"
        table.fail(
            f"no column holds the {what}'s date and time, like 2025-06-16 08:00{hint}; choose with "
            f"{flags} from "
            f"{table.listing}"
        )
    return arrival, departure, duration


def _vehicle_column(table: Table) -> Column | None:
    """The first that fits will do, unless it is only a yes or a no."""
    fitting = [
        c
        for c in table.columns
        if c.sample
        and c.rank(_VEHICLE) is not None
        and c.rank(_NOT_A_NAME) is None
        and not (len(c.sample) > 2 and {cell.lower() for cell in c.sample} <= _FLAGS)
        and c.rank(_ARRIVAL + _DEPARTURE) is None
    ]
    return min(fullest(fitting), key=lambda column: column.rank(_VEHICLE) or 0, default=None)
