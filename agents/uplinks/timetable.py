"""When an agent with tokens may send, so that no access stands next to a message with its name.

Processes get each signal in much the same order, so every message waits a secret part of the slot.
Accesses go in its first part, and requests for tokens in a later one. A process that is held up
finds both due at once, so whichever comes second is put off again.
"""

import heapq
import itertools
import math

from ca3nony.protocol.messages import Spend
from ca3nony.protocol.privacy.secrecy import number

# These are shares of the slot, counted from the signal. A slot counts as 1 s at the most.
_COVER, _GAP = 0.05, 0.05
_SPENDS_FROM, _SPENDS_UNTIL = 0.1, 0.4
_WITHDRAWALS_FROM, _WITHDRAWALS_UNTIL = 0.5, 0.7
_MAX_COVER_DELAY_S = 0.01


class Timetable:
    def __init__(self, secret: bytes, slot_s: float) -> None:
        self.slot_s = slot_s
        self.withdraw_at = math.inf
        self._secret = secret
        self._spends: list[tuple[float, int, Spend]] = []  # A heap, by when each is to be sent.
        self._count = itertools.count()  # It breaks ties, and makes each new delay a fresh one.

    @property
    def wake_at(self) -> float:
        return min(self.withdraw_at, self._next_spend_at)

    @property
    def cover_delay_s(self) -> float:
        """How long a claim for a lease waits. It goes before any access."""
        return min(_COVER * self.slot_s, _MAX_COVER_DELAY_S)

    def add_spend(self, spend: Spend, seat: int, slot: int, now: float) -> None:
        delay_s = self._delay_s(_SPENDS_FROM, _SPENDS_UNTIL, self._draw(seat, slot))
        heapq.heappush(self._spends, (now + delay_s, next(self._count), spend))

    def plan_withdrawal(self, slot: int, now: float) -> None:
        draw = self._draw("withdrawal", slot)
        delay_s = self._delay_s(_WITHDRAWALS_FROM, _WITHDRAWALS_UNTIL, draw)
        self.withdraw_at = min(self.withdraw_at, now + delay_s)

    def take_due_spends(self, now: float) -> list[Spend]:
        """The accesses to send now. A withdrawal that would follow them closely is put off."""
        due = self._take_spends_until(now)
        if due and self.withdraw_at < now + self._gap_s:
            self.withdraw_at = now + self._fresh_delay_s()
        return due

    def sent_by_name(self, now: float) -> None:
        """The agent has just sent its name, so the accesses that would follow it are put off."""
        for spend in self._take_spends_until(now + self._gap_s):
            heapq.heappush(self._spends, (now + self._fresh_delay_s(), next(self._count), spend))

    def drop_spends(self) -> None:
        self._spends.clear()

    @property
    def _next_spend_at(self) -> float:
        if not self._spends:
            return math.inf
        send_at, _, _ = self._spends[0]
        return send_at

    @property
    def _gap_s(self) -> float:
        return _GAP * min(self.slot_s, 1)

    def _take_spends_until(self, time: float) -> list[Spend]:
        taken = []
        while self._next_spend_at <= time:
            _, _, spend = heapq.heappop(self._spends)
            taken.append(spend)
        return taken

    def _fresh_delay_s(self) -> float:
        draw = number(self._secret, "put off", next(self._count)) / 2**64
        return self._delay_s(_SPENDS_FROM, _SPENDS_UNTIL, draw)

    def _delay_s(self, earliest: float, latest: float, draw: float) -> float:
        return min(self.slot_s, 1) * (earliest + draw * (latest - earliest))

    def _draw(self, purpose: object, slot: int) -> float:
        """From 0 to 1. Most of it lasts for the run, or averaging many slots would undo it."""
        lasting, fresh = (number(self._secret, "wait", purpose, n) / 2**64 for n in (None, slot))
        return 0.75 * lasting + 0.25 * fresh
