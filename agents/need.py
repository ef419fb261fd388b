"""How much time on a resource an agent still needs, and by when."""

import math


class Need:
    """By default it is all that the agent can get, in no hurry. Times are by the role's timer."""

    def __init__(self) -> None:
        self.by = math.inf
        self._seconds = math.inf
        self._running_since: float | None = None  # It counts down while a lease runs.

    def set(self, seconds: float, by: float, now: float) -> None:
        self._seconds, self.by = seconds, by
        if self._running_since is not None:
            self._running_since = now

    def left_s(self, now: float) -> float:
        used_s = 0 if self._running_since is None else now - self._running_since
        return max(0.0, self._seconds - used_s)

    def time_left_s(self, now: float) -> float:
        return max(0.0, self.by - now)

    @property
    def met_at(self) -> float:
        """When the lease that is running will have met it."""
        assert self._running_since is not None
        return self._running_since + self._seconds

    @property
    def is_met(self) -> bool:
        """This holds only while no lease runs."""
        return self._seconds <= 0

    def lease_began(self, now: float) -> None:
        self._running_since = now

    def lease_ended(self, at: float) -> None:
        self._seconds = 0 if at >= self.met_at else self.left_s(max(at, self._running_since or at))
        self._running_since = None
