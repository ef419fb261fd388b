"""The scenario's world, as the clock brings it about.

An authority reports what it would without this, and the clock then lays interference and events
over its outcome. So any authority can serve in any world, and needs no copy of a trace.
"""

from ca3nony.authority.ledger import Ledger
from ca3nony.protocol.messages import Signal
from ca3nony.protocol.messages.fields import Accesses
from ca3nony.protocol.messages.game import Outcome
from ca3nony.protocol.scenario import Scenario
from ca3nony.protocol.world import events


class Surroundings:
    def __init__(self, scenario: Scenario) -> None:
        self._phases = scenario.phases
        self._stays = events.stays(scenario.agents, scenario.rules.changes)
        self._changes = bool(scenario.rules.changes)
        jammed = scenario.burst_share or scenario.trace
        self._interference = scenario.interference if jammed else None
        self._plain = not (jammed or any(phase.withdrawn for phase in self._phases))

    def withdrawn_in(self, episode: int) -> frozenset[int]:
        return events.period_of(self._phases, episode).withdrawn

    def playing(self, seats: list[int], episode: int) -> list[int]:
        """Those of these seats that no event keeps out of an episode."""
        if not self._changes:
            return seats
        stays = self._stays
        return [s for s in seats if s >= len(stays) or stays[s][0] <= episode < stays[s][1]]

    def imposed(self, outcome: Outcome, seats: Accesses, ledger: Ledger, signal: Signal) -> Outcome:
        if self._plain:
            return outcome
        resource = outcome.resource
        if not outcome.withdrawn and resource in self.withdrawn_in(signal.episode):
            out = ledger.settle(resource, seats, withdrawn=True)
            return out.model_copy(update={"scheduled": True})
        lone = outcome.state == "success"
        if lone and self._interference and self._interference.jams(signal.slot, resource):
            return ledger.settle(resource, seats, jammed=True)
        return outcome
