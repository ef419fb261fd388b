"""Every figure of a run, worked out from its signals as they pass, in bounded memory."""

from collections.abc import Collection
from dataclasses import dataclass, field

from pydantic import TypeAdapter

from ca3nony.protocol.draws import GOLDEN, MASK, mix
from ca3nony.protocol.messages import Signal
from ca3nony.protocol.messages.game import Outcome
from ca3nony.protocol.messages.rounds import WHOLE
from ca3nony.protocol.rules.scoring import EpisodeScore, Payoff
from ca3nony.protocol.scenario import Scenario
from ca3nony.protocol.world.preferences import Preferences
from ca3nony.results.round_metrics import RoundTotals
from ca3nony.results.summary import Summary
from ca3nony.results.world_metrics import PeerSynchrony, Recovery, Traffic

# How an access ended, as the digest counts it.
SUCCESS, COLLISION, REFUSED = 1, 2, 5
UNPAID = 2  # This is added to `SUCCESS` or `COLLISION` for an access that was not paid for.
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


def jain(shares: Collection[float]) -> float:
    """Jain's index: 1 when all shares are equal, 1/N when one has all, and 0 when all are 0."""
    squares = sum(share * share for share in shares)
    return round(sum(shares) ** 2 / (len(shares) * squares), 12) if squares else 0.0


def last_tenth(episodes: int) -> int:
    """The first episode of the last tenth."""
    return episodes - max(1, episodes // 10)


@dataclass
class Window:
    """The counts behind utilization, fairness and welfare, from the episode `first` on."""

    first: int
    slots: int = 0
    lone: dict[int, int] = field(default_factory=dict)
    """Each seat's lone accesses, paid or not."""
    paid: dict[int, int] = field(default_factory=dict)
    """Each seat's paid successes."""
    withdrawn: int = 0
    """The turns on withdrawn resources, which do not count toward utilization."""
    episodes: int = 0
    welfare: float = 0.0

    def add(self, signal: Signal, preferences: Preferences | None = None) -> None:
        """Count the slot whose outcomes this signal carries, if that slot is in the window."""
        ends_episode = signal.context == 0
        episode = signal.episode - 1 if ends_episode else signal.episode
        if not signal.slot or episode < self.first:
            return
        self.slots += 1
        if ends_episode:
            self.episodes += 1
        for outcome in signal.outcomes:
            if outcome.withdrawn:
                self.withdrawn += 1
            for seat in outcome.successful:
                self.lone[seat] = self.lone.get(seat, 0) + 1
                if seat not in outcome.unpaid:
                    self.paid[seat] = self.paid.get(seat, 0) + 1
                    self.welfare += preferences.of(seat)[outcome.resource] if preferences else 0

    def figures(
        self, counts: dict[int, int], resources: int, seated: dict[int, int], begun: int
    ) -> tuple[float, float]:
        """Utilization, and Jain's index of the seats' successes per episode present.

        `counts` is `lone` or `paid`. `seated` has the episode in which each present seat joined,
        and `begun` is the number of episodes that have begun.
        """
        present = {seat: begun - max(since, self.first) for seat, since in seated.items()}
        rates = [
            counts.get(seat, 0) / episodes for seat, episodes in present.items() if episodes > 0
        ]
        turns = resources * self.slots - self.withdrawn
        return sum(counts.values()) / (turns or 1), jain(rates)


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
    agreement: PeerSynchrony = field(default_factory=PeerSynchrony)
    rounds: RoundTotals | None = None

    def grow(self, seat: int) -> None:
        """Lengthen the lists that are indexed by seat, so that they include this seat."""
        for counts in (self.successes, self.refusals):
            counts.extend([0] * (seat + 1 - len(counts)))


class Tally:
    """Keeps a run's `Totals` up to date, signal by signal, and makes its summary."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.totals = Totals(Window(last_tenth(scenario.episodes or _ENDLESS_EPISODES)))
        self.preferences = scenario.utilities
        # The delay of each packet that was sent in the latest slot, by seat.
        self.delays: dict[int, float | None] = {}
        utilities = self.preferences.of if self.preferences else None
        self.payoff = Payoff(scenario.collision_cost, scenario.monitor_cost, utilities)
        self._rules = scenario.rules
        self.anonymous = self._rules.anonymous
        self._cached_optimum: float | None = None
        self._cached_for: object = None
        self._event_episodes = {event.at for event in scenario.events}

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
        totals.window.add(signal, self.preferences)
        if signal.round:
            totals.rounds = totals.rounds or RoundTotals()
            totals.rounds.add(signal)

    def _begin_episode(self, signal: Signal) -> None:
        """Judge the episode that has just ended, before any seat joins or leaves."""
        totals = self.totals
        has_event = signal.episode in self._event_episodes
        settled = None
        if self._rules.load:
            settled = len(totals.traffic.undisturbed & totals.seated.keys())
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
        totals = self.totals
        outcomes = signal.outcomes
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
            # Another implementation's clock may name a seat that nobody has had.
            if winner >= len(totals.successes):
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

    def _optimum(self) -> float | None:
        """The welfare of the best assignment, for the agents and resources of the moment."""
        totals = self.totals
        game = tuple(totals.seated), totals.out_of_service, totals.contexts
        if self.preferences and game != self._cached_for:
            serving = sorted({*range(self.scenario.resources)} - {*totals.out_of_service})
            self._cached_optimum = self.preferences.optimum(totals.seated, serving, totals.contexts)
            self._cached_for = game
        return self._cached_optimum

    def summary(
        self, engine: str, slots_per_second: float, window: Window | None = None
    ) -> Summary:
        """The summary so far. A `window` replaces the last tenth of the planned episodes."""
        summary = self._summary_of_slots(engine, slots_per_second, window)
        return self._in_rounds(summary) if self.scenario.hold else summary

    def _in_rounds(self, summary: Summary) -> Summary:
        """Use and fairness go by the time held, over the whole run. There is no payoff."""
        rounds = self.totals.rounds or RoundTotals()
        utilization, fairness = rounds.utilization(self.scenario.resources), jain(rounds.rates())
        seats = range(len(summary.successes))
        return summary.model_copy(
            update={
                "utilization": utilization,
                "paid_utilization": utilization,
                "jain": fairness,
                "paid_jain": fairness,
                "negotiations": rounds.negotiations,
                "held": [rounds.held.get(seat, 0) / WHOLE for seat in seats],
                "schedule": [rounds.holders] if rounds.holders else None,
                "contexts": 1,
                "converged_at": None,
                "converged_runs": 0,
                "payoff": 0.0,
            }
        )

    def _summary_of_slots(
        self, engine: str, slots_per_second: float, window: Window | None
    ) -> Summary:
        totals = self.totals
        resources = self.scenario.resources
        window = window or totals.window
        begun = totals.episode + 1 if totals.context > 0 else totals.episode
        utilization, fairness = window.figures(window.lone, resources, totals.seated, begun)
        paid_utilization, paid_fairness = window.figures(
            window.paid, resources, totals.seated, begun
        )
        welfare = window.welfare / window.episodes if self.preferences and window.episodes else None
        best = self._optimum() if welfare is not None else None
        if best:
            best *= min(1, self.scenario.load or 1)  # No more packets can be sent than arrive.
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
