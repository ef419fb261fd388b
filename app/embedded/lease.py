"""A lease as a program sees it, with a timer that a suspended host cannot fool."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Callable
from datetime import UTC, datetime

from ca3nony.agents.leases import LeaseRecord
from ca3nony.embedded.asyncio_tools import Stream

# The event loop's timers stand still while the host is suspended, so a lease looks this often.
_LOOK_EVERY_S = 0.25
# Timers differ by this much just from being read one after another.
_JITTER_S = 0.001


class SuspensionMeter:
    """Measures for how long `time.monotonic()` has stood still since the meter was made.

    The wall clock goes on while a host is suspended, but it can also be set back. The boot clock
    cannot, but only Linux has it. So the one that shows more is believed.
    """

    def __init__(self) -> None:
        self._leads_s = _leads_s()

    @property
    def suspended_s(self) -> float:
        gained_s = max(now - then for now, then in zip(_leads_s(), self._leads_s, strict=True))
        return gained_s if gained_s > _JITTER_S else 0.0


def _leads_s() -> list[float]:
    """How far the other timers are ahead of the monotonic one."""
    times = [time.time()]
    if (boot_clock := getattr(time, "CLOCK_BOOTTIME", None)) is not None:
        times.append(time.clock_gettime(boot_clock))
    monotonic = time.monotonic()
    return [other - monotonic for other in times]


class Lease:
    """The sole right to a resource, for as long as it is `live`."""

    def __init__(
        self, record: LeaseRecord, meter: SuspensionMeter, give_back: Callable[[], None]
    ) -> None:
        """The `meter` must have been made before the lease was asked for."""
        assert record.resource is not None and record.ends_at is not None
        self._record, self._meter, self._give_back = record, meter, give_back
        self._ends_at = record.ends_at  # In rounds, a renewal moves it.
        self._changed = asyncio.Event()
        self._ended = asyncio.Event()
        self._timer: asyncio.TimerHandle | None = None
        self.resource = record.resource
        self.resource_name = record.resource_name
        self.slot = record.slot
        """The slot during which it runs, which is the one after the success."""
        # A peer has no clock to give it these two, and a clock of an earlier release gives neither.
        self.fence = record.fence or time.time_ns() // 1_000
        """A number that grows with each new holder, so that a store can refuse a stale one."""
        self.not_after = self._in_utc()
        """Its end, for a device with a clock of its own. None if there is no deadline."""
        self._watch_the_time()

    def __repr__(self) -> str:
        return f"<Lease on {self.resource_name!r} in slot {self.slot}>"

    @property
    def ends_at(self) -> float:
        """By `time.monotonic()`. It ends then at the latest."""
        if self._ended.is_set():
            return self._ends_at
        return self._ends_at - self._meter.suspended_s

    @property
    def live(self) -> bool:
        """Whether it still holds. This reads the time, so it is right even after a freeze."""
        return not self._ended.is_set() and time.monotonic() < self.ends_at

    async def ended(self) -> None:
        """Wait until the lease is over."""
        await self._ended.wait()

    def terms(self) -> AsyncIterator[datetime | None]:
        """Its `not_after`: at once, and whenever that moves, as at a renewal, until it ends.

        If it then ends early, the resource stays yours until you release it or that time has come,
        so that you can stop your device first.
        """
        told_end = None

        async def fetch() -> datetime | None:
            nonlocal told_end
            while self.live and told_end == self._ends_at:
                self._changed.clear()
                await self._changed.wait()
            if not self.live:
                raise StopAsyncIteration
            told_end = self._ends_at
            self._record.device_until = max(self._record.device_until, told_end)
            return self.not_after

        return Stream(asyncio.get_running_loop(), fetch)

    def release(self) -> None:
        """End the lease now, and give the resource back. It does nothing once that is done."""
        self._record.device_until = -math.inf
        self._give_back()

    def _in_utc(self) -> datetime | None:
        unix_time = self._record.not_after or time.time() + self.ends_at - time.monotonic()
        return datetime.fromtimestamp(unix_time, UTC) if unix_time < math.inf else None

    def _follow_the_record(self) -> None:
        if self._record.ends_at is not None and self._record.ends_at != self._ends_at:
            self._ends_at = self._record.ends_at
            self.not_after = self._in_utc()
            self._changed.set()

    def _end(self) -> None:
        self._ends_at = min(self.ends_at, time.monotonic())
        self._ended.set()
        self._changed.set()
        if self._timer:
            self._timer.cancel()

    def _watch_the_time(self) -> None:
        """The lease has a timer of its own, as the role gets no ticks while the broker is away."""
        wait_s = min(self.ends_at - time.monotonic(), _LOOK_EVERY_S)
        self._timer = asyncio.get_running_loop().call_later(wait_s, self._release_if_over)

    def _release_if_over(self) -> None:
        if self.live:
            self._watch_the_time()
        else:
            self._give_back()
