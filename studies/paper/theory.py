"""The paper's theorems, as functions. p is the back-off probability."""

import math
import operator
from fractions import Fraction
from itertools import pairwise
from typing import TypeVar

from ca3nony.agents.loading import load_all
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.rules.calendar import contexts_for
from ca3nony.protocol.scenario import Scenario
from ca3nony.simulation import engines
from ca3nony.studies.statistics import Estimate

P = TypeVar("P", float, Fraction)

BEST_BACKOFF = 2 - math.sqrt(2)
_NEGLIGIBLE = 1e-30


def convergence_bound(agents: int, resources: int, p: float = BEST_BACKOFF) -> float:
    """Theorem 1's bound on the expected slots to converge, which holds up to a constant factor."""
    contexts = contexts_for(agents, resources)
    rounds = contexts * math.log(contexts) + 2 * contexts
    return rounds * resources / least_hitting_probability(p) * (math.log(agents) / p + resources)


def congestion_cost(p: float) -> float:
    """The factor of Theorem 1's bound that depends on p when N ≫ R. `BEST_BACKOFF` minimises it."""
    return 1 / (least_hitting_probability(p) * p)


def hitting_probabilities(most: int, p: P) -> list[P]:
    """The appendix's chain: the chance that i rivals come down to one and not none, by i.

    Rivals only ever get fewer, so each equation needs only those before it. A `Fraction` for p
    gives exact results.
    """
    if not 0 < p <= 1:
        raise InputError(f"p: should be above 0 and at most 1, not {p}")
    zero = p - p  # This has p's type, so that a `Fraction` stays exact.
    chances = [zero, zero + 1]
    # The tails of `staying` are cut where they are negligible. With a `Fraction` nothing is cut.
    negligible = _NEGLIGIBLE if isinstance(p, float) else -1
    fewest = 0
    # `staying[i]` is the chance that `fewest` + i of the rivals stay after a collision.
    staying: list[P] = [p, 1 - p]
    for rivals in range(2, most + 1):
        staying.insert(0, zero)
        staying.append(zero)
        staying = [(1 - p) * fewer + p * same for fewer, same in pairwise(staying)]
        while staying[0] <= negligible:
            fewest += 1
            staying = staying[1:]
        while staying[-1] <= negligible:
            staying.pop()
        fewer = sum(map(operator.mul, staying, chances[fewest : fewest + len(staying)]), zero)
        chances.append(fewer / sum(staying[: rivals - fewest], zero))
    return chances[: most + 1]


def least_hitting_probability(p: P) -> P:
    """The lemma's lower bound on `hitting_probabilities`, which two rivals attain."""
    return 2 * (1 - p) / (2 - p)


def payoff_ratio_bound(
    discount: float, contexts: int, mean_slots: float, zeta: float = -1
) -> float:
    """Theorem 2's formula for what courtesy earns, as a share of the best response's payoff.

    It is not a lower bound: its proof charges one collision an episode, and an agent can have K.
    `payoff_ratio_floor` is one.
    """
    return float(zeta * (1 - discount ** (mean_slots * contexts)) + discount**mean_slots)


def payoff_ratio_floor(
    discount: float, contexts: int, mean_slots: float, zeta: float = -1
) -> float:
    """The least that courtesy earns when N = R·K, as a share of the best response's payoff.

    Until the game has converged, every slot earns at least ζ. From then on every episode brings
    a success, at worst in its last slot. That sum is convex in the slots to converge, so their
    mean may stand for them.
    """
    settled = discount**mean_slots
    episode = sum(discount**context for context in range(contexts))
    return float(zeta * episode * (1 - settled) + settled * discount ** (contexts - 1))


def indifference_period(agents: int, resources: int) -> int:
    """The R·N·K slots at the start of a game in which payoffs are not discounted."""
    return resources * agents * contexts_for(agents, resources)


def chance_of_not_converging(agents: int, resources: int, runs: int = 1_000) -> Estimate:
    """Theorem 3, measured: the share of runs that outlast the indifference period."""
    episodes = indifference_period(agents, resources) // contexts_for(agents, resources)
    scenario = Scenario(agents=agents, resources=resources, episodes=episodes)
    recipes = load_all(scenario.strategies)
    engine = engines.choose("auto", scenario, recipes, runs)
    played = engines.summaries(engine, scenario, recipes, engines.seeds_for(scenario, runs))
    return Estimate.of(float(summary.converged_at is None) for summary in played)
