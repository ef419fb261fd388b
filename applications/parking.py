"""Vehicles that negotiate their turns on the bays.

The agreement gives each bay a cycle of K turns, and each vehicle one of them. A bay that falls
free, at a turn's end or at a departure, goes to the first of these that there is:

1. A vehicle that has waited a whole cycle. A new agreement can put a vehicle's turn behind the one
   being served, again and again, and this keeps that from starving it.
2. The vehicle that holds the bay's next turn.
3. The next vehicle in the further round: a second game, whose agreement is the order in which the
   turns that the quota leaves empty go round.
"""

from collections.abc import Callable, KeysView, Sequence
from dataclasses import dataclass, replace

from ca3nony.applications.bays import Policy, Service, Spell, changes, measure, serve
from ca3nony.applications.negotiation import Negotiation, Setup, negotiating
from ca3nony.applications.reading.stays import Stay
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.limits import MAX_INTEGER, fits

MAX_TURNS = 20_000_000


class _Agreement:
    """A game whose agents are stays."""

    def __init__(self, game: Negotiation) -> None:
        self.game = game
        self.count = 0
        self.turns: list[list[int | None]] = []  # The stay on each bay, for each context.
        self._seats: dict[int, int] = {}

    def renew(self, present: KeysView[int]) -> None:
        if present == self._seats.keys():
            return
        for stay in [stay for stay in self._seats if stay not in present]:
            self.game.leave(self._seats.pop(stay))
        came = [stay for stay in present if stay not in self._seats]
        self._seats |= {stay: self.game.join() for stay in came}
        contexts = -(-len(present) // len(self.turns[0])) if self.turns else 0
        # If some have only left, and K is what it was, then all still have their turns.
        if came or (present and contexts != len(self.turns)):
            stays: dict[int | None, int] = {seat: stay for stay, seat in self._seats.items()}
            self.turns = [[stays.get(seat) for seat in row] for row in self.game.agree()]
            self.count += 1


class Negotiated(Policy):
    def __init__(self, main: Negotiation, further: Negotiation, bays: int, turn_ms: int) -> None:
        self.agreements = self._main, self._further = _Agreement(main), _Agreement(further)
        self._turn_ms = turn_ms
        self._next_turn = [0] * bays
        self._lap: dict[int, int] = {}  # The spare turns that each vehicle present has had.

    def changed(self, left: Sequence[int], came: Sequence[int]) -> None:
        for stay in left:
            del self._lap[stay]
        self._lap |= dict.fromkeys(came, min(self._lap.values(), default=0))
        self._main.renew(self._lap.keys())

    def choose(self, bays: Sequence[int], waiting: dict[int, int], now: int) -> dict[int, int]:
        turns, chosen = self._main.turns, {}
        if len(waiting) <= len(bays):
            agreed = {stay: bay for row in turns for bay, stay in enumerate(row)}
            return {stay: agreed[stay] for stay in waiting}
        overdue = (
            stay for stay, since in waiting.items() if now - since >= len(turns) * self._turn_ms
        )
        chosen = dict(zip(overdue, bays, strict=False))
        spare = []
        for bay in bays[len(chosen) :]:
            self._next_turn[bay] = context = (self._next_turn[bay] + 1) % len(turns)
            if (
                (holder := turns[context][bay]) is not None
                and holder in waiting
                and holder not in chosen
            ):
                chosen[holder] = bay
            else:
                spare.append(bay)
        for bay in spare:
            rest = [stay for stay in waiting if stay not in chosen]
            # Not the vehicle whose turn has just ended, while another has been waiting.
            chosen[self._next_for_spare([stay for stay in rest if waiting[stay] < now] or rest)] = (
                bay
            )
        return chosen

    def _next_for_spare(self, candidates: list[int]) -> int:
        lap = min(self._lap[stay] for stay in candidates)
        eligible = [stay for stay in candidates if self._lap[stay] == lap]
        if len(eligible) > 1:
            self._further.renew(self._lap.keys())
            eligible = [stay for row in self._further.turns for stay in row if stay in eligible]
        self._lap[eligible[0]] += 1
        return eligible[0]


@dataclass
class Parking:
    peak_demand: int
    spells: list[Spell]
    services: dict[str, Service]
    cost: dict[str, int]
    """Of negotiating, in both games."""
    demand: list[tuple[int, int]]
    """How many are present, from each time on."""


def park(
    stays: Sequence[Stay], turn_ms: int, setup: Setup, on_progress: Callable[[int], None]
) -> Parking:
    scenario, bays = setup.scenario, setup.scenario.resources
    demand: list[tuple[int, int]] = []
    present = contested_ms = 0
    for time, left, came in changes(stays):
        contested_ms += time - demand[-1][0] if present > bays else 0
        demand.append((time, present := present + len(came) - len(left)))
    peak = max(count for _, count in demand)
    if not fits(peak, bays):
        raise InputError(
            f"{peak:,} vehicles at once are too many for {bays} bays; pick a site with --where"
        )
    if (turns := bays * contested_ms // turn_ms) > MAX_TURNS:
        raise InputError(
            f"--turn: this log would take {turns:,} turns, and the limit is {MAX_TURNS:,}"
        )
    first, second = (
        replace(setup, scenario=scenario.model_copy(update={"agents": 1, "seed": seed}))
        for seed in (scenario.seed, MAX_INTEGER - scenario.seed)
    )
    with negotiating(first) as main, negotiating(second, "-further") as further:
        policy = Negotiated(main, further, bays, turn_ms)
        spells = serve(stays, bays, turn_ms, policy, on_progress)
    served = {
        "negotiated": spells,
        "round_robin": serve(stays, bays, turn_ms, Policy()),
        "first_come_first_served": serve(stays, bays, None, Policy()),
    }
    cost = {
        "negotiations": sum(agreement.count for agreement in policy.agreements),
        "slots": main.slots + further.slots,
        "messages": main.messages + further.messages,
    }
    return Parking(
        peak,
        spells,
        {name: measure(stays, found, bays) for name, found in served.items()},
        cost,
        demand,
    )
