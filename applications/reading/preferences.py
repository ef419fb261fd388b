"""What resources are worth to agents: a table of utilities, a ranking for each, or positions."""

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

_AGENT = re.compile(r"agents?|vehicles?|vans?|cars?|stations?|users?|nodes?|seats?|names?|ids?|")
_RESOURCE = re.compile(r"resources?|bays?|channels?|spaces?|chargers?|posts?|circuits?")
_COST = re.compile(r"\b(costs?|prices?|distances?|penalty|delay|time|minutes|km|metres|meters)\b")
_PLACE = re.compile(  # The heading of a place in a ranking.
    r"(first|second|third|fourth|fifth|sixth|seventh|eighth|ninth|tenth|best|worst|last"
    r"|\d+(st|nd|rd|th))([ _-]?(choice|preference))?|(choice|pref|preference|pick|option)[ _#-]*\d+"
)
_AXES = {"x": "y", "lat": "lon", "latitude": "longitude", "easting": "northing"}
_SHAPES = (
    "give a row for each agent with its name and then a utility for each resource, or the "
    "resources from best to worst; or columns name, kind, x and y"
)
_METRES_PER_DEGREE = 111_195

Known = Sequence[str] | int | None
"""The names that the game has, or else how many, if that is known."""


@dataclass
class PreferenceFile:
    agents: list[str]
    resources: list[str]
    """Both are empty where the file has no names."""
    utilities: Utilities
    notes: list[str]


def read_preferences(path: Path, hints: Hints, agents: Known, resources: Known) -> PreferenceFile:
    content = files.read(path, hints.encoding, by_name=True)
    lines = [line for line in content.lines if not line[1][0].startswith("# ")]
    while len(lines) > 1 and sum(map(bool, lines[0][1])) == 1 and lines[0][1][0]:  # A title.
        del lines[0]
    lines = without_totals(lines, content.notes)
    used = sorted({at for _, cells in lines for at, cell in enumerate(cells) if cell})
    heads = {at: folded(cell) for _, cells in lines[:1] for at, cell in enumerate(cells) if cell}
    if len(names := [at for at, head in heads.items() if head in ("agent", "name")]) == 1:
        used.sort(key=lambda at: at not in names)
    rows = [[clean_cell(cells[at]) if at < len(cells) else "" for at in used] for _, cells in lines]
    if len(used) < 2:
        raise InputError(f"{path}: it has only one column; {_SHAPES}")
    reader = _Reader(
        Table(path, hints, [], [n for n, _ in lines], True, content.delimiter, []), rows
    )
    read = reader.read(agents, resources)
    read.notes = [*content.notes, *read.notes]
    return read


