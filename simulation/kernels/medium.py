"""The general kernel's own copy of the quota and the medium: how each action of a slot ends."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ca3nony.protocol.draws import BURST, HIDDEN, LOSS
from ca3nony.simulation.kernels import common, table
from ca3nony.simulation.kernels.common import Bits, Game, Integers, World

_NOBODY = -1


class Medium(NamedTuple):
    """The slot in play. The arrays are by resource, unless they say otherwise."""

    keys: NDArray[Bits]
    withdrawn: NDArray[np.bool_]
    in_burst: NDArray[np.bool_]
    occupants: Integers
    """How many accesses reached it."""
    fails: NDArray[np.bool_]
    """Whether those accesses fail."""
    last_occupant: Integers
    earlier_occupant: Integers
    """By seat: the occupant of the same resource before this one. So they form a linked list."""


def blank(seats: int, resources: int) -> Medium:
    flags = [np.zeros(resources, np.bool_) for _ in range(3)]
    return Medium(
        keys=np.zeros(resources, Bits),
        withdrawn=flags[0],
        in_burst=flags[1],
        occupants=np.zeros(resources, np.int64),
        fails=flags[2],
        last_occupant=np.zeros(resources, np.int64),
        earlier_occupant=np.zeros(seats, np.int64),
    )


@common.allocation_free
def start(medium: Medium, game: Game, world: World) -> None:
    for resource in range(game.resources):
        medium.keys[resource] = key = common.key_of(game.seed, resource)
        medium.in_burst[resource] = common.happens(key, world.slots, BURST, world.burst_share)


@common.allocation_free
def clear(medium: Medium) -> None:
    for resource in range(len(medium.occupants)):
        medium.occupants[resource] = 0
        medium.last_occupant[resource] = _NOBODY


@common.allocation_free
def access(medium: Medium, game: Game, seat: Any, number: int, may_pay: bool, closed: bool) -> None:
    """Hold an access to the quota, and let it reach its resource unless it is refused.

    The resources are `closed` by a group punishment, even to a seat that is within its quota.
    """
    seat.over_quota = not closed and (not may_pay or (game.quota == common.LOG and seat.served))
    seat.result, seat.blocked = table.SUCCEEDED, False
    if closed or (seat.over_quota and game.enforcement != common.NO_RELAY):
        seat.result = table.WAS_REFUSED
        return
    medium.occupants[seat.resource] += 1
    if game.hidden:
        medium.earlier_occupant[number] = medium.last_occupant[seat.resource]
        medium.last_occupant[seat.resource] = number


@common.allocation_free
def decide(medium: Medium, game: Game, world: World, slot: int) -> tuple[int, bool]:
    """Once all have accessed. Returns the accesses that were jammed, and whether any is free."""
    jammed, any_free = 0, False
    for resource in range(game.resources):
        key, occupants = medium.keys[resource], medium.occupants[resource]
        if world.burst_share:
            flips = world.burst_ends if medium.in_burst[resource] else world.burst_begins
            medium.in_burst[resource] ^= common.happens(key, slot, BURST, flips)
        fails = occupants > 1 or medium.withdrawn[resource]
        any_free |= occupants == 0 and not fails
        if occupants == 1 and not fails:
            fails = medium.in_burst[resource] or _is_lost(game, world, key, slot, resource)
            jammed += fails
        medium.fails[resource] = fails
    return jammed, any_free


@common.allocation_free
def _is_lost(game: Game, world: World, key: Bits, slot: int, resource: int) -> bool:
    """Whether random loss or the trace's interference spoils a lone access."""
    chance = game.loss
    if len(world.busy) and world.busy[slot, resource] > 0:
        chance = max(chance, 1 - (1 - game.loss) * (1 - world.busy[slot, resource]))
    return chance > 0 and common.happens(key, slot, LOSS, chance)


@common.allocation_free
def looks_free(medium: Medium, game: Game, seats: Any, number: int) -> bool:
    """What a seat that monitors finds. It does not hear the occupants that are hidden from it."""
    resource = seats[number].resource
    if medium.withdrawn[resource] or not game.hidden:
        return not (medium.withdrawn[resource] or medium.occupants[resource])
    other = medium.last_occupant[resource]
    while other != _NOBODY:
        if not common.happens(
            seats[min(number, other)].key, max(number, other), HIDDEN, game.hidden
        ):
            return False
        other = medium.earlier_occupant[other]
    return True
