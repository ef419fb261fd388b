"""Every figure of a run, worked out from its signals as they pass, in bounded memory."""

from collections.abc import Collection
from dataclasses import dataclass, field

from pydantic import TypeAdapter

from ca3nony.protocol.draws import GOLDEN, MASK, mix
from ca3nony.protocol.messages import Signal
from ca3nony.protocol.scenario import Scenario
from ca3nony.protocol.world.preferences import Preferences
from ca3nony.results.summary import Summary
from ca3nony.results.world_metrics import Agreement, Recovery, Traffic

# How an access ended, as the digest counts it. UNPAID is added to the first two.
SUCCESS, COLLISION, UNPAID, REFUSED = 1, 2, 2, 5


def fingerprint(seat: int, resource: int, ending: int) -> int:
    """A slot's fingerprints are summed, so the order of its accesses does not matter."""
    return mix(GOLDEN + (seat << 24 | resource << 4 | ending))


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
            if outcome.state == "success" and outcome.occupants:
                seat = outcome.occupants[0]
                self.lone[seat] = self.lone.get(seat, 0) + 1
                if not outcome.unpaid:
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
class Totals:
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
    # The episode in play.
    rows: list[list[int | None]] = field(default_factory=list)
    served: set[int] = field(default_factory=set)
    collided: bool = False
    agreement: Agreement = field(default_factory=Agreement)
    nameless: int = 0
    """Successes by token."""
    nameless_before: int = 0
    """Those before the episode in play."""

    def grow(self, seat: int) -> None:
        for counts in (self.successes, self.refusals):
            counts.extend([0] * (seat + 1 - len(counts)))


class Tally:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.totals = Totals(Window(last_tenth(scenario.episodes or 10**12)))
        self.worth = scenario.utilities
        self.delays: dict[int, float | None] = {}  # Of the packets in the last signal, by seat.
        self._rules = scenario.rules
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
            served = t.traffic.undisturbed if self._rules.load else t.served
            all_won = t.seated.keys() <= served or t.nameless - t.nameless_before >= len(t.seated)
            converged, t.nameless_before = (
                bool(signal.slot) and not t.collided and all_won,
                t.nameless,
            )
            if converged and t.converged_at is None:
                t.converged_at = signal.slot
            t.recovery.begin(signal, converged, signal.episode in self._eventful)
            if self._rules.load:
                t.traffic.begin(self._rules, signal, signal.episode in self._eventful)
            t.schedule, t.rows, t.served, t.collided = t.rows, [], set(), False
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

    def _settle(self, signal: Signal) -> None:
        t, scenario = self.totals, self.scenario
        prints = paid_collisions = 0
        wins, self.delays = 0.0, {}
        row: list[int | None] = []
        for outcome in signal.outcomes:
            resource, seats, unpaid = outcome.resource, outcome.occupants, set(outcome.unpaid)
            ending = SUCCESS if outcome.state == "success" else COLLISION
            for seat in seats:
                prints += fingerprint(seat, resource, ending + UNPAID * (seat in unpaid))
            for seat in outcome.refused:
                prints += fingerprint(seat, resource, REFUSED)
            row.append(seats[0] if ending == SUCCESS and seats else None)
            if (winner := outcome.winner) is not None and winner < len(t.successes):
                wins += self.worth.of(winner)[resource] if self.worth else 1
                if self._rules.load:
                    counts = t.episode >= scenario.warm_up
                    self.delays[winner] = t.traffic.send(self._rules, winner, t.slots, counts)
                t.successes[winner] += 1
                t.served.add(winner)
            elif ending == SUCCESS and outcome.tokens:
                wins, t.nameless = wins + 1, t.nameless + 1
            elif outcome.collided:
                t.collided = True
                t.traffic.undisturbed.difference_update(seats)
                t.jammed += outcome.jammed
                t.collisions += len(seats)
                paid_collisions += len(seats) - len(unpaid)
            if outcome.blocked:
                t.withdrawn += outcome.withdrawn
                t.blocked += not outcome.withdrawn
            if outcome.state == "down":
                t.outages += 1
            elif unpaid or outcome.refused:
                t.over_quota += len(unpaid) + len(outcome.refused)
                for seat in filter(t.seated.__contains__, (*unpaid, *outcome.refused)):
                    t.refusals[seat] += 1
        t.rows.append(row)
        t.digest = chain(t.digest, prints & MASK)
        gain = (
            wins
            - scenario.collision_cost * paid_collisions
            - scenario.monitor_cost * signal.monitored
        )
        t.payoff += scenario.weight(signal.slot - 1) * gain / (len(t.seated) or 1)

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
        named = not self._rules.anonymous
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
