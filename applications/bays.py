"""Serves stays on bays in real time, and measures how that went. A policy says who is next."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice
from statistics import quantiles
from typing import NamedTuple

from ca3nony.applications.reading.stays import Stay
from ca3nony.results.metrics import jain


class Spell(NamedTuple):
    """One stay's unbroken time on one bay, in milliseconds."""

    start: int
    bay: int
    end: int
    stay: int


class Policy:
    """A central queue. With turns that is round robin, and without, first come first served."""

    def changed(self, left: Sequence[int], came: Sequence[int]) -> None:
        """The set of vehicles has changed."""

    def choose(self, bays: Sequence[int], waiting: dict[int, int], now: int) -> dict[int, int]:
        """Give out these bays, leaving none idle while a stay waits. Returns each stay's bay.

        `waiting` says since when each stay has waited, the longest first.
        """
        return dict(zip(islice(waiting, len(bays)), bays, strict=False))


def changes(stays: Sequence[Stay]) -> list[tuple[int, list[int], list[int]]]:
    """Each time at which some leave or come, with both lists."""
    found: dict[int, tuple[list[int], list[int]]] = {}
    for index, stay in enumerate(stays):
        found.setdefault(stay.departure, ([], []))[0].append(index)
        found.setdefault(stay.arrival, ([], []))[1].append(index)
    return [(time, *found[time]) for time in sorted(found)]


class _Lot:
    def __init__(self, bays: int, turn_ms: int | None, policy: Policy) -> None:
        self.spells: list[Spell] = []
        self._turn_ms = turn_ms
        self._policy = policy
        self._free = set(range(bays))
        self._parked: dict[int, tuple[int, int]] = {}  # Each stay's bay, and since when.
        self._waiting: dict[int, int] = {}

    def next_turn_end(self, now: int) -> float:
        """A turn's end matters only while somebody waits, so quiet spells cost nothing."""
        turn = self._turn_ms
        if turn is None or not self._waiting:
            return math.inf
        return min(now + turn - (now - since) % turn for _, since in self._parked.values())

    def change(self, now: int, left: Sequence[int], came: Sequence[int]) -> None:
        for stay in left:
            if self._waiting.pop(stay, None) is None:
                self._vacate(stay, now)
        self._waiting |= dict.fromkeys(came, now)
        self._policy.changed(left, came)

    def hand_out(self, now: int) -> None:
        turn, ending = self._turn_ms, []
        if turn is not None and len(self._waiting) > len(self._free):
            # Whoever has been parked longest goes to the very back.
            ending = [
                s for s, (_, since) in reversed(self._parked.items()) if (now - since) % turn == 0
            ]
        bays = sorted([*self._free, *(self._parked[stay][0] for stay in ending)])
        if not bays or not self._waiting:
            return
        chosen = self._policy.choose(bays, self._waiting | dict.fromkeys(ending, now), now)
        for stay in ending:
            # Bays are alike, so a vehicle with another turn stays where it is.
            if chosen.pop(stay, None) is None:
                self._vacate(stay, now)
                self._waiting[stay] = now
        for stay, bay in chosen.items():
            del self._waiting[stay]
            self._parked[stay] = (bay := bay if bay in self._free else min(self._free)), now
            self._free.remove(bay)

    def _vacate(self, stay: int, now: int) -> None:
        bay, since = self._parked.pop(stay)
        self._free.add(bay)
        self.spells.append(Spell(since, bay, now, stay))


def serve(
    stays: Sequence[Stay],
    bays: int,
    turn_ms: int | None,
    policy: Policy,
    on_progress: Callable[[int], None] = lambda _: None,
) -> list[Spell]:
    lot, now, arrived = _Lot(bays, turn_ms, policy), 0, 0
    for time, left, came in changes(stays):
        while (end := lot.next_turn_end(now)) < time:
            lot.hand_out(now := int(end))
        lot.change(now := time, left, came)
        lot.hand_out(now)
        on_progress(arrived := arrived + len(came))
    return sorted(lot.spells)


@dataclass
class Service:
    served: float
    """The share of stays that had any time on a bay."""
    wait_median_minutes: float
    """For a first turn, among those."""
    wait_p95_minutes: float
    utilization: float
    """From the first arrival to the last departure."""
    jain: float
    """Of each stay's time served over its time present."""


def measure(stays: Sequence[Stay], spells: Sequence[Spell], bays: int) -> Service:
    served = [0] * len(stays)
    waits: dict[int, float] = {}
    for spell in spells:
        served[spell.stay] += spell.end - spell.start
        waits.setdefault(spell.stay, (spell.start - stays[spell.stay].arrival) / 60_000)
    cuts = quantiles([*waits.values()] * (1 + (len(waits) == 1)), n=20, method="inclusive")
    span = max(stay.departure for stay in stays) - stays[0].arrival
    shares = [
        time / (stay.departure - stay.arrival) for time, stay in zip(served, stays, strict=True)
    ]
    return Service(
        len(waits) / len(stays), cuts[9], cuts[18], sum(served) / (bays * span), jain(shares)
    )
