"""Which seats or resources a newcomer is given."""

from collections.abc import Callable
from itertools import chain, islice
from typing import TypeVar

from ca3nony.protocol import limits
from ca3nony.protocol.messages import Join, MemberKind
from ca3nony.protocol.scenario import Scenario

H = TypeVar("H")


class Places(dict[MemberKind, dict[int, H]]):
    """The holder of each seat and each resource."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__({"agent": {}, "authority": {}})
        self._scenario = scenario

    @property
    def vacancies(self) -> dict[str, int]:
        """How many of those whom the scenario starts with have yet to come."""
        return {
            "agents": max(0, self._scenario.agents - len(self["agent"])),
            "authorities": self._scenario.resources - len(self["authority"]),
        }

    def seats_for(self, join: Join, gone: Callable[[H], bool]) -> list[int]:
        taken, scenario = self["agent"], self._scenario
        if wished := self._wished(join, scenario.agents):
            return wished

        def misfit(seat: int) -> tuple[bool, bool]:
            planned = scenario.strategy_of(seat)
            if join.strategy is None:  # It could not load a planned file or module.
                return ":" in planned, False
            # It leaves the seats of the mix to those who will play them.
            return planned != join.strategy, planned != scenario.strategy

        seats = sorted((seat for seat in range(scenario.agents) if seat not in taken), key=misfit)
        further = (seat for seat in range(scenario.agents, limits.MAX_AGENTS) if seat not in taken)
        # When the numbers run out, those who have left give up theirs.
        given_up = (seat for seat, holder in taken.items() if gone(holder))
        return sorted(islice(chain(seats, further, given_up), join.count))

    def resources_for(self, join: Join, away: Callable[[H], bool]) -> list[int]:
        """Vacant resources first, and then those whose authority is away."""
        taken, count = self["authority"], self._scenario.resources
        vacant = [resource for resource in range(count) if resource not in taken]
        vacant += [resource for resource, holder in taken.items() if away(holder)]
        return self._wished(join, count) or sorted(vacant[: join.count])

    def _wished(self, join: Join, limit: int) -> list[int]:
        if join.place is None or join.place + join.count > limit:
            return []
        places = list(range(join.place, join.place + join.count))
        return places if self[join.role].keys().isdisjoint(places) else []
