"""A run on a broker."""

import asyncio
import math
import re
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ca3nony.broker.driver import Driver
from ca3nony.broker.endpoint import Endpoint
from ca3nony.protocol import wire
from ca3nony.protocol.limits import NAME_PATTERN
from ca3nony.protocol.messages import Heartbeat
from ca3nony.protocol.role import Role, new_id
from ca3nony.results.views.run_view import RunView
from ca3nony.watch.source import Headline, Source
from ca3nony.watch.watcher import Watcher

# The clock sends a heartbeat every second, and counts as lost after this long without a message.
_LOST_S = 3.0
_SAMPLE_S = 0.1
_MOST_NAMED = 4


class _RunFinder(Role):
    """Hears the heartbeats of all runs, and passes each on with its run's name and the time."""

    kind = "observer"

    def __init__(self, name: str, heard: Callable[[str, Heartbeat, float], None]) -> None:
        super().__init__(name, new_id())
        self.subscriptions = frozenset({"heartbeat"})
        self._heard = heard

    def feed(self, topic: str, payload: bytes, now: float) -> None:
        run_name = topic.split("/")[-2]  # The topic ends in RUN/heartbeat.
        with suppress(wire.Undecodable):
            heartbeat = wire.decode("heartbeat", payload)
            if isinstance(heartbeat, Heartbeat) and re.fullmatch(NAME_PATTERN, run_name):
                self._heard(run_name, heartbeat, now)


class Live(Source):
    """Follows the named run, or else whichever is playing, until that one ends or falls silent."""

    def __init__(self, endpoint: Endpoint, run_name: str | None, name: str) -> None:
        self._endpoint = endpoint
        self._run_name = run_name
        self._watcher = Watcher(name)
        first_role = self._watcher if run_name else _RunFinder(name, self._consider)
        self._driver = Driver(first_role, endpoint, run_name or "+")
        self._following: asyncio.Task[None] | None = None  # It serves a watcher that was chosen.
        self._chosen_at = -math.inf
        self._ended_runs: deque[str | None] = deque(maxlen=64)  # Their clocks may linger.
        # Each sample is a time, and the slot that the run had reached by then.
        self._rate_samples: deque[tuple[float, int]] = deque(maxlen=20)

    def view(self, slot: int | None = None) -> RunView | None:
        if (view := self._watcher.view) and self._hears_the_clock:
            view.unix_time = time.time()
        return view

    def status(self) -> dict[str, Any]:
        return {
            "run": self._run_name,
            "broker": self._driver.connected,
            "clock": self._hears_the_clock,
            "waiting": self._watcher.waiting,
            "joined": self._watcher.joined,
            "rate": self._slots_per_second(),
        }

    def headline(self, view: RunView | None) -> Headline:
        if view and view.is_over:
            return Headline("The run has ended")
        if not self._driver.connected:
            return Headline("The broker is lost; trying again", trouble=True)
        if self._watcher.is_unreadable and self._hears_the_clock:
            return Headline("A run is playing, but its clock's snapshot cannot be read", True)
        if view is None:
            return Headline("Waiting for a run")
        if self._hears_the_clock:
            return self._headline_of_the_game(view)
        if self._watcher.has_heard_the_end:
            return Headline("The run has ended, but these figures lack its last slots", True)
        lost = "The observer of the peers" if view.scenario.peers else "The clock"
        return Headline(f"{lost} is lost; waiting for it", trouble=True)

    def _headline_of_the_game(self, view: RunView) -> Headline:
        signal, watcher, scenario = view.signal, self._watcher, view.scenario
        if watcher.is_catching_up:
            return Headline("Catching up")
        if signal is None:
            return Headline(f"Waiting for {'the peers' if scenario.peers else 'everyone to join'}")
        if watcher.waiting:
            return Headline(f"Waiting for {', '.join(watcher.waiting)}", trouble=True)
        down = [outcome.resource for outcome in signal.outcomes if outcome.state == "down"]
        if down and not scenario.peers:
            names = ", ".join(map(view.ledger.rules.name_of, down[:_MOST_NAMED]))
            more = f" and {len(down) - _MOST_NAMED:,} more" if len(down) > _MOST_NAMED else ""
            return Headline(f"No authority for resource {names}{more}", trouble=True)
        still_s = time.monotonic() - watcher.slot_began_at
        if still_s > _LOST_S + scenario.slot + scenario.hold:
            return Headline("The game is standing still", trouble=True)
        return Headline("Live")

    @property
    def _hears_the_clock(self) -> bool:
        return time.monotonic() - self._watcher.clock_heard_at < _LOST_S

    def _slots_per_second(self) -> float:
        if not self._rate_samples:
            return 0
        first_at, first_slot = self._rate_samples[0]
        last_at, last_slot = self._rate_samples[-1]
        elapsed_s = last_at - first_at
        return max(0, last_slot - first_slot) / elapsed_s if elapsed_s else 0

    async def follow(self) -> None:
        serving = asyncio.create_task(self._driver.serve())
        try:
            while not (ended := [it for it in (serving, self._following) if it and it.done()]):
                await asyncio.sleep(_SAMPLE_S)
                if self._watcher.view:
                    self._rate_samples.append((time.monotonic(), self._watcher.next_slot))
            ended[0].result()
        finally:
            for task in filter(None, (serving, self._following)):
                task.cancel()

    def _consider(self, run_name: str, heartbeat: Heartbeat, now: float) -> None:
        """Turn to a run at its first heartbeat, since a short game is over within a second."""
        watcher = self._watcher
        is_silent = now > max(watcher.clock_heard_at, self._chosen_at) + _LOST_S
        is_another = run_name != self._run_name and heartbeat.run not in self._ended_runs
        if not (is_another and (is_silent or watcher.has_heard_the_end)):
            return
        if watcher.has_heard_the_end:
            self._ended_runs.append(watcher.run)
        if self._following:
            self._following.cancel()
        self._run_name, self._chosen_at, self._watcher = run_name, now, Watcher(watcher.name)
        self._rate_samples.clear()
        driver = Driver(self._watcher, self._endpoint, run_name)
        self._following = asyncio.create_task(driver.serve())
