"""Where the page's view comes from: a broker, or a stored run."""

import asyncio
import math
import pickle
import re
import time
import zlib
from bisect import bisect_right
from collections import deque
from functools import lru_cache
from pathlib import Path
from typing import Any

from ca3nony.authority.clock.journal.records import Details
from ca3nony.broker.driver import Driver
from ca3nony.broker.endpoint import Endpoint
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.limits import NAME_PATTERN
from ca3nony.protocol.messages import Heartbeat, Message, Signal, Snapshot
from ca3nony.protocol.parts import decompress
from ca3nony.protocol.role import Role, new_id
from ca3nony.results.listening.observer import Observer
from ca3nony.results.stored import open_run
from ca3nony.results.views.run_view import RunView

# The clock sends a heartbeat every second, and counts as lost after this long without a message.
_LOST_S = 3.0
# Up to this many slots × agents, a new observer fetches the run's past, to show the learning too.
_REPLAYED_AGENT_SLOTS = 200_000
_KEYFRAME_SLOTS = 250


class Source:
    """A run, as the page's server sees it."""

    def view(self, slot: int | None = None) -> RunView | None:
        """The run at `slot`, or at its latest. A live run has only its latest, or none yet."""
        raise NotImplementedError

    def status(self) -> dict[str, Any]:
        """The part of a frame that describes the source: the run's name, its rate, and so on."""
        raise NotImplementedError

    async def follow(self) -> None:
        """Keep the view up to date, until cancelled."""
        await asyncio.Future()


class _Watcher(Observer):
    """An observer that keeps a `RunView` of the run that it follows."""

    max_gap_slots = 2_000

    def __init__(self, name: str) -> None:
        super().__init__(name, new_id())
        self.view: RunView | None = None
        self.waiting: tuple[str, ...] = ()
        self._viewed_run = ""
        self._lacks_names = False  # Whether agents have joined since the last snapshot.
        self._named_before = 0  # The view has the names of agents that joined before this slot.

    def receive(self, message: Message, now: float) -> None:
        super().receive(message, now)
        if isinstance(message, Heartbeat) and message.run == self.run:
            self.waiting = message.waiting
        if self._lacks_names:
            self.refresh(now)

    def begin(self, snapshot: Snapshot, now: float) -> None:
        try:
            details = Details.model_validate_json(decompress(snapshot.details))
            if self.view and self._viewed_run == snapshot.run:
                view = self.view
            else:
                view = RunView(details.scenario)
            work = snapshot.books.next_slot * len(snapshot.books.balances)
            if view is not self.view and work <= _REPLAYED_AGENT_SLOTS:
                self.rewind()
            elif snapshot.signal:
                view.resume(snapshot.signal, snapshot.books, details.tally)
        except ValueError:
            self.drop("wrong-shape", snapshot.topic)
            return
        view.agents = details.agents()
        self.view = view
        self._viewed_run = snapshot.run
        self._named_before = snapshot.books.next_slot
        self._lacks_names = False

    def see(self, signal: Signal, now: float) -> None:
        if self.view:
            self.view.add(signal)
            # A seat may have had another holder, so any join after the snapshot needs a new one.
            if signal.joined and signal.slot >= self._named_before:
                self._lacks_names = True


class _RunFinder(Role):
    """Listens to the heartbeats of all runs, and remembers which run it heard last, and when."""

    kind = "observer"

    def __init__(self, name: str) -> None:
        super().__init__(name, new_id())
        self.subscriptions = frozenset({"heartbeat"})
        self.run_name = ""
        self.heard_at = -math.inf

    def feed(self, topic: str, payload: bytes, now: float) -> None:
        run_name = topic.split("/")[-2]  # The topic ends in RUN/heartbeat.
        if re.fullmatch(NAME_PATTERN, run_name):
            self.run_name = run_name
            self.heard_at = now


