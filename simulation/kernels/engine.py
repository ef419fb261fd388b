"""Turns a scenario into a kernel's arrays, runs the kernel, and turns its result into a summary."""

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
from ca3nony.results.summing_up import Summariser
from ca3nony.results.window import Window
from ca3nony.results.world_metrics import Recovery
from ca3nony.simulation.installation import cores
from ca3nony.simulation.kernels import common, courteous, mixed, one_claim
from ca3nony.simulation.kernels.common import Game, Score, Totals, World, sole_compiler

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
_QUOTAS = {"cash": common.CASH, "log": common.LOG, "none": common.NO_QUOTA}
_ENFORCEMENTS = {"gate": common.GATE, "no-relay": common.NO_RELAY, "group": common.GROUP}


@dataclass
class Played:
    """One game that a kernel has played."""

    scenario: Scenario
    seed: int
    totals: Totals
    score: Score
    seconds: float

    @property
    def summary(self) -> Summary:
        """The summary that the roles would give for the same game."""
        scenario = self.scenario.model_copy(update={"seed": self.seed})
        totals = self._tally_totals()
        summary = Summariser(scenario, None).summary(totals, "kernel", totals.slots / self.seconds)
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
        contexts = calendar.period_of(periods, episodes - 1).contexts
        window_start = scenario.window_start(scenario.episodes)
        window = Window(
            first=window_start,
            slots=max(0, slots - scenario.slot_of(window_start)),
            lone=dict(enumerate(score.lone.tolist())),
            paid=dict(enumerate(score.paid.tolist())),
            withdrawn=_withdrawn_turns(periods, window_start, episodes),
        )
        stays = [*enumerate(events.stays(scenario.agents, scenario.rules.changes))]
        seated = {seat: since for seat, (since, until) in stays if since < episodes <= until}
        seats_used = 1 + max(seat for seat, (since, until) in stays if since < min(until, episodes))
        recovered = zip(periods[1:], score.recovered[1:].tolist(), strict=True)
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


