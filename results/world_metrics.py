"""The figures that only some games have: delays, the recovery from events, and peers' agreement."""

from dataclasses import dataclass, field

from ca3nony.protocol.messages import Signal
from ca3nony.protocol.messages.game import Rules
from ca3nony.protocol.scenario import Scenario
from ca3nony.protocol.world.traffic import Queue


@dataclass
class Traffic:
    """Every agent's queue, followed from the signals just as the agent follows its own."""

    queues: dict[int, Queue] = field(default_factory=dict)
    arrivals: int = 0
    overflow: int = 0
    delay_sum: float = 0.0
    delays: dict[float, int] = field(default_factory=dict)
    """How many packets had each delay, rounded to three digits and to a tenth of a slot."""
    undisturbed: set[int] = field(default_factory=set)
    """The seats whose latest access since the last event succeeded.

    Under load, convergence is judged by these, since not every agent has a packet in each episode.
    """

    def send(self, rules: Rules, seat: int, slot: int, measured: bool) -> float | None:
        """Send a seat's oldest packet and return its delay, which is counted only if `measured`."""
        if (queue := self.queues.get(seat)) is None:
            return None
        self.undisturbed.add(seat)
        self.overflow += queue.admit(rules, slot)
        delay = queue.send(slot)
        if delay is not None and measured:
            self.delay_sum += delay
            rounded = round(float(f"{delay:.3g}"), 1)
            self.delays[rounded] = self.delays.get(rounded, 0) + 1
        return delay

    def begin(self, rules: Rules, signal: Signal, has_event: bool) -> None:
        """Begin an episode: follow the joins and leaves, and draw every seat's arrivals."""
        if has_event:
            self.undisturbed.clear()
        else:
            self.undisturbed.difference_update(signal.left)
        for seat in signal.left:
            self.queues.pop(seat, None)
        self.queues |= {seat: Queue() for seat in signal.joined}
        for seat, queue in self.queues.items():
            if not signal.end:
                self.arrivals += queue.begin(rules, seat, signal)
            self.overflow += queue.admit(rules, signal.slot)

    def join(self, rules: Rules, signal: Signal) -> None:
        """Give a queue to each peer that joins in the middle of an episode."""
        if not rules.load or signal.context == 0:
            return
        for seat in signal.joined:
            self.queues[seat] = Queue()
            self.arrivals += self.queues[seat].begin(rules, seat, signal)

    @property
    def queued(self) -> int:
        return sum(len(queue.waiting) for queue in self.queues.values())

    @property
    def delay_mean(self) -> float | None:
        return self.delay_sum / sum(self.delays.values()) if self.delays else None

    @property
    def delay_p95(self) -> float | None:
        left = 0.95 * sum(self.delays.values())
        for delay, count in sorted(self.delays.items()):
            left -= count
            if left <= 0:
                return delay
        return None


@dataclass
class Recovery:
    """The slots from each event to the end of the first converged episode before the next event."""

    slots: dict[int, int] = field(default_factory=dict)
    """The slots that each recovery took, by the episode of its event."""
    since: tuple[int, int] | None = None
    """The episode and the slot of an event that has yet to be recovered from."""

    def begin(self, signal: Signal, converged: bool, has_event: bool) -> None:
        """Begin an episode. `converged` says whether the episode that has just ended converged."""
        if self.since and converged:
            event_episode, event_slot = self.since
            self.slots[event_episode] = signal.slot - event_slot
            self.since = None
        if has_event:
            self.since = signal.episode, signal.slot

    def by_event(self, scenario: Scenario) -> list[float | None] | None:
        """The slots of each event's recovery, if it had one. None for a game with no events."""
        return [self.slots.get(event.at) for event in scenario.events] or None


@dataclass
class PeerSynchrony:
    """How long peers took to agree on the slot and the calendar, and how often they did not."""

    reached_at: int | None = None
    """The slots until the peers first stayed in step for a whole episode."""
    out_of_step: int = 0
    waited: int = 0
    """The slots before the first episode."""
    clean_since: int = 0
    """The first slot after the latest one in which the peers were out of step."""
    began: int = 0
    """The first slot of the episode in play."""

    def add(self, signal: Signal) -> None:
        self.waited += signal.waited
        if signal.disagreed:
            self.out_of_step += 1
            self.clean_since = signal.slot
        if signal.slot and not signal.context:
            if self.reached_at is None and self.clean_since <= self.began:
                self.reached_at = self.waited + self.clean_since
            self.began = signal.slot
