"""Decides whether a lone access fails, through loss, bursts or a measured trace."""

import itertools
import math
from bisect import bisect_right
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from ca3nony.protocol.draws import BURST, LOSS, Draw, seat_key
from ca3nony.protocol.settings import Settings

Share = Annotated[float, Field(ge=0, le=1)]


class Trace(Settings):
    """Measured interference: for each channel, samples of (seconds, busy share) in order."""

    busy: dict[str, Annotated[list[tuple[float, Share]], Field(min_length=1)]] = Field(min_length=1)

    @model_validator(mode="after")
    def _check_time_order(self) -> Self:
        if any(samples != sorted(samples) for samples in self.busy.values()):
            raise ValueError("a trace's samples should be in order of time")
        return self

    def span(self) -> tuple[float, float]:
        """The trace's start and length in seconds. The last sample lasts for the median gap."""
        times = sorted({time for samples in self.busy.values() for time, _ in samples})
        gaps = sorted(b - a for a, b in itertools.pairwise(times)) or [1.0]
        return times[0], times[-1] - times[0] + gaps[len(gaps) // 2]


class Interference:
    """The interference on each resource in each slot, as a function of the seed.

    Bursts follow the Gilbert-Elliott model: a channel is good or bad, and nothing passes a bad one.
    `bursts` is the share of time that is bad, and the mean slots of a bad spell.

    A trace is stretched over the slots from `first` to `slots`. Earlier slots replay its end.
    """

    def __init__(
        self,
        seed: int,
        loss: float,
        bursts: tuple[float, float],
        trace: Trace | None,
        first: int,
        slots: int,
    ) -> None:
        self._seed = seed
        self._loss = loss
        self._first = first
        self._slots = slots
        self._burst_share, burst_length = bursts
        self.ends = 1 / burst_length
        """The chance, in each slot, that a bad spell ends."""
        self.begins = self.ends * (self._burst_share / (1 - self._burst_share))
        """The chance, in each slot, that a bad spell begins."""
        # For each resource, the slot that `bad` was last asked about, and the answer.
        self._last_states: dict[int, tuple[int, bool]] = {}
        self._samples = [*trace.busy.values()] if trace else []
        self._start_s, self._span_s = trace.span() if trace else (0.0, 0.0)

    def jams(self, slot: int, resource: int) -> bool:
        """Whether a lone access to the resource fails in this slot."""
        if self._burst_share and self.bad(slot, resource):
            return True
        clear = (1 - self._loss) * (1 - self.busy(slot, resource))
        return clear < 1 and Draw(seat_key(self._seed, resource), slot, LOSS).chance(1 - clear)

    def busy(self, slot: int, resource: int) -> float:
        """The share of time in which the trace has the resource busy. It is 0 with no trace."""
        if not self._samples:
            return 0
        samples = self._samples[resource]
        # A share is at most 1, so this key sorts after every sample of the same time.
        started = bisect_right(samples, (self.time_of(slot), math.inf))
        _, share = samples[max(0, started - 1)]
        return share

    def time_of(self, slot: Any) -> Any:
        """The time in the trace at the middle of a slot, or of each slot in an array."""
        measured = self._slots - self._first
        return self._start_s + self._span_s * ((slot - self._first) % measured + 0.5) / measured

    def bad(self, slot: int, resource: int) -> bool:
        """Whether the resource is in a burst in this slot.

        Each slot has one draw. A draw below just one of `ends` and `begins` sets the state whatever
        it was, a draw below both flips it, and any other keeps it. So the search goes back only to
        the last draw that set the state, or to a slot whose state is known.
        """
        key = seat_key(self._seed, resource)
        flipped = False
        known_at, state = self._last_states.get(resource, (slot + 1, False))
        if known_at > slot:
            known_at, state = -1, Draw(key, self._slots, BURST).chance(self._burst_share)
        for earlier in range(slot, known_at, -1):
            draw = Draw(key, earlier, BURST).uniform()
            if (draw < self.ends) != (draw < self.begins):
                state = draw < self.begins
                break
            if draw < self.ends:
                flipped = not flipped
        if flipped:
            state = not state
        self._last_states[resource] = slot, state
        return state
