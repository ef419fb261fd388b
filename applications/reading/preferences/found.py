"""What a file of preferences holds, whatever its layout, and how that is matched to a game."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from ca3nony.applications.reading.table import Table, folded
from ca3nony.protocol.limits import MAX_FILE_UTILITIES

SHAPES = (
    "give a row for each agent with its name and then a utility for each resource, or the "
    "resources from best to worst; or columns name, kind, x and y"
)
RANKED = "the first is worth 1, and each next one 1/R less"

Known = Sequence[str] | int | None
"""What the game already has of agents or of resources: their names, their count, or nothing."""


@dataclass
class Choices:
    """The user's options. Each field of text is the name of a column."""

    layout: Literal["grid", "pairs", "rankings", "positions"] | None = None
    best: Literal["low", "high"] | None = None
    agent: str | None = None
    resource: str | None = None
    value: str | None = None
    kind: str | None = None
    x: str | None = None
    y: str | None = None
    lat: str | None = None
    lon: str | None = None
    keep: Sequence[str] = ()
    """Columns of utilities or choices that would otherwise be taken for ids or remarks."""


class Game(NamedTuple):
    """What is known before the file is read."""

    agents: Known
    resources: Known


class Found(NamedTuple):
    """A row of utilities for each agent. Either list of names is empty if the file has none."""

    agents: list[str]
    resources: list[str]
    utilities: list[list[float]]


def flag(option: str) -> str:
    return f"--preferences FILE,{option}"


def names_in(known: Known) -> Sequence[str]:
    return () if known is None or isinstance(known, int) else known


def count_of(known: Known) -> int | None:
    return known if known is None or isinstance(known, int) else len(known)


def some(names: Sequence[str]) -> str:
    """The first six names, for an error message."""
    return ", ".join(repr(name[:30]) for name in names[:6]) + (", ..." if len(names) > 6 else "")


def utility_of_rank(rank: float, resources: int) -> float:
    return 1 - (rank - 1) / resources


def require_small(table: Table, agents: int, resources: int) -> None:
    if agents * resources > MAX_FILE_UTILITIES:
        table.fail(f"agents × resources is limited to {MAX_FILE_UTILITIES:,}")


def order(
    table: Table, found: list[str], count: int, known: Known, what: str, *, by_row: bool = False
) -> list[int]:
    """For each of the game's agents or resources, its index among the file's `count` of them.

    They are matched by name if the game has names and the file has some, in `found`. Otherwise they
    are taken in order. If the names are `by_row` of the table, an error gives the line.
    """
    indices: dict[str, int] = {}
    wanted = {*map(folded, names_in(known))}
    for at, name in enumerate(found):
        row = at if by_row else None
        if not name:
            table.fail(f"one {what} has no name", row)
        if folded(name) in indices:
            table.fail(f"the {what} {name!r} is there twice; keep one of them", row)
        if wanted and folded(name) not in wanted:
            table.fail(f"{name!r} is not one of the {what}s ({some(names_in(known))})", row)
        indices[folded(name)] = at
    missing = [name for name in names_in(known) if folded(name) not in indices]
    if found and missing:
        table.fail(f"it leaves out the {what}s {some(missing)}")
    expected = count_of(known)
    if not count or expected not in (None, count):
        has_names = found and what == "resource"
        cure = (
            f"they are {some(found)}; {flag('ignore=COLUMN')} drops a column"
            if has_names
            else SHAPES
        )
        table.fail(f"it has {count} {what}s, and the game has {expected or 'some'}; {cure}")
    if found and wanted:
        return [indices[folded(name)] for name in names_in(known)]
    return [*range(count)]
