"""`eca` and `lmac`, for the mixed kernel."""

from ca3nony.simulation.kernels import common, one_claim
from ca3nony.simulation.kernels.common import Bits
from ca3nony.simulation.kernels.one_claim import EpisodeTurns, OneClaimState


@one_claim.allocation_free
def _claim_turn(
    state: OneClaimState, seat: int, number: int, draw: Bits, turns: EpisodeTurns
) -> None:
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
    state.trust[seat] = int(stickiness) if won else 0 if blocked else max(0, state.trust[seat] - 1)


@one_claim.allocation_free
def begin_lmac(
    state: OneClaimState, seat: int, draw: Bits, known_contexts: int, turns: EpisodeTurns
) -> None:
    count = turns.contexts * turns.resources
    if known_contexts != turns.contexts:
        tried = state.context[seat] * turns.resources + state.resource[seat]
        _reset_chances(
            state, seat, count, tried, 0 <= tried < count and state.chances[seat, tried] == 1
        )
    uniform, number, total = common.uniform(draw), 0, state.chances[seat, 0]
    while total <= uniform and number < count - 1:
        number += 1
        total += state.chances[seat, number]
    _claim_turn(state, seat, number, draw, turns)


@one_claim.allocation_free
def learn_lmac(
    state: OneClaimState, seat: int, beta: float, turns: int, tried: int, won: bool, blocked: bool
) -> None:
    if won or blocked:
        _reset_chances(state, seat, turns, tried, won)
        return
    share = (1 - beta) / max(1, turns - 1)
    for number in range(turns):
        state.chances[seat, number] = beta * state.chances[seat, number] + share * (number != tried)


@one_claim.allocation_free
def _reset_chances(state: OneClaimState, seat: int, turns: int, tried: int, certain: bool) -> None:
    for number in range(turns):
        state.chances[seat, number] = 1.0 * (number == tried) if certain else 1 / turns
