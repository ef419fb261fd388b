"""Throughput, collisions, delay and fairness, computed from a game's signals."""

import itertools
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from statistics import fmean
from typing import Any

from ca3nony.protocol.messages import Signal
from ca3nony.protocol.messages.game import Outcome
from ca3nony.protocol.scenario import Scenario
from ca3nony.results.latest_turns import LatestTurns
from ca3nony.results.metrics import Tally
from ca3nony.results.window import fairness, owed_to, served
from ca3nony.results.world_metrics import queues_grow

# The codes of turns that delivered nothing. The code of a turn that delivered is the sender's seat.
IDLE, COLLISION, JAMMED, UNPAID, WITHDRAWN = -1, -2, -3, -4, -5

Turns = list[list[int]]
"""The code of each turn, indexed by slot and then by channel."""


@dataclass
class Performance:
    """A scheme's figures after the warm-up. For one strategy of a mix, only its stations count."""

    throughput: float
    """Deliveries per turn. With a topology, several stations can deliver in one."""
    collisions: float
    """The share of turns in which stations collided with each other."""
    jammed: float
    """The share of turns in which a lone station was lost to interference."""
    delay_mean_slots: float | None
    """The mean time from one of a station's deliveries to its next."""
    delay_p95_slots: float | None
    jain: float | None
    """Jain's fairness index of the stations' deliveries, as a share of what each was owed."""
    queue_delay_mean_slots: float | None
    """Under load, the mean time from a packet's arrival to its delivery. None if queues grow."""
    queue_delay_p95_slots: float | None
    backlog: float | None = None
    """Under load, the packets that were still waiting at the end."""
    served: float | None = None
    """The share of the deliveries that were due that were made."""


@dataclass
class _Meter:
    """Counts what happens to the transmissions of the stations in `seats`."""

    seats: Sequence[int]
    collisions: int = 0
    jammed: int = 0
    delivered: Counter[int] = field(default_factory=Counter)
    last_delivery: dict[int, int] = field(default_factory=dict)
    """The slot of each seat's latest delivery."""
    gaps: list[float] = field(default_factory=list)
    """The slots between a station's successive deliveries."""
    queue_delays: list[float] = field(default_factory=list)
    lost: Counter[int] = field(default_factory=Counter)
    """The packets that found their queue full, by seat."""
    queued_before: int = 0
    """The packets that were waiting when the warm-up ended."""

    def add(self, slot: int, outcome: Outcome, queue_delays: Mapping[int, float | None]) -> None:
        if not any(seat in self.seats for seat in outcome.seats):
            return
        if outcome.jammed:
            self.jammed += 1
        if _turn_code(outcome) == COLLISION or any(seat in self.seats for seat in outcome.losers):
            self.collisions += 1
        for seat in outcome.winners:
            if seat not in self.seats:
                continue
            self.delivered[seat] += 1
            if seat in self.last_delivery:
                self.gaps.append(slot - self.last_delivery[seat])
            if (delay := queue_delays.get(seat)) is not None:
                self.queue_delays.append(delay)
            self.last_delivery[seat] = slot

    def performance(self, turns: int, present: Counter[int], tally: Tally) -> Performance:
        """The figures out of `turns` turns. `present` counts the episodes that each seat played."""
        gap_mean, gap_p95 = _mean_and_p95(self.gaps)
        queue_mean, queue_p95 = _mean_and_p95(self.queue_delays)
        backlog = missed = None
        if tally.scenario.has_queues:
            queues = tally.totals.traffic.queues
            backlog = sum(len(queues[seat].waiting) for seat in self.seats if seat in queues)
            missed = self.lost + Counter(tally.totals.overdue())
            growth = backlog - self.queued_before
            if queues_grow(growth, len(self.queue_delays), len(self.seats)):
                queue_mean = queue_p95 = None
        owed = owed_to(self.delivered, {s: present[s] for s in self.seats}, tally.shares, missed)
        return Performance(
            throughput=self.delivered.total() / turns,
            collisions=self.collisions / turns,
            jammed=self.jammed / turns,
            delay_mean_slots=gap_mean,
            delay_p95_slots=gap_p95,
            jain=fairness(self.delivered, owed) if owed or missed is None else None,
            queue_delay_mean_slots=queue_mean,
            queue_delay_p95_slots=queue_p95,
            backlog=backlog,
            served=served(self.delivered, owed) if owed else None,
        )


def _mean_and_p95(values: list[float]) -> tuple[float | None, float | None]:
    if not values:
        return None, None
    return fmean(values), sorted(values)[len(values) * 95 // 100]


@dataclass
class Measured:
    overall: Performance
    by_strategy: list[Performance]
    """One for each entry of the scenario's `plan`."""
    turns: Turns
    latest_turns: LatestTurns


def measure(scenario: Scenario, signals: Iterable[Signal]) -> Measured:
    """Measure a game after its warm-up."""
    meters = [_Meter(range(scenario.seats))]
    first_seat = 0
    for _, count in scenario.plan:
        meters.append(_Meter(range(first_seat, first_seat + count)))
        first_seat += count
    tally, latest_turns = Tally(scenario), LatestTurns(scenario.rules)
    first_slot = scenario.slot_of(scenario.warm_up)
    turns: Turns = []
    episodes_present: Counter[int] = Counter()
    turns_offered = 0
    for signal in signals:
        tally.add(signal)
        latest_turns.add(signal)
        if signal.context == 0 and signal.slot >= first_slot and not signal.end:
            episodes_present.update(tally.totals.seated.keys())
        if signal.slot == first_slot:
            for meter in meters:
                queues = tally.totals.traffic.queues.items()
                meter.queued_before = sum(len(q.waiting) for s, q in queues if s in meter.seats)
        if signal.slot > first_slot:  # A signal carries the outcomes of the slot before it.
            turns.append([*map(_turn_code, signal.outcomes)])
            turns_offered += sum(not outcome.withdrawn for outcome in signal.outcomes)
            for meter in meters:
                meter.lost.update(tally.lost)
            for meter, outcome in itertools.product(meters, signal.outcomes):
                meter.add(signal.slot, outcome, tally.delays)
    overall, *by_strategy = (
        it.performance(turns_offered, episodes_present, tally) for it in meters
    )
    return Measured(overall, by_strategy, turns, latest_turns)


def _turn_code(outcome: Outcome) -> int:
    if (seat := outcome.shown_seat) is not None:
        return UNPAID if seat in outcome.unpaid else seat
    if outcome.withdrawn:
        return WITHDRAWN
    if outcome.jammed or outcome.blocked:
        return JAMMED
    return COLLISION if outcome.colliding else IDLE


def mean_over(runs: list[Performance]) -> Performance:
    """Each figure's mean over the runs. It is None unless they all have the figure."""

    def mean(key: str) -> Any:
        values = [value for run in runs if (value := getattr(run, key)) is not None]
        if len(values) < len(runs):
            return None
        # A lone value keeps its type, so a whole number of slots is not printed as a float.
        return values[0] if len(values) == 1 else fmean(values)

    return Performance(*(mean(each.name) for each in fields(Performance)))
