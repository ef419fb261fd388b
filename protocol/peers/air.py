"""A role that listens to the air: it keeps time, counts the peers, and hears who transmits."""

import math

from ca3nony.protocol.limits import MAX_PEER_SLOTS, MAX_PEERS
from ca3nony.protocol.messages import Message
from ca3nony.protocol.messages.fields import State
from ca3nony.protocol.messages.game import Outcome
from ca3nony.protocol.messages.peers import FromPeer, Transmission
from ca3nony.protocol.peers.census import Census
from ca3nony.protocol.peers.timekeeper import Timekeeper
from ca3nony.protocol.role import Role
from ca3nony.protocol.scenario import Scenario

# Bursts are worked out by looking back, so their pattern starts again after this many slots.
_BURST_SLOTS = 2**17


class Listener(Role):
    def __init__(self, name: str, instance: str, scenario: Scenario) -> None:
        super().__init__(name, instance)
        self.scenario = scenario
        self.agreed = scenario.context == "agreed"
        self.subscriptions = frozenset({"air/+/+", *["hello/+"] * self.agreed})
        self.time: Timekeeper | None = None
        self.census = self.new_census(-math.inf)
        self.on_air: dict[object, tuple[int, int]] = {}  # By sender: its resource and its seat.
        self._interference = scenario.interference

    def new_census(self, now: float) -> Census:
        scenario = self.scenario
        return Census(
            scenario.resources, scenario.slot, now, None if self.agreed else scenario.agents
        )

    def admits(self, message: Message) -> bool:
        """Whether it is from a peer of this game."""
        scenario, cause, reason = self.scenario, "other-game", ""
        if not isinstance(message, FromPeer):
            cause, reason = "wrong-topic", "no peer sends this"
        elif (message.context, message.resources) != (scenario.context, scenario.resources):
            reason = f"it has --context {message.context} and --resources {message.resources}"
        elif not math.isclose(message.slot_seconds, scenario.slot, rel_tol=1e-6):
            reason = f"it has --slot {message.slot_seconds:g}"
        elif not self.agreed and message.calendar != self.census.calendar:
            reason = "it has another --agents"
        elif isinstance(message, Transmission) and message.resource >= scenario.resources:
            cause, reason = "no-such-resource", f"there are {scenario.resources}"
        elif message.slot >= MAX_PEER_SLOTS:
            cause, reason = "absurd-slot", f"no run has had {message.slot:,} slots"
        if reason:
            self.drop(cause, message.topic, reason=reason)
        return not reason

    def overhear(self, sender: object, resource: int, seat: int) -> None:
        """A sender's first transmission in the slot counts."""
        if len(self.on_air) < 2 * MAX_PEERS:
            self.on_air.setdefault(sender, (resource, seat))

    def outcome(self, slot: int, resource: int) -> Outcome:
        seats = tuple(sorted(seat for on, seat in self.on_air.values() if on == resource))
        when = slot if self.scenario.trace else slot % _BURST_SLOTS
        jammed = len(seats) == 1 and self._interference.jams(when, resource)
        state: State = "collision" if len(seats) > 1 or jammed else "success" if seats else "free"
        return Outcome(resource=resource, state=state, seats=seats, jammed=jammed)
