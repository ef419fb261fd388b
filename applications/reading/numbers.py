"""Parses numbers and durations, with their various decimal marks, separators and units."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from unicodedata import normalize

from ca3nony.applications.reading import spellings
from ca3nony.applications.reading.table import Column, Table

UNITS_S = {"ms": 1e-3, "s": 1, "min": 60, "h": 3_600, "d": 86_400}
_UNIT_WORDS = {
    "ms": "ms|msecs?|millis(econds?)?",
    "s": "s|secs?|seconds?|sek(unden)?",
    "min": "m|mins?|minut[a-z]*",
    "h": "h|hrs?|hours?|std|stunden|heures?|horas?",
    "d": "d|days?",
}
_NUMBER = re.compile(
    r"([-+]?[.,]?\d[\d.,]*(?:e[-+]?\d+)?)(?:%|dbm?|[kmg]?hz|[km]?wh)?", re.IGNORECASE
)
# Minus infinity, as various programs print it.
_SILENCE = re.compile(r"[-−](inf(inity)?|∞|1\.#[a-z]+\d*)", re.IGNORECASE)
# A duration such as `1:30`, `-1:30:00.5`, `2 days, 1:30:00` or `2.01:30:00`.
_CLOCK = re.compile(
    r"(-?)(?:(\d+)(?: days?,? |\.(?=\d+:\d+:)))?(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))?"
)
_AMOUNT = re.compile(r"(\d+(?:[.,]\d+)?)\s*([a-z]+)[\s,]*")
_OTHER_MARK = {".": ",", ",": "."}
# For each mark, a number in which that mark separates the thousands.
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d+)?")
    for mark, other in _OTHER_MARK.items()
}


def number_text(cell: str) -> str | None:
    """The number in a cell, without its unit and its spaces, or None if the cell is no number."""
    found = _NUMBER.fullmatch(re.sub(r"[\s'’]", "", normalize("NFKC", cell)).replace("−", "-"))
    return found[1] if found else None


def read_numbers(table: Table, columns: Sequence[Column]) -> list[list[float | None]]:
    """Each column's numbers, with None where a cell is no number.

    The decimal mark is decided from all the columns together.
    """
    texts = [[number_text(cell) for cell in column.cells] for column in columns]
    decimal = _decimal_mark(table, texts)
    grouping = _OTHER_MARK[decimal]

    def value(text: str | None) -> float | None:
        if text is None or (grouping in text and not _GROUPED[grouping].fullmatch(text)):
            return None
        try:
            number = float(text.replace(grouping, "").replace(decimal, "."))
        except ValueError:
            return None
        return number if math.isfinite(number) else None

    return [[value(text) for text in column] for column in texts]


def read_column(table: Table, column: Column) -> list[float | None]:
    """One column's numbers, with None where a cell is no number."""
    return read_numbers(table, [column])[0]


def read_levels(table: Table, columns: Sequence[Column]) -> list[list[float | None]]:
    """Each column's signal levels. They are read as numbers, but may be -inf, for silence."""
    return [
        [
            -math.inf if _SILENCE.fullmatch(cell) else value
            for cell, value in zip(column.cells, values, strict=True)
        ]
        for column, values in zip(columns, read_numbers(table, columns), strict=True)
    ]


def _decimal_mark(table: Table, columns: list[list[str | None]]) -> str:
    """The decimal mark that the user gave, or these numbers show, or the table's others show."""
    if table.hints.decimal:
        return "," if table.hints.decimal == "comma" else "."
    if mark := _shown_mark(text for column in columns for text in column):
        return mark
    marked = (
        (row, text)
        for column in columns
        for row, text in enumerate(column)
        if text and re.search("[.,]", text)
    )
    row, unsure = next(marked, (0, ""))
    if not unsure:
        return "."  # No number has a mark, so either will do.
    numeric = [column for column in table.columns if column.mostly(number_text)]
    if mark := _shown_mark(number_text(cell) for column in numeric for cell in column.sample):
        return mark
    # 1.234 may be in thousands only if the cells are separated by semicolons or tabs.
    if "," in unsure or table.delimiter in (";", "\t"):
        table.fail(f"{unsure} may be a decimal or in thousands; pass --decimal comma or point", row)
    return "."


