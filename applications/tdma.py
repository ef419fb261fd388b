"""An ideal TDMA: a planner deals the turns out in order, to the stations that are there.

It wastes no turn on a saturated game. With channels to spare, it takes those that the trace has
least busy. It foresees neither bursts nor empty queues. With a topology it colours the graph by
DSATUR, and deals each turn to all the stations of one colour.
"""

from collections import deque
from collections.abc import Iterator
from functools import partial

from ca3nony.protocol.messages import Signal
from ca3nony.protocol.messages.game import Outcome
from ca3nony.protocol.rules import calendar, medium
from ca3nony.protocol.rules.calendar import Position
from ca3nony.protocol.scenario import Scenario
from ca3nony.protocol.scenario.world import World
from ca3nony.protocol.world.traffic import Queue


def planned(scenario: Scenario) -> Iterator[Signal]:
    """The signals of such a game, with the scenario's events, arrivals and interference."""
    planner, periods = _Planner(scenario), scenario.phases
    outcomes: tuple[Outcome, ...] = ()
    for slot in range(scenario.slots + 1):
        at = calendar.position_in(periods, slot)
        joined, left = planner.begin_episode(at) if at.context == 0 else ((), ())
        end = calendar.past_the_end(at.episode, scenario.episodes)
        yield Signal(
            run="tdma", **at._asdict(), fee=0, outcomes=outcomes, joined=joined, left=left, end=end
        )
        if not end:
            outcomes = planner.play(at)


class _Planner:
    def __init__(self, scenario: Scenario) -> None:
        self._rules, self._world = scenario.rules, World(scenario)
        self._interference = scenario.interference
        self._all_seats = [*range(scenario.seats)]
        self._present: list[int] = []
        self._queues: dict[int, Queue] = {}  # By the seat of each station that is present.
        graph = scenario.graph
        self._conflicts = graph.conflicts if graph else ()
        self._colouring = graph.colouring(self._rules.shares) if graph else ()
        self._groups: list[list[int]] = []  # The stations that can share a turn, in a fixed order.
        self._put_off: deque[list[int]] = deque()  # Groups whose station was on another channel.
        self._turns_dealt = 0

    def begin_episode(self, at: Position) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """Draw the episode's arrivals. Returns the seats that join, and those that leave."""
        before, self._present = self._queues, self._world.playing(self._all_seats, at.episode)
        self._queues = {seat: before.get(seat) or Queue() for seat in self._present}
        if self._queues.keys() != before.keys():
            self._groups, self._put_off = self._grouped(), deque()
        if self._rules.has_queues:
            for seat, queue in self._queues.items():
                queue.begin(self._rules, seat, at)
        return tuple({*self._present} - before.keys()), tuple(before.keys() - self._present)

    def play(self, at: Position) -> tuple[Outcome, ...]:
        channels, withdrawn = range(self._rules.resources), self._world.withdrawn_in(at.episode)
        serving = [channel for channel in channels if channel not in withdrawn]
        least_busy_first = sorted(serving, key=partial(self._interference.busy, at.slot))
        dealt = dict(zip(sorted(least_busy_first[: len(self._groups)]), self._deal(), strict=False))
        return tuple(
            self._send(dealt[channel], channel, at.slot)
            if channel in dealt
            else medium.outcome_of(channel, withdrawn=channel in withdrawn)
            for channel in channels
        )

    def _grouped(self) -> list[list[int]]:
        """A station is in one group for each of its shares."""
        if self._colouring:
            by_colour: dict[int, list[int]] = {}
            for seat in self._present:
                for colour in self._colouring[seat]:
                    by_colour.setdefault(colour, []).append(seat)
            return [by_colour[colour] for colour in sorted(by_colour)]
        shares = {seat: self._rules.shares.get(seat, 1) for seat in self._present}
        spread = sorted(
            (index / count, seat) for seat, count in shares.items() for index in range(count)
        )
        return [[seat] for _, seat in spread]

    def _deal(self) -> Iterator[list[int]]:
        """The groups of one slot, for as many channels as ask. A station has only one radio."""
        on_air: set[int] = set()
        for group in [*self._put_off]:
            if on_air.isdisjoint(group):
                self._put_off.remove(group)
                on_air.update(group)
                yield group
        while len(self._put_off) < len(self._groups):
            group = self._groups[self._turns_dealt % len(self._groups)]
            self._turns_dealt += 1
            if on_air.isdisjoint(group):
                on_air.update(group)
                yield group
            else:
                self._put_off.append(group)

    def _send(self, group: list[int], channel: int, slot: int) -> Outcome:
        """A group has its turn. A station leaves that unused if it has nothing to send."""
        for seat in group:
            self._queues[seat].admit(self._rules, slot)
        has_queues = self._rules.has_queues
        senders = tuple(seat for seat in group if self._queues[seat].waiting or not has_queues)
        jammed = self._interference.jams(slot, channel)
        outcome = medium.outcome_of(channel, senders, jammed=jammed, conflicts=self._conflicts)
        for seat in outcome.winners:
            self._queues[seat].send(slot)
        return outcome
