"""The clock's two timers: when to say something again, and when to stop waiting."""

import math

_LAST_REPEAT_S = 1.0
# A timed run that falls further behind than this starts a new grid, and does not race to catch up.
_MAX_LAG_S = 1.0


class Pace:
    def __init__(self, deadline_s: float, slot_s: float) -> None:
        self.timed = slot_s > 0
        self.repeat_at = math.inf
        self.expires_at = math.inf
        self._allowed_s = slot_s or deadline_s or math.inf
        self._slot_s = slot_s
        self._grid = -math.inf  # When the timed slot in play should close.
        self._quiet_s = self._wait_s = _LAST_REPEAT_S

    def opened(self, now: float, members: int, seats: int) -> None:
        # Silence for this long means a lost message. Large games take longer to start answering.
        self._quiet_s = min(0.04 + 0.001 * members + 0.00005 * seats, 3 * _LAST_REPEAT_S)
        self.progressed(now)
        if not self.timed:
            self.expires_at = now + self._allowed_s
            return
        if now - self._grid > self._slot_s + _MAX_LAG_S:
            self._grid = now
        self._grid += self._slot_s
        self.expires_at = max(self._grid, now + self._slot_s / 2)

    def closed(self, now: float) -> None:
        self.progressed(now)
        self.expires_at = now + self._allowed_s

    def ending(self, now: float, linger_s: float) -> None:
        self._allowed_s = linger_s
        self.closed(now)

    def progressed(self, now: float) -> None:
        self._wait_s = self._quiet_s
        self.repeat_at = now + self._wait_s

    def repeated(self, now: float) -> None:
        self._wait_s = max(min(2 * self._wait_s, _LAST_REPEAT_S), self._quiet_s)
        self.repeat_at = now + self._wait_s

    def extend(self, now: float, extra_s: float = 0) -> None:
        """Start the wait again, because the delay was not the fault of those we wait for."""
        self.expires_at = max(self.expires_at, now + extra_s + self._allowed_s)
