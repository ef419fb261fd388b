"""Reads a topology: a file of pairs, of positions, of delivery ratios, or in DIMACS's format."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

from ca3nony.applications.reading import files
from ca3nony.applications.reading.numbers import number_text, read_numbers
from ca3nony.applications.reading.table import Column, Hints, Table, clean_cell, without_totals
from ca3nony.protocol import limits
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.world.topology import Topology, distinct, in_natural_order

# The patterns for each kind of column. One must match a whole heading, without its punctuation.
_NODE = r"(node|mote|station|agent|vertex|device|sensor|ap)"
_NAME = r"(id|name|label|number|no|mac|address|addr)"
_HEADINGS = {
    "one": rf"(src|source|from|tx|sender|transmitter|first|a|u|i){_NODE}?{_NAME}?"
    rf"|{_NODE}{_NAME}?[a1]{_NAME}?|id1",
    "other": r"(dst|dest|destination|target|to|rx|receiver|neighbou?r|second|b|v|j)"
    rf"{_NODE}?{_NAME}?|{_NODE}{_NAME}?[b2]{_NAME}?|id2",
    "delivery": r"(mean|avg|link|packet)?(pdr|prr|delivery|reception|success)"
    r"(ratio|rate|prob|probability)?(pct|percent)?",
    "x": r"(pos|position|coord|loc)?x(pos|position|coord|coordinate)?(m|km|ft)?|easting",
    "y": r"(pos|position|coord|loc)?y(pos|position|coord|coordinate)?(m|km|ft)?|northing",
    "z": r"(pos|position|coord|loc)?z(pos|position|coord|coordinate)?(m|km|ft)?",
    "lat": r"(gps)?lat(itude)?(deg)?",
    "lon": r"(gps)?(lon|lng|long|longitude)(deg)?",
    "name": rf"{_NODE}s?{_NAME}?|{_NAME}",
}
_SHAPES = (
    "give two columns of linked nodes, or head the columns as src, dst and pdr; name, x and y; or "
    "name, lat and lon"
)
_HEADER_WITHIN = 40
_EARTH_RADIUS_M = 6_371_000


def read_topology(path: Path, hints: Hints) -> tuple[Topology, list[str]]:
    """The topology in a file, and notes on how it was read."""
    content = files.read(path, hints.encoding)
    lines, notes = content.lines, [*content.notes]
    if any(re.match(r"p\s+(edges?|col)\s", _joined(cells)) for _, cells in lines[:5_000]):
        fields = _dimacs(path, lines)
    else:
        if not content.delimiter and all(len(cells) == 1 for _, cells in lines):
            lines = [(line, _words(cells[0])) for line, cells in lines]
        table, roles = _table(path, hints, lines, content.delimiter, notes)
        is_of_links = "one" in roles
        fields = _links(table, roles) if is_of_links else _positions(table, roles)
        if unused := [c.name for c in table.columns if c not in roles.values() and any(c.cells)]:
            notes.append(f"not used: {', '.join(map(repr, unused)):.200}")
    topology = Topology.of(fields, lambda key: f"{path}: {key}") if fields["names"] else None
    if topology is None:
        raise InputError(f"{path}: it has no nodes")
    count = "positions" if topology.links is None else f"{len(topology.links):,} pairs"
    return topology, [*notes, f"{len(topology.names):,} nodes, with {count}"]


def _words(line: str) -> list[str]:
    """NetworkX writes each link's data, such as {}, after it. A header may be a comment."""
    return re.sub(r"\s\{.*", "", re.sub(r"^([#%])\s+", r"\1", line)).split()


def _joined(cells: Sequence[str]) -> str:
    return " ".join(filter(None, cells))


def _dimacs(path: Path, lines: Iterable[files.Line]) -> dict[str, Any]:
    """A line `p edge NODES LINKS`, and a line `e ONE OTHER` for each link. Nodes count from 1."""
    nodes, links = 0, []
    for line, cells in lines:
        kind, *values = _joined(cells).split()
        if kind not in ("p", "e"):  # It is a comment, or a node's weight.
            continue
        numbers = values[1:3] if kind == "p" else values[:2]
        if len(numbers) < 2 or not all(re.fullmatch("[0-9]{1,12}", it) for it in numbers):
            raise InputError(f"{path}, line {line}: should be `p edge N M` or `e ONE OTHER`")
        one, other = map(int, numbers)
        if kind == "p":
            if (nodes := one) > limits.MAX_AGENTS:
                raise InputError(f"{path}: {nodes:,} nodes, and the limit is {limits.MAX_AGENTS:,}")
        elif unknown := [node for node in (one, other) if not 1 <= node <= nodes]:
            raise InputError(
                f"{path}, line {line}: node {unknown[0]} is unknown; they are 1 to {nodes}"
            )
        else:
            links.append((one - 1, other - 1))
    return {"names": [str(node + 1) for node in range(nodes)], "links": distinct(links)}


