"""Theorem 2, measured: what one agent gains by deviating while all others conform."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ca3nony.agents.assembly import clock_agent
from ca3nony.agents.loading import Recipe, load_all
from ca3nony.authority.authority import Authority
from ca3nony.authority.clock.journal import Journal
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.messages.fields import Enforcement, Quota
from ca3nony.protocol.rules.scoring import weight
from ca3nony.protocol.scenario import Scenario, pairings
from ca3nony.protocol.scenario.pairings import Feature
from ca3nony.results.metrics import Tally
from ca3nony.results.tables import Row
from ca3nony.simulation import engines, roles, workers
from ca3nony.simulation.faulty_network import Start
from ca3nony.simulation.kernels.engine import KernelRunner, Unplayable
from ca3nony.studies.rejoiner import Rejoiner
from ca3nony.studies.statistics import Estimate

REJOINER = "rejoiner"
DEVIANTS = "bully", "hoarder", "freeloader", REJOINER
DISCOUNTS = 0.9, 0.99, 0.999
MAX_DISCOUNT = 0.99999
# A game ends once the rest of it is worth less than this share.
_NEGLIGIBLE_TAIL = 1e-3

Payoffs = dict[int, list[float]]  # The deviant's payoff by seed, and then by discount.


@dataclass
class Trial:
    """The runs of one game, in which seat 0 plays `deviant`, or conforms if that is None."""

    scenario: Scenario
    deviant: str | None
    compiled: bool
    """Whether a kernel plays the runs. Otherwise the roles do."""
    seeds: range
    payoffs: Payoffs = field(default_factory=dict)


@dataclass
class Gain:
    """What a deviant earns beyond the `conforming` payoff, in one regime and at one discount."""

    deviant: str
    quota: Quota
    enforcement: Enforcement
    discount: float
    conforming: float
    gain: Estimate

    @property
    def percent(self) -> Estimate:
        """The gain as a percentage of the conforming payoff. Empty unless that is positive."""
        if self.conforming <= 0:
            return Estimate.of([])
        scale = 100 / self.conforming
        return Estimate(
            self.gain.mean * scale,
            self.gain.margin * scale,
            self.gain.deviation * scale,
            self.gain.runs,
        )

    @property
    def row(self) -> Row:
        head = {
            key: getattr(self, key)
            for key in ("deviant", "quota", "enforcement", "discount", "conforming")
        }
        return {
            **head,
            **self.gain.columns("gain"),
            **self.percent.columns("percent"),
            "runs": self.gain.runs,
        }


class Deviation:
    """The study behind `deviate`. A regime is one quota with one enforcement."""

    def __init__(
        self,
        scenario: Scenario,
        deviants: Sequence[str],
        discounts: Sequence[float],
        runs: int,
        slow_runs: int,
    ) -> None:
        """Plan the trials, for every quota and enforcement unless the scenario sets one.

        A trial has so many `runs`, but at most `slow_runs` if no kernel can play it.
        """
        if not all(0 < discount <= MAX_DISCOUNT for discount in discounts):
            raise InputError(f"--discount: should be above 0 and at most {MAX_DISCOUNT}")
        if scenario.agents < 2:
            raise InputError("agents: deviate needs two or more")
        pairings.require(Feature.DEVIATE, scenario)
        if REJOINER in deviants:
            pairings.require(Feature.REJOINER, scenario)
        no_rejoiner = pairings.obstacle(Feature.REJOINER, scenario)
        usual = [name for name in DEVIANTS if not (name == REJOINER and no_rejoiner)]
        deviants = [*dict.fromkeys(deviants or usual)]
        self._discounts = discounts
        self._slow_runs = slow_runs
        self._recipes = load_all([scenario.strategy, "freeloader", *set(deviants) - {REJOINER}])
        slots = scenario.indifference + math.log(_NEGLIGIBLE_TAIL) / math.log(max(discounts))
        fewest = min(phase.contexts for phase in scenario.phases)
        base = scenario.unpaced(episodes=math.ceil(slots / fewest))
        if late := [event for event in base.events if event.at >= base.episodes]:
            raise InputError(
                f"the event {late[0]} comes when the game is worth nothing; raise --discount"
            )
        base.require_playable()
        self._trials = []
        for (quota, enforcement), deviant in itertools.product(
            _regimes(scenario), [None, *deviants]
        ):
            mix = {}
            if deviant:
                mix["freeloader" if deviant == REJOINER else deviant] = 1
            game = base.model_copy(update={"quota": quota, "enforcement": enforcement, "mix": mix})
            compiled = deviant != REJOINER and engines.obstacle(game, self._recipes) is None
            seeds = engines.seeds_for(game, runs if compiled else min(runs, slow_runs))
            self._trials.append(Trial(game, deviant, compiled, seeds))

    @property
    def total(self) -> int:
        """The units of work: one for each run on the roles, and one for a whole compiled trial."""
        return sum(1 if trial.compiled else len(trial.seeds) for trial in self._trials)

    def measure(self, on_progress: Callable[[int], None]) -> list[Gain]:
        """Play every trial. `on_progress` is given the units of `total` that are done."""
        done = itertools.count(1)
        for trial in (trial for trial in self._trials if trial.compiled):
            weights = _discount_weights(trial.scenario, self._discounts)
            try:
                runner = KernelRunner(trial.scenario, self._recipes, trace=True)
                for played in runner.play_all(trial.seeds):
                    trial.payoffs[played.seed] = (weights * played.score.trace).sum(axis=1).tolist()
            except Unplayable:  # The roles get the right result, or else the strategy's own error.
                trial.compiled, trial.payoffs = False, {}
                trial.seeds = trial.seeds[: self._slow_runs]
            on_progress(next(done))
        slow = [
            partial(
                _by_roles,
                index,
                trial.scenario,
                trial.deviant,
                self._recipes,
                seed,
                self._discounts,
            )
            for index, trial in enumerate(self._trials)
            if not trial.compiled
            for seed in trial.seeds
        ]
        for index, payoffs in workers.results(slow):
            self._trials[index].payoffs |= payoffs
            on_progress(next(done))
        return list(self._gains())

    def _gains(self) -> Iterator[Gain]:
        for trial in self._trials:
            if trial.deviant is None:  # Each regime's first trial is its conforming one.
                conforming = trial.payoffs
                continue
            for column, discount in enumerate(self._discounts):
                deviant_payoff = Estimate.of(payoffs[column] for payoffs in trial.payoffs.values())
                conforming_payoff = Estimate.of(payoffs[column] for payoffs in conforming.values())
                # The two games part ways at once, so the same seeds hardly correlate them.
                gain = deviant_payoff._replace(
                    mean=deviant_payoff.mean - conforming_payoff.mean,
                    margin=math.hypot(deviant_payoff.margin, conforming_payoff.margin),
                )
                yield Gain(
                    trial.deviant,
                    trial.scenario.quota,
                    trial.scenario.enforcement,
                    discount,
                    conforming_payoff.mean,
                    gain,
                )


def _regimes(scenario: Scenario) -> list[tuple[Quota, Enforcement]]:
    given = scenario.model_fields_set
    quotas: list[Quota] = [scenario.quota] if "quota" in given else ["cash", "log", "none"]
    enforcements: list[Enforcement] = (
        [scenario.enforcement] if "enforcement" in given else ["gate", "no-relay", "group"]
    )
    regimes = []
    for quota in quotas:
        # With no quota there is nothing to enforce, so one enforcement stands for all.
        tried = enforcements[:1] if quota == "none" else enforcements
        regimes += [(quota, enforcement) for enforcement in tried]
    return regimes


def _discount_weights(scenario: Scenario, discounts: Sequence[float]) -> np.ndarray:
    """The weight of each slot's payoff, by discount and slot."""
    slots = np.arange(scenario.slots)
    return np.array([weight(slots, discount, scenario.indifference) for discount in discounts])


