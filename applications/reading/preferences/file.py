"""Reads what resources are worth to agents, from a file of utilities, rankings or positions."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NoReturn

from ca3nony.applications.reading import files
from ca3nony.applications.reading.numbers import number_text, read_numbers
from ca3nony.applications.reading.table import (
    Column,
    Hints,
    Table,
    clean_cell,
    folded,
    without_totals,
)
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.limits import MAX_FILE_UTILITIES
from ca3nony.protocol.world.preferences import Point, Utilities, nearness

# The empty heading matches too, since the corner of a table is often blank.
_AGENT = re.compile(r"agents?|vehicles?|vans?|cars?|stations?|users?|nodes?|seats?|names?|ids?|")
_RESOURCE = re.compile(r"resources?|bays?|channels?|spaces?|chargers?|posts?|circuits?")
_COST = re.compile(r"\b(costs?|prices?|distances?|penalty|delay|time|minutes|km|metres|meters)\b")
_PLACE = re.compile(  # The heading of a place in a ranking.
    r"(first|second|third|fourth|fifth|sixth|seventh|eighth|ninth|tenth|best|worst|last"
    r"|\d+(st|nd|rd|th))([ _-]?(choice|preference))?|(choice|pref|preference|pick|option)[ _#-]*\d+"
)
_AXES = (
    ("x", "y"),
    ("lat", "lon"),
    ("latitude", "longitude"),
    ("easting", "northing"),
    ("lat", "lng"),
)
_SHAPES = (
    "give a row for each agent with its name and then a utility for each resource, or the "
    "resources from best to worst; or columns name, kind, x and y"
)
_METRES_PER_DEGREE = 111_195

_NamedPoint = tuple[str, Point]
Known = Sequence[str] | int | None
"""What the game already has of agents or of resources: their names, their count, or nothing."""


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
    content = files.read(path, hints.encoding, by_name=True)
    lines = [(line, cells) for line, cells in content.lines if not cells[0].startswith("# ")]
    while len(lines) > 1 and _is_title(lines[0]):
        del lines[0]
    lines = without_totals(lines, content.notes)
    rows = _filled_columns([cells for _, cells in lines])
    if not rows or len(rows[0]) < 2:
        raise InputError(f"{path}: it has only one column; {_SHAPES}")
    table = Table(
        path,
        hints,
        columns=[],
        lines=[line for line, _ in lines],
        has_header=True,
        delimiter=content.delimiter,
        notes=[],
    )
    file = _Reader(table, rows, agents, resources).read()
    file.notes = [*content.notes, *file.notes]
    return file


def _is_title(line: files.Line) -> bool:
    _, (first, *rest) = line
    return bool(first) and not any(rest)


def _filled_columns(rows: list[list[str]]) -> list[list[str]]:
    """The rows at one width, without empty columns. A lone `agent` or `name` column goes first."""
    used = sorted({at for cells in rows for at, cell in enumerate(cells) if cell})
    header = rows[0] if rows else []
    names = [at for at, cell in enumerate(header) if folded(cell) in ("agent", "name")]
    if len(names) == 1:
        used = names + [at for at in used if at not in names]
    return [[clean_cell(cells[at]) if at < len(cells) else "" for at in used] for cells in rows]


class _Reader:
    """Tells which of four layouts a file has, and reads it. `rows` include the header, if any."""

    def __init__(
        self, table: Table, rows: list[list[str]], agents: Known, resources: Known
    ) -> None:
        self._table = table
        self._rows = rows
        self._headings = [folded(cell) for cell in rows[0]]
        self._agents = agents
        self._resources = resources
        self._resource_names = {*map(folded, _names(resources))}

    def read(self) -> PreferenceFile:
        headings, rows, known = self._headings, self._rows, self._resource_names
        axes = next((pair for pair in _AXES if {*pair} <= {*headings}), None)
        if axes and {*axes} != known:  # The resources themselves may be called x and y.
            return self._positions(axes)
        headed_by_agent = bool(_AGENT.fullmatch(headings[0]))
        if len(rows) == 1 and headed_by_agent:
            self._fail("it has no rows of data")
        has_pairs = (
            len(headings) == 3 and _RESOURCE.fullmatch(headings[1]) and number_text(rows[-1][2])
        )
        quantity_at = 2 if has_pairs else 0  # The heading here may say what the numbers are.
        if _COST.search(headings[quantity_at]):
            self._fail(
                f"less of {rows[0][quantity_at]!r} is better, but more of a utility; give "
                "utilities, or ranks under the heading rank, or positions"
            )
        if has_pairs:
            return self._pairs()
        headed_by_resources = headed_by_agent and known.issuperset(headings[1:])
        if all(map(_PLACE.fullmatch, headings[1:])) and not headed_by_resources:
            return self._rankings()
        body = [cell for row in rows[1:] or rows for cell in row[1:] if cell]
        numeric = sum(bool(number_text(cell)) for cell in body) > len(body) / 2
        # Numbers may be the names of resources, such as channels, in a ranking.
        if numeric and (headed_by_resources or not known.issuperset(map(folded, body))):
            return self._matrix()
        return self._rankings()

    def _matrix(self) -> PreferenceFile:
        """Read a row for each agent and a column for each resource, with or without names."""
        rows, corner = self._rows, self._headings[0]
        labelled = bool(_AGENT.fullmatch(corner)) or "rank" in corner
        has_header = labelled or not all(number_text(cell) or not cell for cell in rows[0][1:])
        first_row = 1 if has_header else 0
        body = rows[first_row:]
        has_names = labelled or not all(number_text(row[0]) for row in body)
        first_column = 1 if has_names else 0
        cells = self._numbers(first_row, range(first_column, len(rows[0])))
        cells, notes = self._utilities(cells, ranks=has_header and "rank" in corner)
        agents = [row[0] for row in body] if has_names else []
        resources = rows[0][first_column:] if has_header else []
        return self._arranged(agents, resources, cells, first_row, notes)

    def _pairs(self) -> PreferenceFile:
        """Read rows of an agent, a resource and a number, under a header."""
        values = {}
        body = zip(self._rows[1:], self._numbers(1, [2]), strict=True)
        for row, ((agent, resource, _), (value,)) in enumerate(body, 1):
            if (agent, resource) in values:
                self._fail(f"{agent!r} and {resource!r} are there twice", row)
            values[agent, resource] = value
        agents = [*dict.fromkeys(agent for agent, _ in values)]
        resources = [*dict.fromkeys(resource for _, resource in values)]
        for agent, resource in itertools.product(agents, resources):
            if (agent, resource) not in values:
                self._fail(
                    f"{agent!r} has no utility for {resource!r}; add a row, with 0 if it is of no "
                    "use"
                )
        cells = [[values[agent, resource] for resource in resources] for agent in agents]
        cells, notes = self._utilities(cells, ranks="rank" in self._headings[2])
        return self._arranged(agents, resources, cells, None, notes)

    def _rankings(self) -> PreferenceFile:
        """Read rows of an agent's name and then every resource, from best to worst."""
        rankings = [_ranking_in(row) for row in self._rows]
        # The first row is a header if it names none of the resources.
        seen = {folded(name) for ranking in rankings[1:] for name in ranking} | self._resource_names
        first_row = 1 if seen and seen.isdisjoint(map(folded, rankings[0])) else 0
        rankings = rankings[first_row:]
        resources = [*_names(self._resources)] or _usually_ranked(rankings)
        columns = {folded(name): at for at, name in enumerate(resources)}
        cells = []
        for row, ranking in enumerate(rankings, first_row):
            utilities = [0.0] * len(resources)
            for place, name in enumerate(ranking):
                column = columns.get(folded(name))
                if column is None:
                    cause = f"{name!r} is not one of the resources ({_some(resources)})"
                    self._fail(cause if name else "there is a gap in this ranking", row)
                if utilities[column]:
                    self._fail(f"{name!r} is ranked twice", row)
                utilities[column] = self._utility_of_place(place, len(resources))
            left_out = [name for name, value in zip(resources, utilities, strict=True) if not value]
            if left_out:
                self._fail(f"this ranking leaves out {_some(left_out)}; list every resource", row)
            cells.append(utilities)
        notes = ["read as rankings: the first is worth 1, and each next one 1/R less"]
        agents = [row[0] for row in self._rows[first_row:]]
        return self._arranged(agents, resources, cells, first_row, notes)

    def _positions(self, axes: tuple[str, str]) -> PreferenceFile:
        """Read a position for each agent and each resource, from the columns headed `axes`."""
        coordinates = self._numbers(1, [*map(self._headings.index, axes)], signed=True)
        points = [(x, y) for x, y in coordinates]
        in_degrees = axes[0].startswith("lat")
        if in_degrees:
            points = _in_metres(points)
        agent_rows, resource_rows = self._split_by_kind(axes, points)
        agents = [name for name, _ in agent_rows]
        resources = [name for name, _ in resource_rows]
        agent_points = self._points_in_order(agent_rows, self._agents, "agent")
        resource_points = self._points_in_order(resource_rows, self._resources, "resource")
        self._require_small(len(agent_points), len(resource_points))
        distances = (
            abs(ax - rx) + abs(ay - ry) for ax, ay in agent_points for rx, ry in resource_points
        )
        # Distances below the unit all tie, so it shrinks for positions in, say, kilometres.
        unit = min([1, *filter(None, distances)])
        rows = [
            [nearness(agent, point, unit) for point in resource_points] for agent in agent_points
        ]
        metres = " in metres" if in_degrees else ""
        notes = [
            f"read as positions: a resource is worth {unit:g} over its Manhattan distance{metres}"
        ]
        utilities = Utilities(rows=rows, positions=(agent_points, resource_points))
        return self._result(agents, resources, utilities, notes)

    def _split_by_kind(
        self, axes: tuple[str, str], points: list[Point]
    ) -> tuple[list[_NamedPoint], list[_NamedPoint]]:
        """The agents' positions and the resources', by a column of kinds or by the game's names."""
        headings = [*enumerate(self._headings)]
        kind_at = next((at for at, text in headings if text in ("kind", "type", "role")), None)
        name_at = next((at for at, text in headings if text not in axes and at != kind_at), None)
        if name_at is None or (kind_at is None and not self._resource_names):
            self._fail("positions need a column of names, and a column kind with agent or resource")
        agents, resources = [], []
        for row, (cells, point) in enumerate(zip(self._rows[1:], points, strict=True), 1):
            name = cells[name_at]
            if kind_at is None:
                is_resource = folded(name) in self._resource_names
            else:
                kind = folded(cells[kind_at])
                is_resource = bool(_RESOURCE.fullmatch(kind))
                if not (is_resource or (kind and _AGENT.fullmatch(kind))):
                    self._fail(f"kind should be agent or resource, not {cells[kind_at]!r}", row)
            if is_resource:
                resources.append((name, point))
            else:
                agents.append((name, point))
        return agents, resources

    def _points_in_order(self, found: list[_NamedPoint], known: Known, what: str) -> list[Point]:
        names = [name for name, _ in found]
        points = [point for _, point in found]
        return [points[at] for at in self._order(names, len(names), known, what, None)]

    def _arranged(
        self,
        agents: list[str],
        resources: list[str],
        cells: list[list[float]],
        first_row: int | None,
        notes: list[str],
    ) -> PreferenceFile:
        """The result for a table of utilities, with its rows and columns in the game's order."""
        rows = self._order(agents, len(cells), self._agents, "agent", first_row)
        columns = self._order(resources, len(cells[0]), self._resources, "resource", None)
        self._require_small(len(rows), len(columns))
        utilities = Utilities.of({"rows": [[cells[r][c] for c in columns] for r in rows]})
        return self._result(agents, resources, utilities, notes)

    def _result(
        self, agents: list[str], resources: list[str], utilities: Utilities, notes: list[str]
    ) -> PreferenceFile:
        """The result under the game's names, or under the file's if the game has none."""
        agents = [*_names(self._agents)] or agents
        resources = [*_names(self._resources)] or resources
        return PreferenceFile(agents, resources, utilities, notes)

    def _order(
        self, found: list[str], count: int, known: Known, what: str, first_row: int | None
    ) -> list[int]:
        """For each of the game's agents or resources, its index among the file's `count` of them.

        They are matched by name if the game has names and the file has some, in `found`. Otherwise
        they are taken in order. If the names are on consecutive rows from `first_row`, an error
        gives the line.
        """
        indices: dict[str, int] = {}
        wanted = {*map(folded, _names(known))}
        for at, name in enumerate(found):
            row = None if first_row is None else first_row + at
            if not name:
                self._fail(f"one {what} has no name", row)
            if folded(name) in indices:
                self._fail(f"the {what} {name!r} is there twice", row)
            if wanted and folded(name) not in wanted:
                self._fail(f"{name!r} is not one of the {what}s ({_some(_names(known))})", row)
            indices[folded(name)] = at
        missing = [name for name in _names(known) if folded(name) not in indices]
        if found and missing:
            self._fail(f"it leaves out the {what}s {_some(missing)}")
        expected = len(wanted) or known
        if not count or expected not in (None, count):
            self._fail(f"it has {count} {what}s, and the game has {expected or 'some'}; {_SHAPES}")
        if found and wanted:
            return [indices[folded(name)] for name in _names(known)]
        return [*range(count)]

    def _numbers(
        self, first_row: int, columns: Sequence[int], signed: bool = False
    ) -> list[list[float]]:
        """The numbers in these columns, row by row. Only `signed` ones may be negative."""
        body = self._rows[first_row:]
        table = replace(
            self._table,
            columns=[Column(self._rows[0][at], [row[at] for row in body]) for at in columns],
            lines=self._table.lines[first_row:],
        )
        found = [*zip(*read_numbers(table, table.columns), strict=True)]
        if not found:
            self._fail("it has no rows of data")
        for row, values in enumerate(found, first_row):
            for column, value in zip(columns, values, strict=True):
                cell = self._rows[row][column]
                where = f"column {column + 1}"
                if not cell:
                    self._fail(f"there is a gap in {where}", row)
                if value is None:
                    self._fail(f"{where} has {cell!r}, not a number", row)
                if value < 0 and not signed:
                    self._fail(f"{where} has {cell}, and a utility is 0 or more", row)
        return [[value or 0.0 for value in values] for values in found]

    def _utilities(
        self, cells: list[list[float]], ranks: bool
    ) -> tuple[list[list[float]], list[str]]:
        """The numbers as utilities, converted if they are `ranks`, and a note that says which."""
        if not ranks:
            return cells, [
                "read as utilities, so higher is better; a heading 'rank' means 1 is best"
            ]
        utilities = [[self._utility_of_place(rank - 1, len(row)) for rank in row] for row in cells]
        return utilities, ["read as ranks, so 1 is best"]

    def _utility_of_place(self, place: float, resources: int) -> float:
        """The utility of a place in a ranking, in which 0 is the best."""
        if not 0 <= place < resources:
            self._fail(f"a rank should be from 1 to {resources}, not {place + 1:g}")
        return 1 - place / resources

    def _require_small(self, agents: int, resources: int) -> None:
        if agents * resources > MAX_FILE_UTILITIES:
            self._fail(f"agents × resources is limited to {MAX_FILE_UTILITIES:,}")

    def _fail(self, cause: str, row: int | None = None) -> NoReturn:
        self._table.fail(cause, row)