def _roles(cells: Sequence[str]) -> dict[str, list[int]]:
    """The indices of the cells that could head each kind of column."""
    found = defaultdict(list)
    for index, cell in enumerate(cells):
        plain = re.sub(r"\(.*\)|\[.*\]|[\W_]", "", cell.casefold())
        for role, pattern in _HEADINGS.items():
            if re.fullmatch(pattern, plain):
                found[role].append(index)
    return found


def _table(
    path: Path, hints: Hints, lines: list[files.Line], delimiter: str, notes: list[str]
) -> tuple[Table, dict[str, Column]]:
    """Find the header, if there is one, and the column that has each role."""
    header_at, roles = _find_header(lines)
    header = lines[header_at][1] if header_at is not None else []
    body = lines if header_at is None else lines[header_at + 1 :]
    body = [
        (n, cells) for n, cells in body if cells != header and not cells[0].startswith(("#", "%"))
    ]
    body = without_totals(body, notes)
    if not body:
        raise InputError(f"{path}: it has no rows of data")
    width = len(header) or max(len(cells) - (not cells[-1]) for _, cells in body)
    columns = [
        Column(
            header[index] if header and header[index] else str(index + 1),
            [_cell(cells, index) for _, cells in body],
        )
        for index in range(width)
    ]
    table = Table(path, hints, columns, [line for line, _ in body], bool(header), delimiter, notes)
    if long := [row for row, (_, cells) in enumerate(body) if any(cells[width:])]:
        table.fail("it has more cells than the header; put quotes around such a name", long[0])
    if not header:
        filled = [index for index, column in enumerate(columns) if any(column.cells)]
        if len(filled) != 2:
            table.fail(f"it has {len(filled)} columns, and no header that is known; {_SHAPES}")
        roles = {"one": filled[:1], "other": filled[1:]}
    for role, indices in roles.items():
        if len(indices) > 1 and role != "name":
            both = " and ".join(repr(header[index]) for index in indices[:2])
            table.fail(f"both {both} could be the same thing; rename the one that is not meant")
    return table, {role: columns[indices[0]] for role, indices in roles.items()}


def _cell(cells: Sequence[str], index: int) -> str:
    return clean_cell(cells[index]) if index < len(cells) else ""


def _find_header(lines: list[files.Line]) -> tuple[int | None, dict[str, list[int]]]:
    """The index of the header, and the indices of the columns that could have each role."""
    for at, (_, cells) in enumerate(lines[:_HEADER_WITHIN]):
        roles = _roles(cells)
        for wanted in ("one other delivery", "lat lon name", "x y z name"):
            first, second, *_ = wanted.split()
            # A file with no header may well have a link between nodes called a and b.
            named_again = first == "one" and _is_data(cells, roles, lines[at + 1 :])
            if first in roles and second in roles and not named_again:
                return at, {role: roles[role] for role in wanted.split() if role in roles}
    return None, {}


def _is_data(cells: list[str], roles: dict[str, list[int]], later: list[files.Line]) -> bool:
    """Whether what looks like a header of two columns names a node of the rows that follow it."""
    ends = {cells[index] for role in ("one", "other") for index in roles.get(role, ())}
    rows = (row for _, row in later if row != cells)
    return len([*filter(None, cells)]) == 2 and any(not ends.isdisjoint(row) for row in rows)


