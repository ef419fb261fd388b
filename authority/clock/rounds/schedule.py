"""When each round ends, and when the next one is negotiated."""

import math
from collections.abc import Callable

from ca3nony.protocol.messages.rounds import WHOLE, Round
from ca3nony.protocol.rules import rounds


class Schedule:
    """Rounds that follow the clock's timer, one straight after another."""

    first_retry_s = 1.0
    """How soon a negotiation in which nobody won is tried again."""

    def __init__(self, hold_s: float, unix_time: Callable[[], float]) -> None:
        self.ends_at = -math.inf  # Of the latest round, by the clock's timer.
        self._hold_s = hold_s
        self._lead_s = rounds.lead_s(hold_s)
        self._unix_time = unix_time

    def resume(self, stored: Round, now: float) -> None:
        """Go on with a stored round. No lease rests on this, so the wall clock may decide."""
        left_s = stored.ends_at - self._unix_time()
        self.ends_at = now + min(max(left_s, 0), self._hold_s + self._lead_s)

    def next_round_at(self, *, is_last: bool) -> float:
        """When the next round is to be negotiated. The run's last is played out."""
        return self.ends_at if is_last else self.ends_at - self._lead_s

    def begin_round(self, now: float) -> None:
        """The rounds that a clock was down for are not made up."""
        self.ends_at += self._hold_s
        if self.ends_at < now + self._hold_s / 2:
            self.ends_at = now + self._hold_s

    def left(self, now: float) -> int:
        return round(WHOLE * min(max((self.ends_at - now) / self._hold_s, 0), 1))

    def unix_end(self, now: float) -> float:
        return round(self._unix_time() + self.ends_at - now, 3)


class SteppedSchedule(Schedule):
    """Rounds on the time of a simulation, in which negotiating takes none.

    The caller sets `time_s` and `round_is_due`. Rounds end at the multiples of their length.
    """

    first_retry_s = math.inf

    def __init__(self, hold_s: float) -> None:
        super().__init__(hold_s, lambda: self.time_s)
        self.time_s = 0.0
        self.round_is_due = False

    def next_round_at(self, *, is_last: bool) -> float:
        return -math.inf if self.round_is_due else math.inf

    def begin_round(self, now: float) -> None:
        self.round_is_due = False

    def left(self, now: float) -> int:
        return round(WHOLE * (self.unix_end(now) - self.time_s) / self._hold_s)

    def unix_end(self, now: float) -> float:
        return (self.time_s // self._hold_s + 1) * self._hold_s


class BackToBack(SteppedSchedule):
    """Each round ends as soon as it is negotiated, for a game in which nothing else happens."""

    def __init__(self, hold_s: float) -> None:
        super().__init__(hold_s)
        self._rounds = 0

    def next_round_at(self, *, is_last: bool) -> float:
        return -math.inf

    def begin_round(self, now: float) -> None:
        self._rounds += 1

    def left(self, now: float) -> int:
        return WHOLE

    def unix_end(self, now: float) -> float:
        return self._rounds * self._hold_s
