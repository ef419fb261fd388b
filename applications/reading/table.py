"""A file's rows under their header."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import Literal, NoReturn

from ca3nony.applications.reading import files, spellings
from ca3nony.protocol.errors import InputError

_HEADER_WITHIN = 40
_SAMPLE_SIZE = 200
_NUMBER_OR_TIME = re.compile(r"^[-+]?[\d.,]+%?$|\d:\d|\d[/.-]\d+[/.-]\d")
_ZONE_WORDS = "utc", "gmt", "local", "lokal"
_BLANKS = {"", "-", "--", "–", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "\\n"}


@dataclass
class Hints:
    """What the user says about a file, where it cannot speak for itself."""

    encoding: str | None = None
    day_first: bool | None = None
    timezone: str | None = None
    decimal: Literal["point", "comma"] | None = None
    time_format: str | None = None
    duration_format: str | None = None


@dataclass(eq=False)
class Column:
    name: str
    cells: list[str]
    """With "" for whatever stands for no value."""

    @cached_property
    def words(self) -> list[str]:
        """Its name in plain lower-case words: `plugInTime` and `Plug-in time` are alike."""
        plain = unicodedata.normalize("NFKD", self.name).encode("ascii", "ignore").decode()
        return re.findall(r"[a-z]+|%", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).lower())

    @cached_property
    def sample(self) -> list[str]:
        filled = list(filter(None, self.cells))
        return filled[:: max(1, len(filled) // _SAMPLE_SIZE)]

    @property
    def in_utc(self) -> bool:
        return not {"utc", "gmt"}.isdisjoint(self.words)

    def mostly(self, test: Callable[[str], object]) -> bool:
        return bool(self.sample) and sum(bool(test(cell)) for cell in self.sample) > 0.6 * len(
            self.sample
        )

    def rank(self, vocabulary: Sequence[str]) -> int | None:
        """The first of these patterns that fits a word of its name, or two words run together."""
        terms = [*self.words, *map("".join, zip(self.words, self.words[1:], strict=False))]
        fitting = (
            i
            for i, pattern in enumerate(vocabulary)
            if any(re.fullmatch(pattern, term) for term in terms)
        )
        return next(fitting, None)


@dataclass
class Table:
    path: Path
    hints: Hints
    columns: list[Column]
    lines: list[int]
    has_header: bool
    delimiter: str
    notes: list[str]
    ragged: set[int] = field(default_factory=set)
    """Rows, by index, with more cells than the header, so that their columns cannot be trusted."""

    def fail(self, cause: str, row: int | None = None) -> NoReturn:
        where = self.path if row is None else f"{self.path}, line {self.lines[row]}"
        raise InputError(f"{where}: {cause}")

    @property
    def listing(self) -> str:
        names = [repr(column.name[:40]) for column in self.columns]
        return ", ".join(names[:20]) + (", ..." if names[20:] else "")

    def find(self, name: str) -> list[Column]:
        exact = [column for column in self.columns if column.name == name.strip()]
        return exact or [column for column in self.columns if folded(column.name) == folded(name)]

    def column(self, name: str, flag: str) -> Column:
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
        """The column whose name fits best. If two that differ fit equally, the user must choose."""
        ranks = {
            column: rank for column in columns if (rank := column.rank(vocabulary)) is not None
        }
        ranks = {column: ranks[column] for column in fullest([*ranks])}
        tied = [column for column, rank in ranks.items() if rank == min(ranks.values())]
        if len({tuple(w for w in column.words if w not in _ZONE_WORDS) for column in tied}) == 1:
            tied = [column for column in tied if column.in_utc] or tied  # It has no summer time.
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
    """Without those that are far emptier than another."""
    filled = [len(column.cells) - column.cells.count("") for column in columns]
    return [c for c, count in zip(columns, filled, strict=True) if count >= 0.7 * max(filled)]


def folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def read_table(path: Path, hints: Hints, corner: str | None = None) -> Table:
    """A header may have numbers in it, if its first cell fits the pattern `corner`."""
    content = files.read(path, hints.encoding)
    at = 0 if content.keyed else _header_index(content.lines)
    if corner and at is None:
        starts = enumerate(cells for _, cells in content.lines[:_HEADER_WITHIN])
        wide = ((n, cells) for n, cells in starts if sum(map(bool, cells)) > 1)
        at = next((n for n, cells in islice(wide, 1) if re.match(corner, folded(cells[0]))), None)
    header, body = (
        ([], content.lines) if at is None else (content.lines[at][1], content.lines[at + 1 :])
    )
    body = [line for line in body if line[1] != header and not line[1][0].startswith("# ")]
    body = without_totals(body, content.notes)
    if not body:
        raise InputError(f"{path}: it has no rows of data")
    width = len(header) or max(len(cells) - (not cells[-1]) for _, cells in body)
    columns = [
        Column(
            header[index] if header and header[index] else str(index + 1),
            [clean_cell(cells[index]) if index < len(cells) else "" for _, cells in body],
        )
        for index in range(width)
    ]
    ragged = {row for row, (_, cells) in enumerate(body) if any(cells[width:])}
    numbers = [number for number, _ in body]
    columns = _with_plain_times(path, columns, hints.time_format)
    return Table(
        path, hints, columns, numbers, at is not None, content.delimiter, content.notes, ragged
    )


def without_totals(lines: list[files.Line], notes: list[str]) -> list[files.Line]:
    if lines[1:] and folded(lines[-1][1][0]).rstrip(":") in ("total", "totals", "sum"):
        notes.append(f"line {lines[-1][0]} holds totals, and is left out")
        return lines[:-1]
    return lines


def _with_plain_times(path: Path, columns: list[Column], form: str | None) -> list[Column]:
    """Times in the user's format, or spelled for a file's name, are rewritten as ISO 8601."""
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
    if len(cell) <= 4 and cell.lower() in _BLANKS:
        return ""
    # How spreadsheets are told that a value is text.
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.removeprefix("'")


def _header_index(lines: list[files.Line]) -> int | None:
    """The fullest of the first rows that hold only words, if it is about as wide as the data."""

    def filled(index: int) -> int:
        return sum(map(bool, lines[index][1]))

    first = range(min(len(lines), _HEADER_WITHIN))
    usual = Counter(map(filled, range(min(len(lines), _SAMPLE_SIZE)))).most_common(1)[0][0]
    wordy = [index for index in first if not any(map(_NUMBER_OR_TIME.search, lines[index][1]))]
    # A header may start with # too, but any other that is as wide goes before it.
    plain = [i for i in wordy if not lines[i][1][0].startswith("#") and filled(i) >= usual]
    best = max(plain or wordy, key=filled, default=None)
    return best if best is not None and filled(best) > usual / 2 else None
