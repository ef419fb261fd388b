"""The paper's theorems, as functions. p is the back-off probability."""

import math
from fractions import Fraction
from typing import TypeVar

from ca3nony.agents.loading import load_all
from ca3nony.protocol.limits import contexts_for
from ca3nony.protocol.scenario import Scenario
from ca3nony.simulation import engines
from ca3nony.studies.statistics import Estimate

P = TypeVar("P", float, Fraction)

BEST_BACKOFF = 2 - math.sqrt(2)


def convergence_bound(agents: int, resources: int, p: float = BEST_BACKOFF) -> float:
    """Theorem 1's bound on the expected slots to converge, which holds up to a constant factor."""
    contexts = contexts_for(agents, resources)
    rounds = contexts * math.log(contexts) + 2 * contexts
    return rounds * resources / least_hitting_probability(p) * (math.log(agents) / p + resources)


def congestion_cost(p: float) -> float:
    """The part of that bound which depends on p when N ≫ R. `BEST_BACKOFF` minimises it."""
    return 1 / (least_hitting_probability(p) * p)


def hitting_probabilities(most: int, p: P) -> list[P]:
    """The appendix's chain: the chance that i rivals come down to one and not none, by i.

    Rivals only ever get fewer, so each equation needs only those before it. A `Fraction` for p
    gives exact results.
    """
    zero = p - p
    chances = [zero, zero + 1]
    for i in range(2, most + 1):
        fewer = sum(
            (math.comb(i, j) * p ** (i - j) * (1 - p) ** j * chances[j] for j in range(i)), zero
        )
        chances.append(fewer / (1 - (1 - p) ** i))
    return chances[: most + 1]


def least_hitting_probability(p: P) -> P:
    """The lemma's lower bound on those, which two rivals attain."""
    return 2 * (1 - p) / (2 - p)


def payoff_ratio_bound(
    discount: float, contexts: int, mean_slots: float, zeta: float = -1
) -> float:
    """Theorem 2: the least that courtesy earns, as a share of the best response's payoff."""
    return float(zeta * (1 - discount ** (mean_slots * contexts)) + discount**mean_slots)


def indifference_period(agents: int, resources: int) -> int:
    return resources * agents * contexts_for(agents, resources)


def chance_of_not_converging(agents: int, resources: int, runs: int = 1_000) -> Estimate:
    """Theorem 3, measured: the share of runs that outlast the indifference period."""
    episodes = indifference_period(agents, resources) // contexts_for(agents, resources)
    scenario = Scenario(agents=agents, resources=resources, episodes=episodes)
    recipes = load_all(scenario.strategies)
    engine = engines.choose("auto", scenario, recipes, runs)
    played = engines.summaries(engine, scenario, recipes, engines.seeds_for(scenario, runs))
    return Estimate.of(float(summary.converged_at is None) for summary in played)
