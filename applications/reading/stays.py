"""Reads a parking or charging log into stays: which vehicle arrived when, and when it left."""

import shlex
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path
from statistics import median
from typing import NamedTuple, NoReturn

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

# If a stay is longer than this, its departure is taken for a placeholder such as 9999-12-31.
_LONGEST_S = 366 * DAY_S

# These are vocabularies of column names. Each goes from the surest words to the least sure.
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
_BOOLEANS = {"0", "1", "true", "false", "yes", "no", "y", "n"}
_NOT_A_NAME = [r"type|class|make|model|colou?r|category|count|state|size|zip|postal"]


class Stay(NamedTuple):
    """One vehicle's visit, as a half-open interval of whole milliseconds since 1970."""

    arrival: int
    departure: int
    vehicle: str
    line: int
    need: int | None = None
    """The milliseconds on a bay until the vehicle is full, or None if that is not known."""
    site: str = ""
    beyond_reach: int = 0
    """The milliseconds by which the need was longer than the stay, before it was cut to that."""

    @property
    def wanted(self) -> int:
        """The milliseconds that the vehicle wants on a bay: its need, or else its whole stay."""
        return self.departure - self.arrival if self.need is None else self.need


@dataclass
class Choices:
    """The user's flags for reading a log: the columns to take, and the filters and caps."""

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
    """The stays of a file, and how the file was read."""

    stays: list[Stay]
    """The stays in order of arrival, whatever the order of the rows."""
    skipped: dict[str, list[int]]
    """The line numbers of the rows that were skipped, by cause."""
    columns: dict[str, str]
    """The name of the column that was taken for each role, such as `arrival`."""
    notes: list[str]
    in_utc: bool
    power_kw: float | None = None
    """A bay's power, if the needs were worked out from energy."""


def read_stays(path: Path, hints: Hints, choices: Choices) -> Log:
    """Read a log. A row that cannot be used is skipped, but it fails if most are misread."""
    table = read_table(path, hints)
    arrival, departure, duration = _time_columns(table, choices)
    vehicle = (
        table.column(choices.vehicle, "--vehicle") if choices.vehicle else _vehicle_column(table)
    )
    parser = TimeParser(table, [times.date for times in (arrival, departure) if times])
    starts = parser.read(*arrival)
    if departure:
        end_columns = departure.columns
        ends = parser.read(*departure)
        if departure.date is arrival.date:
            table.notes.append("a departure earlier in the day than its arrival is on the next day")
            ends = [
                end + DAY_S if start is not None and end is not None and end < start else end
                for start, end in zip(starts, ends, strict=True)
            ]
    else:
        assert duration is not None
        end_columns = [duration]
        ends = _ends_after(table, choices, starts, duration)
    used = arrival.columns + end_columns
    need_from, needs = read_needs(
        table, choices.charging, choices.energy, choices.power, choices.duration_unit, starts, used
    )
    site = table.column(choices.by, "--by") if choices.by else None

    stays = []
    skipped: defaultdict[str, list[int]] = defaultdict(list)
    rows = table.where(choices.where)
    for row in rows:
        start, end, line = starts[row], ends[row], table.lines[row]
        if row in table.ragged:
            skipped["more cells than the header"].append(line)
        elif start is None:
            skipped[_missing_time("arrival", arrival.columns, row)].append(line)
        elif end is None:
            skipped[_missing_time("departure", end_columns, row)].append(line)
        else:
            start_ms = round(1_000 * start)
            length_ms = round(1_000 * end) - start_ms
            if cause := _bad_length(length_ms):
                skipped[cause].append(line)
                continue
            length_ms = min(length_ms, choices.max_stay_ms or length_ms)
            need_s = needs[row]
            need_ms = None if need_s is None else min(length_ms, round(1_000 * need_s))
            name = vehicle.cells[row] if vehicle else ""
            site_name = site.cells[row] if site else ""
            beyond_ms = max(0, round(1_000 * (need_s or 0)) - length_ms)
            end_ms = start_ms + length_ms
            stays.append(Stay(start_ms, end_ms, name, line, need_ms, site_name, beyond_ms))

    taken = {
        "arrival": arrival,
        "departure": departure,
        "duration": duration.name if duration else None,
        "vehicle": vehicle.name if vehicle else None,
        "need": need_from,
        "site": site.name if site else None,
    }
    columns = {role: str(found) for role, found in taken.items() if found}
    _require_mostly_usable(table, stays, skipped, columns)
    if table.hints.duration_format and not duration and not need_from:
        table.fail("--duration-format has no column to read; name one with --duration")
    table.notes += _oddities(stays, choices)
    if not site:
        table.notes += _pooled_sites(table, rows)
    stays.sort(key=attrgetter("arrival", "departure", "vehicle", "line"))
    return Log(
        stays, dict(skipped), columns, [*dict.fromkeys(table.notes)], parser.in_utc, choices.power
    )


