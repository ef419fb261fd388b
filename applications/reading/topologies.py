"""Reads a topology: a file of pairs, of positions, of delivery ratios, or in DIMACS's format."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from statistics import fmean
from typing import Any

from ca3nony.applications.reading import files, vocabulary
from ca3nony.applications.reading.headers import HEADER_WITHIN, table_of
from ca3nony.applications.reading.numbers import number_text, read_numbers
from ca3nony.applications.reading.options import Hints, with_options
from ca3nony.applications.reading.table import Column, Table, folded
from ca3nony.protocol import limits
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.world.topology import Topology, distinct, in_natural_order

_NODE = r"(node|mote|station|agent|vertex|device|sensor|ap)"
_NAME = r"(id|name|label|number|no|mac|address|addr)"
_VOCABULARIES = vocabulary.AXES | {
    "source": [
        rf"^((src|source|from|tx|sender|transmitter|first|a|u|i){_NODE}?{_NAME}?"
        rf"|{_NODE}{_NAME}?[a1]{_NAME}?|id1)"
    ],
    "target": [
        r"^((dst|dest|destination|target|to|rx|receiver|neighbou?r|second|b|v|j)"
        rf"{_NODE}?{_NAME}?|{_NODE}{_NAME}?[b2]{_NAME}?|id2)"
    ],
    "delivery": [
        r"^(mean|avg|link|packet)?(pdr|prr|delivery|reception|success)"
        r"(ratio|rate|prob|probability)?(pct|percent)?",
        r"^(is)?(connected|linked|reachable)",
    ],
    "name": [rf"^({_NODE}s?(name)?|name)", rf"^({_NODE}s?{_NAME}|label)", f"^{_NAME}"],
}
# The roles in each kind of table. It must have the first two.
_KINDS = ("source", "target", "delivery"), ("lat", "lon", "name"), ("x", "y", "z", "name")
_SHAPES = (
    "give two columns of linked nodes, or head the columns as src, dst and pdr; name, x and y; or "
    "name, lat and lon; or name the columns, as in --topology FILE,source=1,target=2,delivery=3"
)
_EARTH_RADIUS_M = 6_371_000


@dataclass
class _Choices:
    """The user's column for each role."""

    source: str | None = None
    target: str | None = None
    delivery: str | None = None
    name: str | None = None
    x: str | None = None
    y: str | None = None
    z: str | None = None
    lat: str | None = None
    lon: str | None = None


def read_topology(path: Path, hints: Hints) -> tuple[Topology, list[str]]:
    """The topology in a file, and notes on how it was read."""
    path, hints, choices = with_options(path, hints, _Choices())
    given = {role: name for role, name in asdict(choices).items() if name}
    content = files.read(path, hints)
    if not (content.delimiter or hints.delimiter or any(cells[1:] for _, cells in content.lines)):
        content = files.read(path, replace(hints, delimiter="space"))  # Its rows are uneven.
    if any(re.match(r"p\s+(edges?|col)\s", _joined(cells)) for _, cells in content.lines[:5_000]):
        if given:
            raise InputError(f"{path}: a DIMACS file has no columns to choose")
        fields, notes = _dimacs(path, content.lines), content.notes
    else:
        table = _table(path, hints, content, given)
        table.require_whole_rows()
        roles = _choose_columns(table, given)
        fields = _links(table, roles) if "source" in roles else _positions(table, roles)
        taken = ", ".join(f"{role} from {name!r}" for role, name in table.roles.items())
        notes = [taken, *table.final_notes()]
    topology = Topology.of(fields, lambda key: f"{path}: {key}") if fields["names"] else None
    if topology is None:
        raise InputError(f"{path}: it has no nodes")
    count = "positions" if topology.links is None else f"{len(topology.links):,} pairs"
    return topology, [*notes, f"{len(topology.names):,} nodes, with {count}"]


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


def _kind_of(columns: Sequence[Column], given: dict[str, str]) -> tuple[str, ...] | None:
    """The first of the `_KINDS` that these columns and the user's choices suit."""

    def has(role: str) -> bool:
        if role in given:
            return any(folded(column.name) == folded(given[role]) for column in columns)
        return any(column.fits(_VOCABULARIES[role]) for column in columns)

    kinds = (kind for kind in _KINDS if given.keys() <= {*kind})
    return next((kind for kind in kinds if has(kind[0]) and has(kind[1])), None)


