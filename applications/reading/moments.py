"""Dates and times. Whatever is open to doubt is decided once, from the whole file."""

import datetime as dt
import re
import zoneinfo
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Literal

from dateutil import parser

from ca3nony.applications.reading.numbers import number_text, read_numbers, rough_value
from ca3nony.applications.reading.table import Column, Table
from ca3nony.protocol.errors import InputError

Kind = Literal["moment", "date", "time", "other"]

DAY_S = 86_400
EPOCH = dt.datetime(1970, 1, 1)
_EXCEL_DAYS_AT_EPOCH = 25_569
# Numbers in these ranges are times from about 1980 to 2100, in the given seconds.
_EXCEL_DAYS = 29_000, 73_000
_UNIX = {(3e8 / unit, 4.1e9 / unit): unit for unit in (1, 1e-3, 1e-6, 1e-9)}
_ZONES_H = {"UTC": 0, "UT": 0, "GMT": 0, "Z": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2}
_ZONES_H |= {"EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5}
_ZONES_H |= {"MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "MEZ": 1, "MESZ": 2}

_EITHER_ORDER = re.compile(r"(?<![\d:/.-])(\d{1,2})([/.-]) ?(\d{1,2})\2 ?(\d{4}|\d\d)(?![\d/-])")
_YEAR_FIRST = re.compile(r"(?<!\d)\d{4}([/.-])\d{1,2}\1\d{1,2}|^\d{8}(T|$)|^\d{12}(\d\d)?$")
_MONTH = re.compile(r"\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\b", re.IGNORECASE)
_TIME = re.compile(r"\d:\d\d|\d\s*[ap]\.?m\b|T\d{4}|^\d{12}", re.IGNORECASE)
_ONLY_TIME = re.compile(
    r"(\d{1,2}(:\d\d){1,2}([.,]\d+)?|\d{1,2}(?=\s*[ap]))\s*([ap]\.?m\.?)?\s*(Z|[A-Z]{3,4}|[+-]\d\d:?\d\d)?",
    re.IGNORECASE,
)
_MIDNIGHT = re.compile(r"[ T]00:00(:00(\.0+)?)?Z?$")
_COMPACT = re.compile(r"(19|20)\d\d[01]\d[0-3]\d([0-2]\d[0-5]\d([0-5]\d)?)?")


def _has_date(cell: str) -> bool:
    worded = _MONTH.search(cell) and len(re.findall(r"(?<![\d:])\d+(?![\d:])", cell)) >= 2
    return len(cell) < 60 and bool(_YEAR_FIRST.search(cell) or _EITHER_ORDER.search(cell) or worded)


def kind_of(column: Column) -> Kind:
    if column.mostly(_ONLY_TIME.fullmatch):
        return "time"
    if is_numeric(column):
        if column.mostly(lambda cell: _EXCEL_DAYS[0] < rough_value(cell) < _EXCEL_DAYS[1]):
            return "moment" if any(rough_value(cell) % 1 > 0 for cell in column.sample) else "date"
        if column.mostly(lambda cell: any(low < rough_value(cell) < high for low, high in _UNIX)):
            return "moment"
        return "time" if column.mostly(lambda cell: 0 < rough_value(cell) < 1) else "other"
    if not column.mostly(_has_date):
        return "other"
    timed = any(_TIME.search(cell) and not _MIDNIGHT.search(cell) for cell in column.sample)
    return "moment" if timed else "date"


def is_numeric(column: Column) -> bool:
    return column.mostly(
        lambda cell: (
            number_text(cell)
            and not _COMPACT.fullmatch(cell)
            and not _EITHER_ORDER.fullmatch(cell)
            and not re.match(r"\d{4}\.\d\d?\.\d", cell)
        )
    )


def iso_text(seconds: float) -> str:
    return (EPOCH + dt.timedelta(seconds=seconds)).isoformat(" ", "seconds")


class TimeParser:
    """Turns columns into seconds since 1970: in UTC if the file has offsets, or else as written."""

    def __init__(self, table: Table, dated: Sequence[Column]) -> None:
        """`dated` are all the columns that will be read."""
        self._table = table
        self._zone = _zone(table.hints.timezone)
        self._day_first = self._order(dated)
        self._parse = lru_cache(maxsize=100_000)(self._parsed)
        self._seen: dict[bool, int] = {}  # A row with an offset, and one without.

    @property
    def in_utc(self) -> bool:
        return True in self._seen

    def read(self, date: Column, time: Column | None = None) -> list[float | None]:
        """None where a row's cells are empty or cannot be read."""
        clocks = self._clocks(time) if time else [""] * len(date.cells)
        cells = self._spelled_out(date) if is_numeric(date) else date.cells
        found: list[float | None] = []
        zones = None if date.in_utc else self._zones_beside(date)
        for row, (cell, clock) in enumerate(zip(cells, clocks, strict=True)):
            try:
                moment = self._parse(cell) if clock or not time else None
                if moment and clock:
                    moment = self._parse(f"{moment.date()} {clock}")
            except LookupError as zone:
                self._table.fail(
                    f"the time zone {zone} is unknown; write offsets such as +02:00", row
                )
            if moment and zones and not moment.tzinfo and (name := zones.cells[row]):
                if (own := _named_zone(name)) is None:
                    self._table.fail(f"the time zone {name!r} is unknown; write +02:00", row)
                moment = moment.replace(tzinfo=own)
            found.append(None if moment is None else self._seconds(moment, row))
        return found

    def _zones_beside(self, date: Column) -> Column | None:
        """The column of time zones whose name is most like this one's, and else the next."""
        columns = self._table.columns
        at = columns.index(date)
        nearest = *columns[at + 1 :], *reversed(columns[:at])
        for column in sorted(nearest, key=lambda c: -len({*c.words} & {*date.words})):
            if column.rank(["zone|tz|timezone|zeitzone|offset"]) == 0 and column.mostly(
                _named_zone
            ):
                self._table.notes.append(f"{date.name!r} is in the zones of {column.name!r}")
                return column
        return None

    def _seconds(self, moment: dt.datetime, row: int) -> float:
        offset = (moment if moment.tzinfo else moment.replace(tzinfo=self._zone)).utcoffset()
        self._seen.setdefault(offset is not None, row)
        if len(self._seen) == 2:
            with_one = self._table.lines[self._seen[True]]
            self._table.fail(
                f"this time has no offset, and line {with_one} has one; pass --timezone, such as "
                "Europe/London",
                self._seen[False],
            )
        return (moment.replace(tzinfo=None) - EPOCH - (offset or dt.timedelta())).total_seconds()

    def _spelled_out(self, column: Column) -> list[str]:
        def spelled(value: float | None) -> str:
            if value is not None and _EXCEL_DAYS[0] < value < _EXCEL_DAYS[1]:
                return iso_text(round((value - _EXCEL_DAYS_AT_EPOCH) * DAY_S))
            for (low, high), unit in _UNIX.items():
                if value is not None and low < value < high:
                    return dt.datetime.fromtimestamp(value * unit, dt.UTC).isoformat()
            return ""

        return [*map(spelled, read_numbers(self._table, [column])[0])]

    def _clocks(self, column: Column) -> list[str]:
        if not is_numeric(column):
            return [cell if _ONLY_TIME.fullmatch(cell) else "" for cell in column.cells]
        shares = read_numbers(self._table, [column])[0]  # Of a day, as a spreadsheet has them.
        return [
            iso_text(round(share * DAY_S))[11:] if share is not None and 0 <= share < 1 else ""
            for share in shares
        ]

    def _parsed(self, text: str) -> dt.datetime | None:
        if not _has_date(text):
            return None
        text, next_day = re.subn(r"(?<=[ T])24(?=:00(:00)?$)", "00", text)
        # dateutil would take the sign in GMT+2 as POSIX does, the wrong way round.
        text = re.sub(r"(?:GMT|UTC)(?=[+-]\d)|\(.*\)$", " ", text).strip()
        with suppress(ValueError, OverflowError):
            if not text.isdecimal():
                return dt.datetime.fromisoformat(text) + dt.timedelta(next_day)
        if either := _EITHER_ORDER.search(text):
            day, month = (either[1], either[3]) if self._day_first else (either[3], either[1])
            year = (
                either[4]
                if len(either[4]) == 4
                else 1900 + int(either[4]) + 100 * (int(either[4]) < 70)
            )
            # Written out, since dateutil swaps day and month wherever that makes a valid date.
            text = f"{year}-{month:0>2}-{day:0>2} {text[either.end() :].lstrip(' ,T')}".strip()
            if int(month) > 12:
                return None
            with suppress(ValueError, OverflowError):
                return dt.datetime.fromisoformat(text) + dt.timedelta(next_day)
        try:
            return parser.parse(text, tzinfos=_offset) + dt.timedelta(next_day)
        except (ValueError, OverflowError):
            return None

    def _order(self, columns: Sequence[Column]) -> bool:
        table = self._table
        if table.hints.day_first is not None:
            return table.hints.day_first
        first: dict[str, tuple[int, str]] = {}
        short_years, leading = set(), set()
        for column in columns:
            for row, cell in enumerate(column.cells):
                if found := _EITHER_ORDER.search(cell):
                    a, b = int(found[1]), int(found[3])
                    fits = (
                        "day"
                        if b <= 12 < a
                        else "month"
                        if a <= 12 < b
                        else "both"
                        if a != b and a <= 12
                        else ""
                    )
                    leading.add(a)
                    first.setdefault(fits, (row, found[0]))
                    short_years |= {found[4]} if len(found[4]) == 2 else set()
        flags = "pass --day-first or --month-first"
        if len(short_years) > (5 if len(leading) > 1 else 1):
            table.fail(
                "its two-digit years vary like days, so the year may come first; write years in "
                f"full, or {flags}"
            )
        if "day" in first and "month" in first:
            (row, day), (other, month) = first["day"], first["month"]
            table.fail(
                f"{day} is day-first, but {month} on line {table.lines[other]} is month-first; "
                f"mend the file, or {flags}",
                row,
            )
        if "both" in first and "day" not in first and "month" not in first:
            table.fail(
                f"every date fits both day-first and month-first ({first['both'][1]}); {flags}"
            )
        if first:
            table.notes.append(f"dates are {'month' if 'month' in first else 'day'}-first")
        return "month" not in first


def _offset(name: str | None, offset_s: int | None) -> int | None:
    if offset_s is not None or name is None:
        return offset_s
    return _ZONES_H[name] * 3_600


@lru_cache(maxsize=1_000)
def _named_zone(name: str) -> dt.tzinfo | None:
    if name in _ZONES_H:
        return dt.timezone(dt.timedelta(hours=_ZONES_H[name]))
    if found := re.fullmatch(r"(?:UTC|GMT)?([+-])([01]?\d)(?::?([0-5]\d))?", name):
        length = dt.timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
        return dt.timezone(length if found[1] == "+" else -length)
    with suppress(InputError):
        return _zone(name) if re.fullmatch(r"[A-Z]\w+/[\w/+-]+", name) else None
    return None


def _zone(name: str | None) -> dt.tzinfo | None:
    try:
        return zoneinfo.ZoneInfo(name) if name else None
    except (LookupError, ValueError, OSError):
        raise InputError(f"--timezone {name}: unknown; use a name such as Europe/London") from None
