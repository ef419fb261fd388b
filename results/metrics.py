"""Every figure of a run, worked out from its signals as they pass, in bounded memory."""

from collections.abc import Collection
from dataclasses import dataclass, field

from pydantic import TypeAdapter

from ca3nony.protocol.draws import GOLDEN, MASK, mix
from ca3nony.protocol.messages import Signal
from ca3nony.protocol.messages.game import Outcome
from ca3nony.protocol.rules.scoring import EpisodeScore, Payoff
from ca3nony.protocol.scenario import Scenario
from ca3nony.protocol.world.preferences import Preferences
from ca3nony.results.summary import Summary
from ca3nony.results.world_metrics import PeerSynchrony, Recovery, Traffic

# How an access ended, as the digest counts it. UNPAID is added to the first two.
SUCCESS, COLLISION, UNPAID, REFUSED = 1, 2, 2, 5


def fingerprint(seat: int, resource: int, ending: int) -> int:
    """A slot's fingerprints are summed, so the order of its accesses does not matter."""
    return mix(GOLDEN + (seat << 24 | resource << 4 | ending))


def _fingerprints(outcome: Outcome) -> int:
    """The sum over all the accesses to one resource in one slot."""
    total, resource, unpaid = 0, outcome.resource, set(outcome.unpaid)
    for seats, ending in ((outcome.successful, SUCCESS), (outcome.colliding, COLLISION)):
        for seat in seats:
            total += fingerprint(seat, resource, ending + UNPAID if seat in unpaid else ending)
    for seat in outcome.refused:
        total += fingerprint(seat, resource, REFUSED)
    return total


def chain(digest: int, fingerprints: int) -> int:
    return mix(digest + GOLDEN + fingerprints)


def jain(shares: Collection[float]) -> float:
    """Jain's index: 1 when all shares are equal, 1/N when one has all, and 0 when all are 0."""
    squares = sum(share * share for share in shares)
    return round(sum(shares) ** 2 / (len(shares) * squares), 12) if squares else 0.0


