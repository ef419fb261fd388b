"""The shared medium: whose access succeeds, and what an agent that monitors can hear.

This is the only place that decides who succeeds. Other code reads the decision from the `Outcome`,
by `winners`, `successful`, `colliding` and `result_for`, and so does not assume that a resource
has one winner.
"""

from bisect import bisect_left
from collections.abc import Collection, Sequence
from typing import Literal

from ca3nony.protocol.draws import HIDDEN, LOSS, Draw, seat_key
from ca3nony.protocol.messages.fields import State
from ca3nony.protocol.messages.game import Outcome, Rules

Sensed = Literal["free", "busy"]

# How many accesses a resource can carry in one slot. If there are more, they all collide.
CAPACITY = 1
# A seat's errors of monitoring are drawn under its number plus this, which no other draw takes.
SENSING_KEYS = 2**32


def outcome_of(
    resource: int,
    seats: tuple[int, ...] = (),
    tokens: tuple[str, ...] = (),
    *,
    jammed: bool = False,
    blocked: bool = False,
    withdrawn: bool = False,
    conflicts: Sequence[Collection[int]] = (),
) -> Outcome:
    """Decide one slot on one resource, given the accesses that reached it, by seat or by token.

    If the resource is `jammed`, an access that would have succeeded fails. If it is `blocked` by an
    outsider or `withdrawn` from service, every access fails, and it looks busy even with none.
    With a topology, `conflicts` has the seats that each seat conflicts with.
    """
    accesses = len(seats) + len(tokens)
    blocked = blocked or withdrawn
    crowded = accesses > CAPACITY
    losers: tuple[int, ...] = ()
    if conflicts and crowded and not blocked:
        using = set(seats)
        losers = tuple(seat for seat in seats if not using.isdisjoint(conflicts[seat]))
        crowded = len(losers) == accesses
    lost = jammed and accesses > 0 and not (crowded or blocked)
    state: State = "success" if accesses else "free"
    if crowded or blocked or lost:
        state = "collision"
    return Outcome.unchecked(
        resource=resource,
        state=state,
        seats=seats,
        losers=() if crowded else losers,
        tokens=tokens,
        jammed=lost,
        blocked=blocked,
        withdrawn=withdrawn,
    )


def sensed(outcome: Outcome) -> Sensed | None:
    """What monitoring shows to an agent that can hear every other. None if nothing was decided."""
    if outcome.state == "down":
        return None
    return "free" if outcome.state == "free" else "busy"


def sensed_by(
    seat: int, outcome: Outcome, rules: Rules, heard: Collection[int] | None = None
) -> Sensed | None:
    """What monitoring shows to one agent. A resource looks free if it hears none of its users.

    With a topology, `heard` has its neighbours.
    """
    if outcome.blocked or not outcome.seats:
        return sensed(outcome)
    if heard is not None:  # The seats are in order, so this costs little however many they are.
        return "busy" if any(_has(outcome.seats, other) for other in heard) else "free"
    if rules.hidden:
        return "free" if all(hidden(rules, seat, other) for other in outcome.seats) else "busy"
    return sensed(outcome)


def _has(seats: tuple[int, ...], seat: int) -> bool:
    at = bisect_left(seats, seat)
    return at < len(seats) and seats[at] == seat


def with_errors(truth: Sensed, seat: int, slot: int, rules: Rules) -> Sensed:
    """What an agent believes, given the rules' chances that monitoring is wrong."""
    chance = rules.false_busy if truth == "free" else rules.false_free
    if chance and Draw(seat_key(rules.seed, SENSING_KEYS + seat), slot, LOSS).chance(chance):
        return "busy" if truth == "free" else "free"
    return truth


def hidden(rules: Rules, seat: int, other: int) -> bool:
    """Whether two agents cannot hear each other. That is drawn once for each pair."""
    low, high = sorted((seat, other))
    return Draw(seat_key(rules.seed, low), high, HIDDEN).chance(rules.hidden)
