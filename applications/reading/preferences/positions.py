"""Reads the layout that has a position for each agent and each resource."""

import math
import re

from ca3nony.applications.reading import vocabulary
from ca3nony.applications.reading.numbers import read_numbers
from ca3nony.applications.reading.preferences.found import (
    Choices,
    Game,
    flag,
    names_in,
    order,
    require_small,
)
from ca3nony.applications.reading.table import Column, Table, folded
from ca3nony.protocol.world.preferences import Point, Utilities, nearness

_METRES_PER_DEGREE = 111_195
_KIND = [r"^(kind|type|role)"]

Axes = dict[str, Column]


def axes_of(table: Table, choices: Choices, game: Game) -> Axes | None:
    """The two columns of coordinates, by their roles, if the table has them."""
    for roles in (("x", "y"), ("lat", "lon")):
        axes = {}
        for role in roles:
            given, option = getattr(choices, role), flag(f"{role}=COLUMN")
            words = vocabulary.AXES[role]
            found = table.best(table.columns, words, role, option) if not given else None
            if column := table.column(given, option) if given else found:
                axes[role] = column
        # The resources themselves may be called x and y.
        names = {folded(column.name) for column in axes.values()}
        if len(axes) == 2 and not names <= {*map(folded, names_in(game.resources))}:
            return axes
    return None


def read_positions(
    table: Table, choices: Choices, game: Game, axes: Axes
) -> tuple[list[str], list[str], Utilities]:
    """The file's agents and resources, and the utilities in the game's order."""
    points = _points(table, axes)
    kind = table.choose("kind", choices.kind, _KIND, flag("kind=COLUMN"))
    words = [*vocabulary.AGENT, r"^.*"]
    distinct = [column for column in table.unused if column.is_distinct] or table.unused
    name = table.choose("name", choices.agent, words, flag("agent=COLUMN"), distinct)
    known = {*map(folded, names_in(game.resources))}
    if name is None or not (kind or known):
        table.fail("positions need a column of names, and a column kind with agent or resource")
    rows: dict[str, list[int]] = {"agent": [], "resource": []}
    for row, cell in enumerate(name.cells):
        is_resource = _is_resource(table, kind, row) if kind else folded(cell) in known
        rows["resource" if is_resource else "agent"].append(row)

    def in_order(what: str) -> tuple[list[str], list[Point]]:
        names = [name.cells[row] for row in rows[what]]
        indices = order(table, names, len(names), getattr(game, f"{what}s"), what)
        return names, [points[rows[what][at]] for at in indices]

    agents, agent_points = in_order("agent")
    resources, resource_points = in_order("resource")
    require_small(table, len(agents), len(resources))
    distances = (
        abs(ax - rx) + abs(ay - ry) for ax, ay in agent_points for rx, ry in resource_points
    )
    # Distances below the unit all tie, so it shrinks for positions in, say, kilometres.
    unit = min([1, *filter(None, distances)])
    worth = [[nearness(agent, point, unit) for point in resource_points] for agent in agent_points]
    metres = " in metres" if "lat" in axes else ""
    table.notes.append(
        f"read as positions: a resource is worth {unit:g} over its Manhattan distance{metres}"
    )
    return agents, resources, Utilities(rows=worth, positions=(agent_points, resource_points))


def _points(table: Table, axes: Axes) -> list[Point]:
    for role, column in axes.items():
        table.take(role, column)
    points = []
    for row, (x, y) in enumerate(zip(*read_numbers(table, [*axes.values()]), strict=True)):
        if x is None or y is None:
            column = [*axes.values()][x is not None]
            cell = column.cells[row]
            cause = f"{column.name!r} has {cell!r}, not a number"
            table.fail(cause if cell else f"there is a gap in {column.name!r}", row)
        points.append((x, y))
    return _in_metres(points) if "lat" in axes else points


def _is_resource(table: Table, kind: Column, row: int) -> bool:
    word = folded(kind.cells[row])
    if not re.fullmatch(f"{vocabulary.RESOURCE_WORD}|{vocabulary.AGENT_WORD}", word):
        table.fail(f"kind should be agent or resource, not {kind.cells[row]!r}", row)
    return bool(re.fullmatch(vocabulary.RESOURCE_WORD, word))


def _in_metres(points: list[Point]) -> list[Point]:
    """Project (latitude, longitude) to metres east and north of the points' south-west corner."""
    south, west = map(min, zip(*points, strict=True))
    shrink = math.cos(math.radians(sum(lat for lat, _ in points) / len(points)))
    return [
        ((lon - west) * shrink * _METRES_PER_DEGREE, (lat - south) * _METRES_PER_DEGREE)
        for lat, lon in points
    ]
