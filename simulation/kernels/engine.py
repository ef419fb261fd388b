"""From a scenario to a kernel's arrays, and from those to a summary."""

import math
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ca3nony.agents.loading import Recipe
from ca3nony.agents.strategies.aloha import Aloha
from ca3nony.agents.strategies.bandits import Bandit
from ca3nony.agents.strategies.brisk import Brisk
from ca3nony.agents.strategies.courteous import Backoff, Courteous
from ca3nony.agents.strategies.deviants import Bully, Freeloader, Hoarder
from ca3nony.agents.strategies.patient import Patient
from ca3nony.agents.strategies.slotted import Eca, Lmac
from ca3nony.protocol.rules import calendar
from ca3nony.protocol.scenario import Scenario
from ca3nony.protocol.world import events
from ca3nony.protocol.world.interference import Trace
from ca3nony.results import metrics
from ca3nony.results.summary import Summary
from ca3nony.results.world_metrics import Recovery
from ca3nony.simulation.installation import cores
from ca3nony.simulation.kernels import courteous, mixed, one_claim
from ca3nony.simulation.kernels.common import Game, Score, Totals, World

_KINDS: dict[type, int] = {
    Courteous: mixed.COURTEOUS,
    Backoff: mixed.BACKOFF,
    Bully: mixed.BULLY,
    Freeloader: mixed.FREELOADER,
    Hoarder: mixed.HOARDER,
    Aloha: mixed.ALOHA,
    Patient: mixed.PATIENT,
    Brisk: mixed.BRISK,
    Eca: mixed.ECA,
    Lmac: mixed.LMAC,
}


@dataclass
class Played:
    scenario: Scenario
    seed: int
    totals: Totals
    score: Score
    seconds: float

    @property
    def summary(self) -> Summary:
        scenario, totals, score = self.scenario, self.totals, self.score
        episodes, periods = totals.episodes, scenario.phases
        last, slots = calendar.period_of(periods, episodes - 1), scenario.slot_of(episodes)
        first = metrics.last_tenth(scenario.episodes)

        def withdrawn_turns_from(episode: int) -> int:
            ends = [*(period.episode for period in periods[1:]), episodes]
            return sum(
                max(0, min(end, episodes) - max(period.episode, episode))
                * period.contexts
                * len(period.withdrawn)
                for period, end in zip(periods, ends, strict=True)
            )

        window = metrics.Window(
            first,
            max(0, slots - scenario.slot_of(first)),
            dict(enumerate(score.lone.tolist())),
            dict(enumerate(score.paid.tolist())),
            withdrawn_turns_from(first),
        )
        stays = [*enumerate(events.stays(scenario.agents, scenario.rules.changes))]
        seated = {seat: since for seat, (since, until) in stays if since < episodes <= until}
        played = 1 + max(seat for seat, (since, until) in stays if since < min(until, episodes))
        recovered = zip(periods[1:], score.recovered[1:].tolist(), strict=True)
        tally = metrics.Tally(scenario.model_copy(update={"seed": self.seed}))
        tally.totals = metrics.Totals(
            window,
            slots=slots,
            episode=episodes,
            contexts=last.contexts,
            ended=episodes == scenario.episodes,
            digest=totals.digest,
            collisions=totals.collisions,
            over_quota=totals.over_quota,
            jammed=totals.jammed,
            withdrawn=withdrawn_turns_from(0),
            recovery=Recovery({period.episode: slots for period, slots in recovered if slots}),
            payoff=totals.payoff,
            converged_at=totals.converged_at or None,
            successes=score.successes[:played].tolist(),
            seated=seated,
            schedule=[
                [seat if seat >= 0 else None for seat in row]
                for row in score.schedule[: last.contexts].tolist()
            ],
        )
        summary = tally.summary("kernel", slots / self.seconds)
        if scenario.quota == "cash":
            cash = enumerate(score.balances[:played].tolist())
            summary.balances = [balance if seat in seated else None for seat, balance in cash]
        return summary


