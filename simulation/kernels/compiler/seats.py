"""The compiled form of `agents/player.py`: it holds one strategy's seats to their contract.

`rule.py` compiles a copy of `take_step` for each strategy.
"""

from typing import Any

from ca3nony.protocol import draws
from ca3nony.simulation.kernels import common, table
from ca3nony.simulation.kernels.compiler.code import Doubt
from ca3nony.simulation.kernels.pointers import array_at
from ca3nony.simulation.kernels.table import ACCESSES, RESTS, SKIPS, YIELDS

strategy: Any = None
"""In each copy, this is a module with the strategy's methods and the functions of its `State`."""


def take_step(step: int, table_address: int, group_address: int) -> int:
    """Take one of the steps in `table.py`, for all the seats of a group."""
    if step == table.MEASURE:
        return int(strategy.size())
    group = array_at(group_address, 1, table.GROUP)[0]
    first, stop, states = common.signed(group.first), common.signed(group.stop), group.states
    if step == table.CREATE:
        for index in range(stop - first):
            strategy.create(strategy.at(states, index), group.initial)
        return 0
    if step == table.RELEASE:
        for index in range(stop - first):
            strategy.release(strategy.at(states, index))
        return 0

    # With a copy of its own, the compiler can keep the turn in registers, and drop what is unused.
    shared = strategy.copy_of(array_at(table_address, 1, table.TABLE)[0])
    turn, slot = shared.turn, shared.turn.slot
    seats = array_at(shared.seats, stop, table.SEAT)
    accessing = array_at(shared.accessing, stop, table.NUMBER)
    monitoring = array_at(shared.monitoring, stop, table.NUMBER)
    accessing_stop = common.signed(group.accessing_stop)
    monitoring_stop = common.signed(group.monitoring_stop)
    if step == table.BEGIN:
        for number in range(first, stop):
            if seats[number].action != RESTS:  # As an episode begins, only the absent rest.
                _show_seat(shared, seats[number], draws.BEGIN)
                strategy.begin(strategy.at(states, number - first), turn)
        return 0
    if step == table.LEARN:
        for listed, listed_stop in ((accessing, accessing_stop), (monitoring, monitoring_stop)):
            for place in range(first, listed_stop):
                number = common.signed(listed[place])
                seat = seats[number]
                _show_seat(shared, seat, draws.LEARN)
                told = strategy.feedback(seat.resource, seat.result, seat.over_quota, seat.blocked)
                strategy.learn(strategy.at(states, number - first), turn, told)
        return 0

    # The step is `ACT`, or else `ACT_SKIPPED`, in which only the seats that were skipped are asked.
    only_skipped = step == table.ACT_SKIPPED
    may_skip, asks_promise = shared.may_skip and not only_skipped, group.asks_promise
    episode_start = slot - turn.context
    if not only_skipped:
        accessing_stop = monitoring_stop = first
    for number in range(first, stop):
        seat = seats[number]
        if seat.action != SKIPS if only_skipped else slot < seat.asleep_until:
            continue
        state = strategy.at(states, number - first)
        due = slot >= seat.idle_until
        if may_skip and not due and strategy.ignores_busy(state):
            seat.action, seat.asleep_until = SKIPS, seat.idle_until
            continue
        if seat.queued == 0:  # With nothing to send, it sleeps until the kernel brings a packet.
            seat.action, seat.asleep_until = YIELDS, episode_start + turn.contexts
            continue
        _show_seat(shared, seat, draws.ACT)
        kind, resource, then_rest = strategy.act(state, turn)
        if due and asks_promise:
            seat.idle_until = episode_start + min(strategy.next_access(state, turn), turn.contexts)
        seat.action = kind
        seat.asleep_until = episode_start + turn.contexts if kind == RESTS else 0
        if kind > RESTS:  # It monitors or accesses.
            if not 0 <= resource < turn.resources:
                raise Doubt("it chose a resource that does not exist")
            if kind == ACCESSES and not due:
                raise Doubt("it accessed sooner than it had promised")
            seat.resource, seat.then_rest = resource, then_rest
            if kind == ACCESSES:
                accessing[accessing_stop] = number
                accessing_stop += 1
            else:
                monitoring[monitoring_stop] = number
                monitoring_stop += 1
    group.accessing_stop, group.monitoring_stop = accessing_stop, monitoring_stop
    return 0


@common.allocation_free
def _show_seat(shared: Any, seat: Any, purpose: int) -> None:
    """Fill in the part of the turn that is one seat's own."""
    turn = shared.turn
    turn.draw.state = common.before_first_draw(seat.key, turn.slot, purpose)
    turn.utilities = shared.utilities + common.signed(seat.number) * shared.utilities_stride
    turn.queued = seat.queued
