"""Tidy tables as CSV and JSON Lines, in which users' text stays text."""

import csv
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol

_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
# What a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
_NOT_TEXT = re.compile(
    rf"\s*[=+\-@].*|[\t\r].*|\d[\d\s.,:/%e+-]*|true|false|(\d+[\s./-]?)?({_MONTHS})[a-z]*[\s./-]?\d+|\d+[\s./-]?({_MONTHS})[a-z]*",
    re.IGNORECASE | re.DOTALL,
)
# A spreadsheet shows these whole numbers as they were written.
_HARMLESS = re.compile(r"0|[1-9]\d{0,10}")

Row = Mapping[str, object]


class Tabular:
    """A result with a main table, so that `pandas.DataFrame(result)` works."""

    @property
    def rows(self) -> list[Row]:
        raise NotImplementedError

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)


class Write(Protocol):
    """A function that writes one row of a table."""

    def __call__(self, row: Row, /) -> object: ...


class Verbatim(str):
    """Text of our own making, such as a time, which a spreadsheet is welcome to interpret."""


def cell(value: object) -> object:
    """A value for a CSV cell. Text that a spreadsheet would interpret gets a leading apostrophe."""
    if type(value) is str and _NOT_TEXT.fullmatch(value) and not _HARMLESS.fullmatch(value):
        return f"'{value}"
    return value


@contextmanager
def drafted(path: Path) -> Iterator[Path]:
    """Give a file to write in place of `path`. It takes that name only once it is whole."""
    draft = path.with_name(f".{path.name}")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def table_writer(path: Path, columns: Sequence[str]) -> Iterator[Write]:
    """Give a function that writes rows to `path`, as JSON Lines for `.jsonl` and else as CSV.

    The file appears only once it is whole.
    """
    with drafted(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        if path.suffix == ".jsonl":
            yield lambda row: file.write(json.dumps(row, default=str) + "\n")
        else:
            writer = csv.writer(file)
            writer.writerow(columns)
            yield lambda row: writer.writerow([cell(row.get(column)) for column in columns])


def write_table(path: Path, rows: Sequence[Row], columns: Sequence[str] = ()) -> None:
    """Write a whole table. By default its columns are all the keys of its rows."""
    with table_writer(
        path, columns or list(dict.fromkeys(key for row in rows for key in row))
    ) as write:
        for row in rows:
            write(row)
