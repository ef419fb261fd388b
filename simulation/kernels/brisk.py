"""The strategy `brisk`, for the mixed kernel. It mirrors `agents/strategies/brisk.py`.

A seat marks its leads: the turns that it saw free, or that it left.
"""

from ca3nony.agents.strategies.brisk import RECHECK, TRUST
from ca3nony.simulation.kernels import common, one_claim, patient
from ca3nony.simulation.kernels.common import NO_CLAIM, Bits
from ca3nony.simulation.kernels.one_claim import OneClaimState


@one_claim.allocation_free
def begin(
    state: OneClaimState, seat: int, draw: Bits, known_contexts: int, contexts: int, resources: int
) -> None:
    """Begin an episode. `known_contexts` is the K of the seat's last episode, or 0 if it is new."""
    if state.context[seat] == NO_CLAIM and state.found[seat]:
        state.context[seat], state.resource[seat] = divmod(state.choice[seat], resources)
    patient.begin(state, seat, draw, known_contexts, contexts, resources)
    state.rechecks[seat] = state.context[seat] == NO_CLAIM
    state.found[seat] = 0


@one_claim.allocation_free
def choose_monitored(
    state: OneClaimState, seat: int, draw: Bits, context: int, resources: int
) -> int:
    """Either the lead that the seat's sweep passed last, or the next resource in the sweep."""
    resource = int(state.cursors[context, seat])
    if state.marked[context, seat] and state.rechecks[seat] and common.uniform(draw) < RECHECK:
        resource = (resource - 1) % resources
        while not one_claim.is_marked(state, seat, context, resource):
            resource = (resource - 1) % resources
    else:
        state.cursors[context, seat] = (resource + 1) % resources
    return resource


@one_claim.allocation_free
def learn_from_monitoring(
    state: OneClaimState,
    seat: int,
    draw: Bits,
    context: int,
    resource: int,
    resources: int,
    free: bool,
) -> None:
    one_claim.mark(state, seat, context, resource, free)
    if free:
        state.found[seat] += 1
        # This is reservoir sampling: each free turn so far has the same chance to be the choice.
        if common.below(draw, state.found[seat]) == 0:
            state.choice[seat] = context * resources + resource


@one_claim.allocation_free
def learn_from_access(
    state: OneClaimState, seat: int, resources: int, won: bool, blocked: bool, backs_off: bool
) -> None:
    """`blocked` says that the resource is withdrawn, and `backs_off` is the back-off draw."""
    context, resource = state.context[seat], state.resource[seat]
    if won:
        state.trust[seat] = TRUST
    elif blocked:
        state.context[seat] = NO_CLAIM
        state.trust[seat] = 0
    elif state.trust[seat]:
        state.trust[seat] -= 1
    elif backs_off:
        state.context[seat] = NO_CLAIM
        one_claim.mark(state, seat, context, resource, True)
        if state.cursors[context, seat] == resource:
            state.cursors[context, seat] = (resource + 1) % resources
