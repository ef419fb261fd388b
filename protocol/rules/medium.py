"""The shared medium: whose access succeeds, and what an agent that monitors can hear.

This is the only place that decides who succeeds. Other code reads the decision from the `Outcome`,
by `winners`, `successful`, `colliding` and `result_for`, and so does not assume that a resource
has one winner.
"""

from typing import Literal

from ca3nony.protocol.draws import HIDDEN, Draw, seat_key
from ca3nony.protocol.messages.fields import State
from ca3nony.protocol.messages.game import Outcome, Rules

Sensed = Literal["free", "busy"]

# How many accesses a resource can carry in one slot. If there are more, they all collide.
CAPACITY = 1


def outcome_of(
    resource: int,
    seats: tuple[int, ...] = (),
    tokens: tuple[str, ...] = (),
    *,
    jammed: bool = False,
    blocked: bool = False,
    withdrawn: bool = False,
) -> Outcome:
    """Decide one slot on one resource, given the accesses that reached it, by seat or by token.

    If the resource is `jammed`, an access that would have succeeded fails. If it is `blocked` by an
    outsider or `withdrawn` from service, every access fails, and it looks busy even with none.
    """
    accesses = len(seats) + len(tokens)
    blocked = blocked or withdrawn
    crowded = accesses > CAPACITY
    lost = jammed and accesses > 0 and not (crowded or blocked)
    state: State = "success" if accesses else "free"
    if crowded or blocked or lost:
        state = "collision"
    return Outcome(
        resource=resource,
        state=state,
        seats=seats,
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


def sensed_by(seat: int, outcome: Outcome, rules: Rules) -> Sensed | None:
    """What monitoring shows to one agent. A resource looks free if all its users are hidden."""
    if rules.hidden and outcome.seats and not outcome.blocked:
        return "free" if all(hidden(rules, seat, other) for other in outcome.seats) else "busy"
    return sensed(outcome)


def hidden(rules: Rules, seat: int, other: int) -> bool:
    """Whether two agents cannot hear each other. That is drawn once for each pair."""
    low, high = sorted((seat, other))
    return Draw(seat_key(rules.seed, low), high, HIDDEN).chance(rules.hidden)
