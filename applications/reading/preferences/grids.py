"""Reads the two layouts that give a number for each agent and resource.

A *grid* has a row for each agent and a column for each resource. *Pairs* have a row for each agent
and resource. In either, the numbers are utilities or ranks.
"""

import itertools
import re
from collections.abc import Sequence

from ca3nony.applications.reading import vocabulary
from ca3nony.applications.reading.moments import kind_of
from ca3nony.applications.reading.numbers import number_text, read_numbers, rough_value
from ca3nony.applications.reading.preferences.found import (
    RANKED,
    Choices,
    Found,
    Game,
    count_of,
    flag,
    names_in,
    order,
    require_small,
    utility_of_rank,
)
from ca3nony.applications.reading.preferences.rankings import place_in
from ca3nony.applications.reading.table import Column, Table, folded

_RANK = [r"rank\w*"]
_UTILITY = [r"utilit\w*|scores?|points|worth|values?|ratings?|bids?"]
_COST = [r"costs?|prices?|distances?|penalty|delay|time|minutes|km|metres|meters"]
_RESOURCE = [f"^{vocabulary.RESOURCE_WORD}{vocabulary.LABEL_WORD}?"]
_ONE_IS_BEST = re.compile(r"(?<![\d.])1\s*(=|is|being)\s*(the )?(best|top|first|most|fav)", re.I)

Cells = list[list[float | None]]


def holds_numbers(column: Column) -> bool:
    """A form may have words such as `2nd choice` in place of ranks."""
    return column.mostly(lambda cell: number_text(cell) or place_in(cell))


def is_label(column: Column) -> bool:
    """Whether a column's name says that it holds no utilities."""
    return column.lacks_heading or column.fits(vocabulary.ID + vocabulary.REMARK)


def stands_apart(column: Column, others: Sequence[Column]) -> bool:
    """Whether a column counts up like an id, or is constant, and lies beyond the others' values."""
    values = [rough_value(cell) for cell in column.cells]
    rest = [rough_value(cell) for it in others if it is not column for cell in it.sample]
    top = max((value for value in rest if value >= 0), default=None)
    if top is None or len(values) < 3:
        return False
    counts_up = all(later == value + 1 for value, later in itertools.pairwise(sorted(values)))
    return (counts_up and max(values) > top) or (column.is_constant and values[0] > 10 * top > 0)


def read_grid(table: Table, choices: Choices, game: Game, agent: Column | None) -> Found:
    columns = _resource_columns(table, choices, game)
    table.take("resources", *columns)
    names = [_resource_name(it, game) for it in columns] if table.has_header else []
    order(table, names, len(columns), game.resources, "resource")
    # In a form each heading repeats the question. Elsewhere the corner may say what these are.
    is_form = all("[" in column.name for column in columns)
    heading = columns[0].name.rpartition("[")[0] if is_form else ""
    said = Column(f"{agent.name if agent else ''} {heading}".strip(), [])
    cells = _cells(table, columns)
    are_ranks = _are_ranks(table, choices, said, columns, cells)
    for row, values in enumerate(cells):
        if None in values and not are_ranks:
            table.fail(f"there is a gap in {_where(table, columns[values.index(None)])}", row)
    return Found(agent.cells if agent else [], names, _utilities(table, cells, are_ranks))


def _resource_columns(table: Table, choices: Choices, game: Game) -> list[Column]:
    kept = [table.column(name, flag("keep")) for name in choices.keep]
    known = {*map(folded, names_in(game.resources))}
    spare = [column for column in table.columns if column not in table.used]
    named = [column for column in spare if folded(_resource_name(column, game)) in known]
    if table.has_header and named and len(named) == len(known):
        return named
    numeric = [it for it in spare if holds_numbers(it) and kind_of(it) != "moment"]
    if not table.has_header or len(numeric) == count_of(game.resources):
        return [column for column in table.unused if column in numeric or column in kept]
    plain = [column for column in numeric if not is_label(column)] or numeric
    plain = [column for column in plain if not stands_apart(column, plain)]
    if any(column not in plain and column not in kept for column in numeric):
        table.notes.append(f"ids and remarks are no resources; {flag('keep=COLUMN')} overrides")
    return [column for column in spare if column in plain or column in kept]


def _resource_name(column: Column, game: Game) -> str:
    """A form puts the resource in brackets, after its question."""
    is_known = folded(column.name) in map(folded, names_in(game.resources))
    bracketed = re.fullmatch(r"(?:.*[?:.]|.*(?i:rank).*|)\s*\[(.+)\]", column.name)
    return bracketed[1] if bracketed and not is_known else column.name


