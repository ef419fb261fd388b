"""The bandits' payoff as Table 3 appears to score it, which is not as the paper's text says.

This was found by trying readings, and the authors' code was not found, so it is an inference.

- (C)EXP3: every slot before an agent's first lone access of the episode scores −1, yields too.
  That access and the rest of the episode score 0.
- EXP4(.P): a lone access scores +1 and every other slot −1, with no quota.
"""

import numpy as np

from ca3nony.protocol.rules.scoring import weight
from ca3nony.simulation.kernels.played import Played


def as_the_tables(played: Played) -> float:
    """The discounted payoff per agent of one game, by the scoring above.

    The game must have a bin for each slot. It must also be played under the quota `log`, so that an
    agent's first lone access of an episode is a paid one.
    """
    scenario, score = played.scenario, played.score
    if scenario.strategy.startswith("exp4"):
        earned = 2 * score.bins / scenario.agents - 1
    else:
        earned = -score.unserved / scenario.agents
    weights = weight(np.arange(len(earned)), scenario.discount, scenario.indifference)
    return float((earned * weights).sum())
