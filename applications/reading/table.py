"""A file as named columns, and the one way in which every reader chooses among them.

A reader gives each column that it needs a *role*, such as `arrival`. The column is the one that the
user has named, or else the one whose name best fits the role's vocabulary. A tie is refused. In the
end the table names each column that has got no role, so none is passed over in silence.

A *vocabulary* is a list of regular expressions for the words in a column's name, from the surest
to the least sure. A *row* is an index into the columns' cells, and a *line* is a place in the file.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from typing import NoReturn

from ca3nony.applications.reading.options import Hints
from ca3nony.protocol.errors import InputError

_SAMPLE_SIZE = 200
_ZONE_WORDS = "utc", "gmt", "local", "lokal"
# A column with such a word says what was meant to happen, so any other that fits is preferred.
_PLANNED = [r"estimated?|est|expected|planned|predicted|requested|scheduled|desired|booked"]


@dataclass(eq=False)
class Column:
    """One column of a table. Columns compare and hash by identity."""

    name: str
    cells: list[str]
    """Each row's text. A placeholder for no value, such as `N/A`, is ""."""
    lacks_heading: bool = False
    """Whether the file has a header, which leaves this column's cell empty."""

    @cached_property
    def words(self) -> list[str]:
        """The name as lower-case ASCII words, so that `plugInTime` and `Plug-in time` are alike."""
        plain = unicodedata.normalize("NFKD", self.name).encode("ascii", "ignore").decode()
        return re.findall(r"[a-z]+|%", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).lower())

    @cached_property
    def plain_name(self) -> str:
        """The name in lower case, without spaces, punctuation, or whatever is in brackets."""
        return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", self.name.casefold())

    @property
    def is_distinct(self) -> bool:
        """Whether every row has a cell of its own."""
        return len({*self.cells} - {""}) == len(self.cells)

    @property
    def is_constant(self) -> bool:
        return len({*self.cells}) == 1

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

        A pattern must match a whole word of the name, or two neighbouring words run together. Where
        it starts with `^`, it must match the whole of `plain_name`.
        """
        terms = [*self.words, *map("".join, zip(self.words, self.words[1:], strict=False))]
        for index, pattern in enumerate(vocabulary):
            # After a space, a `^` in the pattern cannot match.
            if any(re.fullmatch(f" (?:{pattern})", f" {term}") for term in terms):
                return index
            if "^" in pattern and re.fullmatch(pattern, self.plain_name):
                return index
        return None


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
    roles: dict[str, str] = field(default_factory=dict)
    """The name of the column that was taken for each role."""
    used: set[Column] = field(default_factory=set)

    @property
    def unused(self) -> list[Column]:
        """The columns that have any value, and have not been taken."""
        return [column for column in self.columns if column not in self.used and column.sample]

    def take(self, role: str, *columns: Column) -> None:
        self.used.update(columns)
        self.roles[role] = "+".join(column.name for column in columns)

    def choose(
        self,
        role: str,
        given: str | None,
        vocabulary: Sequence[str],
        flag: str,
        among: Iterable[Column] | None = None,
    ) -> Column | None:
        """Take the column that the user has `given` with `flag`, or else the `best`, if any fits.

        The candidates are by default all unused columns. A user may give `none`.
        """
        if given == "none" and not self.find(given):
            return None
        among = self.unused if among is None else among
        column = self.column(given, flag) if given else self.best(among, vocabulary, role, flag)
        if column:
            self.take(role, column)
        return column

    def final_notes(self) -> list[str]:
        """All the notes, once each, and a last one that names the unused columns."""
        names = [repr(column.name[:40]) for column in self.unused]
        more = f" and {len(names) - 40:,} more" if len(names) > 40 else ""
        unused = [f"not used: {', '.join(names[:40])}{more}"] if names else []
        return [*dict.fromkeys(self.notes), *unused]

    def require_whole_rows(self) -> None:
        if self.ragged:
            cause = "it has more cells than the header; put quotes around a name with a comma"
            self.fail(cause, min(self.ragged))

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
        actual = [column for column in ranks if not column.fits(_PLANNED)]
        ranks = {column: ranks[column] for column in fullest(actual or [*ranks])}
        tied = [column for column, rank in ranks.items() if rank == min(ranks.values())]
        if len({tuple(w for w in column.words if w not in _ZONE_WORDS) for column in tied}) == 1:
            # The names differ only by their zone. UTC is preferred, since it has no summer time.
            tied = [column for column in tied if column.in_utc] or tied
        tied.sort(key=lambda column: column.name)  # So the order of the columns changes nothing.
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
        self.used.update(wanted)
        rows = list(range(len(self.lines)))
        for column, values in wanted.items():
            fits = {cell for cell in {*column.cells} if any(matches(cell, it) for it in values)}
            if not (rows := [row for row in rows if column.cells[row] in fits]):
                common = ", ".join(repr(value) for value, _ in Counter(column.cells).most_common(5))
                self.fail(
                    f"--where leaves no row; the commonest values of {column.name!r} are {common}"
                )
        return rows


def matches(text: str, pattern: str) -> bool:
    """In the pattern, `*` stands for any text and `?` for any character."""
    return fnmatchcase(folded(text), folded(pattern).replace("[", "[[]"))


def natural(name: str) -> list[tuple[int, float, str]]:
    """A sort key that puts `bay 2` before `bay 10`."""
    parts = re.findall(r"\d+(?:\.\d+)?|\D+", name)
    return [(0, float(part), "") if part[0].isdecimal() else (1, 0, part) for part in parts]


def fullest(columns: Sequence[Column]) -> list[Column]:
    """The columns that have at least 70% as many filled cells as the fullest of them."""
    filled = [len(column.cells) - column.cells.count("") for column in columns]
    return [c for c, count in zip(columns, filled, strict=True) if count >= 0.7 * max(filled)]


def folded(text: str) -> str:
    """The text with its case, spacing and Unicode form normalized, for comparing names."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())
