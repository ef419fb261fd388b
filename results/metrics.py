"""A run's totals, worked out from its signals as they pass, in bounded memory."""

from bisect import bisect_left
from dataclasses import dataclass, field

from pydantic import TypeAdapter

from ca3nony.protocol.draws import GOLDEN, MASK, mix
from ca3nony.protocol.messages import Signal
from ca3nony.protocol.messages.game import Outcome
from ca3nony.protocol.rules.scoring import EpisodeScore, Payoff
from ca3nony.protocol.scenario import Scenario
from ca3nony.results.round_metrics import RoundTotals
from ca3nony.results.window import Window
from ca3nony.results.world_metrics import PeerSynchrony, Recovery, Traffic

# How an access ended, as the digest counts it.
SUCCESS, COLLISION, REFUSED = 1, 2, 5
UNPAID = 2  # This is added to `SUCCESS` or `COLLISION` for an access that was not paid for.
_OVERDUE_EPISODES = 10  # For fairness, a packet that has waited this long is as good as lost.
_ENDLESS_EPISODES = 10**12  # This stands for the length of a run that has no end.


def fingerprint(seat: int, resource: int, ending: int) -> int:
    """The hash of one access. A slot's are summed, so the order of accesses does not matter."""
    return mix(GOLDEN + (seat << 24 | resource << 4 | ending))


def _fingerprints(outcome: Outcome) -> int:
    """The sum of the fingerprints of all the accesses to one resource in one slot."""
    resource = outcome.resource
    unpaid = set(outcome.unpaid)
    total = 0
    for seats, ending in ((outcome.successful, SUCCESS), (outcome.colliding, COLLISION)):
        for seat in seats:
            total += fingerprint(seat, resource, ending + UNPAID if seat in unpaid else ending)
    for seat in outcome.refused:
        total += fingerprint(seat, resource, REFUSED)
    return total


def chain(digest: int, fingerprints: int) -> int:
    """The run's digest after one more slot, whose fingerprints have this sum."""
    return mix(digest + GOLDEN + fingerprints)


@dataclass
class Totals(EpisodeScore):
    """The running totals of a run. Checkpoints and snapshots store these fields by name."""

    window: Window
    slots: int = 0
    episode: int = 0
    context: int = 0
    contexts: int = 0
    ended: bool = False
    digest: int = 0
    collisions: int = 0
    over_quota: int = 0
    missed: int = 0
    late: int = 0
    outages: int = 0
    blocked: int = 0
    withdrawn: int = 0
    jammed: int = 0
    traffic: Traffic = field(default_factory=Traffic)
    recovery: Recovery = field(default_factory=Recovery)
    out_of_service: tuple[int, ...] = ()
    """The resources that are withdrawn at present."""
    payoff: float = 0.0
    converged_at: int | None = None
    successes: list[int] = field(default_factory=list)
    refusals: list[int] = field(default_factory=list)
    """Accesses over quota, by seat."""
    seated: dict[int, int] = field(default_factory=dict)
    """The episode since which each agent has been present, by seat."""
    schedule: list[list[int | None]] = field(default_factory=list)
    """The seat that succeeded in the last whole episode, by context and resource."""
    rows: list[list[int | None]] = field(default_factory=list)
    """The same as `schedule`, for the slots of the episode in play."""
    turns: list[tuple[int, int, int]] = field(default_factory=list)
    """With a topology or shares: the seat, context and resource of each paid success in the last
    whole episode. A cell of `schedule` has room for only one seat."""
    turns_so_far: list[tuple[int, int, int]] = field(default_factory=list)
    agreement: PeerSynchrony = field(default_factory=PeerSynchrony)
    rounds: RoundTotals | None = None

    def overdue(self) -> dict[int, int]:
        """Under load, how many of each seat's waiting packets count as missed."""
        arrived_by = self.slots - _OVERDUE_EPISODES * self.contexts
        queues = self.traffic.queues.items()
        return {seat: bisect_left(queue.waiting, arrived_by) for seat, queue in queues}

    def grow(self, seat: int) -> None:
        """Lengthen the lists that are indexed by seat, so that they include this seat."""
        for counts in (self.successes, self.refusals):
            counts.extend([0] * (seat + 1 - len(counts)))


