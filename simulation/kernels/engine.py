"""Plays a scenario on a kernel, with any seeds, on all cores."""

import copy
import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import Any, TypeVar

import numba
import numpy as np

from ca3nony.agents.loading import Recipe
from ca3nony.agents.strategies.courteous import Courteous
from ca3nony.protocol.scenario import Scenario
from ca3nony.protocol.world.topology import RANDOM
from ca3nony.simulation.installation import cores
from ca3nony.simulation.kernels import arguments, courteous, general, medium, queues
from ca3nony.simulation.kernels.common import Score, Totals, sole_compiler
from ca3nony.simulation.kernels.compiler import rule
from ca3nony.simulation.kernels.compiler.code import Doubt, NotCompilable
from ca3nony.simulation.kernels.played import Played

T = TypeVar("T")


class Unplayable(Exception):
    """No kernel can play a game, or one seed of it. The text ends "No kernel can ..."."""


class KernelRunner:
    """Plays one scenario on the faster of the kernels that can play it."""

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
        """Compile the strategies, or raise Unplayable. The options ask for detail or an early stop.

        `edges` are the slots at which bins end, in each of which utilization is counted. `trace`
        keeps seat 0's payoff in each slot. `until_converged` stops a game once it has converged,
        and `until_utilization` stops it after the first bin that reaches that utilization.
        """
        self._scenario = scenario
        self._game = arguments.game_of(scenario, until_converged, until_utilization)
        self._world = arguments.world_of(scenario)
        self._edges = np.array(edges, np.int64)
        self._traced_slots = scenario.slots if trace else 0
        self._stop = np.zeros(1, np.int64)  # Running kernels poll this flag once an episode.
        plan = [(recipes[spec], seats) for spec, seats in scenario.plan if seats]
        world: tuple[str, ...] = (
            "events",
            "burst_share",
            "trace",
            "has_queues",
            "hidden",
            "preferences",
            "shares",
        )
        world += ("topology", "fixed_contexts", "false_busy", "false_free")
        is_plain = not (any(getattr(scenario, key) for key in world) or trace)
        starts = [_courteous_start(recipe) for recipe, _ in plan]
        self._printed_start = None
        if is_plain and until_utilization > 1 and None not in starts:
            by_seat = np.repeat([start == "printed" for start in starts], [n for _, n in plan])
            self._printed_start = by_seat.astype(np.int64)
        else:
            rules = [(compiled(recipe), seats) for recipe, seats in plan]
            self._seating = arguments.seating_of(rules, self._world.shares, scenario.has_queues)
            self._table = arguments.table_of(scenario)

    def play(self, seed: int) -> Played:
        """Raises Unplayable if a strategy does something whose result only Python knows."""
        if self._scenario.topology == RANDOM and seed != self._scenario.seed:
            return self._for_seed(seed).play(seed)
        scenario, game, score = self._scenario, self._game._replace(seed=seed), self._blank_score()
        if self._printed_start is not None:
            totals, seconds = _ready(courteous.play, game, self._printed_start, score, self._stop)()
            return Played(scenario, seed, totals, score, seconds, self._world.stays)
        preferences = None
        if scenario.preferences:
            preferences = scenario.model_copy(update={"seed": seed}).utilities
        air = medium.blank(len(score.paid), game.resources)
        packets = queues.blank(len(score.paid), scenario.queue_size if scenario.has_queues else 0)
        with arguments.players_of(self._table, self._seating, seed, air, preferences) as players:
            play = _ready(general.play, game, self._world, players, air, packets, score, self._stop)
            try:
                totals, seconds = play()
            except Exception as error:
                what = error if isinstance(error, Doubt) else f"a strategy met {error!r}"
                slot = players.shared["turn"]["slot"][0]
                raise Unplayable(f"play slot {slot} of seed {seed}, where {what}") from None
        queued = players.seats["queued"]
        return Played(
            scenario, seed, totals, score, seconds, self._world.stays, preferences, packets, queued
        )

    def _for_seed(self, seed: int) -> "KernelRunner":
        """Each seed draws another random topology, which may have another K."""
        runner = copy.copy(self)
        runner._scenario = scenario = self._scenario.model_copy(update={"seed": seed})
        runner._world, runner._table = arguments.world_of(scenario), arguments.table_of(scenario)
        return runner

    def _blank_score(self) -> Score:
        seats, contexts = len(self._world.stays), self._world.contexts.max()
        lists_turns = self._scenario.topology or self._world.shares.max() > 1
        return Score(
            successes=np.zeros(seats, np.int64),
            lone=np.zeros(seats, np.int64),
            paid=np.zeros(seats, np.int64),
            balances=np.zeros(seats, np.int64),
            schedule=np.full((contexts, self._game.resources), -1, np.int64),
            edges=self._edges,
            bins=np.zeros_like(self._edges),
            unserved=np.zeros_like(self._edges),
            trace=np.zeros(self._traced_slots),
            recovered=np.zeros_like(self._world.agents),
            turns=np.empty((seats * contexts if lists_turns else 0, 3), np.int32),
            counts=np.zeros(3, np.int64),
        )

    def play_all(self, seeds: Iterable[int], threads: int = 0) -> Iterator[Played]:
        """Yield each seed's game in order, by default using all cores. Ctrl-C stops the kernels."""
        return self.on_all_cores(self.play, seeds, threads)

    def on_all_cores(
        self, job: Callable[[int], T], seeds: Iterable[int], threads: int = 0
    ) -> Iterator[T]:
        """The same for a `job` that calls `play`."""
        threads = threads or cores()
        seeds = iter(seeds)
        with ThreadPoolExecutor(threads) as pool:
            pending = [pool.submit(job, seed) for seed in islice(seeds, 4 * threads)]
            try:
                while pending:
                    played = pending.pop(0).result()
                    pending += [pool.submit(job, seed) for seed in islice(seeds, 1)]
                    yield played
            except BaseException:
                self._stop[0] = 1
                raise


def _courteous_start(recipe: Recipe) -> str | None:
    """The `start` of a strategy that is the courteous rule and no more, and otherwise None."""
    strategy = recipe.make()
    if type(strategy) is Courteous and vars(strategy) == vars(Courteous(strategy.start)):
        return strategy.start
    return None


def compiled(recipe: Recipe) -> rule.CompiledRule:
    """Raises Unplayable, which names the line that cannot be compiled."""
    try:
        return rule.compiled(recipe)
    except NotCompilable as reason:
        raise Unplayable(f"compile {recipe.kind.__name__}, since {reason}") from None


def _ready(kernel: Any, *values: object) -> Callable[[], tuple[Totals, float]]:
    """Compile a kernel if need be. The result plays the game, and counts its seconds."""
    if not kernel.overloads:
        with sole_compiler(kernel):
            kernel.compile(tuple(map(numba.typeof, values)))

    def play() -> tuple[Totals, float]:
        began = time.perf_counter()
        totals = Totals._make(kernel(*values))
        return totals, time.perf_counter() - began

    return play