class Live(Source):
    """A run on a broker.

    With no run named, it follows whichever is playing, and moves on when that one falls silent.
    """

    def __init__(self, endpoint: Endpoint, run_name: str | None, name: str) -> None:
        self._endpoint = endpoint
        self._run_name = run_name
        self._watcher = _Watcher(name)
        self._driver: Driver | None = None
        # Each sample is a time, and the slot that the run had reached by then.
        self._rate_samples: deque[tuple[float, int]] = deque(maxlen=20)

    def view(self, slot: int | None = None) -> RunView | None:
        return self._watcher.view

    def status(self) -> dict[str, Any]:
        watcher = self._watcher
        return {
            "run": self._run_name,
            "broker": self._driver is not None and self._driver.connected,
            "clock": time.monotonic() - watcher.clock_heard_at < _LOST_S,
            "waiting": watcher.waiting,
            "rate": self._slots_per_second(),
        }

    def _slots_per_second(self) -> float:
        if not self._rate_samples:
            return 0
        first_at, first_slot = self._rate_samples[0]
        last_at, last_slot = self._rate_samples[-1]
        elapsed_s = last_at - first_at
        return max(0, last_slot - first_slot) / elapsed_s if elapsed_s else 0

    async def follow(self) -> None:
        finder = None if self._run_name else _RunFinder(self._watcher.name)
        self._driver = Driver(finder or self._watcher, self._endpoint, self._run_name or "+")
        # With a finder, the first task is the finder's, and a second one is the current watcher's.
        serving = [asyncio.create_task(self._driver.serve())]
        chosen_at = -math.inf
        try:
            while not (failed := [task for task in serving if task.done()]):
                await asyncio.sleep(0.1)
                now = time.monotonic()
                watcher = self._watcher
                if watcher.view:
                    self._rate_samples.append((now, watcher.next_slot))
                lost_at = max(watcher.clock_heard_at, chosen_at) + _LOST_S
                if finder and finder.run_name != self._run_name and finder.heard_at > lost_at:
                    for task in serving[1:]:
                        task.cancel()
                    chosen_at = now
                    self._run_name = finder.run_name
                    self._watcher = _Watcher(watcher.name)
                    self._rate_samples.clear()
                    driver = Driver(self._watcher, self._endpoint, finder.run_name)
                    serving[1:] = [asyncio.create_task(driver.serve())]
            failed[0].result()
        finally:
            for task in serving:
                task.cancel()


class Replay(Source):
    """A stored run, which can be shown at any slot.

    The run is kept in compressed segments. Each holds a keyframe, which is a pickled view, and the
    next `_KEYFRAME_SLOTS` signals.
    """

    def __init__(self, path: Path) -> None:
        self._name = path.resolve().name
        self._first_slots: list[int] = []
        self._segments: list[bytes] = []
        self._segment = lru_cache(maxsize=2)(
            lambda index: pickle.loads(zlib.decompress(self._segments[index]))
        )
        with open_run(path) as run:
            view = RunView.of(run)
            keyframe, signals = pickle.dumps(view), []
            for step in run.steps:
                view.add(step.signal)
                signals.append(step.signal)
                if len(signals) == _KEYFRAME_SLOTS:
                    self._store_segment(keyframe, signals)
                    keyframe, signals = pickle.dumps(view), []
            self._store_segment(keyframe, signals)
        if view.signal is None or not self._segments:
            raise InputError(f"{path} holds no whole slot, so there is nothing to show")
        self._last_slot = view.signal.slot
        self._rate = run.summary.slots_per_second if run.summary else 0

    def _store_segment(self, keyframe: bytes, signals: list[Signal]) -> None:
        if signals:
            self._first_slots.append(signals[0].slot)
            self._segments.append(zlib.compress(pickle.dumps((keyframe, signals)), 1))

    def view(self, slot: int | None = None) -> RunView | None:
        slot = self._last_slot if slot is None else max(slot, self._first_slots[0])
        keyframe, signals = self._segment(bisect_right(self._first_slots, slot) - 1)
        view: RunView = pickle.loads(keyframe)
        for signal in signals:
            if signal.slot <= slot:
                view.add(signal)
        return view

    def status(self) -> dict[str, Any]:
        return {
            "run": self._name,
            "replay": [self._first_slots[0], self._last_slot],
            "rate": self._rate,
        }
