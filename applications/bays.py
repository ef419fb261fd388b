"""Serves stays on bays in real time. A policy says who is next."""

import heapq
import math
from collections.abc import Callable, Sequence, Set
from itertools import islice
from typing import NamedTuple

from ca3nony.applications.reading.stays import Stay


class Spell(NamedTuple):
    """One stay's unbroken time on one bay, in milliseconds."""

    start: int
    bay: int
    end: int
    stay: int


class Policy:
    """A central queue. With turns that is round robin, and without, first come first served."""

    def choose(self, count: int, waiting: dict[int, int], now: int, new: Set[int]) -> list[int]:
        """Exactly `count` of the stays, of which there are more.

        `waiting` says since when each has waited, the longest first. The `new` have had no turn.
        """
        return [*islice(waiting, count)]


def changes(stays: Sequence[Stay]) -> list[tuple[int, list[int], list[int]]]:
    """Each time at which some leave or come, with both lists."""
    found: dict[int, tuple[list[int], list[int]]] = {}
    for index, stay in enumerate(stays):
        found.setdefault(stay.departure, ([], []))[0].append(index)
        found.setdefault(stay.arrival, ([], []))[1].append(index)
    return [(time, *found[time]) for time in sorted(found)]


class _CarPark:
    def __init__(
        self, stays: Sequence[Stay], bays: int, turn_ms: int | None, policy: Policy
    ) -> None:
        self.spells: list[Spell] = []
        self._stays = stays
        self._turn_ms = turn_ms
        self._policy = policy
        self._free = [*range(bays)]  # A heap.
        self._parked: dict[int, tuple[int, int]] = {}  # Each stay's bay, and since when.
        self._waiting: dict[int, int] = {}
        self._new: set[int] = set()
        self._need_left_ms: dict[
            int, int
        ] = {}  # Of those who give way once full, as of their last turn.
        self._full_at: list[tuple[int, int, int]] = []  # A heap of (when, stay, its turn's start).

    def next_stop(self, now: int) -> float:
        """A turn's end matters only while somebody waits, so quiet spells cost nothing."""
        turn, full_at = self._turn_ms, self._full_at[0][0] if self._full_at else math.inf
        if turn is None or not self._waiting:
            return full_at
        return min(full_at, *(now + turn - (now - t) % turn for _, t in self._parked.values()))

    def step(self, now: int, left: Sequence[int] = (), came: Sequence[int] = ()) -> None:
        while self._full_at and self._full_at[0][0] <= now:
            _, stay, since = heapq.heappop(self._full_at)
            if stay in self._parked and self._parked[stay][1] == since:
                self._vacate(stay, now)
        for stay in left:
            if self._waiting.pop(stay, None) is None and stay in self._parked:
                self._vacate(stay, now)
            self._need_left_ms.pop(stay, None)
            self._new.discard(stay)
        for stay in came:
            if (need := self._stays[stay].need) != 0:
                self._waiting[stay] = now
                self._new.add(stay)
            if need and self._turn_ms:
                self._need_left_ms[stay] = need
        if self._waiting:
            self._hand_out(now)

    def _hand_out(self, now: int) -> None:
        turn, chosen = self._turn_ms, [*islice(self._waiting, len(self._free) + 1)]
        if len(chosen) > len(self._free):
            # Whoever has been parked longest goes to the very back.
            parked = reversed(self._parked.items()) if turn else ()
            ending = [stay for stay, (_, since) in parked if turn and (now - since) % turn == 0]
            if not (count := len(self._free) + len(ending)):
                return
            chosen = self._policy.choose(
                count, self._waiting | dict.fromkeys(ending, now), now, self._new
            )
            for stay in ending:
                if stay in chosen:  # Bays are alike, so it stays where it is.
                    chosen.remove(stay)
                else:
                    self._vacate(stay, now)
                    self._waiting[stay] = now
        for stay in chosen:
            del self._waiting[stay]
            self._new.discard(stay)
            self._parked[stay] = heapq.heappop(self._free), now
            if stay in self._need_left_ms:
                heapq.heappush(self._full_at, (now + self._need_left_ms[stay], stay, now))

    def _vacate(self, stay: int, now: int) -> None:
        bay, since = self._parked.pop(stay)
        heapq.heappush(self._free, bay)
        self.spells.append(Spell(since, bay, now, stay))
        if stay in self._need_left_ms:
            self._need_left_ms[stay] -= now - since


def serve(
    stays: Sequence[Stay],
    bays: int,
    turn_ms: int | None,
    policy: Policy,
    on_progress: Callable[[int], None] = lambda _: None,
) -> list[Spell]:
    """With turns, a vehicle that is full gives way. With none, it keeps its bay until it leaves."""
    car_park, now, arrived = _CarPark(stays, bays, turn_ms, policy), 0, 0
    for time, left, came in changes(stays):
        while (stop := car_park.next_stop(now)) < time:
            car_park.step(now := int(stop))
        car_park.step(now := time, left, came)
        on_progress(arrived := arrived + len(came))
    return sorted(car_park.spells)


def unhindered(stays: Sequence[Stay]) -> list[Spell]:
    """What `serve` gives, and far sooner, if each has a bay for all its stay."""
    spells, free, parked = [], list[int](), list[tuple[int, int]]()
    for index, stay in enumerate(stays):
        while parked and parked[0][0] <= stay.arrival:
            heapq.heappush(free, heapq.heappop(parked)[1])
        bay = heapq.heappop(free) if free else len(parked)
        heapq.heappush(parked, (stay.departure, bay))
        spells.append(Spell(stay.arrival, bay, stay.departure, index))
    return spells
