"""The figures that only some games have: delays, the recovery from events, and peers' agreement."""

from dataclasses import dataclass, field

from ca3nony.protocol.messages import Signal
from ca3nony.protocol.messages.game import Rules
from ca3nony.protocol.scenario import Scenario
from ca3nony.protocol.world.traffic import Queue

# Queues count as growing if they gained over this share of the packets that were sent, and also
# over this many packets for each agent.
_MAX_UNSENT_SHARE = 0.05
_USUAL_BACKLOG = 3


def queues_grow(growth: int, sent: int, agents: int) -> bool:
    """Whether queues that gained so many packets, while so many were sent, spoil a mean delay.

    The packets that still wait are the slowest, and the mean leaves them out. If they are many,
    it depends on the length of the run.
    """
    return growth > max(_MAX_UNSENT_SHARE * sent, _USUAL_BACKLOG * agents)


def rounded_delay(delay: float) -> float:
    """A delay to three digits and to a tenth of a slot, as it is kept for the percentile."""
    return round(float(f"{delay:.3g}"), 1)


@dataclass
class Traffic:
    """Every agent's queue, followed from the signals just as the agent follows its own."""

    queues: dict[int, Queue] = field(default_factory=dict)
    arrivals: int = 0
    overflow: int = 0
    delay_sum: float = 0.0
    delays: dict[float, int] = field(default_factory=dict)
    """How many packets had each `rounded_delay`."""
    abandoned: int = 0
    """The packets that were waiting when their agent left."""
    queued_before: int = 0
    """The packets that were waiting when the delays began to count."""

    def send(self, seat: int, slot: int, measured: bool) -> float | None:
        """Send a seat's oldest packet and return its delay, which is counted only if `measured`."""
        delay = self.queues[seat].send(slot)
        if delay is not None and measured:
            self.delay_sum += delay
            rounded = rounded_delay(delay)
            self.delays[rounded] = self.delays.get(rounded, 0) + 1
        return delay

    def begin(self, rules: Rules, signal: Signal, starts_measuring: bool) -> None:
        """Begin an episode: follow the joins and leaves, and draw every seat's arrivals."""
        for seat in signal.left:
            if queue := self.queues.pop(seat, None):
                self.abandoned += len(queue.waiting)
        self.queues |= {seat: Queue() for seat in signal.joined}
        if not signal.end:
            for seat, queue in self.queues.items():
                self.arrivals += queue.begin(rules, seat, signal)
        if starts_measuring:
            self.queued_before = self.queued

    def join(self, rules: Rules, signal: Signal) -> None:
        """Give a queue to each peer that joins in the middle of an episode."""
        if not rules.has_queues or signal.context == 0:
            return
        for seat in signal.joined:
            self.queues[seat] = Queue()
            self.arrivals += self.queues[seat].begin(rules, seat, signal)

    @property
    def queued(self) -> int:
        return sum(len(queue.waiting) for queue in self.queues.values())

    def why_no_delay(self, all_sent: int) -> str | None:
        """Why the delays have no mean, or one that misleads. `all_sent` is of the whole run."""
        sent = sum(self.delays.values())
        queued, agents = self.queued, len(self.queues)
        # A short window shows little growth, so the whole run is judged too, until queues are full.
        grew_in_run = not self.overflow and queues_grow(queued, all_sent, agents)
        if grew_in_run or queues_grow(queued - self.queued_before, sent, agents):
            return "the queues are growing, so the delay depends on the length of the run"
        return None if sent else "no packet was sent in the measured episodes"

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
