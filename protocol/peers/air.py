"""What a peer or an observer hears on the air: the time, who is there, and who transmits."""

import math
from functools import partial
from typing import NamedTuple

from ca3nony.protocol.limits import MAX_PEER_SLOTS, MAX_PEERS
from ca3nony.protocol.messages import Message
from ca3nony.protocol.messages.game import Outcome
from ca3nony.protocol.messages.peers import FromPeer, Transmission
from ca3nony.protocol.peers.census import Census
from ca3nony.protocol.peers.timekeeper import Timekeeper
from ca3nony.protocol.role import Role
from ca3nony.protocol.rules import medium
from ca3nony.protocol.rules.calendar import Position
from ca3nony.protocol.scenario import Scenario
from ca3nony.protocol.scenario.world import World


class Heard(NamedTuple):
    """One transmission."""

    resource: int
    seat: int


class Air:
    def __init__(self, role: Role, scenario: Scenario) -> None:
        """Subscribes the role to the peers' topics."""
        self.scenario = scenario
        self.world = World(scenario)
        self.counts_peers = scenario.context == "agreed"  # Otherwise N is given.
        self.time: Timekeeper | None = None
        self.census = self.new_census(-math.inf)
        self.transmissions: dict[object, Heard] = {}  # Those of the slot in play, by sender.
        self._role = role
        role.subscriptions |= {"air/+/+", "hello/+"} if self.counts_peers else {"air/+/+"}

    def new_census(self, now: float) -> Census:
        given = None if self.counts_peers else self.scenario.agents
        return Census(self.world, self.scenario.slot, now, given)

    def admits(self, message: Message) -> bool:
        """Whether a message is from a peer of this game. If not, it is dropped with the reason."""
        scenario, cause, reason = self.scenario, "other-game", ""
        if not isinstance(message, FromPeer):
            cause, reason = "wrong-topic", "no peer sends this"
        elif (message.context, message.resources) != (scenario.context, scenario.resources):
            reason = f"it has --context {message.context} and --resources {message.resources}"
        elif not math.isclose(message.slot_seconds, scenario.slot, rel_tol=1e-6):
            reason = f"it has --slot {message.slot_seconds:g}"
        elif not self.counts_peers and message.calendar != self.census.calendar:
            reason = "it has another --agents"
        elif message.withdrawals != self.world.withdrawals_checksum:
            reason = "it has other events that withdraw and restore resources"
        elif isinstance(message, Transmission) and message.resource >= scenario.resources:
            cause, reason = "no-such-resource", f"there are {scenario.resources}"
        elif message.slot >= MAX_PEER_SLOTS:
            cause, reason = "absurd-slot", f"no run has had {message.slot:,} slots"
        if reason:
            self._role.drop(cause, message.topic, reason=reason)
        return not reason

    def overhear(self, sender: object, resource: int, seat: int) -> None:
        """Note a transmission in the slot in play. Only a sender's first one counts."""
        if len(self.transmissions) < 2 * MAX_PEERS:
            self.transmissions.setdefault(sender, Heard(resource, seat))

    def outcome(self, at: Position, resource: int) -> Outcome:
        """How the slot in play went on one resource, by the transmissions that were heard."""
        seats = sorted(t.seat for t in self.transmissions.values() if t.resource == resource)
        decide = partial(medium.outcome_of, resource, tuple(seats))
        return self.world.impose(decide(), at, decide)
