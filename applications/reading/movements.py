"""Pairs the rows of a log that has one for each entry, and one for each exit."""

import re
from collections.abc import Sequence

from ca3nony.applications.reading.table import Column, Table, folded

_ENTRY = re.compile(
    r"(car|vehicle)?(in(bound|coming)?|ent(er(s|ed|ing)?|ry|rance|rée|rada)|arriv\w*|start\w*"
    r"|begin|(check|plug|sign)(ged|ed)?in|connect(ed)?|ein(fahrt)?|occupied)"
)
_EXIT = re.compile(
    r"(car|vehicle)?(out(bound|going)?|exit\w*|le(ft|av\w*)|depart\w*|stop\w*|end(ed)?|sortie"
    r"|salida|(check|plug|sign)(ged|ed)?out|unplug\w*|disconnect(ed)?|aus(fahrt)?|vacant|free)"
)

Times = Sequence[float | None]


def _is_entry(cell: str) -> bool | None:
    """None for a word that is neither an entry nor an exit."""
    word = re.sub(r"[\W_]", "", folded(cell))
    return True if _ENTRY.fullmatch(word) else False if _EXIT.fullmatch(word) else None


def says_direction(column: Column) -> bool:
    kinds = {_is_entry(cell) for cell in column.cells[:10_000]}
    return {True, False} <= kinds and column.mostly(lambda cell: _is_entry(cell) is not None)


def entries_in(table: Table, direction: Column, times: Times) -> list[bool | None]:
    """Whether each row is an entry. Of two unknown words, the earliest row's stands for one."""
    if says_direction(direction):
        return [*map(_is_entry, direction.cells)]
    dated = [
        (time, cell) for time, cell in zip(times, direction.cells, strict=True) if time and cell
    ]
    if len({cell for _, cell in dated}) != 2:
        table.fail(f"--direction: {direction.name!r} should have two values, such as in and out")
    _, entry = min(dated)
    table.notes.append(f"{entry!r} is taken for an entry, as the earliest row has it")
    return [cell == entry if cell else None for cell in direction.cells]


def exits_by_entry(keys: Column, entries: Sequence[bool | None], times: Times) -> dict[int, int]:
    """The row of each entry's exit, by the entry's row. It is the next row with the same key."""
    exits: dict[int, int] = {}
    inside: dict[str, int] = {}
    rows = zip(times, entries, map(folded, keys.cells), strict=True)
    # At one moment an exit comes first, as a stay is a half-open interval.
    for _, is_entry, row, key in sorted(
        (time, is_entry, row, key)
        for row, (time, is_entry, key) in enumerate(rows)
        if time is not None and is_entry is not None and key
    ):
        if is_entry:
            inside[key] = row
        elif key in inside:
            exits[inside.pop(key)] = row
    return exits


def key_column(
    table: Table, candidates: Sequence[Column], entries: Sequence[bool | None], times: Times
) -> Column:
    """Of these columns, the one by which the most entries find their exit."""
    pairings = {column: exits_by_entry(column, entries, times) for column in candidates}
    most = max(map(len, pairings.values()), default=0)
    best = [column for column in candidates if len(pairings[column]) == most > 0]
    if not best:
        table.fail(
            f"no column pairs entries with exits; choose with --vehicle from {table.listing}"
        )
    best.sort(key=lambda column: (-len({*column.cells}), column.name))
    if other := next((it for it in best if pairings[it] != pairings[best[0]]), None):
        both = f"{best[0].name!r} and {other.name!r}"
        table.fail(f"both {both} could pair the entries with the exits; choose with --vehicle")
    return best[0]
