"""Which seats or resources a newcomer is given."""

import heapq
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from typing import Generic, TypeVar

from ca3nony.protocol import limits
from ca3nony.protocol.messages import Join
from ca3nony.protocol.messages.fields import MemberKind
from ca3nony.protocol.scenario import Scenario, seating
from ca3nony.protocol.world.topology import RANDOM

MemberT = TypeVar("MemberT")


class _SeatBlock:
    """Seats for which one strategy is planned. The free ones are found without a search."""

    def __init__(self, strategy: str, seats: range) -> None:
        self.strategy = strategy
        self.seats = seats
        self._unused = iter(seats)
        self._freed: list[int] = []
        self._first_unused = seats.start

    def free(self, seat: int) -> None:
        if self.seats.start <= seat < self._first_unused:
            heapq.heappush(self._freed, seat)

    def take(self) -> Iterator[int]:
        """Yield seats that may be free, the lowest first.

        The caller must check each, as it may have been given out by request or before a restart.
        """
        while self._freed:
            yield heapq.heappop(self._freed)
        for seat in self._unused:
            self._first_unused = seat + 1
            yield seat


class Places(Generic[MemberT]):
    """Knows which member holds each seat and resource. `places[role]` maps place to member."""

    def __init__(self, scenario: Scenario) -> None:
        self._held: dict[MemberKind, dict[int, MemberT]] = {"agent": {}, "authority": {}}
        self._scenario = scenario
        self._planned_blocks = []
        first = 0
        for strategy, count in scenario.plan:
            self._planned_blocks.append(_SeatBlock(strategy, range(first, first + count)))
            first += count
        self._planned_seats = first
        graph = scenario.graph
        self._nodes = graph.seat_by_name if graph else {}
        # With a topology there is no seat beyond its nodes.
        self._extra_seats = _SeatBlock(
            scenario.strategy, range(first, first if graph else limits.MAX_AGENTS)
        )
        # A seat with shares is kept for its name, or for whoever asks for it by number.
        self._named = scenario.named_seats

    def __getitem__(self, role: MemberKind) -> dict[int, MemberT]:
        return self._held[role]

    def free(self, role: MemberKind, places: Iterable[int]) -> None:
        for place in places:
            del self[role][place]
            if role == "agent":
                for block in (*self._planned_blocks, self._extra_seats):
                    block.free(place)

    def seats_for(self, join: Join) -> list[int]:
        """Pick as many free seats as a join asks for, or none if there are too few."""
        taken, scenario = self["agent"], self._scenario
        if len(taken) + join.count > limits.MAX_AGENTS:
            return []
        own = self._seat_called(join.name)
        wish = join.place if own is None else own
        requested = self._requested_places("agent", join.count, wish, self._planned_seats)
        if requested or own is not None:
            return requested
        kept = {seat for name, seat in self._named.items() if name != str(seat)}

        def unsuitability(block: _SeatBlock) -> tuple[bool, bool]:
            """A sort key that puts first the blocks which suit the newcomer best."""
            if join.strategy is None:  # The newcomer could not load a planned file or module.
                return ":" in block.strategy, False
            # The seats of other strategies in the mix come last, to stay free for their players.
            return block.strategy != join.strategy, block.strategy != scenario.strategy

        blocks = (*sorted(self._planned_blocks, key=unsuitability), self._extra_seats)
        seats: set[int] = set()
        for seat in chain.from_iterable(block.take() for block in blocks):
            # A process with several seats has no name of its own among them, so it takes any.
            if seat not in taken and (seat not in kept or join.count > 1):
                seats.add(seat)
            if len(seats) == join.count:
                return sorted(seats)
        for seat in seats:  # They are too few, so they stay free for others.
            for block in blocks:
                block.free(seat)
        return []

    def why_no_node(self, join: Join) -> str | None:
        """With a topology from a file, an agent must say which node it is."""
        is_placed = join.place is not None or self._seat_called(join.name) is not None
        if is_placed or join.count > 1 or not self._nodes or self._scenario.topology == RANDOM:
            return None
        known = f"{', '.join(self._nodes):.100}, or agent-0 to agent-{len(self._nodes) - 1}"
        return f"the topology has no node {join.name!r}; give --name one of {known}"

    def _seat_called(self, name: str) -> int | None:
        """Where seats differ, a name can stand for one."""
        if not (self._nodes or self._named):
            return None
        return self._named.get(name, seating.seat_called(name, self._nodes, self._planned_seats))

    def resources_for(
        self, count: int, wish: int | None, away: Callable[[MemberT], bool]
    ) -> list[int]:
        """Pick up to `count` resources for an authority.

        It gets those from `wish` on, if all are vacant. Otherwise it gets vacant resources first,
        and then those whose authority is `away`.
        """
        taken, total = self["authority"], self._scenario.resources
        vacant = (resource for resource in range(total) if resource not in taken)
        unserved = (resource for resource, member in taken.items() if away(member))
        requested = self._requested_places("authority", count, wish, total)
        return requested or sorted(islice(chain(vacant, unserved), count))

    def _requested_places(
        self, role: MemberKind, count: int, first: int | None, limit: int
    ) -> list[int]:
        """The `count` places from `first` on, or none unless all are free and below `limit`."""
        if first is None or first + count > limit:
            return []
        places = list(range(first, first + count))
        return places if self[role].keys().isdisjoint(places) else []
