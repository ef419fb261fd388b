"""Turns what a kernel has counted into the summary that the roles would give."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from ca3nony.protocol.rules import calendar
from ca3nony.protocol.scenario import Scenario
from ca3nony.protocol.world.preferences import Preferences
from ca3nony.results import metrics
from ca3nony.results.summary import Summary
from ca3nony.results.summing_up import Summariser
from ca3nony.results.window import Window
from ca3nony.results.world_metrics import Recovery, Traffic
from ca3nony.simulation.kernels import common, queues
from ca3nony.simulation.kernels.common import Integers, Score, Totals


@dataclass
class Played:
    """One game that a kernel has played."""

    scenario: Scenario
    seed: int
    totals: Totals
    score: Score
    seconds: float
    stays: Integers
    """As in `World`."""
    preferences: Preferences | None = None
    packets: queues.Queues | None = None
    queued: Integers | None = None
    """The packets that each seat has waiting at the end."""

    @property
    def summary(self) -> Summary:
        """The summary that the roles would give for the same game."""
        scenario = self.scenario.model_copy(update={"seed": self.seed})
        totals = self._tally_totals()
        summary = Summariser(scenario, self.preferences).summary(
            totals, "kernel", totals.slots / self.seconds
        )
        if self.scenario.quota == "cash":
            cash = enumerate(self.score.balances[: len(totals.successes)].tolist())
            summary.balances = [
                balance if seat in totals.seated else None for seat, balance in cash
            ]
        return summary

    def _tally_totals(self) -> metrics.Totals:
        """The totals that a tally of this game's signals would have reached."""
        scenario, totals, score = self.scenario, self.totals, self.score
        episodes = totals.episodes
        slots = scenario.slot_of(episodes)
        periods = scenario.phases
        last_period = calendar.period_of(periods, episodes - 1)
        contexts = last_period.contexts
        window_start = scenario.window_start(scenario.episodes)
        stays = [*enumerate(self.stays.tolist())]
        moves = {
            episode for _, (since, until) in stays if since < until for episode in (since, until)
        }
        window = Window(
            first=window_start,
            slots=max(0, slots - scenario.slot_of(window_start)),
            lone=dict(enumerate(score.lone.tolist())),
            paid=dict(enumerate(score.paid.tolist())),
            withdrawn=_withdrawn_turns(periods, window_start, episodes),
            reused=int(score.counts[common.REUSED]),
            paid_reused=int(score.counts[common.PAID_REUSED]),
            episodes=max(0, episodes - window_start),
            welfare=totals.welfare,
            changed=any(
                window_start < later.episode < episodes
                and (later.withdrawn != earlier.withdrawn or later.episode in moves)
                for earlier, later in pairwise(periods)
            ),
        )
        seated = {seat: since for seat, (since, until) in stays if since < episodes <= until}
        seats_used = 1 + max(seat for seat, (since, until) in stays if since < min(until, episodes))
        recovered = zip(periods[1:], score.recovered[1:].tolist(), strict=True)
        traffic = Traffic()
        if scenario.has_queues and self.packets and self.queued is not None:
            traffic = queues.as_traffic(self.packets, self.queued, seated)
            window.lost = dict(enumerate(self.packets.sources["lost"].tolist()))
        return metrics.Totals(
            window,
            slots=slots,
            episode=episodes,
            contexts=contexts,
            ended=episodes == scenario.episodes,
            digest=totals.digest,
            collisions=totals.collisions,
            over_quota=totals.over_quota,
            jammed=totals.jammed,
            withdrawn=_withdrawn_turns(periods, 0, episodes),
            recovery=Recovery({period.episode: took for period, took in recovered if took}),
            payoff=totals.payoff,
            traffic=traffic,
            turns=[*map(tuple, score.turns[: score.counts[common.TURNS]].tolist())],
            out_of_service=tuple(sorted(last_period.withdrawn)),
            converged_at=totals.converged_at or None,
            successes=score.successes[:seats_used].tolist(),
            seated=seated,
            schedule=[
                [seat if seat >= 0 else None for seat in row]
                for row in score.schedule[:contexts].tolist()
            ],
        )


def _withdrawn_turns(periods: Sequence[calendar.Period], start: int, stop: int) -> int:
    """The turns on withdrawn resources, from the episode `start` to just before `stop`."""
    ends = [*(period.episode for period in periods[1:]), stop]
    turns = 0
    for period, end in zip(periods, ends, strict=True):
        episodes = max(0, min(end, stop) - max(period.episode, start))
        turns += episodes * period.contexts * len(period.withdrawn)
    return turns
