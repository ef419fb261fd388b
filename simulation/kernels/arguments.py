"""Turns a scenario into the numbers and arrays that a kernel takes."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate, chain
from typing import NamedTuple

import numpy as np

from ca3nony.agents.loading import BUILT_IN
from ca3nony.agents.strategy import Strategy
from ca3nony.protocol.scenario import Scenario
from ca3nony.protocol.world import events
from ca3nony.protocol.world.graph import Adjacency
from ca3nony.protocol.world.interference import Trace
from ca3nony.protocol.world.preferences import Preferences
from ca3nony.simulation.kernels import common, sharing, table
from ca3nony.simulation.kernels.common import Game, Integers, Lists, World
from ca3nony.simulation.kernels.compiler.rule import CompiledRule
from ca3nony.simulation.kernels.general import Players
from ca3nony.simulation.kernels.medium import Medium

_QUOTAS = {"cash": common.CASH, "log": common.LOG, "none": common.NO_QUOTA}
_ENFORCEMENTS = {"gate": common.GATE, "no-relay": common.NO_RELAY, "group": common.GROUP}


def game_of(scenario: Scenario, until_converged: bool, until_utilization: float) -> Game:
    rules, window_start = scenario.rules, scenario.window_start(scenario.episodes)
    return Game(
        agents=scenario.agents,
        resources=scenario.resources,
        contexts=scenario.contexts,
        episodes=scenario.episodes,
        seed=scenario.seed,
        backoff=float(scenario.backoff),
        quota=_QUOTAS[scenario.quota],
        enforcement=_ENFORCEMENTS[scenario.enforcement],
        commission_ppm=rules.commission_ppm,
        currency_episodes=rules.currency_episodes,
        loss=float(scenario.loss),
        discount=float(scenario.discount),
        collision_cost=float(scenario.collision_cost),
        monitor_cost=float(scenario.monitor_cost),
        indifference=scenario.indifference,
        window_start=window_start,
        hidden=float(rules.hidden),
        false_busy=float(rules.false_busy),
        false_free=float(rules.false_free),
        load=float(rules.load),
        rate=float(rules.rate),
        delays_from=window_start if scenario.window else scenario.warm_up,
        until_converged=until_converged,
        until_utilization=until_utilization,
    )


def world_of(scenario: Scenario) -> World:
    """The scenario's events and interference, as a kernel takes them."""
    periods, interference = scenario.phases, scenario.interference
    withdrawn = np.zeros((len(periods), scenario.resources), np.bool_)
    for row, period in zip(withdrawn, periods, strict=True):
        row[[*period.withdrawn]] = True
    busy = np.zeros((scenario.slots if scenario.trace else 0, scenario.resources))
    if isinstance(scenario.trace, Trace):
        times = interference.time_of(np.arange(scenario.slots))
        for column, samples in zip(busy.T, scenario.trace.busy.values(), strict=True):
            sampled, shares = np.array(samples).T
            # Each slot takes the latest sample at or before its time, or else the first.
            column[:] = shares[np.maximum(0, np.searchsorted(sampled, times, "right") - 1)]
    graph, shares = scenario.graph, np.ones(scenario.seats, np.int64)
    for seat, count in scenario.sizing.shares.items():
        shares[seat] = count
    return World(
        first_episodes=np.array([*(p.episode for p in periods), scenario.episodes], np.int64),
        agents=np.array([period.agents for period in periods], np.int64),
        contexts=np.array([period.contexts for period in periods], np.int64),
        withdrawn=withdrawn,
        stays=np.array(events.stays(scenario.agents, scenario.rules.changes), np.int64),
        slots=scenario.slots,
        burst_share=float(scenario.burst_share),
        burst_ends=interference.ends,
        burst_begins=interference.begins,
        busy=busy,
        shares=shares,
        neighbours=_lists(graph.neighbours if graph else ()),
        conflicts=_lists(graph.conflicts if graph else ()),
    )


def _lists(adjacency: Adjacency) -> Lists:
    starts = [0, *accumulate(map(len, adjacency))] if adjacency else []
    return Lists(np.array(starts, np.int64), np.fromiter(chain.from_iterable(adjacency), np.uint32))


