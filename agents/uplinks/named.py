"""The usual uplink: each access and pass carries the agent's name and the seat."""

from ca3nony.agents import memory
from ca3nony.agents.player import Player
from ca3nony.agents.slot_start import SlotStart
from ca3nony.agents.uplinks.base import ClockUplink
from ca3nony.protocol import limits, parts, wire
from ca3nony.protocol.member import Membership
from ca3nony.protocol.messages import Access, Answer, Answers, Memory, Pass, Signal, Welcome

# The clock is sent the strategies' state this often, give or take an episode. So that is the most
# that a restarted agent replays.
MEMORY_EVERY_SLOTS = 1_000


class NamedUplink(ClockUplink):
    def __init__(self, membership: Membership, welcome: Welcome, players: list[Player]) -> None:
        super().__init__(membership, welcome.start)
        self._players = players
        self._rules = welcome.rules
        self._stored_at = welcome.start  # The slot of the last memory.
        self._last_signal: Signal | None = None

    def read(self, signal: Signal, last: SlotStart | None) -> Signal:
        self._last_signal = signal
        return signal

    def stores_memory_at(self, slot: int) -> bool:
        """With private draws it stores none, since a strategy's state shows what it will do."""
        return slot - self._stored_at >= MEMORY_EVERY_SLOTS and not self._rules.private_draws

    def slot_begins(self, start: SlotStart) -> None:
        if start.context == 0 and self.stores_memory_at(start.slot):
            self._store_memory(start.slot)

    def send(self, answers: list[Answer], start: SlotStart, now: float) -> None:
        if not answers:
            return
        role, sender, slot = self._membership.role, self._membership.sender, start.slot
        reports = self._rules.report_monitoring
        monitors = sum(player.monitors for player in self._players) if reports else 0
        if len(self._players) > 1:
            most = limits.answers_per_message(start.agents, self._rules.resources)
            for first in range(0, len(answers), most):
                some = answers[first : first + most]
                role.send(Answers(**sender, slot=slot, answers=some, monitoring=monitors))
                monitors = 0  # The first message has counted them all.
            return
        seat, resource, idle_until, rest = answers[0]
        if resource is None:
            role.send(
                Pass(**sender, slot=slot, seat=seat, idle_until=idle_until, monitoring=monitors > 0)
            )
        else:
            role.send(
                Access.unchecked(
                    **sender,
                    slot=slot,
                    seat=seat,
                    resource=resource,
                    idle_until=idle_until,
                    rest=rest,
                    idle_next=self._players[0].idle_next,
                )
            )

    def _store_memory(self, slot: int) -> None:
        self._stored_at = slot
        if (text := memory.pack(self._players)) is None:
            return
        envelope = Memory(**self._membership.sender, slot=slot, memory="")
        pieces = parts.cut(text, self._part_bytes(slot), wire.size(envelope))
        for part, piece in enumerate(pieces):
            fields = {"memory": piece, "part": part, "parts": len(pieces)}
            self._membership.role.send(envelope.model_copy(update=fields))

    def _part_bytes(self, slot: int) -> int:
        """A size that must pass the broker, since the signal of this slot is at least as large."""
        if "parts" not in self._membership.features:
            return limits.MAX_MESSAGE_BYTES
        if self._last_signal and self._last_signal.slot == slot:
            return wire.size(self._last_signal)
        return limits.MIN_OUTCOME_BYTES * self._rules.resources
