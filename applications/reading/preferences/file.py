"""Finds the header, the agents and the layout of a file of preferences, and has that read."""

import re
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from ca3nony.applications.reading import files, vocabulary
from ca3nony.applications.reading.headers import table_of
from ca3nony.applications.reading.moments import kind_of
from ca3nony.applications.reading.numbers import number_text
from ca3nony.applications.reading.options import Hints, with_options
from ca3nony.applications.reading.preferences import grids, positions, preflib
from ca3nony.applications.reading.preferences.found import (
    SHAPES,
    Choices,
    Found,
    Game,
    Known,
    flag,
    names_in,
    order,
    require_small,
)
from ca3nony.applications.reading.preferences.rankings import holds_lists, place_in, read_rankings
from ca3nony.applications.reading.table import Column, Table, folded
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.world.preferences import Utilities

_HEADING = re.compile(
    f"({vocabulary.AGENT_WORD}|names?|ids?|rank)([ _-]?{vocabulary.LABEL_WORD})?|"
)
# The options that each layout has a use for.
_OPTIONS = {
    "grid": {"agent", "best", "keep"},
    "pairs": {"agent", "best", "resource", "value"},
    "rankings": {"agent", "keep"},
    "positions": {"agent", "kind", "x", "y", "lat", "lon"},
    "PrefLib": set[str](),
}


@dataclass
class PreferenceFile:
    """A file's utilities, with a row for each of `agents` and a column for each of `resources`."""

    agents: list[str]
    resources: list[str]
    """Either list is empty if neither the game nor the file gives those names."""
    utilities: Utilities
    notes: list[str]


def read_preferences(path: Path, hints: Hints, agents: Known, resources: Known) -> PreferenceFile:
    """Read a file of preferences, and put it in the order of the game's agents and resources."""
    path, hints, choices = with_options(path, hints, Choices())
    game = Game(agents, resources)
    content = files.read(path, replace(hints, delimiter="none"), by_name=True)
    texts = preflib.in_todays_format([" ".join(cells[0].split()) for _, cells in content.lines])
    if preflib.is_preflib(texts):
        numbers = [line for line, _ in content.lines]
        table = Table(path, hints, [Column("1", texts)], numbers, False, "", content.notes)
        _require_use(table, choices, "PrefLib")
        return _arranged(table, game, preflib.read_preflib(table))
    table = _table(path, hints, game)
    axes = (
        positions.axes_of(table, choices, game) if choices.layout in (None, "positions") else None
    )
    if axes:
        _require_use(table, choices, "positions")
        return _result(table, game, *positions.read_positions(table, choices, game, axes))
    if choices.layout == "positions":
        table.fail(f"no columns hold positions; choose with {flag('x=COLUMN,y=COLUMN')}")
    agent = _agent_column(table, choices, game)
    may_be_pairs = choices.layout in (None, "pairs")
    resource = grids.resource_column(table, choices, agent) if may_be_pairs else None
    if resource or choices.layout == "pairs":
        if not (agent and resource):
            table.fail(f"choose the pairs' columns with {flag('agent=COLUMN,resource=COLUMN')}")
        _require_use(table, choices, "pairs")
        return _arranged(table, game, grids.read_pairs(table, choices, agent, resource))
    layout = choices.layout or ("grid" if _is_grid(table, game) else "rankings")
    _require_use(table, choices, layout)
    read = grids.read_grid if layout == "grid" else read_rankings
    return _arranged(table, game, read(table, choices, game, agent), by_row=True)


def _table(path: Path, hints: Hints, game: Game) -> Table:
    content = files.read(path, hints, by_name=True)
    lines = [(line, cells) for line, cells in content.lines if not cells[0].startswith("# ")]
    while len(lines) > 1 and not any(lines[0][1][1:]) and hints.header != lines[0][0]:
        del lines[0]  # It is a title.
    if not any(any(cells[1:]) for _, cells in lines):
        raise InputError(f"{path}: it has only one column; {SHAPES}")
    first, *later = (cells for _, cells in lines)
    header_at = 0 if _is_header(first, later, game) else None
    table = table_of(path, hints, content._replace(lines=lines), header_at)
    table.require_whole_rows()
    return table


def _is_header(first: list[str], later: list[list[str]], game: Game) -> bool:
    """It is one if it has a usual heading, or words over numbers, or words that no row repeats."""
    filled = [
        at for at in range(len(first)) if any(any(row[at : at + 1]) for row in later or [first])
    ]
    seen = {folded(cell) for row in later for cell in row}
    own = [at for at in filled if folded(first[at]) not in seen or not first[at]]
    if any(_HEADING.fullmatch(folded(first[at])) and (first[at] or at == filled[0]) for at in own):
        return True
    words = [at for at in filled[1:] if first[at] and not number_text(first[at])]
    if any(at not in own for at in words):
        return False
    columns = [Column("", [row[at] for row in later if row[at:]]) for at in words]
    if any(column.sample and all(map(number_text, column.sample)) for column in columns):
        return True
    ranked = {folded(piece) for cell in seen for piece in re.split(r"[>;,|]", cell)}
    ranked |= {*map(folded, names_in(game.resources))}
    pieces = {folded(piece) for at in words for piece in re.split(r"[>;,|]", first[at])}
    return bool(pieces and ranked) and pieces.isdisjoint(ranked)


