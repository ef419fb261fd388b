"""A peer's uplink: it transmits when the peer accesses, and otherwise says hello now and then."""

import math
from typing import Any

from ca3nony.agents.player import Player
from ca3nony.agents.slot_start import SlotStart
from ca3nony.agents.uplinks.base import Uplink
from ca3nony.protocol.messages import Answer
from ca3nony.protocol.messages.peers import FromPeer, Hello, Transmission
from ca3nony.protocol.peers.air import Air
from ca3nony.protocol.peers.census import HELLO_SLOTS
from ca3nony.protocol.role import Role

# A message must go out within this share of its slot, and may take the rest to reach everyone.
_SENDING_SHARE = 0.5
_SLOW_TO_WARN = 8
# A lease ends early by this share of a slot, since the next holder's slot may begin before ours.
_LEASE_MARGIN_SHARE = 0.25
# A peer that has just connected has not heard the wins whose leases may still be running. One
# whose timer has just jumped may have gone by a message that it read late, and so still be behind.
_SLOTS_TO_FIRST_LEASE = 4


class AirUplink(Uplink):
    always_timed = True

    def __init__(self, role: Role, air: Air, player: Player) -> None:
        self._role = role
        self._air = air
        self._player = player
        self._present = player.stay.covers(0)  # Whether it has a part in the episode in play.
        self._was_present = self._present  # The same, in the slot before.
        self._spoke_in = -math.inf
        self._slow = 0  # Its messages in a row that have not come back in time.

    @property
    def offers_leases(self) -> bool:
        return True

    def ask_for_lease(self, slot: int) -> float:
        """Nobody grants a peer's lease, so that rests on what the peer has heard."""
        air, slot_s = self._air, self._air.scenario.slot
        assert air.time is not None
        in_step_since = max(air.census.listening_since, air.time.jumped_at)
        if air.time.ends_at < in_step_since + _SLOTS_TO_FIRST_LEASE * slot_s:
            return -math.inf
        return air.time.ends_at - _LEASE_MARGIN_SHARE * slot_s

    def send(self, answers: list[Answer], start: SlotStart, now: float) -> None:
        self._present = self._player.present
        self.speak(self._player.accessed, now)

    def speak(self, resource: int | None, now: float) -> None:
        """Transmit on a resource, or else say whatever the census needs. Call it once a slot."""
        air, time = self._air, self._air.time
        assert time is not None
        arrives = self._present and not self._was_present
        leaves = self._was_present and not self._present
        self._was_present = self._present
        if (offset := time.offset(now)) > _SENDING_SHARE:
            self._count_as_slow()
            return
        counted = air.counts_peers and self._present
        if counted:
            air.census.propose_if_due(self._role.name, time.slot, now)
        silent = time.slot - self._spoke_in >= HELLO_SLOTS
        proposes = air.census.proposed and air.census.leads(self._role.name)
        if resource is not None:
            self._say(Transmission(**self.fields(offset), resource=resource))
        elif counted and (silent or proposes or arrives):
            self._say(Hello(**self.fields(offset)))
        elif leaves:
            self.leave()

    def leave(self) -> None:
        if self._air.counts_peers and self._air.time:
            self._role.send(Hello(**self.fields(0), leaving=True))

    def came_back(self, took_slots: float) -> None:
        """One of the peer's own messages has come back from the broker."""
        if took_slots <= _SENDING_SHARE:
            self._slow = 0

    def forget_last_message(self) -> None:
        self._spoke_in = -math.inf

    def fields(self, offset: float) -> dict[str, Any]:
        """What each of the peer's messages carries, if this share of the slot has gone by."""
        air, scenario = self._air, self._air.scenario
        assert air.time is not None
        return {
            "name": self._role.name,
            "instance": self._role.instance,
            "context": scenario.context,
            "seat": self._player.seat,
            "resources": scenario.resources,
            "slot_seconds": scenario.slot,
            "slot": air.time.slot,
            "offset": round(offset, 4),
            "calendar": air.census.calendar,
            "proposed": air.census.proposed,
            "withdrawals": air.world.withdrawals_checksum,
        }

    def _say(self, message: FromPeer) -> None:
        self._role.send(message)
        self._spoke_in = message.slot
        self._count_as_slow()  # That stands until the message comes back in time.

    def _count_as_slow(self) -> None:
        self._slow += 1
        if self._slow >= _SLOW_TO_WARN and self._slow.bit_count() == 1:  # At 8, 16, 32...
            slot_ms = f"{1_000 * self._air.scenario.slot:g} ms"
            self._role.note(
                "warning",
                f"this peer's messages do not come back within half a slot of {slot_ms}; give "
                "every peer a longer --slot, or check that the broker's ACL lets them through",
            )
