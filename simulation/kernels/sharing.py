"""A seat with several shares, in the general kernel. This mirrors `agents/sharing.py`.

Its strategy plays a group of extra records, one for each share. The seat's own record takes the
action of the share that has the radio, and the rest of the kernel sees only that.
"""

from typing import Any

import numpy as np

from ca3nony.agents.sharing import PATIENCE
from ca3nony.protocol.draws import LEARN
from ca3nony.simulation.kernels import common, table

# One of these stands beside each extra record.
SHARE = np.dtype([("waited", np.int64), ("won", np.bool_)], align=True)


@common.allocation_free
def begin(seats: Any, shares: Any, group: Any) -> None:
    """An episode begins, for which the seat's own record is ready."""
    seat = seats[seats[group.first].number]
    for number in range(group.first, group.stop):
        share = seats[number]
        share.key = seat.key + common.mix(common.Bits(number - group.first))  # As `Draw.branch`.
        share.action, share.queued = seat.action, seat.queued
        shares[number].waited += seat.action != table.RESTS


@common.allocation_free
def before_acting(seats: Any, group: Any, never: int) -> None:
    for share in seats[group.first : group.stop]:
        share.queued = seats[share.number].queued
        share.asleep_until = never if share.action == table.RESTS else 0


@common.allocation_free
def choose(seats: Any, shares: Any, group: Any) -> int:
    """Give the seat the action of the share that has the radio. Returns that share, or −1."""
    seat, chosen, highest = seats[seats[group.first].number], -1, -1
    for number in range(group.first, group.stop):
        accesses, won = seats[number].action == table.ACCESSES, shares[number].won
        priority = 2 * accesses + (won == accesses)
        if seats[number].action >= table.MONITORS and priority > highest:
            chosen, highest = common.signed(number), priority
    seat.action, seat.then_rest = table.YIELDS, False
    if chosen >= 0:
        seat.action, seat.resource = seats[chosen].action, seats[chosen].resource
    return chosen


@common.allocation_free
def tell(seats: Any, shares: Any, learners: Any, group: Any, turn: Any) -> None:
    """Pass on the seat's feedback, and list the shares that get any among the `learners`."""
    seat = seats[seats[group.first].number]
    chosen, listed = choose(seats, shares, group), common.signed(group.first)
    for number in range(group.first, group.stop):
        share, record = seats[number], shares[number]
        accessed = share.action == table.ACCESSES
        if number == chosen:
            share.result, share.over_quota, share.blocked = (
                seat.result,
                seat.over_quota,
                seat.blocked,
            )
            if share.result == table.SAW_BUSY and record.waited > PATIENCE * turn.resources:
                state = common.before_first_draw(seat.key, turn.slot, LEARN)
                draw = common.next_draw(state + common.mix(common.Bits(group.stop - group.first)))
                share.result = (
                    table.SAW_BUSY if common.below(draw, turn.contexts) else table.SAW_FREE
                )
        elif seat.action == table.ACCESSES and share.action >= table.MONITORS:
            share.result = table.COLLIDED if accessed else table.SAW_BUSY
            share.over_quota = share.blocked = False
        else:
            continue
        if accessed:
            record.won, record.waited = share.result == table.SUCCEEDED, 0
            if record.won and share.then_rest and not share.over_quota:
                share.action = table.RESTS
        learners[listed] = number
        listed += 1
    group.accessing_stop, group.monitoring_stop = listed, group.first
