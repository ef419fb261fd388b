"""A stored run, which can be shown at any slot."""

import asyncio
import io
import pickle
import zlib
from bisect import bisect_right
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from ca3nony.protocol.errors import InputError
from ca3nony.protocol.messages import Signal
from ca3nony.results.stored import open_run
from ca3nony.results.views.run_view import RunView
from ca3nony.watch.source import Headline, Source

_KEYFRAME_SLOTS = 250
# A farewell waits this long for a page to ask, and then this long for any other tab.
_FIRST_PAGE_S, _OTHER_PAGES_S = 5.0, 0.7


class Replay(Source):
    """A stored run, held in memory in compressed segments.

    Each segment holds a keyframe, which is a pickled view, and the next `_KEYFRAME_SLOTS` signals.
    """

    def __init__(self, path: Path, *, opens_at_end: bool = False) -> None:
        self._name = path.resolve().name
        self._opens_at_end = opens_at_end
        self._first_slots: list[int] = []
        self._segments: list[bytes] = []
        self._segment = lru_cache(maxsize=2)(
            lambda index: pickle.loads(zlib.decompress(self._segments[index]))
        )
        with open_run(path) as run:
            view = RunView.of(run)
            # These can be large, and never change, so the keyframes share them.
            self._shared = view.scenario, view.holders, view.tally.preferences
            keyframe, signals = self._freeze(view), []
            for step in run.steps:
                view.add(step.signal)
                signals.append(step.signal)
                if len(signals) == _KEYFRAME_SLOTS:
                    self._store_segment(keyframe, signals)
                    keyframe, signals = self._freeze(view), []
            self._store_segment(keyframe, signals)
        if view.signal is None or not self._segments:
            raise InputError(f"{path} holds no whole slot, so there is nothing to show")
        self._last_slot = view.signal.slot
        self._summary = run.summary

    def view(self, slot: int | None = None) -> RunView | None:
        slot = self._last_slot if slot is None else max(slot, self._first_slots[0])
        keyframe, signals = self._segment(bisect_right(self._first_slots, slot) - 1)
        view = self._thaw(keyframe)
        for signal in signals:
            if signal.slot <= slot:
                view.add(signal)
        if slot >= self._last_slot:
            view.conclude(self._summary)
        return view

    def status(self) -> dict[str, Any]:
        return {
            "run": self._name,
            "replay": [self._first_slots[0], self._last_slot],
            "opens_at": self._last_slot if self._opens_at_end else self._first_slots[0],
            "rate": self._summary.slots_per_second if self._summary else 0,
        }

    def headline(self, view: RunView | None) -> Headline:
        if view is None or view.tally.totals.slots < self._last_slot:
            return Headline("Replay")
        return _headline_at_the_end(view)

    async def follow(self) -> None:
        await asyncio.Future()

    def _store_segment(self, keyframe: bytes, signals: list[Signal]) -> None:
        if signals:
            self._first_slots.append(signals[0].slot)
            self._segments.append(zlib.compress(pickle.dumps((keyframe, signals)), 1))

    def _freeze(self, view: RunView) -> bytes:
        index_by_id = {id(part): index for index, part in enumerate(self._shared) if part}

        class Pickler(pickle.Pickler):
            def persistent_id(self, part: object) -> int | None:
                return index_by_id.get(id(part))

        Pickler(file := io.BytesIO()).dump(view)
        return file.getvalue()

    def _thaw(self, keyframe: bytes) -> RunView:
        shared = self._shared

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, index: int) -> object:
                return shared[index]

        view: RunView = Unpickler(io.BytesIO(keyframe)).load()
        return view


class Farewell(Source):
    """Gives the pages that are open a run's last figures, and tells them to ask no more."""

    def __init__(self, path: Path) -> None:
        self._name = path.resolve().name
        self._view = RunView.at_the_end_of(path)
        self._was_shown = asyncio.Event()

    def view(self, slot: int | None = None) -> RunView | None:
        self._was_shown.set()
        return self._view

    def status(self) -> dict[str, Any]:
        return {"run": self._name, "rate": self._view.summary().slots_per_second, "farewell": True}

    def headline(self, view: RunView | None) -> Headline:
        return _headline_at_the_end(self._view)

    async def follow(self) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._was_shown.wait(), _FIRST_PAGE_S)
            await asyncio.sleep(_OTHER_PAGES_S)


def _headline_at_the_end(view: RunView) -> Headline:
    if view.tally.totals.ended:
        return Headline("The run has ended")
    return Headline("The run was stopped" if view.is_over else "Nothing later is stored")
