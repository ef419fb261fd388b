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
from ca3nony.results.world_metrics import Agreement, Recovery, Traffic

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
    agreement: Agreement = field(default_factory=Agreement)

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
        self._solved: tuple[object, float | None] = None, None
        self._eventful = {event.at for event in scenario.events}

    def dump(self) -> str:
        return TypeAdapter(Totals).dump_json(self.totals).decode()

    def restore(self, state: str) -> None:
        self.totals = TypeAdapter(Totals).validate_json(state)

    def add(self, signal: Signal) -> None:
        t = self.totals
        if signal.slot:
            self._settle(signal)
        if signal.context == 0:
            self._begin_episode(signal)
        for seat in signal.left:
            t.seated.pop(seat, None)
        if signal.joined:
            t.seated |= dict.fromkeys(signal.joined, signal.episode)
            t.grow(max(signal.joined))
        t.slots, t.episode, t.ended = signal.slot, signal.episode, signal.end
        t.context, t.contexts = signal.context, signal.contexts
        t.missed += len(signal.missed)
        t.late += signal.late
        if self._rules.context != "clock":
            t.agreement.add(signal)
            t.traffic.join(self._rules, signal)
        t.over_quota += signal.invalid
        t.out_of_service = signal.withdrawn
        t.window.add(signal, self.worth)

    def _begin_episode(self, signal: Signal) -> None:
        """Judge the episode that has just ended, before any seat joins or leaves."""
        t, has_event = self.totals, signal.episode in self._eventful
        settled = len(t.traffic.undisturbed & t.seated.keys()) if self._rules.load else None
        converged = signal.slot > 0 and t.converged(len(t.seated), settled)
        if converged and t.converged_at is None:
            t.converged_at = signal.slot
        t.recovery.begin(signal, converged, has_event)
        if self._rules.load:
            t.traffic.begin(self._rules, signal, has_event)
        t.schedule, t.rows = t.rows, []
        t.next_episode()

    def _settle(self, signal: Signal) -> None:
        """Count the slot whose outcomes this signal carries."""
        t, outcomes = self.totals, signal.outcomes
        self.delays = {}
        for outcome in outcomes:
            self._count_accesses(outcome)
            self._count_troubles(outcome)
        t.count(outcomes)
        t.rows.append([outcome.shown_seat for outcome in outcomes])
        t.digest = chain(t.digest, sum(map(_fingerprints, outcomes)) & MASK)
        gain = self.payoff.of_slot(outcomes, signal.monitored)
        t.payoff += self.scenario.weight(signal.slot - 1) * gain / (len(t.seated) or 1)

    def _count_accesses(self, outcome: Outcome) -> None:
        t = self.totals
        for winner in outcome.winners:
            if winner >= len(t.successes):  # Another clock's signal may name a seat of nobody's.
                continue
            t.successes[winner] += 1
            if self._rules.load:
                measured = t.episode >= self.scenario.warm_up
                self.delays[winner] = t.traffic.send(self._rules, winner, t.slots, measured)
        if colliding := outcome.colliding:
            t.traffic.undisturbed.difference_update(colliding)
            t.collisions += len(colliding)
            t.jammed += len(colliding) if outcome.jammed else 0

    def _count_troubles(self, outcome: Outcome) -> None:
        t = self.totals
        if outcome.blocked:
            t.withdrawn += outcome.withdrawn
            t.blocked += not outcome.withdrawn
        if outcome.state == "down":
            t.outages += 1
        elif outcome.unpaid or outcome.refused:
            for seat in (*outcome.unpaid, *outcome.refused):
                t.over_quota += 1
                if seat in t.seated:
                    t.refusals[seat] += 1

    def _optimum(self) -> float | None:
        """The welfare of the best assignment, for the agents and resources of the moment."""
        t = self.totals
        game = tuple(t.seated), t.out_of_service, t.contexts
        if self.worth and game != self._solved[0]:
            serving = sorted({*range(self.scenario.resources)} - {*t.out_of_service})
            self._solved = game, self.worth.optimum(t.seated, serving, t.contexts)
        return self._solved[1]

    def summary(
        self, engine: str, slots_per_second: float, window: Window | None = None
    ) -> Summary:
        t, resources = self.totals, self.scenario.resources
        window = window or t.window
        begun = t.episode + (t.context > 0)
        utilization, fairness = window.figures(window.lone, resources, t.seated, begun)
        paid_utilization, paid_fairness = window.figures(window.paid, resources, t.seated, begun)
        welfare = window.welfare / window.episodes if self.worth and window.episodes else None
        best = self._optimum() if welfare is not None else None
        best = best and best * min(1, self.scenario.load or 1)  # No more can be sent than arrives.
        named = not self.anonymous
        return Summary(
            agents=len(t.seated),
            resources=resources,
            contexts=t.contexts,
            slots=t.slots,
            episodes=t.episode,
            converged_at=t.converged_at,
            utilization=utilization,
            jain=fairness if named else None,
            paid_utilization=paid_utilization,
            paid_jain=paid_fairness if named else None,
            collisions=t.collisions,
            over_quota=t.over_quota,
            payoff=t.payoff,
            successes=[*t.successes] if named else [],
            digest=f"{t.digest:016x}",
            slots_per_second=slots_per_second,
            missed=t.missed,
            late=t.late,
            outages=t.outages,
            jammed=t.jammed,
            agreed_at=t.agreement.reached_at,
            disagreed=t.agreement.out_of_step if self.scenario.peers else None,
            reconverged=t.recovery.by_event(self.scenario),
            delay_mean=t.traffic.delay_mean,
            delay_p95=t.traffic.delay_p95,
            overflow=t.traffic.overflow if self._rules.load else None,
            welfare=welfare,
            welfare_loss=1 - welfare / best if best and welfare is not None else None,
            blocked=t.blocked,
            withdrawn=t.withdrawn,
            resource_names=[*self.scenario.resource_names] or None,
            schedule=t.schedule if named else None,
            finished=t.ended,
            seed=self.scenario.seed,
            converged_runs=t.converged_at is not None,
            engine=engine,
        )