class KernelRunner:
    """Plays one scenario with any seed, on the faster of the kernels that can play it."""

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
        """The options ask for more detail, or for an early stop.

        `edges` are the slots at which bins end, in each of which utilization is counted. `trace`
        keeps seat 0's payoff in each slot. `until_converged` stops a game once it has converged,
        and `until_utilization` stops it after the first bin that reaches that utilization.
        """
        self._scenario = scenario
        self._seats = _seats(scenario, recipes)
        self._world = _world(scenario)
        self._edges = np.array(edges, np.int64)
        self._traced_slots = scenario.slots if trace else 0
        self._stop = np.zeros(1, np.int64)  # Running kernels poll this flag once an episode.
        all_courteous = bool((self._seats.kind == mixed.COURTEOUS).all())
        plain = not (scenario.events or scenario.burst_share or scenario.trace)
        self._uses_courteous_kernel = (
            all_courteous and plain and not trace and until_utilization > 1
        )
        rules = scenario.rules
        self._game = Game(
            agents=scenario.agents,
            resources=scenario.resources,
            contexts=scenario.contexts,
            episodes=scenario.episodes,
            seed=scenario.seed,
            backoff=float(scenario.backoff),
            quota=_QUOTAS[scenario.quota],
            enforcement=_ENFORCEMENTS[scenario.enforcement],
            commission_ppm=rules.commission_ppm,
            currency_episodes=rules.currency_episodes,
            loss=float(scenario.loss),
            discount=float(scenario.discount),
            collision_cost=float(scenario.collision_cost),
            monitor_cost=float(scenario.monitor_cost),
            indifference=scenario.indifference,
            window_start=scenario.window_start(scenario.episodes),
            until_converged=until_converged,
            until_utilization=until_utilization,
        )

    def play(self, seed: int) -> Played:
        game = self._game._replace(seed=seed)
        score = self._blank_score()
        kernel = courteous.play if self._uses_courteous_kernel else mixed.play

        def call(game: Game) -> Totals:
            if self._uses_courteous_kernel:
                totals = kernel(game, self._seats.printed_start, score, self._stop)
            else:
                state = self._one_claim_state()
                totals = kernel(game, self._seats, state, self._world, score, self._stop)
            return Totals._make(totals)

        if not kernel.signatures:  # Compile on an empty game, so that compiling is not timed.
            with sole_compiler(kernel):
                call(game._replace(episodes=0))
        began = time.perf_counter()
        totals = call(game)
        return Played(self._scenario, seed, totals, score, time.perf_counter() - began)

    def _blank_score(self) -> Score:
        seats = len(self._seats.kind)
        return Score(
            successes=np.zeros(seats, np.int64),
            lone=np.zeros(seats, np.int64),
            paid=np.zeros(seats, np.int64),
            balances=np.zeros(seats, np.int64),
            schedule=np.full((self._world.contexts.max(), self._game.resources), -1, np.int64),
            edges=self._edges,
            bins=np.zeros_like(self._edges),
            unserved=np.zeros_like(self._edges),
            trace=np.zeros(self._traced_slots),
            recovered=np.zeros_like(self._world.agents),
        )

    def _one_claim_state(self) -> one_claim.OneClaimState:
        kinds = self._seats.kind
        return one_claim.initial_state(
            len(kinds),
            int(self._world.contexts.max()),
            self._game.resources,
            with_sweeps=mixed.PATIENT in kinds or mixed.BRISK in kinds,
            with_chances=mixed.LMAC in kinds,
        )

    def play_all(self, seeds: Iterable[int], threads: int = 0) -> Iterator[Played]:
        """Yield each seed's game in order, by default using all cores. Ctrl-C stops the kernels."""
        threads = threads or cores()
        seeds = iter(seeds)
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
    """The scenario's events and interference, as a kernel takes them."""
    periods, interference = scenario.phases, scenario.interference
    withdrawn = np.zeros((len(periods), scenario.resources), np.bool_)
    for row, period in zip(withdrawn, periods, strict=True):
        row[[*period.withdrawn]] = True
    busy = np.zeros((scenario.slots if scenario.trace else 0, scenario.resources))
    if isinstance(scenario.trace, Trace):
        times = interference.time_of(np.arange(scenario.slots))
        for column, samples in zip(busy.T, scenario.trace.busy.values(), strict=True):
            sampled, shares = np.array(samples).T
            # Each slot takes the latest sample at or before its time, or else the first.
            column[:] = shares[np.maximum(0, np.searchsorted(sampled, times, "right") - 1)]
    return World(
        first_episodes=np.array([*(p.episode for p in periods), scenario.episodes], np.int64),
        agents=np.array([period.agents for period in periods], np.int64),
        contexts=np.array([period.contexts for period in periods], np.int64),
        withdrawn=withdrawn,
        stays=np.array(events.stays(scenario.agents, scenario.rules.changes), np.int64),
        slots=scenario.slots,
        burst_share=float(scenario.burst_share),
        burst_ends=interference.ends,
        burst_begins=interference.begins,
        busy=busy,
    )


def _seats(scenario: Scenario, recipes: Mapping[str, Recipe]) -> mixed.Seats:
    """Each seat's strategy, as a kernel takes it."""
    agents = scenario.seats
    kind, printed_start, save, blocks = (np.zeros(agents, np.int64) for _ in range(4))
    parameter = np.zeros(agents)
    tuning = np.zeros((agents, mixed.TUNING_COLUMNS))
    first_seat = 0
    for spec, count in scenario.plan:
        strategy = recipes[spec].make()
        seats = slice(first_seat, first_seat + count)
        first_seat += count
        if isinstance(strategy, Bandit):
            bandit = strategy.tuning_for(
                agents, scenario.resources, scenario.contexts, scenario.episodes
            )
            kind[seats] = mixed.BANDIT
            blocks[seats] = bandit.blocks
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