def _by_roles(
    index: int,
    scenario: Scenario,
    deviant: str | None,
    recipes: Mapping[str, Recipe],
    seed: int,
    discounts: Sequence[float],
) -> tuple[int, Payoffs]:
    """A worker's task: play one seed on the roles, and return the deviant's payoffs.

    `index` is returned with them, to say which trial they belong to.
    """
    scenario = scenario.model_copy(update={"seed": seed})
    members: dict[str, Start] = {
        "authority": lambda *_: Authority("authority", "0", count=scenario.resources, place=0),
        "others": lambda *_: clock_agent(
            "others", "0", count=scenario.agents - 1, place=1, known=recipes
        ),
        "rejoiner": lambda *_: Rejoiner(recipes["freeloader"]),
    }
    trace = np.zeros(scenario.slots)
    payoff = Tally(scenario).payoff
    with Journal.create(None, "deviation", scenario) as journal:
        roles.play_into(journal, recipes, members=members if deviant == REJOINER else None)
        for signal in journal.signals(1):
            for outcome in signal.outcomes:
                # The deviant has seat 0, and the rejoiner also every seat past the first N.
                for seat in outcome.seats:
                    if seat == 0 or seat >= scenario.seats:
                        trace[signal.slot - 1] += payoff.of_access(seat, outcome)
    return index, {seed: (_discount_weights(scenario, discounts) * trace).sum(axis=1).tolist()}
