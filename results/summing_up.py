"""Turns a run's totals into its summary. A figure with no meaning is None, and has a reason."""

from typing import Any

from ca3nony.protocol.messages.rounds import WHOLE
from ca3nony.protocol.scenario import Scenario
from ca3nony.protocol.world.preferences import Preferences
from ca3nony.results.metrics import Totals
from ca3nony.results.round_metrics import RoundTotals
from ca3nony.results.summary import Summary
from ca3nony.results.window import fairness, jain, served
from ca3nony.results.world_metrics import Traffic

_ROUNDING = 1e-9


class Summariser:
    """Sums up the runs of one scenario and seed, as often as it is asked."""

    def __init__(self, scenario: Scenario, preferences: Preferences | None) -> None:
        self._scenario = scenario
        self._preferences = preferences
        self._shares = scenario.sizing.shares
        self._optimum_for: object = None
        self._optimum: float | None = None

    def summary(self, totals: Totals, engine: str, slots_per_second: float) -> Summary:
        summary = self._of_slots(totals, engine, slots_per_second)
        if self._scenario.hold:
            self._add_rounds(summary, totals.rounds or RoundTotals())
        if self._scenario.has_queues:
            self._add_traffic(summary, totals.traffic)
        if self._preferences and totals.window.episodes:
            self._add_welfare(summary, totals, self._preferences)
        if self._scenario.quota == "token":
            summary.successes, summary.schedule = [], None
            summary.leave_out("accesses by token name nobody", "jain", "paid_jain", "served")
        if self._scenario.topology or self._shares:
            self._add_space(summary, totals)
        return summary

    def _of_slots(self, totals: Totals, engine: str, slots_per_second: float) -> Summary:
        scenario, window = self._scenario, totals.window
        begun = totals.episode + 1 if totals.context > 0 else totals.episode
        overdue = totals.overdue() if scenario.has_queues else None
        owed, owed_paid = (
            window.owed(counts, totals.seated, begun, overdue, self._shares)
            for counts in (window.lone, window.paid)
        )
        is_idle = scenario.has_queues and not owed
        # These fields have the same name in the totals.
        same = "contexts slots converged_at collisions over_quota payoff missed late outages jammed"
        copied: dict[str, Any] = {key: getattr(totals, key) for key in same.split()}
        return Summary(
            **copied,
            agents=len(totals.seated),
            resources=scenario.resources,
            episodes=totals.episode,
            utilization=window.utilization(scenario.resources),
            jain=None if is_idle else fairness(window.lone, owed),
            paid_utilization=window.utilization(scenario.resources, paid=True),
            paid_jain=None if is_idle else fairness(window.paid, owed_paid),
            served=served(window.paid, owed_paid),
            throughput=sum(window.paid.values()) / (window.slots or 1),
            successes=[*totals.successes],
            digest=f"{totals.digest:016x}",
            slots_per_second=slots_per_second,
            agreed_at=totals.agreement.reached_at,
            disagreed=totals.agreement.out_of_step if scenario.peers else None,
            reconverged=totals.recovery.by_event(scenario),
            blocked=totals.blocked,
            withdrawn=totals.withdrawn,
            resource_names=[*scenario.resource_names] or None,
            schedule=totals.schedule,
            finished=totals.ended,
            seed=scenario.seed,
            converged_runs=totals.converged_at is not None,
            engine=engine,
        )

    def _add_space(self, summary: Summary, totals: Totals) -> None:
        summary.turns = [[] for _ in summary.successes]
        for seat, context, resource in totals.turns:
            if seat < len(summary.turns):
                summary.turns[seat].append((context, resource))
        if graph := self._scenario.graph:
            summary.colours, summary.agent_names = graph.colours(self._shares), [*graph.names]

    def _add_rounds(self, summary: Summary, rounds: RoundTotals) -> None:
        """Use and fairness go by the time held, over the whole run."""
        summary.utilization = summary.paid_utilization = rounds.utilization(
            self._scenario.resources
        )
        summary.jain = summary.paid_jain = jain(rounds.rates())
        summary.negotiations = rounds.negotiations
        summary.held = [rounds.held.get(seat, 0) / WHOLE for seat in range(len(summary.successes))]
        summary.schedule = [rounds.holders] if rounds.holders else None
        summary.contexts = 1
        summary.leave_out("each round is negotiated afresh", "converged_at")
        summary.leave_out(
            "a round is measured in time, and not in slots", "payoff", "throughput", "served"
        )

    def _add_traffic(self, summary: Summary, traffic: Traffic) -> None:
        summary.overflow, summary.abandoned = traffic.overflow, traffic.abandoned
        summary.backlog = traffic.queued
        summary.delay_mean, summary.delay_p95 = traffic.delay_mean, traffic.delay_p95
        if reason := traffic.why_no_delay(int(sum(summary.successes))):
            summary.leave_out(reason, "delay_mean", "delay_p95")
        if summary.jain is None:
            summary.leave_out("no agent had a packet in the window", "jain", "paid_jain", "served")
        reason = "under load an idle agent's turn looks free, so collisions can always come back"
        summary.leave_out(reason, "converged_at", *(["reconverged"] if summary.reconverged else []))

    def _add_welfare(self, summary: Summary, totals: Totals, preferences: Preferences) -> None:
        summary.welfare = welfare = totals.window.welfare / totals.window.episodes
        if self._scenario.has_queues:
            reason = "the optimum is of agents that send in every episode, and under load none does"
        elif self._scenario.topology or self._shares:
            reason = "the optimum is of agents that have one turn each and share none"
        elif totals.window.changed:
            reason = "the agents or resources changed in the window, so it has no one optimum"
        elif (best := self._best(totals, preferences)) is None:
            reason = "the optimum needs the lab extra, and an agent and a resource"
        elif not best:
            reason = "no resource is worth anything"
        elif welfare > best * (1 + _ROUNDING):
            reason = "agents took more than the one turn an episode that the optimum gives each"
        else:
            summary.welfare_loss = max(0.0, 1 - welfare / best)
            return
        summary.leave_out(reason, "welfare_loss")

    def _best(self, totals: Totals, preferences: Preferences) -> float | None:
        """The welfare of the best assignment, for the agents and resources of the moment."""
        game = tuple(totals.seated), totals.out_of_service, totals.contexts
        if game != self._optimum_for:
            serving = sorted({*range(self._scenario.resources)} - {*totals.out_of_service})
            self._optimum = preferences.optimum(totals.seated, serving, totals.contexts)
            self._optimum_for = game
        return self._optimum
