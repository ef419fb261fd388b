"""Who hears whom and who conflicts with whom, and how many turns a central planner would need."""

import heapq
import itertools
import math
import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

from ca3nony.protocol import limits
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.world.topology import Link, Position, Topology, distinct

Adjacency = Sequence[tuple[int, ...]]

_KEPT_GRAPHS = 4
_graphs: dict[object, "Graph"] = {}


def graph_of(
    topology: Topology, radio_range: float | None, min_delivery: float, hops: int
) -> "Graph":
    """A large graph takes seconds to make and to colour, so the last few are kept."""
    key = topology.checksum, radio_range, min_delivery, hops
    graph = _graphs.get(key) or Graph(topology, _links(topology, radio_range, min_delivery), hops)
    _graphs[key] = graph
    for old in [*_graphs][:-_KEPT_GRAPHS]:
        _graphs.pop(old, None)
    return graph


class Graph:
    """Everything is by seat."""

    def __init__(self, topology: Topology, links: list[Link], hops: int) -> None:
        """Raises InputError if there are too many conflicts."""
        self.names = topology.names
        self.positions = topology.positions
        self.links = links
        adjacent: list[list[int]] = [[] for _ in self.names]
        for one, other in links:
            adjacent[one].append(other)
            adjacent[other].append(one)
        self.neighbours: Adjacency = [*map(tuple, adjacent)]
        """Those whom each seat hears."""
        self.conflicts: Adjacency = self.neighbours if hops == 1 else [*self._within(hops)]
        """Those with whom each seat cannot share a turn."""
        self._colourings: dict[object, list[tuple[int, ...]]] = {}

    @cached_property
    def seat_by_name(self) -> dict[str, int]:
        return {name: seat for seat, name in enumerate(self.names)}

    @cached_property
    def checksum(self) -> int:
        """Tells apart graphs that would be drawn differently."""
        return zlib.crc32(repr((self.names, self.positions, self.links)).encode())

    def _within(self, hops: int) -> Iterator[tuple[int, ...]]:
        total = 0
        for seat, near in enumerate(self.neighbours):
            reached, frontier = {seat, *near}, set(near)
            for _ in range(hops - 1):
                frontier = set().union(*(self.neighbours[node] for node in frontier)) - reached
                reached |= frontier
            total += len(reached) - 1
            if total > 2 * limits.MAX_CONFLICTS:
                raise InputError(
                    f"hops: over {limits.MAX_CONFLICTS:,} pairs of agents are within {hops} links "
                    "of each other, which is the limit; use fewer hops, or a sparser topology"
                )
            yield tuple(reached - {seat})

    def colouring(self, shares: Mapping[int, int]) -> list[tuple[int, ...]]:
        """Each seat's colours, one for each of its shares. No two seats that conflict share one.

        This is Brélaz's DSATUR. It colours next the node whose conflicts have the most colours
        already. Ties go to the one with the most conflicts, and then to the lowest seat.
        """
        key = tuple(sorted(shares.items()))
        if key not in self._colourings:
            self._colourings[key] = self._dsatur(shares)
        return self._colourings[key]

    def colours(self, shares: Mapping[int, int]) -> int:
        return 1 + max(colours[-1] for colours in self.colouring(shares))

    def _dsatur(self, shares: Mapping[int, int]) -> list[tuple[int, ...]]:
        conflicts = self.conflicts
        found: list[tuple[int, ...]] = [()] * len(conflicts)
        taken: list[set[int]] = [set() for _ in conflicts]  # The colours of each one's conflicts.
        queue = [(0, -len(others), seat) for seat, others in enumerate(conflicts)]
        heapq.heapify(queue)
        while queue:
            _, _, seat = heapq.heappop(queue)
            if found[seat]:  # A seat is queued again whenever its count grows.
                continue
            free = (colour for colour in itertools.count() if colour not in taken[seat])
            found[seat] = tuple(itertools.islice(free, shares.get(seat, 1)))
            for other in conflicts[seat]:
                if not found[other] and not taken[other].issuperset(found[seat]):
                    taken[other].update(found[seat])
                    heapq.heappush(queue, (-len(taken[other]), -len(conflicts[other]), other))
        return found


def _links(topology: Topology, radio_range: float | None, min_delivery: float) -> list[Link]:
    if topology.links is None:
        assert topology.positions and radio_range, "the scenario has checked that"
        links = [
            *itertools.islice(_in_range(topology.positions, radio_range), limits.MAX_LINKS + 1)
        ]
        if len(links) > limits.MAX_LINKS:
            raise InputError(
                f"radio_range: {radio_range:g} makes over {limits.MAX_LINKS:,} links, which is the "
                "limit; lower it"
            )
        return distinct(links)
    ratios = topology.delivery or itertools.repeat(1.0)
    return distinct(
        [link for link, ratio in zip(topology.links, ratios, strict=False) if ratio >= min_delivery]
    )


def _in_range(positions: Sequence[Position], radio_range: float) -> Iterator[Link]:
    """The pairs that are no further apart than the range. Only nearby squares are searched."""
    reach = radio_range * (1 + 1e-9)  # Nodes on a grid of that spacing are linked, as meant.
    squares: defaultdict[tuple[float, float], list[int]] = defaultdict(list)
    for node, position in enumerate(positions):
        column, row = position[0] // reach, position[1] // reach
        for square in {
            *itertools.product((column - 1, column, column + 1), (row - 1, row, row + 1))
        }:
            for other in squares.get(square, ()):
                if math.dist(position, positions[other]) <= reach:
                    yield other, node
        squares[column, row].append(node)
