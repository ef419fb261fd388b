"""A discrete-event simulation of a car park, in which a policy picks who gets a bay next.

A stay is one vehicle's visit, and is identified by its index in the list of stays. A vehicle is
full once it has had the time on a bay that it needs. All times are in milliseconds.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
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
    """Picks who gets the bays next. This base class is a central queue.

    With turns the queue is round robin, and without them it is first come, first served.
    """

    in_rounds = False
    """Whether all turns end together, at the multiples of their length. Otherwise each vehicle's
    are counted from when it parked."""

    def choose(self, count: int, waiting: Collection[int], park: "CarPark") -> list[int]:
        """Pick exactly `count` of the waiting stays, which come with the longest wait first.

        More than `count` are always waiting. Those whose turn has just ended are the last.
        """
        return [*islice(waiting, count)]


class LeastLaxityFirst(Policy):
    """A central planner that knows every need and departure, and serves the least slack first."""

    def choose(self, count: int, waiting: Collection[int], park: "CarPark") -> list[int]:
        def must_start_by(stay: int) -> int:
            return park.stays[stay].departure - park.need_left_ms(stay)

        return heapq.nsmallest(count, waiting, key=must_start_by)


def changes(stays: Sequence[Stay]) -> list[tuple[int, list[int], list[int]]]:
    """Each time at which vehicles leave or arrive, in order, as (time, departures, arrivals)."""
    departures: defaultdict[int, list[int]] = defaultdict(list)
    arrivals: defaultdict[int, list[int]] = defaultdict(list)
    for index, stay in enumerate(stays):
        departures[stay.departure].append(index)
        arrivals[stay.arrival].append(index)
    return [(time, departures[time], arrivals[time]) for time in sorted({*departures, *arrivals})]


class CarPark:
    """Who is parked and who is waiting, as the simulation steps from one event to the next."""

    def __init__(
        self, stays: Sequence[Stay], bays: int, turn_ms: int | None, policy: Policy
    ) -> None:
        self.spells: list[Spell] = []
        self.stays = stays
        self.now = 0
        self._turn_ms = turn_ms
        self._policy = policy
        self._free = [*range(bays)]  # A heap of the free bays.
        # Each parked stay's bay, and the time when it parked there.
        self.parked: dict[int, tuple[int, int]] = {}
        self._waiting: dict[int, int] = {}  # When each waiting stay began to wait.
        self._had_ms: dict[int, int] = {}  # Each present stay's time in spells that have ended.
        # A heap of (when a stay will be full, the stay, when it parked). An entry is stale if the
        # stay has left its bay since.
        self._full_at: list[tuple[int, int, int]] = []

    def need_left_ms(self, stay: int) -> int:
        """The time on a bay that a vehicle which is present still wants."""
        _, parked_since = self.parked.get(stay, (None, self.now))
        return self.stays[stay].wanted - self._had_ms[stay] - (self.now - parked_since)

    def next_stop(self, now: int) -> float:
        """The next time at which a vehicle is full or a turn ends, or infinity if there is none.

        The end of a turn counts only while somebody waits, so quiet times take no steps.
        """
        full_at = self._full_at[0][0] if self._full_at else math.inf
        turn_ms = self._turn_ms
        if turn_ms is None or not self._waiting:
            return full_at
        starts = [0] if self._policy.in_rounds else (since for _, since in self.parked.values())
        return min(full_at, *(now + turn_ms - (now - start) % turn_ms for start in starts))

    def step(self, now: int, left: Sequence[int] = (), came: Sequence[int] = ()) -> None:
        """Free the bays of vehicles that are full or left, queue arrivals, and hand out bays."""
        self.now = now
        while self._full_at and self._full_at[0][0] <= now:
            _, stay, since = heapq.heappop(self._full_at)
            _, parked_since = self.parked.get(stay, (None, None))
            if parked_since == since:
                self._vacate(stay, now)
        for stay in left:
            if stay in self._waiting:
                del self._waiting[stay]
            elif stay in self.parked:
                self._vacate(stay, now)
            self._had_ms.pop(stay, None)
        for stay in came:
            if self.stays[stay].need != 0:
                self._waiting[stay], self._had_ms[stay] = now, 0
        if self._waiting:
            self._hand_out(now)

    def _hand_out(self, now: int) -> None:
        """Give out the free bays, and if they are too few, those on which a turn ends now."""
        if len(self._waiting) <= len(self._free):
            chosen = [*self._waiting]
        else:
            ending = self._turns_ending(now)
            count = len(self._free) + len(ending)
            if not count:
                return
            candidates = self._waiting | dict.fromkeys(ending, now)
            chosen = self._policy.choose(count, candidates, self)
            for stay in ending:
                if stay in chosen:  # Bays are alike, so the vehicle keeps the one that it has.
                    chosen.remove(stay)
                else:
                    self._vacate(stay, now)
                    self._waiting[stay] = now
        for stay in chosen:
            del self._waiting[stay]
            self.parked[stay] = heapq.heappop(self._free), now
            if self.stays[stay].need and self._turn_ms:  # It gives way once it is full.
                heapq.heappush(self._full_at, (now + self.need_left_ms(stay), stay, now))

    def _turns_ending(self, now: int) -> list[int]:
        """The stays whose turn ends now. The one parked longest is last, so that it queues last."""
        turn_ms = self._turn_ms
        if not turn_ms:
            return []
        latest_first = reversed(self.parked.items())
        if self._policy.in_rounds:
            return [] if now % turn_ms else [stay for stay, _ in latest_first]
        return [stay for stay, (_, since) in latest_first if (now - since) % turn_ms == 0]

    def _vacate(self, stay: int, now: int) -> None:
        bay, since = self.parked.pop(stay)
        heapq.heappush(self._free, bay)
        self.spells.append(Spell(since, bay, now, stay))
        self._had_ms[stay] += now - since


def serve(
    stays: Sequence[Stay],
    bays: int,
    turn_ms: int | None,
    policy: Policy,
    on_progress: Callable[[int], None] = lambda _: None,
) -> list[Spell]:
    """Simulate the stays on `bays` bays, and return their spells in order of start.

    With `turn_ms`, a vehicle gives way once it is full. Without it, a vehicle keeps its bay until
    it leaves. `on_progress` is given the number of stays that have arrived.
    """
    car_park = CarPark(stays, bays, turn_ms, policy)
    now = arrived = 0
    for time, left, came in changes(stays):
        while (stop := car_park.next_stop(now)) < time:
            now = int(stop)
            car_park.step(now)
        now = time
        car_park.step(now, left, came)
        arrived += len(came)
        on_progress(arrived)
    return sorted(car_park.spells)


def unhindered(stays: Sequence[Stay]) -> list[Spell]:
    """A fast equivalent of `serve`, for when every vehicle has a bay for its whole stay."""
    spells = []
    free: list[int] = []  # A heap of the bays that were used, and are free again.
    parked: list[tuple[int, int]] = []  # A heap of (departure, bay).
    for index, stay in enumerate(stays):
        while parked and parked[0][0] <= stay.arrival:
            _, vacated = heapq.heappop(parked)
            heapq.heappush(free, vacated)
        bay = heapq.heappop(free) if free else len(parked)
        heapq.heappush(parked, (stay.departure, bay))
        spells.append(Spell(stay.arrival, bay, stay.departure, index))
    return spells
