"""Which seat a name stands for: in `shares`, or when an agent joins under it."""

import re
from collections.abc import Iterable, Mapping

from ca3nony.protocol.errors import InputError


def seat_called(name: str, nodes: Mapping[str, int], seats: int) -> int | None:
    """The seat of a topology's node, or the one that `agent-7` names."""
    if name in nodes:
        return nodes[name]
    numbered = re.fullmatch(r"agent-([0-9]{1,9})", name)
    return int(numbered[1]) if numbered and int(numbered[1]) < seats else None


def seats_of(names: Iterable[str], nodes: Mapping[str, int], seats: int) -> dict[str, int]:
    """The seat of each name in `shares`. A number that is no node's name is a seat's.

    Without a topology, any other name is given the lowest seat that is left.
    """
    found = {}
    for name in names:
        seat = seat_called(name, nodes, seats)
        found[name] = seat_called(f"agent-{name}", {}, seats) if seat is None else seat
    left = (seat for seat in range(seats) if seat not in found.values())
    resolved: dict[str, int] = {}
    for name, seat in found.items():
        if seat is None and not (nodes or re.fullmatch(r"(agent-)?[0-9]+", name)):
            seat = next(left, None)
        if seat is None:
            known = f"the topology has {', '.join(nodes):.100}" if nodes else f"there are {seats}"
            raise InputError(f"shares: no agent is called {name!r}; {known}")
        if seat in resolved.values():
            raise InputError(f"shares: {name!r} is seat {seat}, which it gives a share twice")
        resolved[name] = seat
    return resolved
