"""Reads a parking or charging log into stays: which vehicle arrived when, and when it left."""

import shlex
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path
from statistics import median
from typing import NamedTuple

from ca3nony.applications.reading.headers import read_table
from ca3nony.applications.reading.moments import DAY_S
from ca3nony.applications.reading.needs import read_needs
from ca3nony.applications.reading.options import Hints, with_options
from ca3nony.applications.reading.spans import read_spans
from ca3nony.applications.reading.stay_options import Choices
from ca3nony.applications.reading.table import Column, Table

__all__ = ["Choices", "Log", "Stay", "read_stays"]

# If a stay is longer than this, its departure is taken for a placeholder such as 9999-12-31.
_LONGEST_S = 366 * DAY_S

_SITE = [r"sites?|location|hub|standort|carpark|garage|lot|facility", r"station(name|id)?"]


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
    path, hints, choices = with_options(path, hints, choices)
    table = read_table(path, hints)
    spans = read_spans(table, choices)
    starts, ends, vehicle = spans.starts, spans.ends, spans.vehicle
    need_column, needs = read_needs(table, choices, starts, ends)
    site = table.choose("site", choices.by, [], "--by")

    stays = []
    skipped: defaultdict[str, list[int]] = defaultdict(list)
    rows = [row for row in table.where(choices.where) if row not in spans.exits]
    for row in rows:
        start, end, line = starts[row], ends[row], table.lines[row]
        if row in table.ragged:
            skipped["more cells than the header"].append(line)
        elif start is None:
            skipped[_missing_time("arrival", spans.start_columns, row)].append(line)
        elif end is None:
            skipped[_missing_time("departure", spans.end_columns, row)].append(line)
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

    _require_mostly_usable(table, stays, skipped)
    if table.hints.duration_format and "duration" not in table.roles and not need_column:
        table.fail("--duration-format has no column to read; name one with --duration")
    table.notes += _oddities(stays, choices)
    if not site:
        table.notes += _pooled_sites(table, rows)
    stays.sort(key=attrgetter("arrival", "departure", "vehicle", "line"))
    return Log(stays, dict(skipped), table.roles, table.final_notes(), spans.in_utc, choices.power)


def _missing_time(what: str, columns: Sequence[Column], row: int) -> str:
    """The cause for skipping a row whose arrival or departure gave no time."""
    is_filled = columns and all(column.cells[row] for column in columns)
    return f"unreadable {what}" if is_filled else f"no {what}"


def _bad_length(length_ms: int) -> str | None:
    """The cause for skipping a stay of this length, or None if it can be used."""
    if length_ms == 0:
        return "zero length"
    if length_ms < 0:
        return "negative length"
    if length_ms > 1_000 * _LONGEST_S:
        return "longer than a year"
    return None


def _require_mostly_usable(table: Table, stays: list[Stay], skipped: dict[str, list[int]]) -> None:
    """Fail if so many rows were skipped that the wrong columns were probably taken."""
    # Real logs have empty times and stays of no length, so those do not count as misread.
    misread = sum(
        len(lines)
        for cause, lines in skipped.items()
        if cause not in ("no departure", "no arrival", "zero length")
    )
    if not stays or misread > len(stays):
        cause, lines = max(skipped.items(), key=lambda item: len(item[1]))
        taking = ", ".join(f"{role} from {name!r}" for role, name in table.roles.items())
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
    # A column in which no value recurs numbers the stays, whatever its name.
    named = [column for column in named if not column.is_distinct or len(rows) < 3]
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