def resource_column(table: Table, choices: Choices, agent: Column | None) -> Column | None:
    """The column of resources, if the table is of pairs."""
    if choices.resource:
        return table.column(choices.resource, flag("resource"))
    if not table.has_header or not any(map(holds_numbers, table.unused)):
        return None
    repeats = agent is not None and not agent.is_distinct
    unbracketed = [column for column in table.unused if "[" not in column.name]
    named = table.best(unbracketed, _RESOURCE, "resource", flag("resource=COLUMN"))
    if named and (repeats or not holds_numbers(named)) and len(table.unused) > 1:
        is_grid = not repeats and sum(map(holds_numbers, table.unused)) > 1
        return None if is_grid else named
    if not (agent and repeats):
        return None
    # Otherwise it is the column of labels that tells an agent's rows apart.
    labels = [it for it in table.unused if not holds_numbers(it) or it.fits(vocabulary.ID)]
    rows = len(agent.cells)
    apart = [it for it in labels if len({*zip(agent.cells, it.cells, strict=True)}) == rows]
    shared = [column for column in apart if not column.is_distinct]
    return table.best(shared, [r"^.*"], "resource", flag("resource=COLUMN"))


def read_pairs(table: Table, choices: Choices, agent: Column, resource: Column) -> Found:
    table.take("resource", resource)
    numeric = [column for column in table.unused if holds_numbers(column)]
    plain = [it for it in numeric if not is_label(it) and not stands_apart(it, numeric)] or numeric
    varied = [column for column in plain if not column.is_constant] or plain
    words = [*_RANK, *_UTILITY, r"^.*"]
    value = table.choose("value", choices.value, words, flag("value=COLUMN"), varied)
    if value is None:
        table.fail(f"no column holds the utilities; choose with {flag('value=COLUMN')}")
    values: dict[tuple[str, str], float | None] = {}
    pairs = zip(agent.cells, resource.cells, strict=True)
    for row, (pair, (number,)) in enumerate(zip(pairs, _cells(table, [value]), strict=True)):
        if pair in values:
            table.fail(f"{pair[0]!r} and {pair[1]!r} are there twice", row)
        values[pair] = number
    agents, resources = [*dict.fromkeys(agent.cells)], [*dict.fromkeys(resource.cells)]
    require_small(table, len(agents), len(resources))
    cells = [[values.get((who, what)) for what in resources] for who in agents]
    are_ranks = _are_ranks(table, choices, value, [value], cells)
    for who, what in itertools.product(agents, resources):
        if values.get((who, what)) is None and not are_ranks:
            table.fail(f"{who!r} has no utility for {what!r}; add a row, with 0 if it is of no use")
    return Found(agents, resources, _utilities(table, cells, are_ranks))


def _where(table: Table, column: Column) -> str:
    return f"column {table.columns.index(column) + 1}"


def _cells(table: Table, columns: Sequence[Column]) -> Cells:
    """The numbers row by row, with None for an empty cell."""
    numbers = read_numbers(table, columns)
    for column, values in zip(columns, numbers, strict=True):
        for row, (cell, value) in enumerate(zip(column.cells, values, strict=True)):
            if cell and value is None:
                values[row] = place_in(cell)
                if not values[row]:
                    table.fail(f"{_where(table, column)} has {cell!r}, not a number", row)
            elif value and value < 0:
                table.fail(f"{_where(table, column)} has {cell}, and a utility is 0 or more", row)
    return [[*row] for row in zip(*numbers, strict=True)]


def _are_ranks(
    table: Table, choices: Choices, heading: Column, columns: Sequence[Column], cells: Cells
) -> bool:
    """Whether 1 is best. The `heading` may say so."""
    if choices.best:
        return choices.best == "low"
    has_legend = any(_ONE_IS_BEST.search(column.name) for column in (heading, *columns))
    if has_legend or heading.fits(_RANK) or all(column.mostly(place_in) for column in columns):
        return True
    if heading.fits(_COST):
        table.fail(
            f"less of {heading.name!r} is better, but more of a utility; give utilities, or ranks "
            "under the heading rank, or positions"
        )
    # Ranks may tie, and 0 may stand for none.
    rows = [sorted(filter(None, row)) for row in cells]
    may_be_ranks = all(rank in range(1, at + 1) for row in rows for at, rank in enumerate(row, 1))
    if may_be_ranks and any(row[-1] > 1 for row in rows if row) and not heading.fits(_UTILITY):
        table.fail(
            "each agent's numbers count up from 1, so they may be ranks or points; say which end "
            f"is best, with {flag('best=low')} or best=high"
        )
    return False


def _utilities(table: Table, cells: Cells, are_ranks: bool) -> list[list[float]]:
    if not are_ranks:
        table.notes.append(f"read as utilities, so higher is better; {flag('best=low')} overrides")
        return [[value or 0.0 for value in row] for row in cells]
    resources = len(cells[0])
    for rank in itertools.chain.from_iterable(cells):
        if rank and not 1 <= rank < resources + 1:
            table.fail(f"a rank should be from 1 to {resources}, not {rank:g}")
    left_out = ", and one with no rank 0" if not all(map(all, cells)) else ""
    table.notes.append(f"read as ranks: {RANKED}{left_out}; {flag('best=high')} overrides")
    return [[utility_of_rank(rank, resources) if rank else 0.0 for rank in row] for row in cells]
