"""Vehicles that negotiate who has the bays next.

A bay that is to be given out goes to a vehicle of the highest of these priorities:

1. It has waited a whole cycle, which is as many turns as it takes to serve everyone present once.
   So bad luck cannot starve a vehicle.
2. It has yet to have a turn. This is the quota: nobody has a second turn before it has its first.
3. It has been waiting.
4. Its turn has just ended.

The vehicles of priority 2, 3 or 4 play the game only if they outnumber the bays that are left. They
are served in the order in which they win, and that order stands until it is used up.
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
"""Pairs of a time and the number of vehicles that are present from then on."""


class Negotiated(Policy):
    """The policy in the module's docstring. It calls `start` when it first needs a game."""

    def __init__(self, start: Callable[[], Negotiation], bays: int, turn_ms: int | None) -> None:
        self.cost = {"negotiations": 0, "slots": 0, "messages": 0}
        self._start = start
        self._bays = bays
        self._turn_ms = turn_ms or math.inf
        self._game: Negotiation | None = None
        # The orders that were negotiated for priorities 2, 3 and 4.
        self._orders: list[list[Waiter]] = [[], [], []]

    def choose(self, count: int, waiting: dict[int, int], now: int, new: Set[int]) -> list[int]:
        present = len(waiting) - count + self._bays
        cycle_ms = contexts_for(present, self._bays) * self._turn_ms
        chosen: list[int] = []
        unserved: list[Waiter] = []
        queued: list[Waiter] = []
        just_served: list[Waiter] = []
        for stay, since in waiting.items():
            if now - since >= cycle_ms:
                chosen.append(stay)
            elif stay in new:
                unserved.append((stay, since))
            elif since < now:
                queued.append((stay, since))
            else:
                just_served.append((stay, since))
        for waiters, order in zip((unserved, queued, just_served), self._orders, strict=True):
            wanted = count - len(chosen)
            if wanted <= 0:
                break
            winners = self._first(wanted, waiters, order) if len(waiters) > wanted else waiters
            chosen += [stay for stay, _ in winners]
        return chosen[:count]

    def _first(self, wanted: int, waiters: list[Waiter], order: list[Waiter]) -> list[Waiter]:
        """The first `wanted` of the waiters by `order`, which is brought up to date in place.

        If the order is too short, the waiters who are not in it negotiate to extend it.
        """
        still_waiting = set(waiters)
        order[:] = [waiter for waiter in order if waiter in still_waiting]
        if len(order) < wanted:
            ordered = set(order)
            rest = [waiter for waiter in waiters if waiter not in ordered]
            self._game = game = self._game or self._start()
            # The game stops once half have won, unless more are needed. The last to win take the
            # longest, and a fresh game is quicker for them.
            winners = game.order_by_winning(len(rest), max(wanted - len(order), len(rest) // 2))
            order += [rest[index] for index in winners]
            self.cost["negotiations"] += 1
            self.cost |= {"slots": game.slots, "messages": game.messages}
        return order[:wanted]


@dataclass
class Parking:
    """A simulated car park: the negotiated spells, and how well each policy served the stays."""

    peak_demand: int
    spells: list[Spell]
    services: dict[str, Service]
    cost: dict[str, int]
    """The numbers of negotiations, slots and messages that the negotiated policy took."""
    demand: Demand


def demand_of(stays: Sequence[Stay]) -> Demand:
    """How many vehicles are present after each arrival and departure."""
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
    """Serve the stays by negotiation, and by the central policies for comparison.

    The scenario's resources are the bays. With no `turn_ms`, a vehicle keeps its bay until it
    leaves. `label` tells this game from the command's other games on a broker.
    """
    bays = setup.scenario.resources
    demand = demand_of(stays)
    peak = max(count for _, count in demand)
    _require_within_limits(demand, peak, bays, turn_ms)
    game = replace(setup, scenario=setup.scenario.model_copy(update={"agents": 1}))
    # If nobody ever waits or gives way, every policy gives the same spells.
    policies_agree = peak <= bays and all(stay.need is None for stay in stays)
    with ExitStack() as stack:
        policy = Negotiated(lambda: stack.enter_context(negotiating(game, label)), bays, turn_ms)
        if policies_agree:
            spells = unhindered(stays)
        else:
            spells = serve(stays, bays, turn_ms, policy, on_progress)
    services = {"negotiated": measure(stays, spells, bays)}

    def central_queue(queue_turn_ms: int | None) -> Service:
        if policies_agree:
            return services["negotiated"]
        return measure(stays, serve(stays, bays, queue_turn_ms, Policy()), bays)

    if turn_ms:
        services["round_robin"] = central_queue(turn_ms)
    services["first_come_first_served"] = central_queue(None)
    return Parking(peak, spells, services, policy.cost, demand)


def _require_within_limits(demand: Demand, peak: int, bays: int, turn_ms: int | None) -> None:
    """Refuse a log with too many vehicles at once for a game, or too many turns to simulate."""
    if peak > bays and not within_limits(peak, bays):
        raise InputError(
            f"{peak:,} vehicles at once are too many for {bays} bays; pick a site with --where"
        )
    spans = itertools.pairwise(demand)
    contested_ms = sum(end - start for (start, count), (end, _) in spans if count > bays)
    turns = bays * contested_ms // turn_ms if turn_ms else 0
    if turns > MAX_TURNS:
        raise InputError(
            f"--turn: this log would take {turns:,} turns, and the limit is {MAX_TURNS:,}"
        )
