"""The clock's timers: when to say something again, and when to stop waiting."""

import math

from ca3nony.protocol.messages import Signal

_LAST_REPEAT_S = 1.0
_LAST_QUIET_S = 3.0
# A timed run that falls further behind than this starts a new grid, and does not race to catch up.
_MAX_LAG_S = 1.0
# In lock-step, those who have just joined get this much longer, to draw a claim for each context.
_START_S_PER_CLAIM = 2e-6
# Under tokens only accesses are timed. What goes by name is waited for, long enough for a restart.
BY_NAME_S = 5.0
_LOOKS_PER_SLOT = 8
_MOST_STRETCHED = 4


class Pace:
    def __init__(self, deadline_s: float, slot_s: float, *, tokens: bool = False) -> None:
        self.timed = slot_s > 0
        self.began_at = -math.inf  # The wait that is under way.
        self.repeat_at = math.inf
        self.expires_at = math.inf
        self.look_at = math.inf
        self._look_s = slot_s / _LOOKS_PER_SLOT if tokens else math.inf
        self._allowed_s = BY_NAME_S if tokens else slot_s or deadline_s or math.inf
        # Accesses by token are held back on purpose, so their slot must not be cut much.
        self._least_s = (0.8 if tokens else 0.5) * slot_s
        self._lag_s = 0.0 if tokens else _MAX_LAG_S
        self._slot_s = slot_s
        self._grid = -math.inf  # When the timed slot in play should close.
        self._quiet_s = self._wait_s = _LAST_REPEAT_S

    def opened(self, now: float, members: int, signal: Signal) -> None:
        # Silence for this long means a lost message. Large games take longer to start answering.
        self._quiet_s = min(0.04 + 0.001 * members + 0.00005 * signal.agents, _LAST_QUIET_S)
        self.began_at = now
        self.progressed(now)
        if not self.timed:
            start_s = _START_S_PER_CLAIM * len(signal.joined) * signal.contexts
            self.expires_at = now + start_s + self._allowed_s
            return
        if now - self._grid > self._slot_s + self._lag_s:
            self._grid = now
        self._grid += self._slot_s
        self.expires_at = max(self._grid, now + self._least_s)
        self.look_at = now + self._look_s

    def look(self, now: float) -> None:
        """While a slot is open to tokens, time in which the clock was held up does not count."""
        if now >= self.look_at:
            stretched = max(self.expires_at, self.look_at) + now - self.look_at
            if now - self.look_at > self._look_s / 2:
                most = self.began_at + _MOST_STRETCHED * self._slot_s
                self.expires_at = max(self.expires_at, min(stretched, most))
            self.look_at = now + self._look_s

    def closed(self, now: float, resources: int = 0) -> None:
        self._quiet_s = min(self._quiet_s + 0.0005 * resources, _LAST_QUIET_S)
        self.began_at, self.look_at = now, math.inf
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
        self.began_at = now + extra_s
        self.expires_at = max(self.expires_at, now + extra_s + self._allowed_s)
