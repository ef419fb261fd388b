"""The world that a scenario describes: who is there, what is in service, and what is jammed.

The clock and the peers bring it about in the same way. Each first decides a slot as if nothing
interfered, and then has `World.impose` lay the topology, interference and scheduled withdrawals
over the outcome. So an authority needs no copy of a graph or a trace.
"""

import zlib
from functools import cached_property
from typing import Protocol

from ca3nony.protocol.messages.game import Outcome
from ca3nony.protocol.rules import calendar
from ca3nony.protocol.rules.calendar import Period, Position
from ca3nony.protocol.scenario.model import Scenario
from ca3nony.protocol.world import events
from ca3nony.protocol.world.events import Stay
from ca3nony.protocol.world.graph import Adjacency

# Finding a burst's state means looking back over earlier slots, and peers can jump far ahead. So
# for them the pattern of interference starts again after this many slots, unless it is a trace.
_PEERS_PATTERN_SLOTS = 2**17


class Decide(Protocol):
    """Decides the same accesses again, under other conditions."""

    def __call__(
        self, *, jammed: bool = False, withdrawn: bool = False, conflicts: Adjacency = ()
    ) -> Outcome: ...


class World:
    def __init__(self, scenario: Scenario) -> None:
        self._resources = scenario.resources
        self._periods = scenario.phases
        self._withdraws = any(period.withdrawn for period in self._periods)
        changes = scenario.rules.changes
        self._stays = events.stays(scenario.agents, changes) if changes else []
        # An authority draws the plain `loss` by itself, but only for a lone access, and a game of
        # peers has no authority.
        graph = scenario.graph
        self._conflicts = graph.conflicts if graph else ()
        draws_loss = scenario.peers or graph
        jams = scenario.burst_share or scenario.trace or (draws_loss and scenario.loss)
        self.sizing = scenario.sizing
        self._interference = scenario.interference if jams else None
        self._repeats = scenario.peers and not scenario.trace

    @cached_property
    def withdrawals_checksum(self) -> int:
        """A CRC-32 of each change to the withdrawn resources, which peers compare. K follows it."""
        _, *changes = self.periods_from(episode=0, slot=0, agents=1)
        listed = (f"{p.episode}:{','.join(map(str, sorted(p.withdrawn)))}" for p in changes)
        return zlib.crc32(";".join(listed).encode())

    def withdrawn_in(self, episode: int) -> frozenset[int]:
        """The resources that the scenario's events have taken out of service by an episode."""
        return calendar.period_of(self._periods, episode).withdrawn

    def stay_of(self, seat: int) -> Stay:
        return self._stays[seat] if seat < len(self._stays) else events.ALWAYS

    def playing(self, seats: list[int], episode: int) -> list[int]:
        """Those of these seats that no event keeps out of an episode."""
        if not self._stays:
            return seats
        return [seat for seat in seats if self.stay_of(seat).covers(episode)]

    def periods_from(self, episode: int, slot: int, agents: int) -> list[Period]:
        """How K follows the scheduled withdrawals from an episode on, if the `agents` stay."""
        resources, withdrawn = self._resources, self.withdrawn_in(episode)
        last = calendar.first_period(agents, resources, withdrawn, episode=episode, slot=slot)
        found = [last]
        for later in self._periods:
            if later.episode > episode and later.withdrawn != last.withdrawn:
                last = calendar.next_period(last, later.episode, agents, resources, later.withdrawn)
                found.append(last)
        return found

    def impose(self, outcome: Outcome, at: Position, decide: Decide) -> Outcome:
        """The outcome as it is in this world. `decide` is called only if that changes it."""
        resource = outcome.resource
        if self._withdraws and not outcome.withdrawn and resource in self.withdrawn_in(at.episode):
            return decide(withdrawn=True).model_copy(update={"scheduled": True})
        conflicts = self._conflicts
        if conflicts and len(outcome.seats) > 1 and not outcome.blocked:
            outcome = decide(conflicts=conflicts)
        if self._interference and outcome.successful:
            slot = at.slot % _PEERS_PATTERN_SLOTS if self._repeats else at.slot
            if self._interference.jams(slot, resource):
                return decide(jammed=True, conflicts=conflicts)
        return outcome
