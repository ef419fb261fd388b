"""The strategies `eca` and `lmac`, for the mixed kernel. See `agents/strategies/slotted.py`."""

from ca3nony.simulation.kernels import common, one_claim
from ca3nony.simulation.kernels.common import Bits
from ca3nony.simulation.kernels.one_claim import EpisodeTurns, OneClaimState


@one_claim.allocation_free
def _claim_turn(
    state: OneClaimState, seat: int, number: int, draw: Bits, turns: EpisodeTurns
) -> None:
    """Claim the turn with this number. A withdrawn resource is replaced by any other."""
    state.context[seat], state.resource[seat] = divmod(number, turns.resources)
    if turns.withdrawn[state.resource[seat]]:
        state.resource[seat] = turns.serving[
            common.below(common.next_draw(draw), len(turns.serving))
        ]


@one_claim.allocation_free
def begin_eca(state: OneClaimState, seat: int, draw: Bits, turns: EpisodeTurns) -> None:
    if (
        not state.trust[seat]
        or state.context[seat] >= turns.contexts
        or turns.withdrawn[state.resource[seat]]
    ):
        state.trust[seat] = 0
        _claim_turn(state, seat, common.below(draw, turns.contexts * turns.resources), draw, turns)


@one_claim.allocation_free
def learn_eca(state: OneClaimState, seat: int, stickiness: float, won: bool, blocked: bool) -> None:
    if won:
        state.trust[seat] = int(stickiness)
    elif blocked:
        state.trust[seat] = 0
    else:
        state.trust[seat] = max(0, state.trust[seat] - 1)


@one_claim.allocation_free
def begin_lmac(
    state: OneClaimState, seat: int, draw: Bits, known_contexts: int, turns: EpisodeTurns
) -> None:
    """Draw the episode's claim by the seat's chances, which start afresh if K has changed."""
    count = turns.contexts * turns.resources
    if known_contexts != turns.contexts:
        tried = state.context[seat] * turns.resources + state.resource[seat]
        was_certain = 0 <= tried < count and state.chances[seat, tried] == 1
        _reset_chances(state, seat, count, tried, was_certain)
    uniform = common.uniform(draw)
    number = 0
    total = state.chances[seat, 0]
    while total <= uniform and number < count - 1:
        number += 1
        total += state.chances[seat, number]
    _claim_turn(state, seat, number, draw, turns)


@one_claim.allocation_free
def learn_lmac(
    state: OneClaimState, seat: int, beta: float, turns: int, tried: int, won: bool, blocked: bool
) -> None:
    """Update the chances of all `turns`, after an access to the turn with the number `tried`."""
    if won or blocked:
        _reset_chances(state, seat, turns, tried, won)
        return
    share = (1 - beta) / max(1, turns - 1)
    for number in range(turns):
        gained = 0.0 if number == tried else share
        state.chances[seat, number] = beta * state.chances[seat, number] + gained


@one_claim.allocation_free
def _reset_chances(state: OneClaimState, seat: int, turns: int, tried: int, certain: bool) -> None:
    """Make the turn `tried` certain, or else give every turn the same chance."""
    for number in range(turns):
        if certain:
            state.chances[seat, number] = 1.0 if number == tried else 0.0
        else:
            state.chances[seat, number] = 1 / turns
