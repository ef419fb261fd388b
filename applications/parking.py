"""Vehicles that negotiate who has the bays next.

A bay that is to be given out goes to the first of these that there is:

1. A vehicle that has waited a whole cycle of K turns, so that bad luck cannot starve it.
2. One that has yet to have a turn. That is the quota: nobody has a second before it has its first.
3. One that has been waiting.
4. One whose turn has just ended.

Only if a kind has more vehicles than there are bays left do they play the game. They are served in
the order in which they win a turn, and that order stands until it is used up.
"""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Sequence, Set
from contextlib import ExitStack
from dataclasses import dataclass, replace

from ca3nony.applications.bays import Policy, Spell, serve, unhindered
from ca3nony.applications.negotiation import Negotiation, Setup, negotiating
from ca3nony.applications.reading.stays import Stay
from ca3nony.applications.service import Service, measure
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.rules.calendar import contexts_for, within_limits

MAX_TURNS = 20_000_000

Waiter = tuple[int, int]
"""A stay, and since when it has waited."""
Demand = list[tuple[int, int]]
"""How many are present, from each time on."""


class Negotiated(Policy):
    def __init__(self, start: Callable[[], Negotiation], bays: int, turn_ms: int | None) -> None:
        self.cost = {"negotiations": 0, "slots": 0, "messages": 0}
        self._start = start
        self._bays = bays
        self._turn_ms = turn_ms or math.inf
        self._game: Negotiation | None = None
        self._orders: list[list[Waiter]] = [[], [], []]  # By kind, from the second on.

    def choose(self, count: int, waiting: dict[int, int], now: int, new: Set[int]) -> list[int]:
        cycle_ms = contexts_for(len(waiting) - count + self._bays, self._bays) * self._turn_ms
        chosen, kinds = list[int](), [list[Waiter]() for _ in self._orders]
        for stay, since in waiting.items():
            if now - since >= cycle_ms:
                chosen.append(stay)
            else:
                kinds[0 if stay in new else 1 if since < now else 2].append((stay, since))
        for waiters, order in zip(kinds, self._orders, strict=True):
            if (wanted := count - len(chosen)) > 0:
                first = self._first(wanted, waiters, order) if waiters[wanted:] else waiters
                chosen += [stay for stay, _ in first]
        return chosen[:count]

    def _first(self, wanted: int, waiters: list[Waiter], order: list[Waiter]) -> list[Waiter]:
        """By the order that stands, to which a negotiation adds if it is too short."""
        order[:] = filter({*waiters}.__contains__, order)
        if len(order) < wanted:
            rest = [*itertools.filterfalse({*order}.__contains__, waiters)]
            self._game = game = self._game or self._start()
            # The last to find a turn take the longest, and a fresh start is quicker for them.
            winners = game.line_up(len(rest), max(wanted - len(order), len(rest) // 2))
            order += [rest[at] for at in winners]
            self.cost["negotiations"] += 1
            self.cost |= {"slots": game.slots, "messages": game.messages}
        return order[:wanted]


@dataclass
class Parking:
    peak_demand: int
    spells: list[Spell]
    services: dict[str, Service]
    cost: dict[str, int]
    """Of negotiating."""
    demand: Demand


def demand_of(stays: Sequence[Stay]) -> Demand:
    steps = Counter(stay.arrival for stay in stays)
    steps.subtract(Counter(stay.departure for stay in stays))
    times = sorted(steps)
    return [*zip(times, itertools.accumulate(map(steps.__getitem__, times)), strict=True)]


def park(
    stays: Sequence[Stay],
    turn_ms: int | None,
    setup: Setup,
    on_progress: Callable[[int], None],
    label: str = "",
) -> Parking:
    """With no `turn_ms`, a vehicle keeps its bay until it leaves."""
    bays, demand = setup.scenario.resources, demand_of(stays)
    peak = max(count for _, count in demand)
    spans = itertools.pairwise(demand)
    contested_ms = sum(end - start for (start, count), (end, _) in spans if count > bays)
    if peak > bays and not within_limits(peak, bays):
        raise InputError(
            f"{peak:,} vehicles at once are too many for {bays} bays; pick a site with --where"
        )
    if turn_ms and (turns := bays * contested_ms // turn_ms) > MAX_TURNS:
        raise InputError(
            f"--turn: this log would take {turns:,} turns, and the limit is {MAX_TURNS:,}"
        )
    game = replace(setup, scenario=setup.scenario.model_copy(update={"agents": 1}))
    alike = peak <= bays and all(stay.need is None for stay in stays)
    with ExitStack() as stack:
        policy = Negotiated(lambda: stack.enter_context(negotiating(game, label)), bays, turn_ms)
        spells = unhindered(stays) if alike else serve(stays, bays, turn_ms, policy, on_progress)
    services = {"negotiated": measure(stays, spells, bays)}
    central = {"round_robin": turn_ms} if turn_ms else {}
    for name, turn in (central | {"first_come_first_served": None}).items():
        found = None if alike else measure(stays, serve(stays, bays, turn, Policy()), bays)
        services[name] = found or services["negotiated"]
    return Parking(peak, spells, services, policy.cost, demand)
