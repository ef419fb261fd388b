"""A radio engineer's figures, from a game's signals."""

import itertools
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from statistics import fmean
from typing import Any

from ca3nony.protocol.messages import Signal
from ca3nony.protocol.messages.game import Outcome
from ca3nony.protocol.scenario import Scenario
from ca3nony.results.metrics import Tally, jain

# What became of a turn that delivered nothing. One that did holds the station's seat.
IDLE, COLLISION, JAMMED, UNPAID, WITHDRAWN = -1, -2, -3, -4, -5

Turns = list[list[int]]
"""By slot, and then by channel."""


@dataclass
class Performance:
    """Over the measured slots. For one strategy of a mix, of its own stations."""

    throughput: float
    """The share of turns that delivered."""
    collisions: float
    """The share in which stations collided with each other."""
    jammed: float
    """The share in which a lone station was lost to interference."""
    delay_mean_slots: float | None
    """From one of a station's deliveries to its next."""
    delay_p95_slots: float | None
    jain: float
    queue_delay_mean_slots: float | None
    """Under load, from a packet's arrival to its delivery."""
    queue_delay_p95_slots: float | None


@dataclass
class _Meter:
    seats: Sequence[int]
    collisions: int = 0
    jammed: int = 0
    delivered: Counter[int] = field(default_factory=Counter)
    last: dict[int, int] = field(default_factory=dict)
    gaps: list[float] = field(default_factory=list)
    delays: list[float] = field(default_factory=list)

    def add(self, slot: int, outcome: Outcome, delays: Mapping[int, float | None]) -> None:
        if not any(seat in self.seats for seat in outcome.seats):
            return
        self.jammed += outcome.jammed
        self.collisions += _turn(outcome) == COLLISION
        for seat in (winner for winner in outcome.winners if winner in self.seats):
            self.delivered[seat] += 1
            self.gaps += [slot - self.last[seat]] if seat in self.last else []
            self.delays += [] if (delay := delays.get(seat)) is None else [delay]
            self.last[seat] = slot

    def performance(self, turns: int, present: Counter[int]) -> Performance:
        def mean_and_p95(values: list[float]) -> tuple[float | None, float | None]:
            return (
                (fmean(values), sorted(values)[len(values) * 95 // 100]) if values else (None, None)
            )

        rates = [self.delivered[seat] / present[seat] for seat in self.seats if present[seat]]
        shares = self.delivered.total() / turns, self.collisions / turns, self.jammed / turns
        return Performance(
            *shares, *mean_and_p95(self.gaps), jain(rates), *mean_and_p95(self.delays)
        )


def measure(scenario: Scenario, signals: Iterable[Signal]) -> tuple[list[Performance], Turns]:
    """Of all the stations, and then of those of each strategy in the plan."""
    tally, first, turns = Tally(scenario), scenario.slot_of(scenario.warm_up), []
    meters, seat, present, serving = [_Meter(range(scenario.seats))], 0, Counter[int](), 0
    for _, count in scenario.plan:
        meters.append(_Meter(range(seat, seat := seat + count)))
    for signal in signals:
        tally.add(signal)
        if signal.context == 0 and signal.slot >= first and not signal.end:
            present.update(tally.totals.seated.keys())
        if signal.slot > first:
            turns.append([*map(_turn, signal.outcomes)])
            serving += sum(not outcome.withdrawn for outcome in signal.outcomes)
            for meter, outcome in itertools.product(meters, signal.outcomes):
                meter.add(signal.slot, outcome, tally.delays)
    return [meter.performance(serving, present) for meter in meters], turns


def _turn(outcome: Outcome) -> int:
    if (seat := outcome.shown_seat) is not None:
        return UNPAID if seat in outcome.unpaid else seat
    if outcome.withdrawn:
        return WITHDRAWN
    if outcome.jammed or outcome.blocked:
        return JAMMED
    return COLLISION if outcome.colliding else IDLE


def mean_over(runs: list[Performance]) -> Performance:
    def mean(key: str) -> Any:
        values = [value for run in runs if (value := getattr(run, key)) is not None]
        return fmean(values) if values[1:] else next(iter(values), None)

    return Performance(*(mean(each.name) for each in fields(Performance)))
