"""The strategy `patient`, for the mixed kernel. It mirrors `agents/strategies/patient.py`.

A seat marks the resources that it has seen busy.
"""

from ca3nony.agents.strategies.patient import TRUST
from ca3nony.simulation.kernels import common, one_claim
from ca3nony.simulation.kernels.common import NO_CLAIM, Bits
from ca3nony.simulation.kernels.one_claim import OneClaimState


@one_claim.allocation_free
def begin(
    state: OneClaimState, seat: int, draw: Bits, known_contexts: int, contexts: int, resources: int
) -> None:
    """Begin an episode. `known_contexts` is the K of the seat's last episode, or 0 if it is new."""
    if known_contexts == contexts:
        return
    if not known_contexts:
        state.context[seat] = common.below(draw, contexts)
        draw = common.next_draw(draw)
        state.resource[seat] = common.below(draw, resources)
        draw = common.next_draw(draw)
    elif state.context[seat] >= contexts:
        state.context[seat] = NO_CLAIM
        state.trust[seat] = 0
    for context in range(contexts):
        state.cursors[context, seat] = common.below(draw, resources)
        draw = common.next_draw(draw)
        one_claim.unmark_all(state, seat, context)


@one_claim.allocation_free
def choose_monitored(state: OneClaimState, seat: int, context: int, resources: int) -> int:
    """The next resource in the seat's sweep of this context that it has not seen busy."""
    if state.marked[context, seat] == resources:
        one_claim.unmark_all(state, seat, context)
    resource = int(state.cursors[context, seat])
    while one_claim.is_marked(state, seat, context, resource):
        resource = (resource + 1) % resources
    state.cursors[context, seat] = (resource + 1) % resources
    return resource


@one_claim.allocation_free
def learn_from_monitoring(
    state: OneClaimState, seat: int, context: int, resource: int, free: bool
) -> None:
    if not free:
        one_claim.mark(state, seat, context, resource, True)
    elif state.context[seat] == NO_CLAIM:
        state.context[seat] = context
        state.resource[seat] = resource


@one_claim.allocation_free
def learn_from_access(
    state: OneClaimState, seat: int, won: bool, blocked: bool, backs_off: bool
) -> None:
    """`blocked` says that the resource is withdrawn, and `backs_off` is the back-off draw."""
    context, resource = state.context[seat], state.resource[seat]
    if won:
        state.trust[seat] = TRUST
    elif blocked:
        state.context[seat] = NO_CLAIM
        state.trust[seat] = 0
        one_claim.mark(state, seat, context, resource, True)
    elif state.trust[seat]:
        state.trust[seat] -= 1
    elif backs_off:
        state.context[seat] = NO_CLAIM
        state.cursors[context, seat] = resource
        one_claim.mark(state, seat, context, resource, False)
