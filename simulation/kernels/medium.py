"""The general kernel's own copy of the quota and the medium: how each action of a slot ends."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ca3nony.protocol.draws import BURST, HIDDEN, LOSS
from ca3nony.protocol.rules.medium import SENSING_KEYS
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
    clear: Integers
    """How many of those have no rival there."""
    fails: NDArray[np.bool_]
    """Whether all those accesses fail."""
    free: NDArray[np.bool_]
    """Whether it is in service, and no access reached it."""
    paid_in: Integers
    """The last slot in which it had a paid success."""
    last_occupant: Integers
    earlier_occupant: Integers
    """By seat: the occupant of the same resource before this one. So they form a linked list."""
    using: Integers
    """With a topology, by seat: a number for the slot and the resource that its access reached."""
    hearing: Integers
    """The same for a neighbour's access to the resource that the seat monitors."""
    crowded: NDArray[np.bool_]
    """With a topology, by seat: whether its access met a rival's."""


def blank(seats: int, resources: int) -> Medium:
    flags = [np.zeros(resources, np.bool_) for _ in range(4)]
    return Medium(
        keys=np.zeros(resources, Bits),
        withdrawn=flags[0],
        in_burst=flags[1],
        occupants=np.zeros(resources, np.int64),
        clear=np.zeros(resources, np.int64),
        fails=flags[2],
        free=flags[3],
        paid_in=np.full(resources, -1),
        last_occupant=np.zeros(resources, np.int64),
        earlier_occupant=np.zeros(seats, np.int64),
        using=np.full(seats, -1),
        hearing=np.full(seats, -1),
        crowded=np.zeros(seats, np.bool_),
    )


@common.allocation_free
def has_topology(world: World) -> bool:
    return len(world.neighbours.starts) > 0


@common.allocation_free
def start(medium: Medium, game: Game, world: World) -> None:
    for resource in range(game.resources):
        medium.keys[resource] = key = common.key_of(game.seed, resource)
        medium.in_burst[resource] = common.happens(key, world.slots, BURST, world.burst_share)


@common.allocation_free
def clear(medium: Medium) -> None:
    for resource in range(len(medium.occupants)):
        medium.occupants[resource] = medium.clear[resource] = 0
        medium.last_occupant[resource] = _NOBODY


@common.allocation_free
def access(medium: Medium, game: Game, seat: Any, number: int, may_pay: bool, closed: bool) -> None:
    """Hold an access to the quota, and let it reach its resource unless it is refused.

    The resources are `closed` by a group punishment, even to a seat that is within its quota.
    """
    seat.over_quota = not closed and (
        not may_pay or (game.quota == common.LOG and seat.turns_left <= 0)
    )
    seat.result, seat.blocked = table.SUCCEEDED, False
    if closed or (seat.over_quota and game.enforcement != common.NO_RELAY):
        seat.result = table.WAS_REFUSED
        return
    medium.occupants[seat.resource] += 1
    if game.hidden:
        medium.earlier_occupant[number] = medium.last_occupant[seat.resource]
        medium.last_occupant[seat.resource] = number


@common.allocation_free
def mark_of(game: Game, slot: int, seat: Any) -> int:
    """One number for a slot and a seat's resource. So `using` and `hearing` need no clearing."""
    return slot * game.resources + common.signed(seat.resource)


@common.allocation_free
def spread(medium: Medium, game: Game, world: World, seats: Any, number: int, slot: int) -> None:
    """With a topology, find whether an access meets a rival, and who hears it."""
    seat, conflicts, neighbours = seats[number], world.conflicts, world.neighbours
    mark, crowded = mark_of(game, slot, seat), False
    for rival in conflicts.items[conflicts.starts[number] : conflicts.starts[number + 1]]:
        crowded |= medium.using[rival] == mark
    medium.crowded[number] = crowded
    medium.clear[seat.resource] += not crowded
    for neighbour in neighbours.items[neighbours.starts[number] : neighbours.starts[number + 1]]:
        if seats[neighbour].resource == seat.resource:
            medium.hearing[neighbour] = mark


@common.allocation_free
def decide(medium: Medium, game: Game, world: World, slot: int) -> tuple[int, bool]:
    """Once all have accessed. Returns the accesses that were jammed, and whether any is free."""
    jammed, any_free = 0, False
    for resource in range(game.resources):
        key, occupants = medium.keys[resource], medium.occupants[resource]
        if world.burst_share:
            flips = world.burst_ends if medium.in_burst[resource] else world.burst_begins
            medium.in_burst[resource] ^= common.happens(key, slot, BURST, flips)
        clear = medium.clear[resource] if has_topology(world) else common.signed(occupants == 1)
        fails = clear == 0 or medium.withdrawn[resource]
        medium.free[resource] = occupants == 0 and not medium.withdrawn[resource]
        any_free |= medium.free[resource]
        if not fails:
            fails = medium.in_burst[resource] or _is_lost(game, world, key, slot, resource)
            jammed += clear if fails else 0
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
def with_errors(game: Game, free: bool, number: int, slot: int) -> bool:
    """Whether a seat believes that a resource is free, given the truth."""
    chance = game.false_busy if free else game.false_free
    if not chance:
        return free
    return free != common.happens(
        common.key_of(game.seed, SENSING_KEYS + number), slot, LOSS, chance
    )


@common.allocation_free
def looks_free(
    medium: Medium, game: Game, world: World, seats: Any, number: int, slot: int
) -> bool:
    """What a seat that monitors finds. It does not hear the occupants that are hidden from it."""
    resource = seats[number].resource
    if has_topology(world) and not medium.withdrawn[resource]:
        return bool(medium.hearing[number] != mark_of(game, slot, seats[number]))
    if medium.withdrawn[resource] or not game.hidden:
        return bool(medium.free[resource])
    other = medium.last_occupant[resource]
    while other != _NOBODY:
        if not common.happens(
            seats[min(number, other)].key, max(number, other), HIDDEN, game.hidden
        ):
            return False
        other = medium.earlier_occupant[other]
    return True
