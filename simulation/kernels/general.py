"""The kernel for any mix of compiled strategies, in any world that has a clock and fixed slots.

It holds no rule of a strategy. Each is compiled from its class by `compiler/`, and the kernel asks
it to act and to learn for a whole group of seats at a time, through the records in `table.py`.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ca3nony.results.metrics import COLLISION, REFUSED, SUCCESS, UNPAID
from ca3nony.simulation.kernels import common, medium, queues, sharing, table
from ca3nony.simulation.kernels.common import Bits, Game, Integers, Score, Totals, World
from ca3nony.simulation.kernels.medium import Medium
from ca3nony.simulation.kernels.pointers import call_step
from ca3nony.simulation.kernels.queues import Queues

_NEVER = 2**62


class Players(NamedTuple):
    """The seats and their strategies. The first three are arrays of the records in `table.py`."""

    shared: Any
    """The one `TABLE`."""
    groups: Any
    seats: Any
    share_groups: Any
    """For each seat with several shares, the `GROUP` of its shares."""
    shares: Any
    """A `sharing.SHARE` for each record in `seats`."""
    accessing: NDArray[np.uint32]
    monitoring: NDArray[np.uint32]
    successful: NDArray[np.uint32]
    utilities: NDArray[np.float64]
    """By seat and resource. Without preferences it has one row, which serves for every seat."""


class _Endings(NamedTuple):
    """How the accesses of one slot ended."""

    fingerprints: Bits
    lone: int
    """The accesses that succeeded. Their seats are the first so many in `Players.successful`."""
    collisions: int
    unpaid_collisions: int
    over_quota: int


@common.allocation_free
def _ask(players: Players, groups: Any, step: int) -> None:
    """Have the strategy of each of these groups take a step."""
    for index in range(len(groups)):
        code = groups[index].code
        if code:
            group_address = common.signed(groups.ctypes.data) + index * groups.itemsize
            call_step(code, step, common.signed(players.shared.ctypes.data), group_address)


@common.allocation_free
def _act(players: Players) -> None:
    """Each seat chooses its action."""
    _ask(players, players.groups, table.ACT)
    if not len(players.share_groups):
        return
    for shares in players.share_groups:
        sharing.before_acting(players.seats, shares, _NEVER)
    _ask(players, players.share_groups, table.ACT)
    index = 0
    for group in players.groups:
        if not group.code:  # It is one seat, whose shares are the next of those groups.
            shares = players.share_groups[index]
            sharing.choose(players.seats, players.shares, shares)
            number, action = group.first, players.seats[group.first].action
            players.accessing[number] = players.monitoring[number] = number
            group.accessing_stop = number + (action == table.ACCESSES)
            group.monitoring_stop = number + (action == table.MONITORS)
            index += 1


@common.allocation_free
def _learn(players: Players) -> None:
    _ask(players, players.groups, table.LEARN)
    turn = players.shared[0].turn
    for shares in players.share_groups:
        sharing.tell(players.seats, players.shares, players.accessing, shares, turn)
    _ask(players, players.share_groups, table.LEARN)


@common.allocation_free
def _begin_period(turn: Any, world: World, air: Medium, period: int) -> None:
    turn.agents, turn.contexts = world.agents[period], world.contexts[period]
    turn.withdrawn.count = 0
    for resource in range(turn.resources):
        air.withdrawn[resource] = world.withdrawn[period, resource]
        turn.withdrawn.count += air.withdrawn[resource]


@common.allocation_free
def _begin_episode(
    game: Game, world: World, players: Players, packets: Queues, score: Score
) -> None:
    """Wake the seats that are present, give out cash, start the arrivals, and call `begin`."""
    turn = players.shared[0].turn
    episode, has_queues = turn.episode, len(packets.sources) > 0
    renews, commission = common.renews(game, episode), common.commission_on(game, turn.fee)
    for number in range(len(world.stays)):
        seat, since, until = players.seats[number], world.stays[number, 0], world.stays[number, 1]
        present = since <= episode < until
        seat.action = table.YIELDS if present else table.RESTS
        seat.asleep_until = 0 if present else _NEVER
        seat.idle_until, seat.turns_left = 0, world.shares[number]
        if renews or episode == since:
            score.balances[number] = turn.fee
        score.balances[number] += (world.shares[number] - 1) * commission
        if has_queues and present:
            queues.begin(packets, game, turn, seat, world.shares[number])
            packets.counts[0].queued_before += seat.queued if episode == game.delays_from else 0
        elif has_queues:
            packets.counts[0].abandoned += seat.queued
            seat.queued = 0
    for shares in players.share_groups:
        sharing.begin(players.seats, players.shares, shares)
    score.counts[common.TURNS] = 0
    _ask(players, players.groups, table.BEGIN)
    _ask(players, players.share_groups, table.BEGIN)


@common.allocation_free
def _let_in(game: Game, players: Players, air: Medium, score: Score, closed: bool) -> None:
    """Hold each access to the quota."""
    medium.clear(air)
    fee = players.shared[0].turn.fee
    for group in players.groups:
        for number in players.accessing[group.first : group.accessing_stop]:
            may_pay = score.balances[number] >= fee
            medium.access(air, game, players.seats[number], number, may_pay, closed)


@common.allocation_free
def _spread(game: Game, world: World, players: Players, air: Medium, slot: int) -> None:
    """With a topology, mark each access that reached its resource, and then follow its links."""
    for following in (False, True):
        for group in players.groups:
            for number in players.accessing[group.first : group.accessing_stop]:
                seat = players.seats[number]
                if seat.result == table.WAS_REFUSED:
                    continue
                if following:
                    medium.spread(air, game, world, players.seats, common.signed(number), slot)
                else:
                    air.using[number] = medium.mark_of(game, slot, seat)


@common.allocation_free
def _tell_monitors(game: Game, world: World, players: Players, air: Medium, closed: bool) -> int:
    """Tell each seat that monitored what it found. Returns how many there are."""
    slot, monitors = players.shared[0].turn.slot, 0
    all_find_the_same = not (
        medium.has_topology(world) or game.hidden or game.false_busy or game.false_free
    )
    for group in players.groups:
        listed = players.monitoring[group.first : group.monitoring_stop]
        monitors += len(listed)
        for number in listed:
            seat, listener = players.seats[number], common.signed(number)
            if all_find_the_same:
                free = air.free[seat.resource] & (not closed)
            else:
                free = medium.looks_free(air, game, world, players.seats, listener, slot)
                free = medium.with_errors(game, free and not closed, listener, slot)
            seat.result = table.SAW_FREE if free else table.SAW_BUSY
            seat.over_quota = seat.blocked = False
    return monitors


@common.allocation_free
def _tell_accessors(players: Players, air: Medium) -> _Endings:
    """Tell each seat that accessed how that ended."""
    fingerprints = Bits(0)
    lone = collisions = unpaid_collisions = over_quota = 0
    for group in players.groups:
        for number in players.accessing[group.first : group.accessing_stop]:
            seat = players.seats[number]
            if seat.result == table.WAS_REFUSED:
                ending = REFUSED
                over_quota += 1
            elif air.fails[seat.resource] or air.crowded[number]:
                ending = COLLISION + UNPAID * seat.over_quota
                seat.result, seat.blocked = table.COLLIDED, air.withdrawn[seat.resource]
                collisions += 1
                unpaid_collisions += seat.over_quota
            else:
                ending = SUCCESS + UNPAID * seat.over_quota
                players.successful[lone] = number
                lone += 1
                over_quota += seat.over_quota
            fingerprints += common.fingerprint(
                common.signed(number), common.signed(seat.resource), ending
            )
    over_quota += unpaid_collisions
    return _Endings(fingerprints, lone, collisions, unpaid_collisions, over_quota)


@common.allocation_free
def _book_successes(
    game: Game, players: Players, air: Medium, packets: Queues, score: Score, lone: int
) -> tuple[float, int]:
    """Returns what the paid successes are worth, and how many seats they give all their turns."""
    turn = players.shared[0].turn
    in_window, commission = turn.episode >= game.window_start, common.commission_on(game, turn.fee)
    earned, newly_served = 0.0, 0
    for number in players.successful[:lone]:
        seat = players.seats[number]
        score.lone[number] += in_window
        if score.schedule[turn.context, seat.resource] < 0:
            score.schedule[turn.context, seat.resource] = number
        else:
            score.counts[common.REUSED] += in_window
        if seat.over_quota:
            continue
        score.counts[common.PAID_REUSED] += in_window and air.paid_in[seat.resource] == turn.slot
        air.paid_in[seat.resource] = turn.slot
        if len(score.turns):
            turn_won = score.turns[score.counts[common.TURNS]]
            turn_won[0], turn_won[1], turn_won[2] = number, turn.context, seat.resource
            score.counts[common.TURNS] += 1
        earned += _utility(players, common.signed(number))
        seat.turns_left -= 1
        newly_served += seat.turns_left == 0
        score.successes[number] += 1
        score.paid[number] += in_window
        score.balances[number] -= commission
        if seat.queued > 0:
            queues.send(packets, game, turn, seat, common.signed(number))
        if seat.then_rest:
            seat.action, seat.asleep_until = table.RESTS, _NEVER
    return earned, newly_served


@common.allocation_free
def _utility(players: Players, number: int) -> float:
    """What the resource that a seat chose is worth to it."""
    row = min(number, len(players.utilities) - 1)
    return float(players.utilities[row, players.seats[number].resource])


@common.allocation_free
def _payoff_of_seat_0(game: Game, players: Players) -> float:
    """This must be asked once the slot's feedback is given, and before its successes are booked."""
    seat = players.seats[0]
    if seat.action == table.MONITORS:
        return -game.monitor_cost
    if seat.action != table.ACCESSES or seat.over_quota or seat.result == table.WAS_REFUSED:
        return 0.0
    return _utility(players, 0) if seat.result == table.SUCCEEDED else -game.collision_cost


