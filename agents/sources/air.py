"""Slots from the air, for a peer: an agent with no clock and no authority.

A peer keeps slots by its own timer. At the end of each it works out its feedback from what it has
heard. Its own transmission counts only if that comes back from the broker, so one that never got
out is neither a success nor a collision.
"""

import math

from ca3nony.agents.agent import Agent
from ca3nony.agents.feedback import OutcomeFeedback
from ca3nony.agents.lineup import made_up_seat
from ca3nony.agents.player import Player
from ca3nony.agents.secret import Secret
from ca3nony.agents.slot_start import SlotStart
from ca3nony.agents.uplinks.air import AirUplink
from ca3nony.protocol import limits
from ca3nony.protocol.messages import Message
from ca3nony.protocol.messages.peers import FromPeer, Transmission
from ca3nony.protocol.peers.air import Air
from ca3nony.protocol.peers.census import HELLO_SLOTS, SILENT_SLOTS
from ca3nony.protocol.peers.timekeeper import Timekeeper
from ca3nony.protocol.rules import calendar
from ca3nony.protocol.scenario import Scenario
from ca3nony.protocol.world.traffic import Queue


class AirSource:
    def __init__(
        self, agent: Agent, scenario: Scenario, player: Player, episodes: int, timer_rate: float
    ) -> None:
        """The peer ends after so many `episodes`, or never if that is 0."""
        agent.kind, agent.hears_heartbeats = "peer", False
        self.air = Air(agent, scenario)
        self.slot_s = scenario.slot / timer_rate
        self._agent = agent
        self._player = player
        self._uplink = AirUplink(agent, self.air, player)
        self._given_name = agent.name
        self._episodes_left = episodes or math.inf
        agent.set_players([player], self._uplink)

    @property
    def wake_at(self) -> float:
        return self.air.time.ends_at if self.air.time else math.inf

    def connected(self, now: float) -> None:
        self.air.census.listening_since = now
        if self.air.time is None:
            self.air.time = Timekeeper(self.slot_s, now)
            self._follow(self.air.time, now)

    def tick(self, now: float) -> None:
        if (time := self.air.time) is None:
            return
        time.advance(now)
        if time.slot >= limits.MAX_PEER_SLOTS + SILENT_SLOTS:
            time = self._count_afresh(now)
        self._follow(time, now)

    def receive(self, message: Message, now: float) -> None:
        air, time = self.air, self.air.time
        if not (air.admits(message) and time):
            return
        assert isinstance(message, FromPeer)
        if message.instance == self._agent.instance:
            self._uplink.came_back(time.slot - message.slot + time.offset(now) - message.offset)
        # Just after a restart, a message with our name or seat may be from our own old process.
        elif now > air.census.listening_since + HELLO_SLOTS * self.slot_s:
            self._resolve_clashes_with(message)
        time.hear(message.slot, message.offset, now)
        air.census.hear(message, now)
        self._follow(time, now)
        if isinstance(message, Transmission) and message.slot == time.slot:
            # Another peer's success must never look like ours, even while it has our seat.
            is_twin = message.seat == self._player.seat and message.instance != self._agent.instance
            seat = made_up_seat(message.instance) if is_twin else message.seat
            air.overhear(message.instance, message.resource, seat)

    def stop(self) -> None:
        self._uplink.leave()

    def _resolve_clashes_with(self, other: FromPeer) -> None:
        """Tell ourselves apart from another peer that has our seat, or our name."""
        agent, player = self._agent, self._player
        if other.seat == player.seat >= limits.MAX_PEERS:  # It is made up, so another will do.
            player.seat = made_up_seat(f"{agent.instance}/{player.seat}")
        elif other.seat == player.seat and not player.secret:
            agent.note("warning", "another peer has this seat, so draws are private from now on")
            player.secret = Secret().key
        if other.name == agent.name == self._given_name and other.instance < agent.instance:
            agent.name = f"{agent.name:.100}-{agent.instance}"
            agent.note("warning", "another peer has this name, so it takes another", now=agent.name)

    def _count_afresh(self, now: float) -> Timekeeper:
        """Go back to slot 0, since only a false slot count can have led past the limit.

        Messages from past the limit are dropped, so no other peer can pull this one forward again.
        """
        self.air.time, self.air.census = Timekeeper(self.slot_s, now), self.air.new_census(now)
        self._agent.start_from(0)
        self._uplink.forget_last_message()
        if self._player.queue:
            self._player.queue = Queue()
        return self.air.time

    def _follow(self, time: Timekeeper, now: float) -> None:
        """If the timer is in a new slot, end the last one and begin that."""
        agent = self._agent
        if time.slot < agent.next_slot:
            return
        if agent.current and agent.current.slot == agent.next_slot - 1:
            agent.learn(self._feedback(agent.current))
        if time.slot > agent.next_slot:
            agent.sit_out(time.slot - 1)
        self.air.transmissions.clear()
        self._begin(time.slot, now)

    def _feedback(self, played: SlotStart) -> OutcomeFeedback:
        """The strategy needs only its own resource, and a program's agreement needs them all."""
        if self._agent.agreements:
            resources = [*range(self.air.scenario.resources)]
        else:
            resources = [] if self._player.resource is None else [self._player.resource]
        return OutcomeFeedback({r: self.air.outcome(played, r) for r in resources})

    def _begin(self, slot: int, now: float) -> None:
        agent = self._agent
        self.air.census.advance_to(slot, now)
        if (at := self.air.census.position(slot)) is None:  # The peers have no calendar yet.
            agent.sit_out(slot)
            self._uplink.speak(None, now)
            return
        if agent.current is None or not calendar.same_episode(agent.current, at):
            self._episodes_left -= 1
        if self._episodes_left < 0:
            agent.sit_out(slot)
            self.stop()
            agent.done = True
            return
        start = SlotStart(*at, withdrawn=self.air.world.withdrawn_in(at.episode))
        agent.answer(agent.act(start), now)
