"""Reads the names of agents or resources from a count, a comma-separated list or a file."""

import os
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from ca3nony.applications.reading import files, vocabulary
from ca3nony.applications.reading.headers import read_table
from ca3nony.applications.reading.numbers import number_text
from ca3nony.applications.reading.options import Hints, file_of, with_options
from ca3nony.applications.reading.table import Table
from ca3nony.protocol.errors import InputError

MAX_LENGTH = 1_000
_VOCABULARIES = {"agent": vocabulary.AGENT, "resource": vocabulary.RESOURCE}
_WORDS = {"agent": vocabulary.AGENT_WORD, "resource": vocabulary.RESOURCE_WORD}
_FILE = re.compile(r"[^,]*\.(csv|tsv|txt|json|jsonl|xlsx|xls)", re.IGNORECASE)


@dataclass
class _Choices:
    column: str | None


class Names(NamedTuple):
    """The names of a game's agents, or of its resources."""

    names: list[str]
    notes: list[str]
    """Notes for the user on how the names were read."""
    counted: bool = False
    """Whether the user gave only a count, so that the names were made up."""

    @property
    def known(self) -> list[str] | int:
        """What the user gave: the names, or only their count."""
        return len(self.names) if self.counted else self.names


def read_names(
    given: int | str | os.PathLike[str] | Iterable[str],
    what: str,
    most: int,
    hints: Hints,
    column: str | None = None,
) -> Names:
    """Read from 1 to `most` distinct names. `what` is `agent` or `resource`.

    `column` picks the column of a file that has several.
    """
    flag = f"--{what}s"
    notes: list[str] = []
    given = str(given) if isinstance(given, int | os.PathLike) else given
    if not isinstance(given, str):
        names = [str(name) for name in given]
    elif re.fullmatch(r"\s*-?\d{1,20}\s*", given):
        if not 1 <= int(given) <= most:
            raise InputError(f"{flag}: should be from 1 to {most:,}, not {given}")
        return Names([f"{what}-{number}" for number in range(int(given))], [], counted=True)
    elif _is_file(given):
        path, hints, choices = with_options(Path(given), hints, _Choices(column))
        names, notes = _from_file(path, what, hints, choices.column)
    else:
        names = [name.strip() for name in given.split(",") if name.strip()]
    if not 1 <= len(names) <= most:
        raise InputError(f"{flag}: {len(names):,} names, and there should be from 1 to {most:,}")
    if max(map(len, names)) > MAX_LENGTH:
        raise InputError(f"{flag}: a name is longer than {MAX_LENGTH:,} characters")
    name, times = Counter(names).most_common(1)[0]
    if times > 1:
        raise InputError(f"{flag}: {name!r} is there {times} times; each name must be its own")
    return Names(names, notes)


def _is_file(given: str) -> bool:
    name = str(file_of(given)) if given else ""
    return os.path.exists(name) or bool(_FILE.fullmatch(name))  # noqa: PTH110 (it may be very long)


def _from_file(
    path: Path, what: str, hints: Hints, chosen: str | None
) -> tuple[list[str], list[str]]:
    """The names in a file of one column, one row or a whole table, and notes on reading it."""
    if chosen or hints.header is not None or _is_spaced_table(files.read(path, hints), what):
        return _from_table(read_table(path, hints), what, chosen)
    if path.suffix.lower() == ".txt":  # Each line is one name, commas and all.
        hints = replace(hints, delimiter=hints.delimiter or "none")
    content = files.read(path, hints, spaced=False)
    rows = [[cell for cell in cells if cell] for _, cells in content.lines]
    if all(len(cells) == 1 for cells in rows):
        names = [cells[0] for cells in rows if not cells[0].startswith("# ")]
        # A lone column has a heading only if a cell plainly is one. The lines above it are a title.
        headings = (i for i, name in enumerate(names[:5]) if _is_heading(name, what))
        heading = 0 if content.keyed else next(headings, None)
        if heading is None:
            return names, content.notes
        return names[heading + 1 :], [*content.notes, f"{what}s from {names[heading]!r}"]
    if len(rows) == 1 and not any(_is_heading(cell, what) for cell in rows[0]):
        return rows[0], content.notes
    return _from_table(read_table(path, hints), what, chosen)


def _is_spaced_table(content: files.Content, what: str) -> bool:
    """Names have spaces too, so a table needs several numbers in a row, or one under a header."""
    (_, first), (_, last) = content.lines[0], content.lines[-1]
    numbers = sum(bool(number_text(cell)) for cell in last)
    has_header = any(_is_heading(cell, what) for cell in first) and not any(map(number_text, first))
    is_header_of_all = (
        has_header and len(first) == len(last) and not _is_heading(" ".join(first), what)
    )
    return content.delimiter == " " and numbers >= (1 if is_header_of_all else 2)


def _from_table(table: Table, what: str, chosen: str | None) -> tuple[list[str], list[str]]:
    """The names in the `chosen` column, or else in the one whose heading fits best, and notes."""
    flag = f"--{what}-column"
    column = table.choose(f"{what}s", chosen, _VOCABULARIES[what], flag)
    if column is None:
        whole = "; FILE,delimiter=none takes whole lines" if table.delimiter == " " else ""
        table.fail(f"no column holds the {what}s; choose with {flag} from {table.listing}{whole}")
    table.require_whole_rows()
    table.notes.append(f"{what}s from {column.name!r}")
    if empty := [line for line, cell in zip(table.lines, column.cells, strict=True) if not cell]:
        table.notes.append(f"{len(empty):,} rows have no {what}, the first on line {empty[0]}")
    return list(filter(None, column.cells)), table.final_notes()


def _is_heading(text: str, what: str) -> bool:
    own = rf"({_WORDS[what]}|names?|ids?)([ _-]?{vocabulary.LABEL_WORD})?"
    general = r"\w+[ _-]names?|(full|first|last|sur|nick)name"
    return bool(re.fullmatch(f"{own}|{general}", text.lower().rstrip(":. ")))