def _shown_mark(texts: Iterable[str | None]) -> str | None:
    """The decimal mark, if any of these numbers can be read in only one way."""
    votes: Counter[str] = Counter()
    for text in filter(None, texts):
        marks = re.findall("[.,]", text)
        if len(marks) > 1 and len(set(marks)) == 1:
            # A mark that is repeated can only separate thousands.
            votes[_OTHER_MARK[marks[0]]] += 1 if _GROUPED[marks[0]].fullmatch(text) else 0
        elif len(marks) > 1 or (marks and not _GROUPED[marks[0]].fullmatch(text)):
            votes[marks[-1]] += 1
    return max((mark for mark in votes if votes[mark]), key=votes.__getitem__, default=None)


def rough_value(cell: str) -> float:
    """A cell's value if its last point or comma is the decimal mark, or NaN if it is no number."""
    with suppress(ValueError):
        return float(re.sub(r"[.,](?=.*[.,])", "", number_text(cell) or "").replace(",", "."))
    return math.nan


def _unit_of(word: str) -> float | None:
    """The seconds in the unit of time that a word names, or None if it names none."""
    return next(
        (UNITS_S[unit] for unit, words in _UNIT_WORDS.items() if re.fullmatch(words, word)), None
    )


def unit_in(column: Column) -> float | None:
    """The seconds in the unit of time that a column's name states, or None if it states none."""
    units = ({"us": 1e-6, "ns": 1e-9}.get(word) or _unit_of(word) for word in column.words[::-1])
    return next(filter(None, units), None)


def spelled_duration(cell: str, minutes_first: bool = False) -> float | None:
    """The seconds in a cell such as `1:30:00`, `1h 30m`, `PT1H30M` or `0 days 01:30:00`, or None.

    `1:30` is hours and minutes, or with `minutes_first`, minutes and seconds.
    """
    if found := _CLOCK.fullmatch(cell):
        minus, *fields = found.groups()
        days, hours, minutes, seconds = (float((part or "0").replace(",", ".")) for part in fields)
        total = 86_400 * days + 3_600 * hours + 60 * minutes + seconds
        has_seconds = fields[-1] is not None
        if minutes_first and not has_seconds:
            total /= 60
        return -total if minus else total
    text = cell.lower()
    if re.fullmatch(r"p(\d+d)?(t[\d.,hms]+)?", text):
        text = text[1:].replace("t", "")
    parts = [
        (float(amount.replace(",", ".")), _unit_of(word)) for amount, word in _AMOUNT.findall(text)
    ]
    if not parts or _AMOUNT.sub("", text) or any(unit is None for _, unit in parts):
        return None
    return sum(amount * (unit or 0) for amount, unit in parts)


def read_durations(table: Table, column: Column, unit: str | None) -> list[float | None]:
    """A column's durations in seconds, with None where a cell cannot be read.

    Bare numbers need a unit, which is the user's `unit` or else one in the column's name.
    """
    form = table.hints.duration_format
    if not form and not unit:
        form = spellings.format_in(column.name)
    if form:
        read = spellings.duration_reader(form)
        if column.mostly(read):
            table.notes.append(f"{column.name!r} is read as {form}")
            return [*map(read, column.cells)]
        if table.hints.duration_format and not column.mostly(spelled_duration):
            seen = "".join(column.sample[:1])[:30]
            table.fail(f"--duration-format {form} does not fit {column.name!r}, which has {seen!r}")
    if not column.mostly(number_text):
        minutes_first = unit == "min" or (
            column.words[-2:] == ["mm", "ss"] and "hh" not in column.words
        )
        if column.mostly(lambda cell: cell.count(":") == 1):
            how = (
                "minutes and seconds"
                if minutes_first
                else "hours and minutes; --duration-unit min overrides"
            )
            table.notes.append(f"{column.sample[0]} is read as {how}")
        return [spelled_duration(cell, minutes_first) for cell in column.cells]
    scale = UNITS_S[unit] if unit else unit_in(column)
    if scale is None:
        table.fail(f"{column.name!r} does not say its unit; pass --duration-unit s, min or h")
    return [None if value is None else value * scale for value in read_column(table, column)]
