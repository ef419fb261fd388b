"""The agents' packets in the general kernel. This mirrors `protocol/world/traffic.py`."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ca3nony.protocol.draws import ARRIVAL
from ca3nony.protocol.world.traffic import Queue
from ca3nony.results.world_metrics import Traffic, rounded_delay
from ca3nony.simulation.kernels import common
from ca3nony.simulation.kernels.common import Game, Integers
from ca3nony.simulation.kernels.table import YIELDS

# A delay is counted under its power of ten and its first three digits, which go from 100 to 999.
_DIGITS, _POWERS = 900, 17

_SOURCE = np.dtype(
    [
        ("draw", np.uint64),  # The seat's latest draw of an arrival.
        ("elapsed", np.float64),  # The time of that arrival, as a share of its episode.
        ("load", np.float64),  # Its mean arrivals in this episode.
        ("oldest", np.int64),  # The place of its oldest packet in its row of `waiting`.
        ("lost", np.int64),  # Its packets that found the queue full, in the window.
    ],
    align=True,
)
_COUNTS = np.dtype(
    [
        *((name, np.int64) for name in ("overflow", "abandoned", "queued_before")),
        ("delay_sum", np.float64),
    ],
    align=True,
)


class Queues(NamedTuple):
    """All are empty in a game without load. A queue's length is its seat's `queued`."""

    next_arrival: NDArray[np.float64]
    """By seat. It is infinity if no more packets come in this episode."""
    waiting: NDArray[np.float64]
    """The packets' times of arrival. Each seat's row is a ring."""
    sources: Any
    counts: Any
    delays: Integers


def blank(seats: int, queue_size: int) -> Queues:
    """A `queue_size` of 0 stands for a game without load."""
    seats = seats if queue_size else 0
    return Queues(
        next_arrival=np.full(seats, np.inf),
        waiting=np.empty((seats, queue_size)),
        sources=np.zeros(seats, _SOURCE),
        counts=np.zeros(1, _COUNTS),
        delays=np.zeros(_DIGITS * _POWERS if seats else 0, np.int64),
    )


@common.allocation_free
def begin(queues: Queues, game: Game, turn: Any, seat: Any, shares: int) -> None:
    """Start a seat's arrivals for the episode that begins with this turn."""
    number = common.signed(seat.number)
    source = queues.sources[number]
    source.load = (game.load if game.load else game.rate * turn.contexts) * shares
    source.draw = common.before_first_draw(seat.key, turn.episode, ARRIVAL)
    source.elapsed = 0.0
    _draw_arrival(queues, turn, number)


@common.allocation_free
def _draw_arrival(queues: Queues, turn: Any, number: int) -> None:
    source = queues.sources[number]
    source.draw = common.next_draw(source.draw)
    source.elapsed -= math.log(1 - common.uniform(source.draw)) / source.load
    arrival = turn.slot - turn.context + source.elapsed * turn.contexts
    queues.next_arrival[number] = arrival if source.elapsed < 1 else np.inf


@common.allocation_free
def admit(queues: Queues, game: Game, turn: Any, seats: Any, slot: int) -> None:
    """Queue the packets of the turn's episode that arrive by a slot's start."""
    size = queues.waiting.shape[1]
    for number in range(len(queues.next_arrival)):
        while queues.next_arrival[number] <= slot:
            seat, source = seats[number], queues.sources[number]
            if seat.queued < size:
                place = (source.oldest + seat.queued) % size
                queues.waiting[number, place] = queues.next_arrival[number]
                seat.queued += 1
                if seat.action == YIELDS:  # It may have been asleep for want of a packet.
                    seat.asleep_until = 0
            else:
                queues.counts[0].overflow += 1
                source.lost += turn.episode >= game.window_start
            _draw_arrival(queues, turn, number)


@common.allocation_free
def send(queues: Queues, game: Game, turn: Any, seat: Any, number: int) -> None:
    """Send a seat's oldest packet."""
    source = queues.sources[number]
    delay = turn.slot + 1 - queues.waiting[number, source.oldest]
    seat.queued -= 1
    # An empty ring starts again at its beginning, so a long one takes memory only as it is used.
    source.oldest = (source.oldest + 1) % queues.waiting.shape[1] if seat.queued else 0
    if turn.episode >= game.delays_from:
        queues.counts[0].delay_sum += delay
        power, unit = 0, 1.0
        while delay >= 10 * unit:
            power, unit = power + 1, 10 * unit
        queues.delays[power * _DIGITS + round(100 * delay / unit) - 100] += 1


def as_traffic(queues: Queues, queued: Integers, seated: dict[int, int]) -> Traffic:
    """The state that the roles' metrics would have reached. `queued` is by seat."""
    counts, size = queues.counts[0], queues.waiting.shape[1]
    traffic = Traffic(**{name: counts[name].item() for name in _COUNTS.names or ()})
    oldest, lengths = queues.sources["oldest"].tolist(), queued.tolist()
    for seat in seated:
        row, end = queues.waiting[seat], oldest[seat] + lengths[seat]
        waiting = row[oldest[seat] : end].tolist() + row[: max(0, end - size)].tolist()
        traffic.queues[seat] = Queue(waiting)
    (used,) = queues.delays.nonzero()
    for index, count in zip(used.tolist(), queues.delays[used].tolist(), strict=True):
        delay = _delay_at(index)
        traffic.delays[delay] = traffic.delays.get(delay, 0) + count
    return traffic


@cache
def _delay_at(index: int) -> float:
    power, digits = divmod(index, _DIGITS)
    return rounded_delay(float(f"{digits + 100}e{power - 2}"))
