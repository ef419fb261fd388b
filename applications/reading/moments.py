"""Parses dates and times. An ambiguity, such as day-first or not, is settled once for the file."""

import datetime as dt
import re
import zoneinfo
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Literal

from dateutil import parser

from ca3nony.applications.reading.numbers import number_text, read_column, rough_value
from ca3nony.applications.reading.table import Column, Table
from ca3nony.protocol.errors import InputError

Kind = Literal["moment", "date", "time", "other"]
"""What a column holds. A moment is a date with a time of day, and a time is a time of day alone."""

DAY_S = 86_400
EPOCH = dt.datetime(1970, 1, 1)
_EXCEL_DAYS_AT_EPOCH = 25_569
# A number within one of these ranges is taken for a time between about 1980 and 2100.
_FIRST_EXCEL_DAY, _LAST_EXCEL_DAY = 29_000, 73_000
# The range of Unix times in seconds, ms, µs and ns, each mapped to its unit in seconds.
_UNIX = {(3e8 / unit, 4.1e9 / unit): unit for unit in (1, 1e-3, 1e-6, 1e-9)}
# Each abbreviation's offset from UTC, in hours.
_ZONES_H = {"UTC": 0, "UT": 0, "GMT": 0, "Z": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2}
_ZONES_H |= {"EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5}
_ZONES_H |= {"MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "MEZ": 1, "MESZ": 2}

# A date such as 03/04/2024, which may be day-first or month-first.
_EITHER_ORDER = re.compile(r"(?<![\d:/.-])(\d{1,2})([/.-]) ?(\d{1,2})\2 ?(\d{4}|\d\d)(?![\d/-])")
_YEAR_FIRST = re.compile(r"(?<!\d)\d{4}([/.-])\d{1,2}\1\d{1,2}|^\d{8}(T|$)|^\d{12}(\d\d)?$")
_MONTH = re.compile(r"\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\b", re.IGNORECASE)
_TIME = re.compile(r"\d:\d\d|\d\s*[ap]\.?m\b|T\d{4}|^\d{12}", re.IGNORECASE)
_ONLY_TIME = re.compile(
    r"(\d{1,2}(:\d\d){1,2}([.,]\d+)?|\d{1,2}(?=\s*[ap]))\s*([ap]\.?m\.?)?\s*(Z|[A-Z]{3,4}|[+-]\d\d:?\d\d)?",
    re.IGNORECASE,
)
_MIDNIGHT = re.compile(r"[ T]00:00(:00(\.0+)?)?Z?$")
# A date with no separators, such as 20240305 or 20240305091510.
_COMPACT = re.compile(r"(19|20)\d\d[01]\d[0-3]\d([0-2]\d[0-5]\d([0-5]\d)?)?")


def _has_date(cell: str) -> bool:
    worded = _MONTH.search(cell) and len(re.findall(r"(?<![\d:])\d+(?![\d:])", cell)) >= 2
    return len(cell) < 60 and bool(_YEAR_FIRST.search(cell) or _EITHER_ORDER.search(cell) or worded)


def _is_excel_day(value: float) -> bool:
    return _FIRST_EXCEL_DAY < value < _LAST_EXCEL_DAY


def kind_of(column: Column) -> Kind:
    """What most of a column's cells hold. Numbers may be Excel's dates and times, or Unix times."""
    if column.mostly(_ONLY_TIME.fullmatch):
        return "time"
    if is_numeric(column):
        if column.mostly(lambda cell: _is_excel_day(rough_value(cell))):
            return "moment" if any(rough_value(cell) % 1 > 0 for cell in column.sample) else "date"
        if column.mostly(lambda cell: any(low < rough_value(cell) < high for low, high in _UNIX)):
            return "moment"
        return "time" if column.mostly(lambda cell: 0 < rough_value(cell) < 1) else "other"
    if not column.mostly(_has_date):
        return "other"
    timed = any(_TIME.search(cell) and not _MIDNIGHT.search(cell) for cell in column.sample)
    return "moment" if timed else "date"


def is_numeric(column: Column) -> bool:
    """Whether a column holds numbers, other than dates such as 20240305 or 5.3.2024."""
    return column.mostly(
        lambda cell: (
            number_text(cell)
            and not _COMPACT.fullmatch(cell)
            and not _EITHER_ORDER.fullmatch(cell)
            and not re.match(r"\d{4}\.\d\d?\.\d", cell)
        )
    )


def iso_text(seconds: float) -> str:
    """Seconds since 1970, written as `2025-06-16 08:00:00`."""
    return (EPOCH + dt.timedelta(seconds=seconds)).isoformat(" ", "seconds")


class TimeParser:
    """Turns columns into seconds since 1970: in UTC if the file has offsets, or else as written."""

    def __init__(self, table: Table, dated: Sequence[Column]) -> None:
        """`dated` are all the columns of dates that will be read, which settle day-first or not."""
        self._table = table
        self._zone = _zone(table.hints.timezone)
        self._day_first = _is_day_first(table, dated)
        self._parse = lru_cache(maxsize=100_000)(self._parse_uncached)
        # The first row whose time has an offset from UTC, under True, and has none, under False.
        self._first_row: dict[bool, int] = {}

    @property
    def in_utc(self) -> bool:
        """Whether the times read so far had offsets, and so were converted to UTC."""
        return True in self._first_row

    def read(self, date: Column, time: Column | None = None) -> list[float | None]:
        """Each row's seconds since 1970, or None where its cells are empty or cannot be read.

        `time` holds the time of day, if that is not in `date`.
        """
        times_of_day = self._times_of_day(time) if time else [""] * len(date.cells)
        cells = self._numbers_as_dates(date) if is_numeric(date) else date.cells
        found: list[float | None] = []
        zones = None if date.in_utc else self._zones_beside(date)
        for row, (cell, time_of_day) in enumerate(zip(cells, times_of_day, strict=True)):
            if time and not time_of_day:
                found.append(None)
                continue
            try:
                moment = self._parse(cell)
                if moment and time_of_day:
                    moment = self._parse(f"{moment.date()} {time_of_day}")
            except LookupError as unknown:
                self._table.fail(
                    f"the time zone {unknown} is unknown; write offsets such as +02:00", row
                )
            name = zones.cells[row] if zones else ""
            if moment and name and not moment.tzinfo:
                zone = _named_zone(name)
                if zone is None:
                    self._table.fail(f"the time zone {name!r} is unknown; write +02:00", row)
                moment = moment.replace(tzinfo=zone)
            found.append(None if moment is None else self._seconds(moment, row))
        return found

    def _zones_beside(self, date: Column) -> Column | None:
        """The column with the time zones of `date`, if the table has one.

        Of several, the one whose name shares the most words with that of `date` is taken. A tie
        goes to the next column on the right, or else on the left.
        """
        columns = self._table.columns
        at = columns.index(date)
        nearest = *columns[at + 1 :], *reversed(columns[:at])
        for column in sorted(nearest, key=lambda c: -len({*c.words} & {*date.words})):
            named_as_zone = column.fits(["zone|tz|timezone|zeitzone|offset"])
            if named_as_zone and column.mostly(_named_zone):
                self._table.notes.append(f"{date.name!r} is in the zones of {column.name!r}")
                self._table.used.add(column)
                return column
        return None

    def _seconds(self, moment: dt.datetime, row: int) -> float:
        """A moment as seconds since 1970. It fails if only some times have offsets."""
        offset = (moment if moment.tzinfo else moment.replace(tzinfo=self._zone)).utcoffset()
        self._first_row.setdefault(offset is not None, row)
        if len(self._first_row) == 2:
            with_one = self._table.lines[self._first_row[True]]
            self._table.fail(
                f"this time has no offset, and line {with_one} has one; pass --timezone, such as "
                "Europe/London",
                self._first_row[False],
            )
        return (moment.replace(tzinfo=None) - EPOCH - (offset or dt.timedelta())).total_seconds()

    def _numbers_as_dates(self, column: Column) -> list[str]:
        """Excel's dates or Unix times as ISO 8601 text, with "" for any other cell."""

        def spelled(value: float | None) -> str:
            if value is None:
                return ""
            if _is_excel_day(value):
                return iso_text(round((value - _EXCEL_DAYS_AT_EPOCH) * DAY_S))
            for (low, high), unit in _UNIX.items():
                if low < value < high:
                    return dt.datetime.fromtimestamp(value * unit, dt.UTC).isoformat()
            return ""

        return [*map(spelled, read_column(self._table, column))]

    def _times_of_day(self, column: Column) -> list[str]:
        """Each cell as a time of day, or "" if it is none."""
        if not is_numeric(column):
            return [cell if _ONLY_TIME.fullmatch(cell) else "" for cell in column.cells]
        # A spreadsheet stores a time of day as a fraction of a day.
        return [
            iso_text(round(share * DAY_S)).partition(" ")[2]
            if share is not None and 0 <= share < 1
            else ""
            for share in read_column(self._table, column)
        ]

    def _parse_uncached(self, text: str) -> dt.datetime | None:
        """The moment in a text, or None. An unknown abbreviation of a zone raises `KeyError`."""
        if not _has_date(text):
            return None
        # 24:00 is 00:00 of the next day.
        text, extra_days = re.subn(r"(?<=[ T])24(?=:00(:00)?$)", "00", text)
        # dateutil would take the sign in GMT+2 as POSIX does, the wrong way round.
        text = re.sub(r"(?:GMT|UTC)(?=[+-]\d)|\(.*\)$", " ", text).strip()
        with suppress(ValueError, OverflowError):
            if not text.isdecimal():
                return dt.datetime.fromisoformat(text) + dt.timedelta(extra_days)
        if date := _EITHER_ORDER.search(text):
            first, _, second, year = date.groups()
            day, month = (first, second) if self._day_first else (second, first)
            if int(month) > 12:
                return None
            if len(year) == 2:
                century = 2000 if int(year) < 70 else 1900
                year = str(century + int(year))
            # The year is put first, since dateutil swaps day and month to make a date valid.
            text = f"{year}-{month:0>2}-{day:0>2} {text[date.end() :].lstrip(' ,T')}".strip()
            with suppress(ValueError, OverflowError):
                return dt.datetime.fromisoformat(text) + dt.timedelta(extra_days)
        try:
            return parser.parse(text, tzinfos=_offset) + dt.timedelta(extra_days)
        except (ValueError, OverflowError):
            return None


def _is_day_first(table: Table, columns: Sequence[Column]) -> bool:
    """Whether dates such as 03/04/2024 are day-first. It fails if the file leaves that in doubt."""
    if table.hints.day_first is not None:
        return table.hints.day_first
    examples: dict[str, tuple[int, str]] = {}  # The first row and date that fit each order.
    short_years: set[str] = set()
    leading_numbers: set[int] = set()
    for column in columns:
        for row, cell in enumerate(column.cells):
            if date := _EITHER_ORDER.search(cell):
                first, _, second, year = date.groups()
                leading = int(first)
                examples.setdefault(_order_that_fits(leading, int(second)), (row, date[0]))
                leading_numbers.add(leading)
                if len(year) == 2:
                    short_years.add(year)
    flags = "pass --day-first or --month-first"
    if len(short_years) > (5 if len(leading_numbers) > 1 else 1):
        table.fail(
            "its two-digit years vary like days, so the year may come first; write years in "
            f"full, or {flags}"
        )
    if "day" in examples and "month" in examples:
        day_row, day = examples["day"]
        month_row, month = examples["month"]
        table.fail(
            f"{day} is day-first, but {month} on line {table.lines[month_row]} is month-first; "
            f"mend the file, or {flags}",
            day_row,
        )
    if "both" in examples and "day" not in examples and "month" not in examples:
        _, example = examples["both"]
        table.fail(f"every date fits both day-first and month-first ({example}); {flags}")
    if examples:
        table.notes.append(f"dates are {'month' if 'month' in examples else 'day'}-first")
    return "month" not in examples


def _order_that_fits(first: int, second: int) -> Literal["day", "month", "both", "no evidence"]:
    """Which of the day and the month can be the first of a date's two numbers."""
    if second <= 12 < first:
        return "day"
    if first <= 12 < second:
        return "month"
    if first != second and first <= 12:
        return "both"
    return "no evidence"  # Either the order makes no difference, or no order gives a date.


def _offset(name: str | None, offset_s: int | None) -> int | None:
    """The offset in seconds of a zone that dateutil found, as its `tzinfos` callback."""
    if offset_s is not None or name is None:
        return offset_s
    return _ZONES_H[name] * 3_600


@lru_cache(maxsize=1_000)
def _named_zone(name: str) -> dt.tzinfo | None:
    """The zone for a cell such as `CET`, `+02:00` or `Europe/London`, or None if it is unknown."""
    if name in _ZONES_H:
        return dt.timezone(dt.timedelta(hours=_ZONES_H[name]))
    if found := re.fullmatch(r"(?:UTC|GMT)?([+-])([01]?\d)(?::?([0-5]\d))?", name):
        sign, hours, minutes = found.groups()
        offset = dt.timedelta(hours=int(hours), minutes=int(minutes or 0))
        return dt.timezone(offset if sign == "+" else -offset)
    with suppress(InputError):
        return _zone(name) if re.fullmatch(r"[A-Z]\w+/[\w/+-]+", name) else None
    return None


def _zone(name: str | None) -> dt.tzinfo | None:
    try:
        return zoneinfo.ZoneInfo(name) if name else None
    except (LookupError, ValueError, OSError):
        raise InputError(f"--timezone {name}: unknown; use a name such as Europe/London") from None