def _links(table: Table, roles: dict[str, Column]) -> dict[str, Any]:
    """A row with one name stands for a node that may have no link."""
    ones, others = roles["one"].cells, roles["other"].cells
    names = in_natural_order({*ones, *others} - {""})
    _require_one_spelling(table, names)
    seat = {name: number for number, name in enumerate(names)}
    rows = [row for row, pair in enumerate(zip(ones, others, strict=True)) if all(pair)]
    if len(rows) < len(ones):
        table.notes.append(f"{len(ones) - len(rows):,} rows name no link, but at most a node")
    if "delivery" not in roles:
        return {"names": names, "links": distinct([(seat[ones[r]], seat[others[r]]) for r in rows])}
    ratios = _ratios(table, roles["delivery"])
    samples = defaultdict(list)
    for row in rows:
        if (ratio := ratios[row]) is not None and ones[row] != others[row]:
            samples[seat[ones[row]], seat[others[row]]].append(ratio)
    best: dict[tuple[int, int], float] = {}
    for pair, values in samples.items():
        link = min(pair), max(pair)
        best[link] = max(best.get(link, 0), round(fmean(values), 9))
    table.notes.append(f"each pair has the mean {roles['delivery'].name!r} of its better direction")
    return {"names": names, "links": sorted(best), "delivery": [best[it] for it in sorted(best)]}


def _ratios(table: Table, column: Column) -> list[float | None]:
    """From 0 to 1. They are percentages if the file says so, or if one is over 1."""
    (values,) = read_numbers(table, [column])
    is_percent = bool(re.search(r"%|pct|percent", column.name, re.IGNORECASE))
    is_percent |= any("%" in cell for cell in column.cells) or any(v and v > 1 for v in values)
    for row, (cell, value) in enumerate(zip(column.cells, values, strict=True)):
        if cell and (value is None or not 0 <= value <= 100):
            table.fail(f"{cell!r} is no delivery ratio", row)
    if is_percent:
        table.notes.append(f"{column.name!r} is in per cent")
    return [value and value / (100 if is_percent else 1) for value in values]


def _require_one_spelling(table: Table, names: list[str]) -> None:
    """Two spellings of a node would silently become two nodes."""
    seen: dict[str, str] = {}
    for name in names:
        plain = re.sub(r"^0+(?=[0-9])|\.0$", "", name) if number_text(name) else name.casefold()
        if seen.setdefault(plain, name) != name:
            table.fail(f"it has both {seen[plain]!r} and {name!r}; spell each node in one way")


def _positions(table: Table, roles: dict[str, Column]) -> dict[str, Any]:
    axes = [roles[axis] for axis in ("lat", "lon", "x", "y", "z") if axis in roles]
    points: list[Any] = [*zip(*read_numbers(table, axes), strict=True)]
    for row, point in enumerate(points):
        if None in point:
            missing = axes[point.index(None)]
            table.fail(f"{missing.name!r} is {missing.cells[row]!r}, and should be a number", row)
        if "lat" in roles and not (abs(point[0]) <= 90 and abs(point[1]) <= 360):
            table.fail(f"{point} is no latitude and longitude", row)
    if "lat" in roles:
        points = _in_metres(points)
        table.notes.append("degrees are turned into metres")
    if "name" not in roles:  # Any first column of distinct cells will do.
        spare = (
            c for c in table.columns if c not in axes and len({*c.cells} - {""}) == len(points)
        )
        if column := next(spare, None):
            roles["name"] = column
    names = roles["name"].cells if "name" in roles else [f"agent-{n}" for n in range(len(points))]
    first_rows: dict[str, int] = {}
    for row, name in enumerate(names):
        if not name or first_rows.setdefault(name, row) != row:
            table.fail(f"the node {name!r} has a position already" if name else "no name", row)
    ordered = in_natural_order(names)
    return {"names": ordered, "positions": [points[first_rows[name]] for name in ordered]}


def _in_metres(points: list[tuple[float, float]]) -> list[tuple[float, float, float]]:
    """(Latitude, longitude) as metres east, north and up from the points' middle.

    Distances are then straight lines through the Earth, which holds across any meridian.
    """
    radians = [(math.radians(lat), math.radians(lon)) for lat, lon in points]
    lat0 = fmean(lat for lat, _ in radians)
    lon0 = math.atan2(
        fmean(math.sin(lon) for _, lon in radians), fmean(math.cos(lon) for _, lon in radians)
    )
    found = []
    for lat, lon in radians:
        outward = math.cos(lat) * math.cos(lon - lon0)
        east = math.cos(lat) * math.sin(lon - lon0)
        north = math.sin(lat) * math.cos(lat0) - outward * math.sin(lat0)
        up = math.sin(lat) * math.sin(lat0) + outward * math.cos(lat0) - 1
        found.append((_EARTH_RADIUS_M * east, _EARTH_RADIUS_M * north, _EARTH_RADIUS_M * up))
    return found