@common.allocation_free
def _play(
    game: Game,
    world: World,
    players: Players,
    air: Medium,
    packets: Queues,
    score: Score,
    stop: Integers,
) -> Totals:
    shared = players.shared[0]
    turn, has_queues = shared.turn, len(packets.sources) > 0
    medium.start(air, game, world)
    for number in range(len(world.stays)):
        players.seats[number].key = common.key_of(game.seed, number)
    digest, payoff, welfare, weight = Bits(0), 0.0, 0.0, 1.0
    slot = collisions = over_quota = jammed = converged_at = played = bin_index = period_began = 0
    period, reached_goal = -1, False

    while played < game.episodes and not (
        stop[0] or reached_goal or (converged_at and game.until_converged)
    ):
        turn.slot, turn.episode, turn.context = slot, played, 0
        turn.fee = common.next_fee(game, played, turn.fee)
        if played == world.first_episodes[period + 1]:
            period, period_began = period + 1, slot
            _begin_period(turn, world, air, period)
        _begin_episode(game, world, players, packets, score)
        closed = False  # A group punishment closes every resource for the rest of the episode.
        collisions_before, unserved = collisions, turn.agents

        for context in range(turn.contexts):
            turn.slot, turn.context = slot, context
            for resource in range(game.resources):
                score.schedule[context, resource] = -1
            _act(players)
            _let_in(game, players, air, score, closed)
            if medium.has_topology(world):
                _spread(game, world, players, air, slot)
            lost, any_free = medium.decide(air, game, world, slot)
            if shared.may_skip and any_free and not closed:
                _ask(players, players.groups, table.ACT_SKIPPED)  # They might see it free.
            monitors = _tell_monitors(game, world, players, air, closed)
            ended = _tell_accessors(players, air)
            if slot < len(score.trace):
                score.trace[slot] = _payoff_of_seat_0(game, players)
            _learn(players)  # They see their queues as they were when they acted.
            earned, newly_served = _book_successes(game, players, air, packets, score, ended.lone)
            queues.admit(packets, game, turn, players.seats, slot + 1)

            closed |= ended.over_quota > 0 and game.enforcement == common.GROUP
            digest = common.chain(digest, ended.fingerprints)
            costs = game.collision_cost * (ended.collisions - ended.unpaid_collisions)
            payoff += weight * (earned - costs - game.monitor_cost * monitors) / turn.agents
            weight = common.next_weight(game, slot, weight)
            welfare += earned if played >= game.window_start else 0.0
            jammed += lost
            collisions += ended.collisions
            over_quota += ended.over_quota
            unserved -= newly_served
            slot += 1
            if bin_index < len(score.edges):
                score.bins[bin_index] += ended.lone
                score.unserved[bin_index] += unserved
                if slot == score.edges[bin_index]:
                    bin_began = score.edges[bin_index - 1] if bin_index else 0
                    offered = game.resources * (slot - bin_began)
                    reached_goal |= score.bins[bin_index] >= game.until_utilization * offered
                    bin_index += 1

        played += 1
        if collisions == collisions_before and not unserved and not has_queues:
            converged_at = converged_at or slot
            score.recovered[period] = score.recovered[period] or slot - period_began
    return Totals(played, converged_at, collisions, over_quota, payoff, digest, jammed, welfare)  # type: ignore[arg-type]


def _compile(sources_checksum: int) -> Any:
    def play(
        game: Game,
        world: World,
        players: Players,
        air: Medium,
        packets: Queues,
        score: Score,
        stop: Integers,
    ) -> Totals:
        """Play one game and fill in `score`. Another thread may set `stop[0]` to end the game."""
        assert sources_checksum >= 0  # This puts the checksum in the closure, and the cache's key.
        return _play(game, world, players, air, packets, score, stop)

    return common.kernel(play)


play = _compile(common.SOURCES_CHECKSUM)
