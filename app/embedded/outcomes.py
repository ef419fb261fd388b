"""The outcomes that a program's authority reads, in order, with those that it missed fetched."""

import math
from collections import deque
from dataclasses import dataclass
from typing import Literal

from ca3nony.authority.authority import Authority
from ca3nony.protocol.messages import FromClock, History, Signal, Sync, Welcome

MAX_UNREAD = 1_000
_ASK_AGAIN_S = 0.5
# A request is made only when the clock has just been heard, so these are not lost to an outage.
_MOST_REQUESTS = 10


@dataclass(frozen=True)
class Outcome:
    """How a slot ended on a resource. The amounts are for each seat that paid."""

    slot: int
    resource: int
    resource_name: str
    state: Literal["free", "success", "collision", "blocked", "withdrawn", "closed", "down"]
    seats: tuple[int, ...]
    """The seats that accessed the resource."""
    winner: int | None
    """The seat that has its lease during the next slot."""
    charge: int
    refund: int
    tokens: tuple[str, ...] = ()
    """The tokens spent on the resource. With tokens, `seats` is empty and `winner` is None."""
    skipped: int = 0
    """How many slots' outcomes were lost just before this one."""
    winners: tuple[int, ...] = ()
    """Every seat that has a lease during the next slot. With a topology there may be several."""


class ReportingAuthority(Authority):
    """An authority that hands each outcome of its resource to the program, once a signal has it."""

    def __init__(self, name: str, instance: str, resource: int | str | None) -> None:
        super().__init__(name, instance, resource=resource)
        self.readers: list[deque[Outcome]] = []
        self._wanted_slot: int | None = None  # The slot of the next signal that the readers need.
        self._early: dict[int, Signal] = {}  # Signals that wait for those before them.
        self._asked_at = -math.inf
        self._requests = 0  # Since the last signal was delivered.

    @property
    def first_undelivered_slot(self) -> int | None:
        """The slot of the next outcome for the readers, or None if it has no resource yet."""
        return None if self._wanted_slot is None else self._wanted_slot - 1

    def welcomed(self, welcome: Welcome, now: float) -> None:
        watched = self.resources
        super().welcomed(welcome, now)
        if self.resources != watched:  # What happened on a resource before it was ours is not due.
            self._wanted_slot, self._early = max(1, welcome.next_slot), {}

    def play(self, message: FromClock, now: float) -> None:
        super().play(message, now)
        if isinstance(message, Signal):
            self._take(message)
        elif isinstance(message, History):
            self._deliver_in_order(skip_to=message.oldest)
            for signal in message.signals:
                self._take(signal)
        self._fetch_what_is_missing(now)

    def ended(self, signal: Signal) -> None:
        self._take(signal)
        self._give_up()  # The clock is about to exit, so there is no time to ask it.

    def _take(self, signal: Signal) -> None:
        if self._wanted_slot is None or signal.slot < self._wanted_slot:
            return
        self._early[signal.slot] = signal
        if len(self._early) > MAX_UNREAD:  # A history will bring it again.
            del self._early[next(iter(self._early))]
        self._deliver_in_order()

    def _deliver_in_order(self, skip_to: int = 0) -> None:
        """Deliver the signals that no gap holds back. Gaps before the slot `skip_to` do not."""
        if self._wanted_slot is None:
            return
        before, wanted = self._wanted_slot, max(self._wanted_slot, skip_to)
        if wanted > before:
            for passed in sorted(early for early in self._early if early < wanted):
                self._deliver(self._early.pop(passed))
        while wanted in self._early:
            self._deliver(self._early.pop(wanted))
            wanted += 1
        if wanted > before:
            self._wanted_slot, self._asked_at, self._requests = wanted, -math.inf, 0

    def _fetch_what_is_missing(self, now: float) -> None:
        if self._wanted_slot is None:
            return
        if not self.readers:
            self._give_up()
        is_behind = self._early or self._wanted_slot < self.next_slot
        if not is_behind or now < self._asked_at + _ASK_AGAIN_S:
            return
        if self._requests == _MOST_REQUESTS:
            cure = "check that the broker's ACL allows sync/NAME"
            self.note("warning", f"the outcomes of some slots could not be fetched; {cure}")
            self._give_up()
        else:
            self._asked_at, self._requests = now, self._requests + 1
            self.send(Sync(**self.sender, slot=self._wanted_slot, parts=True))

    def _give_up(self) -> None:
        self._deliver_in_order(skip_to=max([self.next_slot, *self._early]))

    def _deliver(self, signal: Signal) -> None:
        if not (self.placed and self.ledger):
            return
        for outcome in signal.outcomes:
            if outcome.resource not in self.resources:
                continue
            delivered = Outcome(
                slot=signal.slot - 1,
                resource=outcome.resource,
                resource_name=self.ledger.rules.name_of(outcome.resource),
                state=outcome.condition,
                seats=outcome.seats,
                winner=next(iter(outcome.winners), None),
                winners=outcome.winners,
                charge=outcome.charge,
                refund=outcome.refund,
                tokens=outcome.tokens,
            )
            for reader in self.readers:
                reader.append(delivered)
