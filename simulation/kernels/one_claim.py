"""The state of the strategies that hold one claim: `patient`, `brisk`, `eca` and `lmac`."""

from typing import NamedTuple, cast

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from ca3nony.simulation.kernels.common import NO_CLAIM, F, Integers


class OneClaimState(NamedTuple):
    """Those strategies' attributes, as arrays. Each strategy uses only the arrays that it needs.

    An array is indexed by seat unless it says otherwise. A turn's number is context·R + resource.
    """

    context: Integers
    """The context of the seat's claim, or `NO_CLAIM`."""
    resource: Integers
    """The resource of the seat's claim."""
    trust: Integers
    """A countdown that a success sets and each collision lowers. It protects the claim."""
    cursors: NDArray[np.int16]
    """The resource at which a seat's sweep goes on, by context and seat."""
    marks: NDArray[np.uint8]
    """A bit for each resource, by context and seat: busy for `patient`, a lead for `brisk`."""
    marked: NDArray[np.int16]
    """How many of those bits are set, by context and seat."""
    rechecks: NDArray[np.bool_]
    """Whether a `brisk` seat monitors its leads again in this episode."""
    found: Integers
    """How many free turns a `brisk` seat has seen in this episode."""
    choice: Integers
    """The number of one of those free turns, which the seat takes next if it has no claim."""
    chances: NDArray[np.float64]
    """The chance that an `lmac` seat claims each turn, by seat and turn."""


class EpisodeTurns(NamedTuple):
    """The turns that an episode offers."""

    contexts: int
    resources: int
    withdrawn: NDArray[np.bool_]
    serving: Integers
    """The resources that are not withdrawn."""


def allocation_free(function: F) -> F:
    """Compile a helper that allocates nothing, and so need not count references to its arrays."""
    return cast(F, register_jitable(error_model="numpy", forceinline=True, _nrt=False)(function))


def initial_state(
    agents: int, contexts: int, resources: int, *, with_sweeps: bool, with_chances: bool
) -> OneClaimState:
    """The state before the first slot, in which the large arrays are empty unless asked for.

    `patient` and `brisk` need `with_sweeps`, and `lmac` needs `with_chances`.
    """
    by_context = contexts, agents if with_sweeps else 0
    return OneClaimState(
        context=np.full(agents, NO_CLAIM, np.int64),
        resource=np.zeros(agents, np.int64),
        trust=np.zeros(agents, np.int64),
        cursors=np.zeros(by_context, np.int16),
        marks=np.zeros((*by_context, (resources + 7) // 8), np.uint8),
        marked=np.zeros(by_context, np.int16),
        rechecks=np.zeros(agents, np.bool_),
        found=np.zeros(agents, np.int64),
        choice=np.zeros(agents, np.int64),
        chances=np.zeros((agents if with_chances else 0, contexts * resources)),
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
