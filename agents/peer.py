"""The peer role: plays one seat with no clock and no authority.

At the start of each slot it asks its strategy, and transmits if that accesses. At the end it works
out its feedback from what it has heard. Its own message counts only if that comes back from the
broker, so one that never got out is neither a success nor a collision.
"""

import math
import zlib
from typing import Any

from ca3nony.agents.loading import Recipe
from ca3nony.agents.player import Player, SignalFeedback
from ca3nony.agents.secret import Secret
from ca3nony.protocol import limits
from ca3nony.protocol.messages import Message, Signal
from ca3nony.protocol.messages.peers import FromPeer, Hello, Transmission
from ca3nony.protocol.peers.air import Listener
from ca3nony.protocol.peers.census import HELLO_SLOTS, SILENT_SLOTS
from ca3nony.protocol.peers.timekeeper import Timekeeper
from ca3nony.protocol.scenario import Scenario
from ca3nony.protocol.world import events
from ca3nony.protocol.world.traffic import Queue

# A message must go out in the first half of its slot, and may take the rest to reach everyone.
_HALF = 0.5
_SLOW_TO_WARN = 8


class Peer(Listener):
    kind = "peer"
    hears_heartbeats = False

    def __init__(
        self,
        name: str,
        instance: str,
        scenario: Scenario,
        recipe: Recipe,
        *,
        seat: int | None = None,
        secret: Secret | None = None,
        episodes: int = 0,
        rate: float = 1,
    ) -> None:
        """It ends after `episodes` of its own, if any. Its timer runs at `rate` times the true one.

        With no `seat` it makes one up. Another peer may have that too, so its draws are private.
        """
        super().__init__(name, instance, scenario)
        self.rules = rules = scenario.rules
        own = seat if seat is not None else zlib.crc32(name.encode()) | limits.MAX_PEERS
        own %= limits.MAX_AGENTS
        stays = dict(enumerate(events.stays(rules.agents, rules.changes)))
        key = (secret or Secret()).of_seat(own, "") if seat is None or rules.private_draws else b""
        self.player = Player(own, recipe, rules, (), stays.get(own, (0, events.NEVER)), key)
        self.signal: Signal | None = None  # As a clock would have sent it, but with no outcomes.
        self._given_name = name
        self._slot_s = scenario.slot / rate
        self._episodes_left = episodes or math.inf
        self._present = self.player.stays_for(0)
        self._spoke_in = -math.inf
        self._slow = 0  # Its messages in a row that did not come back in time.

    @property
    def wake_at(self) -> float:
        return self.time.ends_at if self.time else math.inf

    def connected(self, now: float) -> None:
        self.census.listening_since = now
        if self.time is None:
            self.time = Timekeeper(self._slot_s, now)
            self._begin(self.time, now)

    def tick(self, now: float) -> None:
        if self.time:
            self.time.advance(now)
            if self.time.slot >= limits.MAX_PEER_SLOTS + SILENT_SLOTS:
                self._count_afresh(now)
            self._follow(self.time, now)

    def receive(self, message: Message, now: float) -> None:
        if not (self.admits(message) and self.time):
            return
        assert isinstance(message, FromPeer)
        if message.instance == self.instance:
            took = self.time.slot - message.slot + self.time.offset(now) - message.offset
            self._slow *= took > _HALF
        elif now > self.census.listening_since + HELLO_SLOTS * self._slot_s:  # Not its own past.
            self._differ_from(message)
        self.time.hear(message.slot, message.offset, now)
        self.census.hear(message, now)
        self._follow(self.time, now)
        if isinstance(message, Transmission) and message.slot == self.time.slot:
            self.overhear(message.instance, message.resource, message.seat)

    def stop(self) -> None:
        if self.agreed and self.time:
            self.send(Hello(**self._fields(self.time, 0), leaving=True))

    def settle(self, played: Signal) -> None:
        """The slot is over, and all that was said in it is `on_air`."""
        if (resource := self.player.resource) is not None:
            self.player.learn(SignalFeedback({resource: self.outcome(played.slot, resource)}))

    def _differ_from(self, other: FromPeer) -> None:
        if other.seat == self.player.seat and not self.player.secret:
            self.note("warning", "another peer has this seat, so draws are private from now on")
            self.player.secret = Secret().key
        if other.name == self.name == self._given_name and other.instance < self.instance:
            self.name = f"{self.name:.100}-{self.instance}"
            self.note("warning", "another peer has this name, so it takes another", now=self.name)

    def _count_afresh(self, now: float) -> None:
        """Only a false claim leads this far. By now nobody who could pull it back is believed."""
        self.time, self.census = Timekeeper(self._slot_s, now), self.new_census(now)
        self.signal, self._next_slot, self._spoke_in = None, 0, -math.inf
        self.player.queue = self.player.queue and Queue()

    def _follow(self, time: Timekeeper, now: float) -> None:
        if time.slot >= self._next_slot:
            if self.signal and self.signal.slot == self._next_slot - 1:
                self.settle(self.signal)
            self.on_air.clear()
            self._begin(time, now)

    def _begin(self, time: Timekeeper, now: float) -> None:
        slot, census, was_present = time.slot, self.census, self._present
        self._next_slot = slot + 1
        census.turn_to(slot, now)
        resource, offset = self._choose(slot), time.offset(now)
        if self.done:
            return
        if offset > _HALF:
            self._count_as_slow()
            return
        if self.agreed and self._present:
            census.lead(self.name, slot, now)
        fields = self._fields(time, offset)
        quiet = slot - self._spoke_in >= HELLO_SLOTS
        proposes = census.proposed and min(census.heard, default=self.name) >= self.name
        if resource is not None:
            self._say(Transmission(**fields, resource=resource))
        elif self.agreed and (quiet or proposes or not was_present) and self._present:
            self._say(Hello(**fields))
        elif was_present and not self._present:
            self.stop()

    def _choose(self, slot: int) -> int | None:
        if (at := self.census.position(slot)) is None:
            return None
        last = self.signal
        episode = at.episode, at.contexts, slot - at.context  # Another calendar may shift it.
        begins = last is None or episode != (last.episode, last.contexts, last.slot - last.context)
        self._episodes_left -= begins
        if self._episodes_left < 0:
            self.stop()
            self.done = True
            return None
        self.signal = Signal(run="air", slot=slot, **at._asdict(), fee=0, outcomes=())
        self.player.act(self.signal, begins)
        self._present = self.player.present
        return self.player.answer[1]

    def _say(self, message: FromPeer) -> None:
        self.send(message)
        self._spoke_in = message.slot
        self._count_as_slow()

    def _count_as_slow(self) -> None:
        """Until a message of its own comes back in time."""
        self._slow += 1
        if self._slow >= _SLOW_TO_WARN and self._slow.bit_count() == 1:
            slot_ms = f"{1_000 * self.scenario.slot:g} ms"
            self.note(
                "warning",
                f"this peer's messages do not come back within half a slot of {slot_ms}; give "
                "every peer a longer --slot, or check that the broker's ACL lets them through",
            )

    def _fields(self, time: Timekeeper, offset: float) -> dict[str, Any]:
        return {
            "name": self.name,
            "instance": self.instance,
            "context": self.scenario.context,
            "seat": self.player.seat,
            "resources": self.scenario.resources,
            "slot_seconds": self.scenario.slot,
            "slot": time.slot,
            "offset": round(offset, 4),
            "calendar": self.census.calendar,
            "proposed": self.census.proposed,
        }