def _ends_after(
    table: Table, choices: Choices, starts: Sequence[float | None], duration: Column
) -> list[float | None]:
    """Each row's departure in seconds, from its arrival and the column `duration`."""
    unit = choices.duration_unit
    if unit_in(duration) and (choices.charging or charging_column(table, None, [duration])):
        unit = None  # This column states its unit, so --duration-unit is for the charging time.
    return [
        None if start is None or length is None else start + length
        for start, length in zip(starts, read_durations(table, duration, unit), strict=True)
    ]


def _missing_time(what: str, columns: Sequence[Column], row: int) -> str:
    """The cause for skipping a row whose arrival or departure gave no time."""
    return f"unreadable {what}" if all(column.cells[row] for column in columns) else f"no {what}"


def _bad_length(length_ms: int) -> str | None:
    """The cause for skipping a stay of this length, or None if it can be used."""
    if length_ms == 0:
        return "zero length"
    if length_ms < 0:
        return "negative length"
    if length_ms > 1_000 * _LONGEST_S:
        return "longer than a year"
    return None


def _require_mostly_usable(
    table: Table, stays: list[Stay], skipped: dict[str, list[int]], columns: dict[str, str]
) -> None:
    """Fail if so many rows were skipped that the wrong columns were probably taken."""
    # Real logs have empty times and stays of no length, so those do not count as misread.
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


def _oddities(stays: list[Stay], choices: Choices) -> list[str]:
    """Notes on whatever in the stays is odd enough to decide the result."""
    notes = []
    lengths = [stay.departure - stay.arrival for stay in stays]
    bound = max(1_000 * DAY_S, 20 * median(lengths))
    odd = [
        (length, stay.line) for length, stay in zip(lengths, stays, strict=True) if length > bound
    ]
    share = sum(length for length, _ in odd) / sum(lengths)
    if share > 0.25:
        longest, line = max(odd)
        subject = "one stay is" if len(odd) == 1 else f"{len(odd):,} long stays are"
        notes.append(
            f"warning: {subject} {int(100 * share)}% of all the time (line {line} has "
            f"{longest / 1_000 / DAY_S:.0f} days); --max-stay 24h caps them"
        )
    if capped := lengths.count(choices.max_stay_ms or 0):
        notes.append(f"{capped:,} of the stays end at --max-stay")
    whole = sum(stay.need == length for stay, length in zip(stays, lengths, strict=True))
    if whole > len(stays) / 2:
        notes.append(f"warning: {whole:,} stays need all their time or more; check the need's unit")
    unknown = sum(stay.need is None for stay in stays)
    if 0 < unknown < len(stays):
        notes.append(f"{unknown:,} of the stays have no need given, so they need all their time")
    return notes


def _pooled_sites(table: Table, rows: list[int]) -> list[str]:
    """A note if the rows are from several sites, which will be treated as one car park."""
    named = [column for column in table.columns if column.fits(_SITE) and not column.fits(["time"])]
    if not named:
        return []
    column = min(named, key=lambda column: column.rank(_SITE) or 0)
    count = len({column.cells[row] for row in rows} - {""})
    if count <= 1:
        return []
    return [
        f"{count:,} sites in {column.name!r} are pooled; pick one with --where, or see "
        f"each with --by {shlex.quote(column.name)}"
    ]


