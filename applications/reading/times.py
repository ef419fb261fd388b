"""Finds the column, or the pair of date and time columns, that says when something happened."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ca3nony.applications.reading.moments import is_numeric, kind_of
from ca3nony.applications.reading.table import Column, Table

_DATE_WORDS = ["date|day|datum|fecha|jour"]
_TIME_WORDS = [*_DATE_WORDS, r"\w*time\w*|\w*zeit|ts|epoch|unix|at|utc"]
# A number under such a heading is no time, however much it looks like one.
_QUANTITIES = [r"[kmg]?hz|freq\w*|[km]?wh|km|miles|mileage|odometer|meter|bytes|price|cost"]


class TimeColumns(NamedTuple):
    """The columns of one time. `time` is None if `date` has the time of day too, or none does."""

    date: Column
    time: Column | None = None

    @property
    def columns(self) -> list[Column]:
        return [self.date, self.time] if self.time else [self.date]

    def __str__(self) -> str:
        return "+".join(column.name for column in self.columns)


def is_quantity(column: Column) -> bool:
    return column.fits(_QUANTITIES) and not column.fits(_TIME_WORDS) and is_numeric(column)


class TimeFinder:
    """Classifies a table's columns as moments, dates or times of day, and picks among them."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self.kinds = {
            column: "other" if is_quantity(column) else kind_of(column) for column in table.columns
        }
        self._false_dates = self._find_false_dates()

    def _find_false_dates(self) -> list[Column]:
        """The numeric columns, such as ids, that only happen to look like Excel or Unix times.

        A column is doubted only if the table has written dates too, and its name is not a time's.
        """
        dated = [column for column, kind in self.kinds.items() if kind in ("moment", "date")]
        numeric = [column for column in dated if is_numeric(column)]
        written = len(dated) - len(numeric)
        if not written:
            return []
        unnamed = [column for column in numeric if not column.fits(_TIME_WORDS)]
        return [column for column in unnamed if written > 1 or len(column.words) > 1]

    def of_kind(self, kind: str) -> list[Column]:
        return [
            c for c, found in self.kinds.items() if found == kind and c not in self._false_dates
        ]

    def given(self, names: str, vocabulary: Sequence[str], flag: str) -> TimeColumns:  # noqa: RET503
        """The columns that the user named with `flag`, as one name or as `DATE+TIME`.

        A lone date or time of day is paired with the other half, which is found by the vocabulary.
        """
        table = self._table
        parts = [names] if table.find(names) else re.split("[+,]", names, maxsplit=1)
        columns = [table.column(part, flag) for part in parts]
        kinds = [self.kinds[column] for column in columns]
        if sorted(kinds) in (["date", "time"], ["moment"]):
            # "date" sorts before "time", which is the order of the fields.
            return TimeColumns(*sorted(columns, key=self.kinds.__getitem__))
        if kinds == ["date"]:
            return TimeColumns(
                columns[0],
                table.best(self.of_kind("time"), vocabulary, "time", f"{flag} DATE+TIME"),
            )
        if kinds == ["time"] and (date := self._date_for(vocabulary, flag)):
            return TimeColumns(date, columns[0])
        example = " ".join(column.sample[0] for column in columns if column.sample)
        table.fail(
            f"{flag}: {names!r} needs a full date and a time, like 2025-06-16 08:00, and has "
            f"{example[:40]!r}; for another spelling, pass --time-format"
        )

    def named(self, vocabulary: Sequence[str], what: str, flag: str) -> TimeColumns | None:
        """The columns whose names fit the vocabulary best, among those that hold times, or None.

        A time of day counts only if a column of dates goes with it.
        """
        table = self._table
        moment = table.best(self.of_kind("moment"), vocabulary, what, flag)
        time = table.best(self.of_kind("time"), vocabulary, what, flag)
        if time and (not moment or (time.rank(vocabulary) or 0) < (moment.rank(vocabulary) or 0)):
            date = self._date_for(vocabulary, flag)
            if date:
                return TimeColumns(date, time)
        return TimeColumns(moment) if moment else None

    def _date_for(self, vocabulary: Sequence[str], flag: str) -> Column | None:
        """The dates for a time of day: those named like it, or like a date, or the only moments."""
        flags = f"{flag} DATE+TIME"
        dates = self.of_kind("date")
        moments = [
            it for it in self.of_kind("moment") if not is_numeric(it) or it.fits(_TIME_WORDS)
        ]
        return (
            self._table.best(dates, vocabulary, "date", flags)
            or self._table.best(dates, _DATE_WORDS, "date", flags)
            or (moments[0] if len(moments) == 1 else None)
        )