class Tally:
    """Keeps a run's `Totals` up to date, signal by signal."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.totals = Totals(Window(scenario.window_start(scenario.episodes or _ENDLESS_EPISODES)))
        self.preferences = scenario.utilities
        # The delay of each packet that was sent in the latest slot, by seat.
        self.delays: dict[int, float | None] = {}
        # The packets that the latest signal showed to have found their queue full, by seat.
        self.lost: dict[int, int] = {}
        self.last_episode_converged = False
        utilities = self.preferences.of if self.preferences else None
        self.payoff = Payoff(scenario.collision_cost, scenario.monitor_cost, utilities)
        self._rules = scenario.rules
        self.anonymous = self._rules.anonymous
        self.shares = self._rules.shares
        self._has_queues = scenario.has_queues
        self._lists_turns = bool(self._rules.hops or self._rules.shares)
        self._event_episodes = {event.at for event in scenario.events}

    @property
    def delays_from(self) -> int:
        """The first episode whose packets count toward the delay."""
        return self.totals.window.first if self.scenario.window else self.scenario.warm_up

    def start_window(self, episode: int) -> None:
        """Measure from this episode on, in place of the planned window. It must not be over."""
        traffic = self.totals.traffic
        self.totals.window = Window(episode)
        if self.scenario.window:
            traffic.delay_sum, traffic.delays, traffic.queued_before = 0.0, {}, traffic.queued

    def dump(self) -> str:
        """The totals as JSON, which `restore` reads."""
        return TypeAdapter(Totals).dump_json(self.totals).decode()

    def restore(self, state: str) -> None:
        self.totals = TypeAdapter(Totals).validate_json(state)

    def add(self, signal: Signal) -> None:
        """Take in the run's next signal."""
        totals = self.totals
        if signal.slot:
            self._settle(signal)
        if signal.context == 0:
            self._begin_episode(signal)
        for seat in signal.left:
            totals.seated.pop(seat, None)
        if signal.joined:
            totals.seated |= dict.fromkeys(signal.joined, signal.episode)
            totals.grow(max(signal.joined))
        totals.slots = signal.slot
        totals.episode = signal.episode
        totals.context = signal.context
        totals.contexts = signal.contexts
        totals.ended = signal.end
        totals.missed += len(signal.missed)
        totals.late += signal.late
        if self._rules.context != "clock":
            totals.agreement.add(signal)
            totals.traffic.join(self._rules, signal)
        totals.over_quota += signal.invalid
        totals.out_of_service = signal.withdrawn
        totals.window.add(signal, self.preferences, self.lost)
        if signal.round:
            totals.rounds = totals.rounds or RoundTotals()
            totals.rounds.add(signal)

    def _begin_episode(self, signal: Signal) -> None:
        """Judge the episode that has just ended, before any seat joins or leaves."""
        totals = self.totals
        has_event = signal.episode in self._event_episodes
        # With queues, a quiet episode says nothing of the next, so such a game never converges.
        self.last_episode_converged = converged = (
            signal.slot > 0 and not self._has_queues and totals.converged(len(totals.seated))
        )
        if converged and totals.converged_at is None:
            totals.converged_at = signal.slot
        totals.recovery.begin(signal, converged, has_event)
        if self._has_queues:
            for seat in totals.traffic.queues:
                self._admit(seat, signal.slot)
            totals.traffic.begin(self._rules, signal, signal.episode == self.delays_from)
        totals.schedule, totals.rows = totals.rows, []
        totals.turns, totals.turns_so_far = totals.turns_so_far, []
        totals.next_episode()

    def _settle(self, signal: Signal) -> None:
        """Count the slot whose outcomes this signal carries."""
        totals = self.totals
        outcomes = signal.outcomes
        self.delays, self.lost = {}, {}
        for outcome in outcomes:
            self._count_accesses(outcome)
            self._count_troubles(outcome)
        totals.count(outcomes, self.shares)
        if self._lists_turns:
            won = ((s, totals.context, o.resource) for o in outcomes for s in o.winners)
            totals.turns_so_far += won
        totals.rows.append([outcome.shown_seat for outcome in outcomes])
        totals.digest = chain(totals.digest, sum(map(_fingerprints, outcomes)) & MASK)
        gain = self.payoff.of_slot(outcomes, signal.monitored)
        totals.payoff += self.scenario.weight(signal.slot - 1) * gain / (len(totals.seated) or 1)

    def _count_accesses(self, outcome: Outcome) -> None:
        totals = self.totals
        for winner in outcome.winners:
            # Another implementation's clock may name a seat that nobody has had.
            if winner >= len(totals.successes):
                continue
            totals.successes[winner] += 1
            if winner in totals.traffic.queues:
                self._admit(winner, totals.slots)
                measured = totals.episode >= self.delays_from
                self.delays[winner] = totals.traffic.send(winner, totals.slots, measured)
        if colliding := outcome.colliding:
            totals.collisions += len(colliding)
            totals.jammed += len(colliding) - len(outcome.losers) if outcome.jammed else 0

    def _admit(self, seat: int, slot: int) -> None:
        """Queue a seat's packets that arrive by a slot's start."""
        traffic = self.totals.traffic
        if lost := traffic.queues[seat].admit(self._rules, slot):
            traffic.overflow += lost
            self.lost[seat] = self.lost.get(seat, 0) + lost

    def _count_troubles(self, outcome: Outcome) -> None:
        """Count blocked and withdrawn turns, outages, and accesses over quota."""
        totals = self.totals
        if outcome.blocked:
            if outcome.withdrawn:
                totals.withdrawn += 1
            else:
                totals.blocked += 1
        if outcome.state == "down":
            totals.outages += 1
        elif outcome.unpaid or outcome.refused:
            for seat in (*outcome.unpaid, *outcome.refused):
                totals.over_quota += 1
                if seat in totals.seated:
                    totals.refusals[seat] += 1
