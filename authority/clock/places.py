"""Which seats or resources a newcomer is given."""

import heapq
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from typing import Generic, TypeVar

from ca3nony.protocol import limits
from ca3nony.protocol.messages import Join
from ca3nony.protocol.messages.fields import MemberKind
from ca3nony.protocol.scenario import Scenario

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
        """The lowest first. Some may have been given out by a wish, or before a restart."""
        while self._freed:
            yield heapq.heappop(self._freed)
        for seat in self._unused:
            self._first_unused = seat + 1
            yield seat


class Places(Generic[MemberT]):
    """The member of each seat and each resource."""

    def __init__(self, scenario: Scenario) -> None:
        self._held: dict[MemberKind, dict[int, MemberT]] = {"agent": {}, "authority": {}}
        self._scenario = scenario
        self._planned_blocks, first = [], 0
        for strategy, count in scenario.plan:
            self._planned_blocks.append(_SeatBlock(strategy, range(first, first := first + count)))
        self._planned_seats = first
        self._extra_seats = _SeatBlock(scenario.strategy, range(first, limits.MAX_AGENTS))

    def __getitem__(self, role: MemberKind) -> dict[int, MemberT]:
        return self._held[role]

    @property
    def filled(self) -> bool:
        """Whether all have come whom the scenario starts with."""
        agents, authorities = len(self["agent"]), len(self["authority"])
        return agents >= self._planned_seats and authorities == self._scenario.resources

    @property
    def vacancies(self) -> dict[str, str]:
        """Those who have yet to, for the log."""
        rules = self._scenario.rules
        vacant = [rules.name_of(r) for r in range(rules.resources) if r not in self["authority"]]
        return {
            "agents_missing": f"{max(0, self._planned_seats - len(self['agent']))} of {self._planned_seats}",
            "resources_unwatched": ", ".join(vacant[:8]) + ", ..." * (len(vacant) > 8) or "none",
        }

    def free(self, role: MemberKind, places: Iterable[int]) -> None:
        for place in places:
            del self[role][place]
            for block in (*self._planned_blocks, self._extra_seats) if role == "agent" else ():
                block.free(place)

    def seats_for(self, join: Join) -> list[int]:
        """All that it asks for, or none."""
        taken, scenario = self["agent"], self._scenario
        if len(taken) + join.count > limits.MAX_AGENTS:
            return []
        if requested := self._requested_places(
            "agent", join.count, join.place, self._planned_seats
        ):
            return requested

        def unsuitability(block: _SeatBlock) -> tuple[bool, bool]:
            if join.strategy is None:  # It could not load a planned file or module.
                return ":" in block.strategy, False
            # It leaves the seats of the mix to those who will play them.
            return block.strategy != join.strategy, block.strategy != scenario.strategy

        blocks = (*sorted(self._planned_blocks, key=unsuitability), self._extra_seats)
        seats: set[int] = set()
        for seat in chain.from_iterable(block.take() for block in blocks):
            if seat not in taken:
                seats.add(seat)
            if len(seats) == join.count:
                break
        return sorted(seats)

    def resources_for(
        self, count: int, wish: int | None, away: Callable[[MemberT], bool]
    ) -> list[int]:
        """Up to `count`: vacant resources first, and then those whose authority is away."""
        taken, total = self["authority"], self._scenario.resources
        vacant = (resource for resource in range(total) if resource not in taken)
        unserved = (resource for resource, member in taken.items() if away(member))
        requested = self._requested_places("authority", count, wish, total)
        return requested or sorted(islice(chain(vacant, unserved), count))

    def _requested_places(
        self, role: MemberKind, count: int, first: int | None, limit: int
    ) -> list[int]:
        if first is None or first + count > limit:
            return []
        places = list(range(first, first + count))
        return places if self[role].keys().isdisjoint(places) else []
