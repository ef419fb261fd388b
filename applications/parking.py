"""Serves a log's stays by rounds that the vehicles negotiate, and by central policies."""

import itertools
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial

from ca3nony.applications.bays import LeastLaxityFirst, Policy, Spell, serve, unhindered
from ca3nony.applications.negotiation import Setup, staging
from ca3nony.applications.parking_rounds import Rounds
from ca3nony.applications.reading.stays import Stay
from ca3nony.applications.service import Service, measure
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.limits import MAX_IN_ROUNDS

MAX_TURNS = 20_000_000
# Where vehicles keep their bays, no round ever ends. They reckon their slack in rounds of this.
_NOMINAL_ROUND_MS = 1_800_000

Demand = list[tuple[int, int]]
"""Pairs of a time and the number of vehicles that are present from then on."""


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
    power_kw: float | None = None,
    negotiated: type[Rounds] = Rounds,
) -> Parking:
    """Serve the stays by negotiation, and by the central policies for comparison.

    The scenario's resources are the bays. With no `turn_ms`, a vehicle keeps its bay until it
    leaves. `label` tells this game from the command's other games on a broker.
    """
    bays = setup.scenario.resources
    demand = demand_of(stays)
    peak = max(count for _, count in demand)
    _require_within_limits(demand, peak, bays, turn_ms)
    game = setup.with_values(agents=1, hold=(turn_ms or _NOMINAL_ROUND_MS) / 1_000)
    # If nobody ever waits or gives way, every policy gives the same spells.
    policies_agree = peak <= bays and all(stay.need is None for stay in stays)
    with ExitStack() as stack:
        rounds = negotiated(game, partial(staging, game, label), stack, takes_turns=bool(turn_ms))
        if policies_agree:
            spells = unhindered(stays)
        else:
            spells = serve(stays, bays, turn_ms, rounds, on_progress)
    services = {"negotiated": measure(stays, spells, bays, power_kw)}

    def central(policy: Policy, its_turn_ms: int | None) -> Service:
        if policies_agree:
            return services["negotiated"]
        return measure(stays, serve(stays, bays, its_turn_ms, policy), bays, power_kw)

    if turn_ms:
        services["round_robin"] = central(Policy(), turn_ms)
        services["least_laxity_first"] = central(LeastLaxityFirst(), turn_ms)
    services["first_come_first_served"] = central(Policy(), None)
    return Parking(peak, spells, services, rounds.cost, demand)


def _require_within_limits(demand: Demand, peak: int, bays: int, turn_ms: int | None) -> None:
    """Refuse a log with too many vehicles at once for a game, or too many turns to simulate."""
    if peak > max(bays, MAX_IN_ROUNDS):
        raise InputError(
            f"{peak:,} vehicles at once are too many for {bays} bays, as a game takes "
            f"{MAX_IN_ROUNDS:,}; pick a site with --where"
        )
    spans = itertools.pairwise(demand)
    contested_ms = sum(end - start for (start, count), (end, _) in spans if count > bays)
    turns = bays * contested_ms // turn_ms if turn_ms else 0
    if turns > MAX_TURNS:
        raise InputError(
            f"--turn: this log would take {turns:,} turns, and the limit is {MAX_TURNS:,}"
        )
