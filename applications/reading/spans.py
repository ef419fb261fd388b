"""Finds when each stay of a log began and ended, and whose it was.

A row has an arrival with a departure or a duration, or else is one entry or one exit.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple, NoReturn

from ca3nony.applications.reading import movements, vocabulary
from ca3nony.applications.reading.moments import DAY_S, TimeParser
from ca3nony.applications.reading.needs import charging_column
from ca3nony.applications.reading.numbers import (
    number_text,
    read_durations,
    spelled_duration,
    unit_in,
)
from ca3nony.applications.reading.spellings import format_in
from ca3nony.applications.reading.stay_options import Choices
from ca3nony.applications.reading.table import Column, Table
from ca3nony.applications.reading.times import TimeColumns, TimeFinder, is_quantity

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
_VEHICLE = [
    r"vehicle(id)?|plate|licen[cs]e|registration|reg|vrm|vin|car(id)?|kennzeichen|fahrzeug",
    r"user(id)?|driver|customer|rfid|tag",
]
_BOOLEANS = {"0", "1", "true", "false", "yes", "no", "y", "n"}
_NOT_A_NAME = [r"type|class|make|model|colou?r|category|count|state|size|zip|postal"]
_ANY_TIME = [r"timestamp|datetime|\w*time|\w*zeit", r"^.*"]


class Spans(NamedTuple):
    """The times are in seconds, by row, and None where a row has none that can be read."""

    starts: Sequence[float | None]
    ends: Sequence[float | None]
    start_columns: list[Column]
    end_columns: list[Column]
    """Both are empty in a log of entries and exits, where a time can only be missing."""
    vehicle: Column | None
    in_utc: bool
    exits: Collection[int] = ()
    """The rows that only end another row's stay."""


def read_spans(table: Table, choices: Choices) -> Spans:
    finder = TimeFinder(table)
    # A row with two times is a whole stay, and a word such as `left` in it is only a status.
    has_one_time = len(finder.of_kind("moment")) + len(finder.of_kind("time")) == 1
    is_of_stays = choices.departure or choices.duration or not has_one_time
    candidates = [] if is_of_stays else [*filter(movements.says_direction, table.columns)]
    if direction := table.choose(
        "direction", choices.direction, [r"^.*"], "--direction", candidates
    ):
        return _from_movements(table, choices, finder, direction)
    arrival, departure, duration = _time_columns(table, choices, finder)
    table.take("arrival", *arrival.columns)
    parser = TimeParser(table, [times.date for times in (arrival, departure) if times])
    starts = parser.read(*arrival)
    if departure:
        end_columns = departure.columns
        table.take("departure", *end_columns)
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
        table.take("duration", duration)
        ends = _ends_after(table, choices, starts, duration)
    vehicle = _vehicle_column(table, choices)
    return Spans(starts, ends, arrival.columns, end_columns, vehicle, parser.in_utc)


def _from_movements(table: Table, choices: Choices, finder: TimeFinder, direction: Column) -> Spans:
    if choices.departure or choices.duration:
        table.fail("a log of entries and exits has no --departure or --duration")
    if choices.arrival:
        when: TimeColumns | None = finder.given(choices.arrival, _ANY_TIME, "--arrival")
    else:
        when = finder.named(_ANY_TIME, "time", "--arrival")
    if when is None:
        _fail_for_lack(table, finder, "entry or exit", _ANY_TIME[:1], "--arrival")
    table.take("time", *when.columns)
    parser = TimeParser(table, [when.date])
    times = parser.read(*when)
    entries = movements.entries_in(table, direction, times)
    vehicle = _vehicle_column(table, choices)
    key = vehicle or movements.key_column(table, table.unused, entries, times)
    if not vehicle:
        table.take("vehicle", key)
    exits = movements.exits_by_entry(key, entries, times)
    table.notes.append("each entry is paired with its vehicle's next exit")
    starts = [time if is_entry else None for time, is_entry in zip(times, entries, strict=True)]
    ends = [times[exits[row]] if row in exits else None for row in range(len(times))]
    return Spans(starts, ends, [], [], key, parser.in_utc, {*exits.values()})


def _ends_after(
    table: Table, choices: Choices, starts: Sequence[float | None], duration: Column
) -> list[float | None]:
    """Each row's departure in seconds, from its arrival and the column `duration`."""
    unit = choices.duration_unit
    if unit_in(duration) and charging_column(table, choices):
        unit = None  # This column states its unit, so --duration-unit is for the charging time.
    return [
        None if start is None or length is None else start + length
        for start, length in zip(starts, read_durations(table, duration, unit), strict=True)
    ]


def _time_columns(
    table: Table, choices: Choices, finder: TimeFinder
) -> tuple[TimeColumns, TimeColumns | None, Column | None]:
    """The columns of the arrival, the departure and the duration. One of the last two is None.

    A column that the user named comes first, then one whose name fits, then any that holds times.
    """

    def find(given: str | None, words: Sequence[str], what: str) -> TimeColumns | None:
        flag = f"--{what}"
        return finder.given(given, words, flag) if given else finder.named(words, what, flag)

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
        if len(spare) == 2 and not (arrival or departure or choices.duration):
            duration, lacking = None, 2  # Two times say more than a duration, which may be a part.
        if len(spare) == lacking:
            spare = _earlier_first(table, spare)
            arrival = arrival or spare.pop(0)
            departure = departure or (spare.pop() if spare else None)
    if arrival and not (departure or duration) and (duration := charging_column(table, choices)):
        table.notes.append(
            f"it has no departures, so each stay is as long as its {duration.name!r}"
        )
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
    return table.best(unused, vocabulary.DURATION, "duration", "--duration")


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
    table: Table, finder: TimeFinder, what: str, words: Sequence[str], flags: str
) -> NoReturn:
    """Fail because no column holds `what`, and show what a column with a fitting name holds."""
    hint = ""
    near = next(
        (c for c in table.columns if c.fits(words) and not is_quantity(c) and c.sample), None
    )
    if near:
        cure = ", which --time-format may read" if finder.kinds[near] == "other" else ""
        hint = f" ({near.name!r} has only values such as {near.sample[0][:30]!r}{cure})"
    table.fail(
        f"no column holds the {what}'s date and time, like 2025-06-16 08:00{hint}; choose with "
        f"{flags} from {table.listing}"
    )


def _vehicle_column(table: Table, choices: Choices) -> Column | None:
    """Of several columns that tell the same vehicles apart, one stands for all."""
    by_grouping: dict[tuple[int, ...], Column] = {}
    fitting = [
        column
        for column in table.unused
        if column.fits(_VEHICLE)
        and not column.fits(_NOT_A_NAME + _ARRIVAL + _DEPARTURE)
        and not (len(column.sample) > 2 and {it.lower() for it in column.sample} <= _BOOLEANS)
    ]
    for column in sorted(fitting, key=lambda it: (it.rank(_VEHICLE), it.name)):
        first_rows: dict[str, int] = {"": -1}
        grouping = tuple(first_rows.setdefault(cell, row) for row, cell in enumerate(column.cells))
        by_grouping.setdefault(grouping, column)
    return table.choose("vehicle", choices.vehicle, _VEHICLE, "--vehicle", by_grouping.values())
