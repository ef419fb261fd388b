"""`patient`, for the mixed kernel."""

from ca3nony.agents.strategies.patient import TRUST
from ca3nony.simulation.kernels import common, one_claim
from ca3nony.simulation.kernels.common import Bits
from ca3nony.simulation.kernels.one_claim import OneClaimState


@one_claim.allocation_free
def begin(
    state: OneClaimState, seat: int, draw: Bits, known_contexts: int, contexts: int, resources: int
) -> None:
    """`known` is the K that it last played with, or 0."""
    if known_contexts == contexts:
        return
    if not known_contexts:
        state.context[seat], draw = common.below(draw, contexts), common.next_draw(draw)
        state.resource[seat], draw = common.below(draw, resources), common.next_draw(draw)
    elif state.context[seat] >= contexts:
        state.context[seat], state.trust[seat] = -1, 0
    for context in range(contexts):
        state.cursors[context, seat], draw = common.below(draw, resources), common.next_draw(draw)
        one_claim.unmark_all(state, seat, context)


@one_claim.allocation_free
def choose_monitored(state: OneClaimState, seat: int, context: int, resources: int) -> int:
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
    elif state.context[seat] < 0:
        state.context[seat], state.resource[seat] = context, resource


@one_claim.allocation_free
def learn_from_access(
    state: OneClaimState, seat: int, won: bool, blocked: bool, backs_off: bool
) -> None:
    context, resource = state.context[seat], state.resource[seat]
    if won:
        state.trust[seat] = TRUST
    elif blocked:
        state.context[seat], state.trust[seat] = -1, 0
        one_claim.mark(state, seat, context, resource, True)
    elif state.trust[seat]:
        state.trust[seat] -= 1
    elif backs_off:
        state.context[seat], state.cursors[context, seat] = -1, resource
        one_claim.mark(state, seat, context, resource, False)
