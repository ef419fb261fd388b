"""What is known of the built-in rules beyond `next_access`, so that their agents skip more slots.

Only the exact classes count, since a subclass may play otherwise.
"""

from ca3nony.agents.strategies.brisk import Brisk
from ca3nony.agents.strategies.choosy import Choosy
from ca3nony.agents.strategies.courteous import Backoff, Courteous
from ca3nony.agents.strategies.patient import Patient
from ca3nony.agents.strategies.slotted import Eca, Lmac
from ca3nony.agents.strategy import Strategy


def idle_next(strategy: Strategy, context: int) -> int:
    """If its access in this context succeeds, the first that it may use in a like episode.

    Until then it `ignores_busy`, and its `begin` does the same in whichever slot it is called.
    """
    if type(strategy) is Courteous:
        first = 0
        while strategy.claims[first] is None:
            first += 1
        return first
    keeps_its_turn = type(strategy) in (Patient, Brisk, Choosy, Lmac) or (
        type(strategy) is Eca and strategy.stickiness > 0
    )
    return context if keeps_its_turn else 0


def ignores_busy(strategy: Strategy) -> bool:
    """Whether a slot before its next access changes nothing in it, if no resource is free."""
    if type(strategy) in (Courteous, Backoff, Eca, Lmac):
        return True
    if type(strategy) is Patient or type(strategy) is Brisk:
        return strategy.trust > 0
    return type(strategy) is Choosy and strategy.claim is not None
