"""An ideal TDMA: a planner deals the turns out in order, to the stations that are there.

It wastes no turn on a saturated game. With channels to spare, it takes those that the trace has
least busy. It foresees neither bursts nor empty queues.
"""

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
        self._turns_dealt = 0

    def begin_episode(self, at: Position) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """Draw the episode's arrivals. Returns the seats that join, and those that leave."""
        before, self._present = self._queues, self._world.playing(self._all_seats, at.episode)
        self._queues = {seat: before.get(seat) or Queue() for seat in self._present}
        if self._rules.has_queues:
            for seat, queue in self._queues.items():
                queue.begin(self._rules, seat, at)
        return tuple({*self._present} - before.keys()), tuple(before.keys() - self._present)

    def play(self, at: Position) -> tuple[Outcome, ...]:
        channels, withdrawn = range(self._rules.resources), self._world.withdrawn_in(at.episode)
        serving = [channel for channel in channels if channel not in withdrawn]
        least_busy_first = sorted(serving, key=partial(self._interference.busy, at.slot))
        used = set(least_busy_first[: len(self._present)])
        return tuple(
            self._deal(channel, at.slot)
            if channel in used
            else medium.outcome_of(channel, withdrawn=channel in withdrawn)
            for channel in channels
        )

    def _deal(self, channel: int, slot: int) -> Outcome:
        """Give a turn to the next station in order. It goes unused if that has nothing to send."""
        seat = self._present[self._turns_dealt % len(self._present)]
        self._turns_dealt += 1
        queue = self._queues[seat]
        queue.admit(self._rules, slot)
        if self._rules.has_queues and not queue.waiting:
            return medium.outcome_of(channel)
        outcome = medium.outcome_of(channel, (seat,), jammed=self._interference.jams(slot, channel))
        if outcome.winners:
            queue.send(slot)
        return outcome