class Engine:
    def __init__(
        self,
        scenario: Scenario,
        recipes: Mapping[str, Recipe],
        *,
        edges: Sequence[int] = (),
        trace: bool = False,
        until_converged: bool = False,
        until_utilization: float = math.inf,
    ) -> None:
        """`edges` are the ends of bins for utilization, and `trace` keeps seat 0's payoffs."""
        self._scenario = scenario
        self._seats = _seats(scenario, recipes)
        self._world = _world(scenario)
        self._edges = np.array(edges, np.int64)
        self._traced_slots = scenario.slots if trace else 0
        self._stop = np.zeros(1, np.int64)
        all_courteous = bool((self._seats.kind == mixed.COURTEOUS).all())
        plain = not (scenario.events or scenario.burst_share or scenario.trace)
        self._uses_courteous_kernel = (
            all_courteous and plain and not trace and until_utilization > 1
        )
        rules = scenario.rules
        self._game = Game(
            scenario.agents,
            scenario.resources,
            scenario.contexts,
            scenario.episodes,
            scenario.seed,
            float(scenario.backoff),
            ["cash", "log", "none"].index(scenario.quota),
            ["gate", "no-relay", "group"].index(scenario.enforcement),
            rules.commission_ppm,
            rules.currency_episodes,
            float(scenario.loss),
            float(scenario.discount),
            float(scenario.collision_cost),
            float(scenario.monitor_cost),
            scenario.indifference,
            metrics.last_tenth(scenario.episodes),
            until_converged,
            until_utilization,
        )

    def play(self, seed: int) -> Played:
        game = self._game._replace(seed=seed)
        successes, lone, paid, balances = (
            np.zeros(len(self._seats.kind), np.int64) for _ in range(4)
        )
        schedule = np.full((self._world.contexts.max(), game.resources), -1, np.int64)
        bins, trace = np.zeros_like(self._edges), np.zeros(self._traced_slots)
        score = Score(
            successes,
            lone,
            paid,
            balances,
            schedule,
            self._edges,
            bins,
            np.zeros_like(bins),
            trace,
            np.zeros_like(self._world.agents),
        )

        kernel = courteous.play if self._uses_courteous_kernel else mixed.play

        def call(game: Game) -> Totals:
            seats = self._seats
            given = (
                (seats.printed_start,)
                if self._uses_courteous_kernel
                else (seats, self._one_claim_state(), self._world)
            )
            return Totals._make(kernel(game, *given, score, self._stop))

        if not kernel.signatures:
            call(game._replace(episodes=0))  # So that compiling is not timed.
        began = time.perf_counter()
        totals = call(game)
        return Played(self._scenario, seed, totals, score, time.perf_counter() - began)

    def _one_claim_state(self) -> one_claim.OneClaimState:
        kinds, contexts = self._seats.kind, int(self._world.contexts.max())
        searchers, chances = mixed.PATIENT in kinds or mixed.BRISK in kinds, mixed.LMAC in kinds
        return one_claim.initial_state(
            len(kinds), contexts, self._game.resources, searchers, chances
        )

    def play_all(self, seeds: Iterable[int], threads: int = 0) -> Iterator[Played]:
        """In order, on all cores. Ctrl-C stops the kernels too."""
        threads, seeds = threads or cores(), iter(seeds)
        with ThreadPoolExecutor(threads) as pool:
            pending = [pool.submit(self.play, seed) for seed in islice(seeds, 4 * threads)]
            try:
                while pending:
                    played = pending.pop(0).result()
                    pending += [pool.submit(self.play, seed) for seed in islice(seeds, 1)]
                    yield played
            except BaseException:
                self._stop[0] = 1
                raise


def _world(scenario: Scenario) -> World:
    periods, interference = scenario.phases, scenario.interference
    withdrawn = np.zeros((len(periods), scenario.resources), np.bool_)
    for row, period in zip(withdrawn, periods, strict=True):
        row[[*period.withdrawn]] = True
    busy = np.zeros((scenario.slots if scenario.trace else 0, scenario.resources))
    if isinstance(scenario.trace, Trace):
        times = interference.time_of(np.arange(scenario.slots))
        for column, samples in zip(busy.T, scenario.trace.busy.values(), strict=True):
            sampled, shares = np.array(samples).T
            column[:] = shares[np.maximum(0, np.searchsorted(sampled, times, "right") - 1)]
    return World(
        np.array([*(period.episode for period in periods), scenario.episodes], np.int64),
        np.array([period.agents for period in periods], np.int64),
        np.array([period.contexts for period in periods], np.int64),
        withdrawn,
        np.array(events.stays(scenario.agents, scenario.rules.changes), np.int64),
        scenario.slots,
        float(scenario.burst_share),
        interference.ends,
        interference.begins,
        busy,
    )


def _seats(scenario: Scenario, recipes: Mapping[str, Recipe]) -> mixed.Seats:
    agents = scenario.seats
    kind, printed_start, save, blocks = (np.zeros(agents, np.int64) for _ in range(4))
    parameter, tuning, first = np.zeros(agents), np.zeros((agents, 6)), 0
    for spec, count in scenario.plan:
        strategy, seats = recipes[spec].make(), slice(first, first := first + count)
        if isinstance(strategy, Bandit):
            bandit = strategy.tuning_for(
                agents, scenario.resources, scenario.contexts, scenario.episodes
            )
            kind[seats], blocks[seats] = mixed.BANDIT, bandit.blocks
            tuning[seats] = (
                bandit.restricted,
                bandit.floor,
                bandit.rate,
                bandit.bonus,
                bandit.yielder,
                strategy.raw,
            )
        else:
            kind[seats] = _KINDS[type(strategy)]
            printed_start[seats] = isinstance(strategy, Courteous) and strategy.start == "printed"
            save[seats] = strategy.save if isinstance(strategy, Hoarder) else 0
        if isinstance(strategy, Eca):
            parameter[seats] = strategy.stickiness
        elif isinstance(strategy, Lmac):
            parameter[seats] = strategy.beta
            for period in scenario.phases:
                strategy.require_room(period.agents, period.contexts * scenario.resources)
    return mixed.Seats(
        kind, printed_start, save, parameter, np.concatenate([[0], np.cumsum(blocks)]), tuning
    )