def _names(known: Known) -> Sequence[str]:
    return () if known is None or isinstance(known, int) else known


def _ranking_in(row: list[str]) -> list[str]:
    """The resources after a row's name, which have a cell each or share one, as in `a > b`."""
    cells = row[1:]
    while cells and not cells[-1]:
        cells.pop()
    if len(cells) == 1:
        return [name.strip() for name in re.split(r"[>;,|]", cells[0])]
    return cells


def _usually_ranked(rankings: list[list[str]]) -> list[str]:
    """The set of resources that the most rankings have, in natural order."""
    name_sets = [frozenset(map(folded, ranking)) for ranking in rankings]
    usual, _ = Counter(name_sets).most_common(1)[0]
    return sorted(rankings[name_sets.index(usual)], key=_natural)


def _in_metres(points: list[Point]) -> list[Point]:
    """Project (latitude, longitude) to metres east and north of the points' south-west corner."""
    south, west = map(min, zip(*points, strict=True))
    shrink = math.cos(math.radians(sum(lat for lat, _ in points) / len(points)))
    return [
        ((lon - west) * shrink * _METRES_PER_DEGREE, (lat - south) * _METRES_PER_DEGREE)
        for lat, lon in points
    ]


def _natural(name: str) -> list[tuple[int, str]]:
    """A sort key that puts `bay 2` before `bay 10`."""
    return [(int(p), "") if p.isdecimal() else (-1, p) for p in re.findall(r"\d+|\D+", name)]


def _some(names: Sequence[str]) -> str:
    """The first six names, for an error message."""
    return ", ".join(repr(name[:30]) for name in names[:6]) + (", ..." if len(names) > 6 else "")