def table_of(scenario: Scenario) -> np.ndarray:
    """The `TABLE`, with all that stays the same from seed to seed."""
    shared, rules = np.zeros(1, table.TABLE), scenario.rules
    turn = shared["turn"]
    turn["resources"] = turn["withdrawn"]["resources"] = scenario.resources
    for name in table.RULES.names or ():
        value = getattr(rules, name)
        turn["rules"][name] = table.text_number(value) if name in table.TEXT_RULES else value
    # This is when an agent with many seats skips its idle ones, on the roles.
    shared["may_skip"] = scenario.seats > 1 and rules.busy_is_busy_to_all
    return shared


class Group(NamedTuple):
    """Some records of the table's seats, and the strategy that plays them, if one does."""

    rule: CompiledRule | None
    records: range


class Seating(NamedTuple):
    groups: list[Group]
    """The seats, in order. One with several shares is a group of its own, with no rule."""
    share_groups: list[Group]
    """The shares of those seats, whose records follow all the seats'."""
    seats: np.ndarray
    """All the records, as a game begins."""


def seating_of(plan: Sequence[tuple[CompiledRule, int]], shares: Integers, queues: bool) -> Seating:
    """`plan` has each strategy with its number of seats, and `shares` is by seat."""
    groups, share_groups = [], []
    numbers = [*range(len(shares))]
    first = stop = 0
    for rule, seats in plan:
        stop += seats
        for seat in (first + np.flatnonzero(shares[first:stop] > 1)).tolist():
            groups += [Group(rule, range(first, seat)), Group(None, range(seat, seat + 1))]
            share_groups.append(Group(rule, range(len(numbers), len(numbers) + shares[seat])))
            numbers += [seat] * shares[seat]
            first = seat + 1
        groups.append(Group(rule, range(first, stop)))
        first = stop
    records = np.zeros(len(numbers), table.SEAT)
    records["number"] = numbers
    records["queued"] = 0 if queues else table.NO_QUEUE
    return Seating([group for group in groups if group.records], share_groups, records)


@contextmanager
def players_of(
    template: np.ndarray, seating: Seating, seed: int, air: Medium, preferences: Preferences | None
) -> Iterator[Players]:
    """One game's players, whose strategies' arrays are freed afterwards.

    `template` is from `table_of`.
    """
    shared, count = template.copy(), len(seating.seats)
    every_group = seating.groups + seating.share_groups
    groups = np.zeros(len(every_group), table.GROUP)
    rows = [preferences.of(seat) for seat in range(len(air.using))] if preferences else []
    players = Players(
        shared,
        groups=groups[: len(seating.groups)],
        seats=seating.seats.copy(),
        share_groups=groups[len(seating.groups) :],
        shares=np.zeros(count, sharing.SHARE),
        accessing=np.zeros(count, table.NUMBER),
        monitoring=np.zeros(count, table.NUMBER),
        successful=np.zeros(count, table.NUMBER),
        utilities=np.array(rows or [[1.0] * len(air.withdrawn)], np.float64),
    )
    turn = shared["turn"]
    turn["rules"]["seed"] = seed
    turn["withdrawn"]["flags"] = air.withdrawn.ctypes.data
    for name in ("seats", "accessing", "monitoring", "utilities"):
        shared[name] = getattr(players, name).ctypes.data
    shared["utilities_stride"] = players.utilities.strides[0] if preferences else 0
    states = []
    for index, (rule, records) in enumerate(every_group):
        asks_promise, addresses = False, (0, 0, 0)
        if rule:
            states.append(np.zeros(rule.state_bytes * len(records), np.uint8))
            addresses = rule.address, states[-1].ctypes.data, rule.initial.ctypes.data
            asks_promise = index < len(seating.groups) and _asks_promise(rule, shared)
        first = records.start
        groups[index] = first, records.stop, first, first, asks_promise, *addresses

    def take_step(step: int) -> None:
        for index, (rule, _) in enumerate(every_group):
            if rule:
                rule.take_step(step, shared.ctypes.data, groups[index:].ctypes.data)

    try:
        take_step(table.CREATE)
        yield players
    finally:
        take_step(table.RELEASE)


def _asks_promise(rule: CompiledRule, shared: np.ndarray) -> bool:
    """A promise to be idle lets the kernel skip a seat, and a user's must also be checked."""
    if shared["turn"]["rules"]["report_monitoring"][0]:  # The roles then take no promise either.
        return False
    can_skip = shared["may_skip"][0] and rule.kind.ignores_busy is not Strategy.ignores_busy
    return bool(can_skip) or rule.kind not in BUILT_IN.values()
