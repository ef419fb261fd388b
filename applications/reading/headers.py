"""Turns a file's rows into a table: finds the header, and drops comments and totals."""

import re
from collections import Counter
from functools import partial
from pathlib import Path

from ca3nony.applications.reading import files, spellings
from ca3nony.applications.reading.options import Hints
from ca3nony.applications.reading.table import Column, Table, folded, matches
from ca3nony.protocol.errors import InputError

HEADER_WITHIN = 40  # The header is looked for in this many lines.
_SAMPLED_ROWS = 200
_TIME = re.compile(r"\d:\d|\d[/.-]\d+[/.-]\d")
_NUMBER_OR_TIME = re.compile(rf"^[-+]?[\d.,]+%?$|{_TIME.pattern}")
_BLANKS = {"", "-", "--", "–", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "\\n"}


def read_table(path: Path, hints: Hints, header_start: str | None = None) -> Table:
    """Read a file whose header is told from its data by holding words.

    A header of numbers is found too, if its first cell matches the pattern `header_start`.
    """
    content = files.read(path, hints)
    header_at = 0 if content.keyed else _header_index(content.lines)
    if header_start and header_at is None:
        header_at = _numeric_header_index(content.lines, header_start)
    return table_of(path, hints, content, header_at)


def table_of(path: Path, hints: Hints, content: files.Content, header_at: int | None) -> Table:
    """`header_at` is the reader's guess at the header's index, which the hints may override.

    A column with no heading is named by its number, from 1.
    """
    if hints.header is not None:
        numbers = [line for line, _ in content.lines]
        if hints.header and hints.header not in numbers:
            raise InputError(f"{path}: header={hints.header}: that line holds nothing")
        header_at = numbers.index(hints.header) if hints.header else None
    header: list[str] = []
    body = content.lines
    if header_at is not None:
        _, header = content.lines[header_at]
        body = content.lines[header_at + 1 :]
    # Repeats of the header are dropped, and so are comments.
    body = [
        (line, cells) for line, cells in body if cells != header and not cells[0].startswith("# ")
    ]
    body = _without_totals(body, content.notes)
    if not body:
        raise InputError(f"{path}: it has no rows of data")
    # With no header, a delimiter at the end of a row does not make another column.
    width = len(header) or max(len(cells) if cells[-1] else len(cells) - 1 for _, cells in body)
    columns = [
        Column(
            header[index] if header and header[index] else str(index + 1),
            [_clean_cell(cells[index]) if index < len(cells) else "" for _, cells in body],
            lacks_heading=bool(header) and not header[index],
        )
        for index in range(width)
    ]
    ragged = {row for row, (_, cells) in enumerate(body) if any(cells[width:])}
    table = Table(
        path,
        hints,
        columns=_with_plain_times(path, columns, hints.time_format),
        lines=[line for line, _ in body],
        has_header=header_at is not None,
        delimiter=content.delimiter,
        notes=content.notes,
        ragged=ragged,
    )
    for pattern in hints.ignore:
        if not any(matches(column.name, pattern) for column in columns):
            table.fail(f"ignore={pattern}: no column is called that; it has {table.listing}")
        table.columns = [column for column in table.columns if not matches(column.name, pattern)]
    return table


def _without_totals(lines: list[files.Line], notes: list[str]) -> list[files.Line]:
    """The lines without a last one that holds totals. Dropping it adds a note to `notes`."""
    if len(lines) > 1:
        line, cells = lines[-1]
        if folded(cells[0]).rstrip(":") in ("total", "totals", "sum"):
            notes.append(f"line {line} holds totals, and is left out")
            return lines[:-1]
    return lines


def _with_plain_times(path: Path, columns: list[Column], form: str | None) -> list[Column]:
    """Rewrite as ISO 8601 the times that are in the user's format, or spelled like file names."""
    rewrite = partial(spellings.by_format, form) if form else spellings.from_file_name
    fitting = [column for column in columns if column.mostly(rewrite)]
    if form and not fitting:
        seen = ", ".join(repr(c.sample[0][:30]) for c in columns[:8] if c.sample)
        raise InputError(f"{path}: --time-format {form} fits no column; the first row has {seen}")
    return [
        Column(c.name, [rewrite(cell) or cell for cell in c.cells]) if c in fitting else c
        for c in columns
    ]


def _clean_cell(cell: str) -> str:
    """A cell's value: "" for a placeholder such as `N/A`, and otherwise its unescaped text."""
    if len(cell) <= 4 and cell.lower() in _BLANKS:
        return ""
    # Both ="007" and '007 tell a spreadsheet that a value is text.
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.removeprefix("'")


def _header_index(lines: list[files.Line]) -> int | None:
    """The index of the header, or None if there is none.

    The header is the fullest of the first rows that have no number or time, if it is more than
    half as wide as the usual row.
    """
    rows = [cells for _, cells in lines[:_SAMPLED_ROWS]]
    filled = [sum(map(bool, cells)) for cells in rows]
    usual, _ = Counter(filled).most_common(1)[0]
    first = enumerate(rows[:HEADER_WITHIN])
    wordy = [index for index, cells in first if not any(map(_NUMBER_OR_TIME.search, cells))]
    # A header may start with #, but a row of the usual width that does not is preferred.
    plain = [i for i in wordy if not rows[i][0].startswith("#") and filled[i] >= usual]
    best = max(plain or wordy, key=filled.__getitem__, default=None)
    if best is not None and filled[best] > usual / 2:
        return best
    # A heading may have a time in it. The row is still a header if a word stands over the data.
    at = next(index for index, count in enumerate(filled) if count >= usual)
    over_data: list[str] = []
    for column, heading in enumerate(rows[at]):
        below = [cells[column] for cells in rows[at + 1 :] if any(cells[column : column + 1])]
        # Among a row's numbers there may be a word such as `inf`, so only their first counts.
        if below and all(map((_TIME if over_data else _NUMBER_OR_TIME).search, below)):
            over_data.append(_clean_cell(heading))
    return at if any(re.fullmatch(r"[^\W\d]\D*", heading) for heading in over_data) else None


def _numeric_header_index(lines: list[files.Line], header_start: str) -> int | None:
    """The index of the first row with several cells, if its first cell matches `header_start`."""
    for index, (_, cells) in enumerate(lines[:HEADER_WITHIN]):
        if sum(map(bool, cells)) > 1:
            return index if re.match(header_start, folded(cells[0])) else None
    return None
