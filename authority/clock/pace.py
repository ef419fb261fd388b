"""The clock's timers: when to say something again, and when to stop waiting."""

import math

from ca3nony.protocol.messages import Signal

_LAST_REPEAT_S = 1.0
_LAST_QUIET_S = 3.0
_TO_ANSWER_S = 5.0
# In lock-step, those who have just joined get this much longer, to draw a claim for each context.
_START_S_PER_CLAIM = 2e-6
# With tokens only the accesses are timed. What goes by name is waited for this long, which is
# enough for a process to restart.
BY_NAME_S = 5.0
_CHECKS_PER_SLOT = 8
_MAX_STRETCH = 4  # In slots.
# Once a broker is back, every member that is running has connected again within this time.
_RECONNECTION_S = 2.0


class Pace:
    """Timed slots keep to a grid. In lock-step, each wait has the scenario's deadline."""

    # A timed slot that begins late still gets this share of its length.
    _LEAST_SHARE = 0.5
    # A timed run that falls further behind than this starts a new grid, and does not race.
    _MAX_LAG_S = 1.0

    def __init__(self, deadline_s: float, slot_s: float) -> None:
        self.timed = slot_s > 0
        # Whether waiting for a silent member holds the game up for longer than a slot.
        self.waits_cost_time = not self.timed
        self.began_at = -math.inf  # When the wait that is under way began.
        self.repeat_at = math.inf
        self.expires_at = math.inf
        self.check_at = math.inf  # When `check_for_a_stall` is due.
        self.silent_until = -math.inf  # No signal may be sent before this.
        self._allowed_s = slot_s or deadline_s or math.inf
        self._slot_s = slot_s
        self._grid = -math.inf  # When the timed slot in play should close.
        self._quiet_s = _LAST_REPEAT_S  # Silence for this long means that a message was lost.
        self._repeat_s = _LAST_REPEAT_S

    def opened(self, now: float, members: int, signal: Signal) -> None:
        """The signal has been sent, and the wait for the agents begins."""
        # A large game takes longer to start answering.
        self._quiet_s = min(0.04 + 0.001 * members + 0.00005 * signal.agents, _LAST_QUIET_S)
        self.began_at = now
        self.progressed(now)
        if not self.timed:
            start_s = _START_S_PER_CLAIM * len(signal.joined) * signal.contexts
            self.expires_at = now + start_s + self._allowed_s
            return
        if now - self._grid > self._slot_s + self._MAX_LAG_S:
            self._grid = now
        self._grid += self._slot_s
        self.expires_at = max(self._grid, now + self._LEAST_SHARE * self._slot_s)

    def check_for_a_stall(self, now: float) -> None:
        """Make up for time in which the clock itself was held up, where that matters."""

    def reconnected(self, now: float) -> None:
        """The clock is on the broker again, in the middle of a game."""

    def closed(self, now: float, resources: int = 0) -> None:
        """The accesses are over, and a wait begins: for so many `resources`, or for tokens."""
        self._quiet_s = min(self._quiet_s + 0.0005 * resources, _LAST_QUIET_S)
        self.began_at, self.check_at = now, math.inf
        self.progressed(now)
        self.expires_at = now + self._allowed_s

    def ending(self, now: float, linger_s: float) -> None:
        """The last signal has been sent, and is to be repeated for so long."""
        self._allowed_s = linger_s
        self.closed(now)

    def progressed(self, now: float) -> None:
        """An awaited message has come, so the next repeat is put off."""
        self._repeat_s = self._quiet_s
        self.repeat_at = now + self._repeat_s

    def repeated(self, now: float) -> None:
        self._repeat_s = max(min(2 * self._repeat_s, _LAST_REPEAT_S), self._quiet_s)
        self.repeat_at = now + self._repeat_s

    def extend(self, now: float, extra_s: float = 0) -> None:
        """Start the wait again, because the delay was not the fault of those we wait for.

        A long timed slot is not started again, since its leases would not be. It only stays open
        for long enough to be answered.
        """
        wait_s = self._allowed_s if self.waits_cost_time else min(self._allowed_s, _TO_ANSWER_S)
        self.began_at = now + extra_s
        self.expires_at = max(self.expires_at, now + extra_s + wait_s)


class BlindPace(Pace):
    """Accesses by token are held back on purpose, so their slot must not be cut short by much."""

    _LEAST_SHARE = 0.8
    _MAX_LAG_S = 0.0

    def __init__(self, deadline_s: float, slot_s: float) -> None:
        super().__init__(deadline_s, slot_s)
        self.waits_cost_time = True
        self._allowed_s = BY_NAME_S
        self._check_s = slot_s / _CHECKS_PER_SLOT

    def opened(self, now: float, members: int, signal: Signal) -> None:
        super().opened(now, members, signal)
        self.check_at = now + self._check_s

    def reconnected(self, now: float) -> None:
        """The first agents to be back are known by their joins, so they must not access alone."""
        self.silent_until = now + _RECONNECTION_S

    def check_for_a_stall(self, now: float) -> None:
        """If this check comes late, the clock was held up, and the slot is stretched by as much."""
        if now < self.check_at:
            return
        if now - self.check_at > self._check_s / 2:
            stretched = max(self.expires_at, self.check_at) + now - self.check_at
            latest = self.began_at + _MAX_STRETCH * self._slot_s
            self.expires_at = max(self.expires_at, min(stretched, latest))
        self.check_at = now + self._check_s
