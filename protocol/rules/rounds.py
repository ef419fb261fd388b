"""The rules of rounds: the levels of the fee, who may take what, and where the cash goes.

Time is cut into rounds. In a negotiation the fee falls by levels, and whoever wins a resource holds
it to the round's end. What the winners pay is shared out again, so cash is conserved.
"""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence

from ca3nony.protocol.messages.rounds import WHOLE

STARTING_CASH = 20 * WHOLE  # For each of a newcomer's shares.
# The next round is negotiated this long before it begins, or this share of a short round.
_LEAD_S, _LEAD_SHARE = 10.0, 0.25

Holders = Sequence[int | None]
"""The seat that has each resource."""


def lead_s(hold_s: float) -> float:
    return min(_LEAD_S, _LEAD_SHARE * hold_s)


def fee_at(level: int, left: int) -> int:
    """A winner pays only for the part of the round that is `left`."""
    return level * left


def is_contested(choices: Collection[Sequence[int]]) -> bool:
    """Whether some agent could be left with nothing, given each one's options.

    One that has as many options as there are agents who share any of them cannot be.
    """
    alike = Counter(map(frozenset, choices))
    return any(
        len(own) < sum(count for other, count in alike.items() if own & other) for own in alike
    )


def share_out(amount: int, shares: Mapping[int, int]) -> dict[int, int]:
    """Each seat's part of an amount. The lowest seat also gets what rounding leaves over."""
    total = sum(shares.values())
    parts = {seat: amount * own // total for seat, own in shares.items()}
    parts[min(parts)] += amount - sum(parts.values())
    return parts


def keep_in_place(
    holders: Holders, incumbents: Holders, eligible: Mapping[int, Sequence[int]]
) -> list[int | None]:
    """Swap winners, so that one who has won again keeps the resource that it has.

    It must move if the winner of its own resource may not use the one that it has won.
    """
    placed = [*holders]
    for own, seat in enumerate(incumbents):
        if seat is None or seat not in placed or own not in eligible.get(seat, [own]):
            continue
        won, other = placed.index(seat), placed[own]
        # A resource that nobody has won may be blocked, so nobody is moved to such a one.
        if other is not None and won in eligible.get(other, [won]):
            placed[own], placed[won] = seat, other
    return placed
