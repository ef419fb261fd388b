"""Who is seated in a game of rounds, and each one's cash, from one signal to the next."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ca3nony.authority.clock.roster import Roster
from ca3nony.protocol.messages.game import Outcome
from ca3nony.protocol.messages.rounds import Round
from ca3nony.protocol.rules import rounds


class Accounts(NamedTuple):
    cash: dict[int, int]
    shares: dict[int, int]
    """Only those that are not 1."""
    joined: tuple[int, ...]
    left: tuple[int, ...]
    newcomers: tuple[int, ...]


def settled(last: Round | None, outcomes: Sequence[Outcome]) -> dict[int, int]:
    """Each seat's cash once a slot's winners have paid, and that has been shared out."""
    if last is None:
        return {}
    cash, paid = dict(last.cash), 0
    for outcome in outcomes:
        for winner in outcome.winners:
            cash[winner] -= outcome.commission
            paid += outcome.commission
    if paid:
        shares = {seat: last.shares.get(seat, 1) for seat in last.wanting}
        for seat, part in rounds.share_out(paid, shares).items():
            cash[seat] += part
    return cash


def reseated(cash: dict[int, int], roster: Roster, shares_by_name: Mapping[str, int]) -> Accounts:
    """Seat the agents that have come, and unseat those that have gone. A name keeps its cash."""
    owners = roster.places["agent"]
    present = {
        m.entry.places[0]: m.entry for m in roster.active.values() if m.entry.role == "agent"
    }
    left, joined = sorted(cash.keys() - present), sorted(present.keys() - cash)
    for seat in left:
        roster.put_cash_aside(owners[seat], cash.pop(seat))
    shares = {s: n for s, entry in present.items() if (n := shares_by_name.get(entry.name, 1)) != 1}
    for seat in joined:
        kept = present[seat].cash
        cash[seat] = rounds.STARTING_CASH * shares.get(seat, 1) if kept is None else kept
    newcomers = tuple(seat for seat in joined if present[seat].cash is None)
    return Accounts(cash, shares, tuple(joined), tuple(left), newcomers)
