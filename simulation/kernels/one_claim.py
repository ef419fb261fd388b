"""What the agents that hold one claim have in mind, as arrays. A rule uses those that it needs."""

from typing import NamedTuple, cast

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from ca3nony.simulation.kernels.common import F, Integers


class OneClaimState(NamedTuple):
    context: Integers
    """The claim's, by seat, or −1 for none."""
    resource: Integers
    trust: Integers
    cursors: NDArray[np.int16]
    """By context and seat."""
    marks: NDArray[np.uint8]
    """By context and seat: a bit for each resource."""
    marked: NDArray[np.int16]
    """How many of those are set."""
    rechecks: NDArray[np.bool_]
    found: Integers
    choice: Integers
    """The number of a turn."""
    chances: NDArray[np.float64]
    """By seat and turn."""


class EpisodeTurns(NamedTuple):
    """What an episode offers."""

    contexts: int
    resources: int
    withdrawn: NDArray[np.bool_]
    serving: Integers


def allocation_free(function: F) -> F:
    """Part of a kernel that allocates nothing, and so need not count references to its arrays."""
    return cast(F, register_jitable(error_model="numpy", forceinline=True, _nrt=False)(function))


def initial_state(
    agents: int, contexts: int, resources: int, searchers: bool, chances: bool
) -> OneClaimState:
    """The large arrays are left empty unless some agent needs them."""
    by_context = contexts, agents * searchers
    return OneClaimState(
        np.full(agents, -1, np.int64),
        np.zeros(agents, np.int64),
        np.zeros(agents, np.int64),
        np.zeros(by_context, np.int16),
        np.zeros((*by_context, (resources + 7) // 8), np.uint8),
        np.zeros(by_context, np.int16),
        np.zeros(agents, np.bool_),
        np.zeros(agents, np.int64),
        np.zeros(agents, np.int64),
        np.zeros((agents * chances, contexts * resources)),
    )


@allocation_free
def is_marked(state: OneClaimState, seat: int, context: int, resource: int) -> bool:
    return bool(state.marks[context, seat, resource >> 3] >> (resource & 7) & 1)


@allocation_free
def mark(state: OneClaimState, seat: int, context: int, resource: int, on: bool) -> None:
    if is_marked(state, seat, context, resource) != on:
        state.marks[context, seat, resource >> 3] ^= 1 << (resource & 7)
        state.marked[context, seat] += 1 if on else -1


@allocation_free
def unmark_all(state: OneClaimState, seat: int, context: int) -> None:
    state.marked[context, seat] = 0
    for byte in range(state.marks.shape[2]):
        state.marks[context, seat, byte] = 0