def _table(path: Path, hints: Hints, content: files.Content, given: dict[str, str]) -> Table:
    header_at = _header_index(content.lines, given)
    body_at = 0 if header_at is None else header_at + 1
    rows = [line for line in content.lines[body_at:] if not line[1][0].startswith(("#", "%"))]
    return table_of(path, hints, content._replace(lines=content.lines[:body_at] + rows), header_at)


def _header_index(lines: list[files.Line], given: dict[str, str]) -> int | None:
    for at, (_, cells) in enumerate(lines[:HEADER_WITHIN]):
        if not any(map(number_text, cells)) and _kind_of([Column(it, []) for it in cells], given):
            # A file with no header may well have a link between nodes called a and b.
            names = {*cells} - {""}
            later = (row for _, row in lines[at + 1 :] if row != cells)
            # Nor can a header follow a row of its own width, unless that is a comment.
            above = (row for _, row in lines[:at] if not row[0].startswith(("#", "%")))
            follows_data = any(sum(map(bool, row)) == len(names) == 2 for row in above)
            if not follows_data and (len(names) != 2 or all(names.isdisjoint(it) for it in later)):
                return at
    return None


def _choose_columns(table: Table, given: dict[str, str]) -> dict[str, Column]:
    if not (table.has_header or given) and len(table.unused) == 2:
        given = {"source": table.unused[0].name, "target": table.unused[1].name}
        if table.hints.header is None:
            _require_link_in_first_row(table)
    headings = {column.name for column in table.columns[1:]}
    if table.has_header and headings == {*table.columns[0].cells}:
        table.fail(f"it is a matrix, with each node as a row and as a column; {_SHAPES}")
    kind = _kind_of(table.columns, given)
    if kind is None:
        for role, name in given.items():
            table.column(name, f"--topology FILE,{role}")
        table.fail(f"it has {len(table.unused)} columns, and no header that is known; {_SHAPES}")
    roles = {}
    for role in kind:
        flag, among = f"--topology FILE,{role}=COLUMN", table.columns if role in kind[:2] else None
        if column := table.choose(role, given.get(role), _VOCABULARIES[role], flag, among):
            roles[role] = column
    if "name" in kind and "name" not in roles and "name" not in given:
        # Any column of distinct cells will do, if it is the only one.
        spare = [column for column in table.unused if column.is_distinct]
        words = [column for column in spare if not column.mostly(number_text)]
        flag = "--topology FILE,name=COLUMN"
        if column := table.choose("name", None, [r"^.*"], flag, words or spare[:1]):
            roles["name"] = column
    return roles


def _require_link_in_first_row(table: Table) -> None:
    """It may be a header that is not known, if its names never recur and are unlike the others."""
    first = {column.cells[0] for column in table.unused}
    later = Column("", [cell for column in table.unused for cell in column.cells[1:]])
    words = [pattern for patterns in _VOCABULARIES.values() for pattern in patterns]
    is_unlike = later.mostly(number_text) and not any(map(number_text, first))
    is_unlike |= any(len(name) > 2 and Column(name, []).fits(words) for name in first)
    if is_unlike and first.isdisjoint(later.cells):
        table.fail(
            "this may be a header or a link; say which, with --topology FILE,header=0 or "
            "FILE,source=COLUMN,target=COLUMN",
            0,
        )
    table.notes.append("it has no header, so its first row is a link too")


def _links(table: Table, roles: dict[str, Column]) -> dict[str, Any]:
    """A row with one name stands for a node that may have no link."""
    ones, others = roles["source"].cells, roles["target"].cells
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
    if unknown := sum(ratios[row] is None for row in rows):
        table.notes.append(f"{unknown:,} rows have no {roles['delivery'].name!r}, and are left out")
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
        if ";" in name and name.partition(";")[0].strip() in names:
            table.fail(f"{name!r} is a list of nodes; give each link a row of its own")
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
