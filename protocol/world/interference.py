"""Whether a lone access fails. Loss, bursts and a trace add up."""

import itertools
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
        """Its start and its length. The last sample holds for as long as a typical one."""
        times = sorted({time for samples in self.busy.values() for time, _ in samples})
        gaps = sorted(b - a for a, b in itertools.pairwise(times)) or [1.0]
        return times[0], times[-1] - times[0] + gaps[len(gaps) // 2]


class Interference:
    """Bursts are Gilbert and Elliott's: a channel is good or bad, and nothing passes a bad one.

    A trace is stretched over the slots from `first` to `slots`, and its end plays before those.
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
        self._seed, self._loss, self._first, self._slots = seed, loss, first, slots
        self._burst_share, length = bursts
        self.ends, self.begins = (
            1 / length,
            1 / length * (self._burst_share / (1 - self._burst_share)),
        )
        """The chances, in each slot, that a bad spell does so."""
        self._last_states: dict[int, tuple[int, bool]] = {}  # A slot and its state, by resource.
        self._samples = [*trace.busy.values()] if trace else []
        self._start_s, self._span_s = trace.span() if trace else (0.0, 0.0)

    def jams(self, slot: int, resource: int) -> bool:
        if self._burst_share and self.bad(slot, resource):
            return True
        clear = (1 - self._loss) * (1 - self.busy(slot, resource))
        return clear < 1 and Draw(seat_key(self._seed, resource), slot, LOSS).chance(1 - clear)

    def busy(self, slot: int, resource: int) -> float:
        if not self._samples:
            return 0
        samples = self._samples[resource]
        return samples[max(0, bisect_right(samples, (self.time_of(slot), 2)) - 1)][1]

    def time_of(self, slot: Any) -> Any:
        """In the trace, for a slot or for an array of them."""
        measured = self._slots - self._first
        return self._start_s + self._span_s * ((slot - self._first) % measured + 0.5) / measured

    def bad(self, slot: int, resource: int) -> bool:
        """It looks back only until a draw that gives one state whatever the state before."""
        key, flips = seat_key(self._seed, resource), False
        known_at, state = self._last_states.get(resource, (slot + 1, False))
        if known_at > slot:
            known_at, state = -1, Draw(key, self._slots, BURST).chance(self._burst_share)
        for earlier in range(slot, known_at, -1):
            draw = Draw(key, earlier, BURST).uniform()
            if (draw < self.ends) != (draw < self.begins):
                state = draw < self.begins
                break
            flips ^= draw < self.ends
        self._last_states[resource] = slot, state != flips
        return state != flips