class _Reader:
    def __init__(self, table: Table, rows: list[list[str]]) -> None:
        self._table = table
        self._rows = rows
        self._heads = [folded(cell) for cell in rows[0]]

    def read(self, agents: Known, resources: Known) -> PreferenceFile:
        heads, rows = self._heads, self._rows
        axes = next((pair for pair in _AXES.items() if {*pair} <= {*heads}), None)
        axes = axes or (("lat", "lng") if {"lat", "lng"} <= {*heads} else None)
        if axes and {*axes} != {*map(folded, _names(resources))}:
            return self._positions(axes, agents, resources)
        body = [cell for row in rows[1:] or rows for cell in row[1:] if cell]
        named = {*map(folded, _names(resources))}
        headed_by_resources = (
            bool(named) and named >= {*heads[1:]} and bool(_AGENT.fullmatch(heads[0]))
        )
        if not rows[1:] and _AGENT.fullmatch(heads[0]):
            self._fail("it has no rows of data")
        pairs = len(heads) == 3 and _RESOURCE.fullmatch(heads[1]) and number_text(rows[-1][2])
        if _COST.search(heads[2 if pairs else 0]):
            self._fail(
                f"less of {rows[0][2 if pairs else 0]!r} is better, but more of a utility; give "
                "utilities, or ranks under the heading rank, or positions"
            )
        if pairs:
            return self._pairs(agents, resources)
        if all(map(_PLACE.fullmatch, heads[1:])) and not headed_by_resources:
            return self._rankings(agents, resources)
        numeric = sum(bool(number_text(cell)) for cell in body) > len(body) / 2
        if numeric and (headed_by_resources or not named >= {*map(folded, body)}):
            return self._matrix(agents, resources)
        return self._rankings(agents, resources)

    def _matrix(self, agents: Known, resources: Known) -> PreferenceFile:
        rows, heads = self._rows, self._heads
        labelled = bool(_AGENT.fullmatch(heads[0])) or "rank" in heads[0]
        has_header = labelled or not all(number_text(cell) or not cell for cell in rows[0][1:])
        body = rows[has_header:]
        has_names = labelled or not all(number_text(row[0]) for row in body)
        what = rows[0][has_names:] if has_header else []
        cells = self._numbers(has_header, range(has_names, len(heads)))
        cells, notes = self._utilities(cells, ranks=has_header and "rank" in heads[0])
        who = [row[0] for row in body] if has_names else []
        return self._arranged(who, what, cells, agents, resources, has_header, notes)

    def _pairs(self, agents: Known, resources: Known) -> PreferenceFile:
        body, worth = self._rows[1:], {}
        for row, ((who, what, _), (value,)) in enumerate(
            zip(body, self._numbers(1, [2]), strict=True), 1
        ):
            if (who, what) in worth:
                self._fail(f"{who!r} and {what!r} are there twice", row)
            worth[who, what] = value
        people, things = ([*dict.fromkeys(pair[side] for pair in worth)] for side in (0, 1))
        if gap := next(((p, t) for p in people for t in things if (p, t) not in worth), None):
            self._fail(
                f"{gap[0]!r} has no utility for {gap[1]!r}; add a row, with 0 if it is of no use"
            )
        cells = [[worth[person, thing] for thing in things] for person in people]
        cells, notes = self._utilities(cells, ranks="rank" in self._heads[2])
        return self._arranged(people, things, cells, agents, resources, None, notes)

    def _rankings(self, agents: Known, resources: Known) -> PreferenceFile:
        def listed(row: list[str]) -> list[str]:
            cells = row[1:]
            while cells and not cells[-1]:
                cells.pop()
            return [c.strip() for c in re.split(r"[>;,|]", cells[0])] if len(cells) == 1 else cells

        orders = [listed(row) for row in self._rows]
        later = {folded(name) for order in orders[1:] for name in order} | {
            *map(folded, _names(resources))
        }
        skipped = int(bool(later) and later.isdisjoint(map(folded, orders[0])))  # A header.
        orders = orders[skipped:]
        usual = Counter(frozenset(map(folded, order)) for order in orders).most_common(1)
        what = [*_names(resources)] or next(
            (sorted(o, key=_natural) for o in orders if usual[0][0] == {*map(folded, o)}), []
        )
        columns, cells = {folded(name): at for at, name in enumerate(what)}, []
        for row, order in enumerate(orders, skipped):
            cells.append([0.0] * len(what))
            for place, name in enumerate(order):
                if folded(name) not in columns:
                    cause = f"{name!r} is not one of the resources ({_some(what)})"
                    self._fail(cause if name else "there is a gap in this ranking", row)
                if cells[-1][columns[folded(name)]]:
                    self._fail(f"{name!r} is ranked twice", row)
                cells[-1][columns[folded(name)]] = self._worth(place, len(what))
            if left_out := [name for name, value in zip(what, cells[-1], strict=True) if not value]:
                self._fail(f"this ranking leaves out {_some(left_out)}; list every resource", row)
        notes = ["read as rankings: the first is worth 1, and each next one 1/R less"]
        who = [row[0] for row in self._rows[skipped:]]
        return self._arranged(who, what, cells, agents, resources, skipped, notes)

    def _positions(self, axes: tuple[str, str], agents: Known, resources: Known) -> PreferenceFile:
        heads, body = self._heads, self._rows[1:]
        points = [(x, y) for x, y in self._numbers(1, [*map(heads.index, axes)], signed=True)]
        if axes[0].startswith("lat"):
            south, west = map(min, zip(*points, strict=True))
            east = math.cos(math.radians(sum(lat for lat, _ in points) / len(points)))
            points = [
                ((lon - west) * east * _METRES_PER_DEGREE, (lat - south) * _METRES_PER_DEGREE)
                for lat, lon in points
            ]
        kind = next((i for i, head in enumerate(heads) if head in ("kind", "type", "role")), None)
        name = next((i for i, head in enumerate(heads) if head not in axes and i != kind), None)
        things = {*map(folded, _names(resources))}
        if name is None or (kind is None and not things):
            self._fail("positions need a column of names, and a column kind with agent or resource")
        sides: tuple[list[tuple[str, Point]], ...] = [], []
        for row, (cells, point) in enumerate(zip(body, points, strict=True), 1):
            if kind is None:
                is_resource = folded(cells[name]) in things
            else:
                is_resource = bool(_RESOURCE.fullmatch(word := folded(cells[kind])))
                if not (is_resource or (word and _AGENT.fullmatch(word))):
                    self._fail(f"kind should be agent or resource, not {cells[kind]!r}", row)
            sides[is_resource].append((cells[name], point))
        who, what = ([name for name, _ in side] for side in sides)
        homes, sites = (
            [side[at][1] for at in self._order([n for n, _ in side], len(side), known, label, None)]
            for side, known, label in zip(
                sides, (agents, resources), ("agent", "resource"), strict=True
            )
        )
        self._require_small(len(homes), len(sites))
        gaps = (abs(h[0] - s[0]) + abs(h[1] - s[1]) for h in homes for s in sites)
        unit = min([1, *filter(None, gaps)])  # So that positions in kilometres do not all tie.
        rows = [[nearness(home, site, unit) for site in sites] for home in homes]
        metres = " in metres" * axes[0].startswith("lat")
        notes = [
            f"read as positions: a resource is worth {unit:g} over its Manhattan distance{metres}"
        ]
        utilities = Utilities(rows=rows, positions=(homes, sites))
        return PreferenceFile(
            [*_names(agents)] or who, [*_names(resources)] or what, utilities, notes
        )

    def _arranged(
        self,
        who: list[str],
        what: list[str],
        cells: list[list[float]],
        agents: Known,
        resources: Known,
        first_row: int | None,
        notes: list[str],
    ) -> PreferenceFile:
        rows = self._order(who, len(cells), agents, "agent", first_row)
        columns = self._order(what, len(cells[0]), resources, "resource", None)
        self._require_small(len(rows), len(columns))
        utilities = Utilities.of({"rows": [[cells[r][c] for c in columns] for r in rows]})
        return PreferenceFile(
            [*_names(agents)] or who, [*_names(resources)] or what, utilities, notes
        )

    def _order(
        self, found: list[str], count: int, known: Known, what: str, first_row: int | None
    ) -> list[int]:
        """Where the file has each of the game's: by name if both have names, and else in order."""
        places: dict[str, int] = {}
        wanted = {*map(folded, _names(known))}
        for at, name in enumerate(found):
            row = None if first_row is None else first_row + at
            if not name or places.setdefault(folded(name), at) != at:
                self._fail(
                    f"the {what} {name!r} is there twice" if name else f"one {what} has no name",
                    row,
                )
            if wanted and folded(name) not in wanted:
                self._fail(f"{name!r} is not one of the {what}s ({_some(_names(known))})", row)
        if found and (missing := [name for name in _names(known) if folded(name) not in places]):
            self._fail(f"it leaves out the {what}s {_some(missing)}")
        expected = len(wanted) or known
        if not count or expected not in (None, count):
            self._fail(f"it has {count} {what}s, and the game has {expected or 'some'}; {_SHAPES}")
        return (
            [places[folded(name)] for name in _names(known)]
            if found and wanted
            else [*range(count)]
        )

    def _numbers(self, first: int, at: Sequence[int], signed: bool = False) -> list[list[float]]:
        table, body = self._table, self._rows[first:]
        table.columns = [Column(self._rows[0][i], [row[i] for row in body]) for i in at]
        found = [
            *zip(
                *read_numbers(replace(table, lines=table.lines[first:]), table.columns), strict=True
            )
        ]
        if not found:
            self._fail("it has no rows of data")
        for row, values in enumerate(found, first):
            for column, value in zip(at, values, strict=True):
                cell, where = self._rows[row][column], f"column {column + 1}"
                if value is None:
                    self._fail(
                        f"{where} has {cell!r}, not a number"
                        if cell
                        else f"there is a gap in {where}",
                        row,
                    )
                if value < 0 and not signed:
                    self._fail(f"{where} has {cell}, and a utility is 0 or more", row)
        return [[value or 0.0 for value in values] for values in found]

    def _utilities(
        self, cells: list[list[float]], ranks: bool
    ) -> tuple[list[list[float]], list[str]]:
        if not ranks:
            return cells, [
                "read as utilities, so higher is better; a heading 'rank' means 1 is best"
            ]
        worth = [[self._worth(rank - 1, len(row)) for rank in row] for row in cells]
        return worth, ["read as ranks, so 1 is best"]

    def _worth(self, place: float, resources: int) -> float:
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


def _natural(name: str) -> list[tuple[int, str]]:
    return [(int(p), "") if p.isdecimal() else (-1, p) for p in re.findall(r"\d+|\D+", name)]


def _some(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:30]) for name in names[:6]) + ", ..." * (len(names) > 6)