def last_tenth(episodes: int) -> int:
    """The first episode of the last tenth."""
    return episodes - max(1, episodes // 10)


@dataclass
class Window:
    """Lone accesses from one episode on."""

    first: int
    slots: int = 0
    lone: dict[int, int] = field(default_factory=dict)
    paid: dict[int, int] = field(default_factory=dict)
    withdrawn: int = 0
    """Turns, which do not count toward utilization."""
    episodes: int = 0
    welfare: float = 0.0

    def add(self, signal: Signal, worth: Preferences | None = None) -> None:
        if not signal.slot or signal.episode - (signal.context == 0) < self.first:
            return
        self.slots += 1
        self.episodes += signal.context == 0
        for outcome in signal.outcomes:
            self.withdrawn += outcome.withdrawn
            for seat in outcome.successful:
                self.lone[seat] = self.lone.get(seat, 0) + 1
                if seat not in outcome.unpaid:
                    self.paid[seat] = self.paid.get(seat, 0) + 1
                    self.welfare += worth.of(seat)[outcome.resource] if worth else 0

    def figures(
        self, counts: dict[int, int], resources: int, seated: dict[int, int], begun: int
    ) -> tuple[float, float]:
        """Utilization, and Jain's index of successes per episode present."""
        present = {seat: begun - max(since, self.first) for seat, since in seated.items()}
        rates = [
            counts.get(seat, 0) / episodes for seat, episodes in present.items() if episodes > 0
        ]
        return sum(counts.values()) / (resources * self.slots - self.withdrawn or 1), jain(rates)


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
    payoff: float = 0.0
    converged_at: int | None = None
    successes: list[int] = field(default_factory=list)
    refusals: list[int] = field(default_factory=list)
    """Accesses over quota, by seat."""
    seated: dict[int, int] = field(default_factory=dict)
    """The episode since which each agent has been present, by seat."""
    schedule: list[list[int | None]] = field(default_factory=list)
    rows: list[list[int | None]] = field(default_factory=list)
    """The same as `schedule`, for the slots of the episode in play."""
    agreement: PeerSynchrony = field(default_factory=PeerSynchrony)

    def grow(self, seat: int) -> None:
        for counts in (self.successes, self.refusals):
            counts.extend([0] * (seat + 1 - len(counts)))


class Tally:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.totals = Totals(Window(last_tenth(scenario.episodes or 10**12)))
        self.worth = scenario.utilities
        self.delays: dict[int, float | None] = {}  # Of the packets in the last signal, by seat.
        utilities = self.worth.of if self.worth else None
        self.payoff = Payoff(scenario.collision_cost, scenario.monitor_cost, utilities)
        self._rules = scenario.rules
        self.anonymous = self._rules.anonymous
        self._cached_optimum: tuple[object, float | None] = None, None
        self._event_episodes = {event.at for event in scenario.events}

    def dump(self) -> str:
        return TypeAdapter(Totals).dump_json(self.totals).decode()

    def restore(self, state: str) -> None:
        self.totals = TypeAdapter(Totals).validate_json(state)

    def add(self, signal: Signal) -> None:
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
        totals.slots, totals.episode, totals.ended = signal.slot, signal.episode, signal.end
        totals.context, totals.contexts = signal.context, signal.contexts
        totals.missed += len(signal.missed)
        totals.late += signal.late
        if self._rules.context != "clock":
            totals.agreement.add(signal)
            totals.traffic.join(self._rules, signal)
        totals.over_quota += signal.invalid
        totals.out_of_service = signal.withdrawn
        totals.window.add(signal, self.worth)

    def _begin_episode(self, signal: Signal) -> None:
        """Judge the episode that has just ended, before any seat joins or leaves."""
        totals, has_event = self.totals, signal.episode in self._event_episodes
        settled = (
            len(totals.traffic.undisturbed & totals.seated.keys()) if self._rules.load else None
        )
        converged = signal.slot > 0 and totals.converged(len(totals.seated), settled)
        if converged and totals.converged_at is None:
            totals.converged_at = signal.slot
        totals.recovery.begin(signal, converged, has_event)
        if self._rules.load:
            totals.traffic.begin(self._rules, signal, has_event)
        totals.schedule, totals.rows = totals.rows, []
        totals.next_episode()

    def _settle(self, signal: Signal) -> None:
        """Count the slot whose outcomes this signal carries."""
        totals, outcomes = self.totals, signal.outcomes
        self.delays = {}
        for outcome in outcomes:
            self._count_accesses(outcome)
            self._count_troubles(outcome)
        totals.count(outcomes)
        totals.rows.append([outcome.shown_seat for outcome in outcomes])
        totals.digest = chain(totals.digest, sum(map(_fingerprints, outcomes)) & MASK)
        gain = self.payoff.of_slot(outcomes, signal.monitored)
        totals.payoff += self.scenario.weight(signal.slot - 1) * gain / (len(totals.seated) or 1)

    def _count_accesses(self, outcome: Outcome) -> None:
        totals = self.totals
        for winner in outcome.winners:
            if winner >= len(
                totals.successes
            ):  # Another clock's signal may name a seat of nobody's.
                continue
            totals.successes[winner] += 1
            if self._rules.load:
                measured = totals.episode >= self.scenario.warm_up
                self.delays[winner] = totals.traffic.send(
                    self._rules, winner, totals.slots, measured
                )
        if colliding := outcome.colliding:
            totals.traffic.undisturbed.difference_update(colliding)
            totals.collisions += len(colliding)
            totals.jammed += len(colliding) if outcome.jammed else 0

    def _count_troubles(self, outcome: Outcome) -> None:
        totals = self.totals
        if outcome.blocked:
            totals.withdrawn += outcome.withdrawn
            totals.blocked += not outcome.withdrawn
        if outcome.state == "down":
            totals.outages += 1
        elif outcome.unpaid or outcome.refused:
            for seat in (*outcome.unpaid, *outcome.refused):
                totals.over_quota += 1
                if seat in totals.seated:
                    totals.refusals[seat] += 1

    def _optimum(self) -> float | None:
        """The welfare of the best assignment, for the agents and resources of the moment."""
        totals = self.totals
        game = tuple(totals.seated), totals.out_of_service, totals.contexts
        if self.worth and game != self._cached_optimum[0]:
            serving = sorted({*range(self.scenario.resources)} - {*totals.out_of_service})
            self._cached_optimum = game, self.worth.optimum(totals.seated, serving, totals.contexts)
        return self._cached_optimum[1]

    def summary(
        self, engine: str, slots_per_second: float, window: Window | None = None
    ) -> Summary:
        totals, resources = self.totals, self.scenario.resources
        window = window or totals.window
        begun = totals.episode + (totals.context > 0)
        utilization, fairness = window.figures(window.lone, resources, totals.seated, begun)
        paid_utilization, paid_fairness = window.figures(
            window.paid, resources, totals.seated, begun
        )
        welfare = window.welfare / window.episodes if self.worth and window.episodes else None
        best = self._optimum() if welfare is not None else None
        best = best and best * min(1, self.scenario.load or 1)  # No more can be sent than arrives.
        named = not self.anonymous
        return Summary(
            agents=len(totals.seated),
            resources=resources,
            contexts=totals.contexts,
            slots=totals.slots,
            episodes=totals.episode,
            converged_at=totals.converged_at,
            utilization=utilization,
            jain=fairness if named else None,
            paid_utilization=paid_utilization,
            paid_jain=paid_fairness if named else None,
            collisions=totals.collisions,
            over_quota=totals.over_quota,
            payoff=totals.payoff,
            successes=[*totals.successes] if named else [],
            digest=f"{totals.digest:016x}",
            slots_per_second=slots_per_second,
            missed=totals.missed,
            late=totals.late,
            outages=totals.outages,
            jammed=totals.jammed,
            agreed_at=totals.agreement.reached_at,
            disagreed=totals.agreement.out_of_step if self.scenario.peers else None,
            reconverged=totals.recovery.by_event(self.scenario),
            delay_mean=totals.traffic.delay_mean,
            delay_p95=totals.traffic.delay_p95,
            overflow=totals.traffic.overflow if self._rules.load else None,
            welfare=welfare,
            welfare_loss=1 - welfare / best if best and welfare is not None else None,
            blocked=totals.blocked,
            withdrawn=totals.withdrawn,
            resource_names=[*self.scenario.resource_names] or None,
            schedule=totals.schedule if named else None,
            finished=totals.ended,
            seed=self.scenario.seed,
            converged_runs=totals.converged_at is not None,
            engine=engine,
        )
