"""A file as named columns, and the means to find a column by its name.

A *vocabulary* is a list of regular expressions for the words in a column's name, from the surest
to the least sure. A *row* is an index into the columns' cells, and a *line* is a place in the file.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import cached_property, partial
from pathlib import Path
from typing import Literal, NoReturn

from ca3nony.applications.reading import files, spellings
from ca3nony.protocol.errors import InputError

_HEADER_WITHIN = 40  # The header is looked for in this many lines.
_SAMPLE_SIZE = 200
_NUMBER_OR_TIME = re.compile(r"^[-+]?[\d.,]+%?$|\d:\d|\d[/.-]\d+[/.-]\d")
_ZONE_WORDS = "utc", "gmt", "local", "lokal"
_BLANKS = {"", "-", "--", "–", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "\\n"}


@dataclass
class Hints:
    """What the user says about a file's format, for whatever its contents leave open."""

    encoding: str | None = None
    day_first: bool | None = None
    timezone: str | None = None
    decimal: Literal["point", "comma"] | None = None
    time_format: str | None = None
    duration_format: str | None = None


@dataclass(eq=False)
class Column:
    """One column of a table. Columns compare and hash by identity."""

    name: str
    cells: list[str]
    """Each row's text. A placeholder for no value, such as `N/A`, is ""."""

    @cached_property
    def words(self) -> list[str]:
        """The name as lower-case ASCII words, so that `plugInTime` and `Plug-in time` are alike."""
        plain = unicodedata.normalize("NFKD", self.name).encode("ascii", "ignore").decode()
        return re.findall(r"[a-z]+|%", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).lower())

    @cached_property
    def sample(self) -> list[str]:
        """A few hundred of the filled cells at most, spread evenly over the column."""
        filled = list(filter(None, self.cells))
        return filled[:: max(1, len(filled) // _SAMPLE_SIZE)]

    @property
    def in_utc(self) -> bool:
        """Whether the column's name says that its times are in UTC."""
        return not {"utc", "gmt"}.isdisjoint(self.words)

    def mostly(self, test: Callable[[str], object]) -> bool:
        """Whether more than 60% of the sampled cells pass `test`. An empty column fails."""
        return sum(bool(test(cell)) for cell in self.sample) > 0.6 * len(self.sample)

    def fits(self, vocabulary: Sequence[str]) -> bool:
        """Whether any pattern of the vocabulary matches the column's name."""
        return self.rank(vocabulary) is not None

    def rank(self, vocabulary: Sequence[str]) -> int | None:
        """The index of the vocabulary's first pattern that matches the name, or None if none does.

        A pattern must match a whole word of the name, or two neighbouring words run together.
        """
        terms = [*self.words, *map("".join, zip(self.words, self.words[1:], strict=False))]
        fitting = (
            i
            for i, pattern in enumerate(vocabulary)
            if any(re.fullmatch(pattern, term) for term in terms)
        )
        return next(fitting, None)


@dataclass
class Table:
    """A file's columns, with the notes for the user that reading them has given so far."""

    path: Path
    hints: Hints
    columns: list[Column]
    lines: list[int]
    """Each row's line number in the file."""
    has_header: bool
    delimiter: str
    notes: list[str]
    ragged: set[int] = field(default_factory=set)
    """The rows that have more cells than the header, and whose cells may be in wrong columns."""

    def fail(self, cause: str, row: int | None = None) -> NoReturn:
        """Raise an `InputError` that names the file and, if `row` is given, that row's line."""
        where = self.path if row is None else f"{self.path}, line {self.lines[row]}"
        raise InputError(f"{where}: {cause}")

    @property
    def listing(self) -> str:
        """The names of the first 20 columns, for an error message."""
        names = [repr(column.name[:40]) for column in self.columns]
        return ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")

    def find(self, name: str) -> list[Column]:
        """The columns with exactly this name, or else with this name in any case and spacing."""
        exact = [column for column in self.columns if column.name == name.strip()]
        return exact or [column for column in self.columns if folded(column.name) == folded(name)]

    def column(self, name: str, flag: str) -> Column:
        """The one column that the user named with `flag`. It fails if there is none, or several."""
        found = self.find(name)
        if len(found) != 1:
            self.fail(
                f"{flag}: {'several columns are' if found else 'no column is'} called {name!r}; it "
                f"has {self.listing}"
            )
        return found[0]

    def best(
        self, columns: Iterable[Column], vocabulary: Sequence[str], what: str, flag: str
    ) -> Column | None:
        """The column whose name fits the vocabulary best, or None if no name fits.

        If two columns with different cells fit equally well, this fails, and asks the user to
        choose the `what` with `flag`.
        """
        ranks = {
            column: rank for column in columns if (rank := column.rank(vocabulary)) is not None
        }
        ranks = {column: ranks[column] for column in fullest([*ranks])}
        tied = [column for column, rank in ranks.items() if rank == min(ranks.values())]
        if len({tuple(w for w in column.words if w not in _ZONE_WORDS) for column in tied}) == 1:
            # The names differ only by their zone. UTC is preferred, since it has no summer time.
            tied = [column for column in tied if column.in_utc] or tied
        if other := next((column for column in tied if column.cells != tied[0].cells), None):
            self.fail(
                f"both {tied[0].name!r} and {other.name!r} could be the {what}; choose with {flag}"
            )
        return tied[0] if tied else None

    def where(self, conditions: Sequence[str]) -> list[int]:
        """The rows that meet each `COLUMN=VALUE`. Values for one column are alternatives.

        In a value, `*` stands for any text and `?` for any character.
        """
        wanted: dict[Column, set[str]] = {}
        for condition in conditions:
            name, equals, value = condition.partition("=")
            if not equals:
                raise InputError(f"--where {condition}: should be COLUMN=VALUE")
            wanted.setdefault(self.column(name, "--where"), set()).add(folded(value))
        rows = list(range(len(self.lines)))
        for column, values in wanted.items():
            patterns = [value.replace("[", "[[]") for value in values]
            fits = {c for c in {*column.cells} if any(fnmatchcase(folded(c), p) for p in patterns)}
            if not (rows := [row for row in rows if column.cells[row] in fits]):
                common = ", ".join(repr(value) for value, _ in Counter(column.cells).most_common(5))
                self.fail(
                    f"--where leaves no row; the commonest values of {column.name!r} are {common}"
                )
        return rows


def fullest(columns: Sequence[Column]) -> list[Column]:
    """The columns that have at least 70% as many filled cells as the fullest of them."""
    filled = [len(column.cells) - column.cells.count("") for column in columns]
    return [c for c, count in zip(columns, filled, strict=True) if count >= 0.7 * max(filled)]


def folded(text: str) -> str:
    """The text with its case, spacing and Unicode form normalized, for comparing names."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def read_table(path: Path, hints: Hints, header_start: str | None = None) -> Table:
    """Read a file, and find its header. A column with no heading is named by its number, from 1.

    A header may have numbers in it only if its first cell matches the pattern `header_start`.
    """
    content = files.read(path, hints.encoding)
    header_at = 0 if content.keyed else _header_index(content.lines)
    if header_start and header_at is None:
        header_at = _numeric_header_index(content.lines, header_start)
    header: list[str] = []
    body = content.lines
    if header_at is not None:
        _, header = content.lines[header_at]
        body = content.lines[header_at + 1 :]
    # Repeats of the header are dropped, and so are comments.
    body = [
        (line, cells) for line, cells in body if cells != header and not cells[0].startswith("# ")
    ]
    body = without_totals(body, content.notes)
    if not body:
        raise InputError(f"{path}: it has no rows of data")
    # With no header, a delimiter at the end of a row does not make another column.
    width = len(header) or max(len(cells) if cells[-1] else len(cells) - 1 for _, cells in body)
    columns = [
        Column(
            header[index] if header and header[index] else str(index + 1),
            [clean_cell(cells[index]) if index < len(cells) else "" for _, cells in body],
        )
        for index in range(width)
    ]
    ragged = {row for row, (_, cells) in enumerate(body) if any(cells[width:])}
    return Table(
        path,
        hints,
        columns=_with_plain_times(path, columns, hints.time_format),
        lines=[line for line, _ in body],
        has_header=header_at is not None,
        delimiter=content.delimiter,
        notes=content.notes,
        ragged=ragged,
    )


def without_totals(lines: list[files.Line], notes: list[str]) -> list[files.Line]:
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


def clean_cell(cell: str) -> str:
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
    rows = [cells for _, cells in lines[:_SAMPLE_SIZE]]
    filled = [sum(map(bool, cells)) for cells in rows]
    usual, _ = Counter(filled).most_common(1)[0]
    first = enumerate(rows[:_HEADER_WITHIN])
    wordy = [index for index, cells in first if not any(map(_NUMBER_OR_TIME.search, cells))]
    # A header may start with #, but a row of the usual width that does not is preferred.
    plain = [i for i in wordy if not rows[i][0].startswith("#") and filled[i] >= usual]
    best = max(plain or wordy, key=filled.__getitem__, default=None)
    return best if best is not None and filled[best] > usual / 2 else None


def _numeric_header_index(lines: list[files.Line], header_start: str) -> int | None:
    """The index of the first row with several cells, if its first cell matches `header_start`."""
    for index, (_, cells) in enumerate(lines[:_HEADER_WITHIN]):
        if sum(map(bool, cells)) > 1:
            return index if re.match(header_start, folded(cells[0])) else None
    return None
