"""The agent role. It plays one or more seats under one name, and is put together from parts.

    source ──a slot ends, a slot begins──▶ players ──answers──▶ (keeper of leases) ──▶ uplink

The source says when each slot begins and how the last one went. Each player asks its strategy.
The uplink sends what they chose. An agent that plays for a program also keeps its leases and
follows the agreement. `assembly.py` chooses the parts.
"""

from collections.abc import Callable
from typing import Protocol

from ca3nony.agents.agreement import Agreements
from ca3nony.agents.feedback import SlotFeedback
from ca3nony.agents.leases import LeaseKeeper
from ca3nony.agents.need import Need
from ca3nony.agents.player import Player
from ca3nony.agents.slot_start import SlotStart
from ca3nony.agents.uplinks.base import Uplink
from ca3nony.protocol.messages import Answer, Message
from ca3nony.protocol.role import Role
from ca3nony.protocol.rules import calendar, medium


class SlotSource(Protocol):
    """Gets the role's events, and calls the agent's `learn`, `act` and `answer` for each slot."""

    @property
    def wake_at(self) -> float: ...
    def connected(self, now: float) -> None: ...
    def receive(self, message: Message, now: float) -> None: ...
    def tick(self, now: float) -> None: ...
    def stop(self) -> None: ...


class Agent(Role):
    kind = "agent"

    def __init__(
        self,
        name: str,
        instance: str,
        make_source: Callable[["Agent"], SlotSource],
        *,
        for_program: bool = False,
    ) -> None:
        """An agent that is `for_program` has one seat, and has `leases` and `agreements`."""
        super().__init__(name, instance)
        self.players: list[Player] = []
        self.current: SlotStart | None = None  # The slot that the players last acted in.
        self.uplink = Uplink()  # This one sends nothing. The source sets another, with the players.
        self.leases = LeaseKeeper(self) if for_program else None
        self.agreements = Agreements() if for_program else None
        self.need = Need()  # This matters only in a game of rounds.
        self._skips_idle_seats = False
        self.source = make_source(self)

    @property
    def wake_at(self) -> float:
        due = min(self.source.wake_at, self.uplink.wake_at)
        return min(due, self.leases.wake_at) if self.leases else due

    def connected(self, now: float) -> None:
        self.uplink.connected()
        self.source.connected(now)

    def receive(self, message: Message, now: float) -> None:
        self.source.receive(message, now)
        if self.outbox:  # Only the uplink's tick sends without a name, and a driver has taken that.
            self.uplink.sent_by_name(now)

    def tick(self, now: float) -> None:
        self.source.tick(now)
        if self.leases:
            self.leases.tick(now)
        if self.outbox:
            self.uplink.sent_by_name(now)
        self.uplink.tick(now)

    def stop(self) -> None:
        self.source.stop()

    def set_players(self, players: list[Player], uplink: Uplink) -> None:
        self.players, self.uplink = players, uplink
        self._skips_idle_seats = len(players) > 1 and players[0].rules.busy_is_busy_to_all

    def start_from(self, slot: int) -> None:
        """Play on from a slot as if an episode began there. What came before it is unknown."""
        self.current, self._next_slot = None, slot

    def sit_out(self, slot: int) -> None:
        """All the slots up to this one have gone by without the players."""
        self._next_slot = slot + 1
        if self.leases and self.agreements:
            self.leases.slot_began()
            self.agreements.lose_track()

    def learn(self, feedback: SlotFeedback) -> None:
        """End the current slot, and tell each strategy how its action went."""
        if self.current is None:
            return
        self.note_result(feedback)
        if self._skips_idle_seats and any(
            medium.sensed(outcome) == "free" for outcome in feedback.outcomes or ()
        ):
            # The idle players that `act` skipped might have seen a free resource, so ask them now.
            skipped = [player for player in self.players if player.skipped]
            _ask(skipped, self.current, new_episode=False, may_skip=False)
        for player in self.players:
            player.learn(feedback)

    def note_result(self, feedback: SlotFeedback) -> None:
        """The program's part of `learn`. It is all that is done with the run's last slot."""
        if self.leases and self.agreements and self.current:
            won = self.players[0].resource_won(feedback)
            self.leases.slot_ended(self.current.slot, won)
            self.agreements.slot_ended(self.current, won, feedback.outcomes, self.players[0].rules)

    def act(self, start: SlotStart) -> list[Answer]:
        """Begin a slot. Returns the answers of the seats that have not promised to be idle."""
        new_episode = self.current is None or not calendar.same_episode(self.current, start)
        self.uplink.slot_begins(start)
        self._tell_program(start)
        self.current, self._next_slot = start, start.slot + 1
        return _ask(self.players, start, new_episode, self._skips_idle_seats)

    def answer(self, answers: list[Answer], now: float) -> None:
        """Send answers for the current slot. A source calls this only for the slot in play."""
        if self.current is None:
            return
        if self.leases and self.agreements:
            self.agreements.publish()
            self.leases.answer(self.players[0], answers, self.current, self.uplink, now)
        else:
            self.uplink.send(answers, self.current, now)

    def answer_again(self, now: float) -> None:
        """Send every seat's answer for the current slot, in case the clock lacks one."""
        self.answer([player.answer for player in self.players if player.present], now)

    def end_run(self, start: SlotStart) -> None:
        """The run ends where this slot would have begun."""
        self._tell_program(start)
        if self.agreements:
            self.agreements.publish()

    def _tell_program(self, start: SlotStart) -> None:
        if self.leases and self.agreements:
            self.leases.slot_began()
            self.agreements.slot_began(self.current, start, self.players[0].rules)


def _ask(
    players: list[Player], start: SlotStart, new_episode: bool, may_skip: bool
) -> list[Answer]:
    return [answer for player in players if (answer := player.act(start, new_episode, may_skip))]