def _agent_column(table: Table, choices: Choices, game: Game) -> Column | None:
    """It is found by the game's names, or by its heading, or as the only one that labels rows."""
    option = flag("agent=COLUMN")
    known = {*map(folded, names_in(game.agents))}
    resources = {*map(folded, names_in(game.resources))}
    spare = [
        it for it in table.unused if not place_in(it.name) and folded(it.name) not in resources
    ]
    if choices.agent:
        return table.choose("agent", choices.agent, [], option)
    if not table.has_header:
        first = table.unused[0]
        is_named = not first.mostly(number_text) or {*map(folded, first.cells)} == known
        return table.choose("agent", first.name, [], option) if is_named else None
    if known and (same := [it for it in spare if {*map(folded, it.cells)} == known]):
        return table.choose("agent", same[0].name, [], option)
    # Resources may have headings such as `Team 1`, and then several fit.
    varied = [it for it in spare if not it.is_constant or len(it.cells) == 1] or spare
    labels = [it for it in varied if not (it.mostly(number_text) and re.search(r"\d", it.name))]
    if named := table.best(labels, vocabulary.AGENT[:-1], "agent", option):
        table.take("agent", named)
        return named
    labels = [it for it in varied if kind_of(it) == "other" and not it.fits(vocabulary.REMARK)]
    words = [
        it for it in labels if not it.mostly(number_text) and not it.fits(vocabulary.RESOURCE[:1])
    ]
    numeric = [column for column in labels if column.mostly(number_text)]
    ids = [it for it in numeric if it.fits(vocabulary.ID) or grids.stands_apart(it, numeric)]
    corner = [it for it in table.columns[:1] if it.lacks_heading or it.fits(["rank"])]
    for candidates in (corner, _unshared(words, table), ids):
        if distinct := [column for column in candidates if column.is_distinct]:
            plain = [column for column in distinct if not column.fits(vocabulary.ID)]
            table.take("agent", (plain or distinct)[0])
            return (plain or distinct)[0]
    return table.choose("agent", None, [r"^.*"], option, _unshared(words, table))


def _unshared(columns: list[Column], table: Table) -> list[Column]:
    """Those that have no value in common with another column, as columns of choices have."""
    values = {column: {*column.sample} for column in table.unused}
    return [
        column
        for column in columns
        if all(values[column].isdisjoint(values[it]) for it in values if it is not column)
    ]


def _is_grid(table: Table, game: Game) -> bool:
    """Numbers may also be the names of resources in a ranking, as channels are."""
    known = {*map(folded, names_in(game.resources))}
    headings = {folded(column.name) for column in table.unused} if table.has_header else set()
    if len(known & headings) > len(known) / 2:
        return any(map(grids.holds_numbers, table.unused))
    if table.has_header and any(place_in(column.name) for column in table.unused):
        return False
    plain = [column for column in table.unused if not grids.is_label(column)] or table.unused
    numeric = [column for column in plain if grids.holds_numbers(column)]
    words = [it for it in plain if it not in numeric]
    if choices := [it for it in words if holds_lists(it) or not _unshared([it], table)]:
        numeric = [column for column in numeric if not column.is_constant]
    cells = {folded(cell) for column in numeric for cell in column.sample}
    return len(numeric) > len(choices) and not cells <= known


def _require_use(table: Table, choices: Choices, layout: str) -> None:
    for option, value in asdict(choices).items():
        if value and option not in _OPTIONS[layout] and (option, value) != ("layout", layout):
            table.fail(f"it is read as {layout}, for which {option} has no meaning")


def _arranged(table: Table, game: Game, found: Found, *, by_row: bool = False) -> PreferenceFile:
    """The result with its rows and columns in the game's order."""
    cells = found.utilities
    rows = order(table, found.agents, len(cells), game.agents, "agent", by_row=by_row)
    columns = order(table, found.resources, len(cells[0]), game.resources, "resource")
    require_small(table, len(rows), len(columns))
    utilities = Utilities.of({"rows": [[cells[row][at] for at in columns] for row in rows]})
    return _result(table, game, found.agents, found.resources, utilities)


def _result(
    table: Table, game: Game, agents: list[str], resources: list[str], utilities: Utilities
) -> PreferenceFile:
    """The result under the game's names, or under the file's if the game has none."""
    taken = ", ".join(f"{role} from {name!r:.200}" for role, name in table.roles.items())
    notes = [*filter(None, [taken]), *table.final_notes()]
    agents = [*names_in(game.agents)] or agents
    return PreferenceFile(agents, [*names_in(game.resources)] or resources, utilities, notes)
