"""Which seats or resources a newcomer is given."""

import heapq
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from typing import Generic, TypeVar

from ca3nony.protocol import limits
from ca3nony.protocol.messages import Join
from ca3nony.protocol.messages.fields import MemberKind
from ca3nony.protocol.scenario import Scenario

H = TypeVar("H")


class _Block:
    """Seats for which one strategy is planned. The free ones are found without a search."""

    def __init__(self, strategy: str, seats: range) -> None:
        self.strategy = strategy
        self.seats = seats
        self._unused = iter(seats)
        self._freed: list[int] = []
        self._reached = seats.start

    def free(self, seat: int) -> None:
        if self.seats.start <= seat < self._reached:
            heapq.heappush(self._freed, seat)

    def take(self) -> Iterator[int]:
        """The lowest first. Some may have been given out by a wish, or before a restart."""
        while self._freed:
            yield heapq.heappop(self._freed)
        for seat in self._unused:
            self._reached = seat + 1
            yield seat


class Places(Generic[H]):
    """The member of each seat and each resource."""

    def __init__(self, scenario: Scenario) -> None:
        self._held: dict[MemberKind, dict[int, H]] = {"agent": {}, "authority": {}}
        self._scenario = scenario
        self._planned, first = [], 0
        for strategy, count in scenario.plan:
            self._planned.append(_Block(strategy, range(first, first := first + count)))
        self._seats = first
        self._further = _Block(scenario.strategy, range(first, limits.MAX_AGENTS))

    def __getitem__(self, role: MemberKind) -> dict[int, H]:
        return self._held[role]

    @property
    def filled(self) -> bool:
        """Whether all have come whom the scenario starts with."""
        agents, authorities = len(self["agent"]), len(self["authority"])
        return agents >= self._seats and authorities == self._scenario.resources

    @property
    def vacancies(self) -> dict[str, str]:
        """Those who have yet to, for the log."""
        rules = self._scenario.rules
        vacant = [rules.name_of(r) for r in range(rules.resources) if r not in self["authority"]]
        return {
            "agents_missing": f"{max(0, self._seats - len(self['agent']))} of {self._seats}",
            "resources_unwatched": ", ".join(vacant[:8]) + ", ..." * (len(vacant) > 8) or "none",
        }

    def free(self, role: MemberKind, places: Iterable[int]) -> None:
        for place in places:
            del self[role][place]
            for block in (*self._planned, self._further) if role == "agent" else ():
                block.free(place)

    def seats_for(self, join: Join) -> list[int]:
        """All that it asks for, or none."""
        taken, scenario = self["agent"], self._scenario
        if len(taken) + join.count > limits.MAX_AGENTS:
            return []
        if wished := self._wished("agent", join.count, join.place, self._seats):
            return wished

        def misfit(block: _Block) -> tuple[bool, bool]:
            if join.strategy is None:  # It could not load a planned file or module.
                return ":" in block.strategy, False
            # It leaves the seats of the mix to those who will play them.
            return block.strategy != join.strategy, block.strategy != scenario.strategy

        blocks = (*sorted(self._planned, key=misfit), self._further)
        seats: set[int] = set()
        for seat in chain.from_iterable(block.take() for block in blocks):
            if seat not in taken:
                seats.add(seat)
            if len(seats) == join.count:
                break
        return sorted(seats)

    def resources_for(self, count: int, wish: int | None, away: Callable[[H], bool]) -> list[int]:
        """Up to `count`: vacant resources first, and then those whose authority is away."""
        taken, total = self["authority"], self._scenario.resources
        vacant = (resource for resource in range(total) if resource not in taken)
        unserved = (resource for resource, member in taken.items() if away(member))
        wished = self._wished("authority", count, wish, total)
        return wished or sorted(islice(chain(vacant, unserved), count))

    def _wished(self, role: MemberKind, count: int, first: int | None, limit: int) -> list[int]:
        if first is None or first + count > limit:
            return []
        places = list(range(first, first + count))
        return places if self[role].keys().isdisjoint(places) else []