def _time_columns(
    table: Table, choices: Choices
) -> tuple[TimeColumns, TimeColumns | None, Column | None]:
    """The columns of the arrival, the departure and the duration. One of the last two is None.

    A column that the user named comes first, then one whose name fits, then any that holds times.
    """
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
        # One column cannot be both. It is the arrival, unless the user named it as the departure.
        if choices.departure:
            arrival = None
        else:
            departure = None
    if not departure and not duration:
        duration = _duration_column(table, arrival)
    lacking = [arrival, departure or duration].count(None)
    if lacking:
        # What the names leave open is settled if just as many columns of times are unused.
        spare = _spare_times(finder, [times for times in (arrival, departure) if times])
        if len(spare) == lacking:
            spare = _earlier_first(table, spare)
            arrival = arrival or spare.pop(0)
            departure = departure or (spare.pop() if spare else None)
    if not arrival:
        _fail_for_lack(table, finder, "arrival", _ARRIVAL, "--arrival")
    if not departure and not duration:
        _fail_for_lack(table, finder, "departure", _DEPARTURE, "--departure or --duration")
    return arrival, departure, duration


def _duration_column(table: Table, arrival: TimeColumns | None) -> Column | None:
    """The column that is best named like a stay's duration, among those that could hold one."""
    candidates = [
        column
        for column in table.columns
        if column.mostly(lambda cell: number_text(cell) or spelled_duration(cell))
        or table.hints.duration_format
        or format_in(column.name)
    ]
    unused = (column for column in candidates if not arrival or column not in arrival.columns)
    return table.best(unused, _DURATION, "duration", "--duration")


def _spare_times(finder: TimeFinder, taken: Sequence[TimeColumns]) -> list[TimeColumns]:
    """The columns of moments that are not taken, and are not named like ids."""
    used = [column for times in taken for column in times.columns]
    return [
        TimeColumns(column)
        for column in finder.of_kind("moment")
        if column not in used and {"id", "no", "number"}.isdisjoint(column.words)
    ]


def _earlier_first(table: Table, spare: list[TimeColumns]) -> list[TimeColumns]:
    """One or two columns of times, starting with the one that is earlier in more rows."""
    parser = TimeParser(table, [times.date for times in spare])
    rows = zip(parser.read(*spare[0]), parser.read(*spare[-1]), strict=True)
    pairs = [(first, last) for first, last in rows if first is not None and last is not None]
    backward = sum(first > last for first, last in pairs)
    forward = sum(first < last for first, last in pairs)
    return spare[::-1] if backward > forward else spare


def _fail_for_lack(
    table: Table, finder: TimeFinder, what: str, vocabulary: Sequence[str], flags: str
) -> NoReturn:
    """Fail because no column holds `what`, and show what a column with a fitting name holds."""
    hint = ""
    near = next((c for c in table.columns if c.fits(vocabulary) and c.sample), None)
    if near:
        cure = ", which --time-format may read" if finder.kinds[near] == "other" else ""
        hint = f" ({near.name!r} has only values such as {near.sample[0][:30]!r}{cure})"
    table.fail(
        f"no column holds the {what}'s date and time, like 2025-06-16 08:00{hint}; choose with "
        f"{flags} from {table.listing}"
    )


def _vehicle_column(table: Table) -> Column | None:
    """The column that is best named like a vehicle's id, unless it holds only yes or no."""
    fitting = [
        c
        for c in table.columns
        if c.sample
        and c.fits(_VEHICLE)
        and not c.fits(_NOT_A_NAME)
        and not (len(c.sample) > 2 and {cell.lower() for cell in c.sample} <= _BOOLEANS)
        and not c.fits(_ARRIVAL + _DEPARTURE)
    ]
    return min(fullest(fitting), key=lambda column: column.rank(_VEHICLE) or 0, default=None)
