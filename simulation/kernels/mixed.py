"""A game of built-in strategies, with any quota, interference and events: every agent and slot."""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from ca3nony.agents.strategies import weights as exponential
from ca3nony.agents.strategies.bandits import COLLIDED, SUCCEEDED, YIELDED
from ca3nony.protocol.draws import ACT, BEGIN, BURST, LEARN
from ca3nony.results.metrics import COLLISION, REFUSED, SUCCESS, UNPAID
from ca3nony.simulation.kernels import brisk, common, patient, slotted
from ca3nony.simulation.kernels.common import Bits, Game, Integers, Score, Totals, World
from ca3nony.simulation.kernels.one_claim import EpisodeTurns, OneClaimState, allocation_free

COURTEOUS, BACKOFF, BULLY, FREELOADER, HOARDER, ALOHA, BANDIT = range(7)
PATIENT, BRISK, ECA, LMAC = range(7, 11)  # These hold one claim, and rest after a success.
_NOTHING, _MONITORS, _ACCESSES, _UNPAID, _REFUSED = range(5)

for _function in (exponential.choose, exponential.update, exponential.rescale):
    register_jitable(
        error_model="numpy", forceinline=_function is not exponential.rescale, _nrt=False
    )(_function)


class Seats(NamedTuple):
    """Each seat's strategy."""

    kind: Integers
    printed_start: Integers
    save: Integers
    parameter: NDArray[np.float64]
    """The stickiness of `eca`, or the β of `lmac`."""
    first_block: Integers
    """Where a bandit's weights start. One more entry gives the end of the last."""
    tuning: NDArray[np.float64]
    """A bandit's restricted, floor, rate, bonus and yielder, and whether its rewards are raw."""


@common.inlined
def _bandit_of(
    first_blocks: Integers, tunings: NDArray[np.float64], arms: int, seat: int, context: int
) -> tuple[exponential.Tuning, int, int]:
    """A seat's tuning, its first block of weights, and its block for this context."""
    first, blocks = first_blocks[seat], first_blocks[seat + 1] - first_blocks[seat]
    floor, rate, bonus = tunings[seat, 1], tunings[seat, 2], tunings[seat, 3]
    tuning = exponential.Tuning(
        arms, blocks, tunings[seat, 0] > 0, floor, rate, bonus, tunings[seat, 4] > 0
    )
    return tuning, first, first + (context if blocks > 1 else 0)


@common.inlined
def _backs_off(game: Game, key: Bits, slot: int) -> bool:
    return common.uniform(common.first_draw(key, slot, LEARN)) < game.backoff


@allocation_free
def _begin_one_claim(
    kind: int, state: OneClaimState, seat: int, draw: Bits, known_contexts: int, turns: EpisodeTurns
) -> None:
    contexts, resources = turns.contexts, turns.resources
    if kind == PATIENT:
        patient.begin(state, seat, draw, known_contexts, contexts, resources)
    elif kind == BRISK:
        brisk.begin(state, seat, draw, known_contexts, contexts, resources)
    elif kind == ECA:
        slotted.begin_eca(state, seat, draw, turns)
    else:
        slotted.begin_lmac(state, seat, draw, known_contexts, turns)


@allocation_free
def _learn_one_claim(
    seats: Seats,
    state: OneClaimState,
    seat: int,
    size: tuple[int, int],
    won: bool,
    blocked: bool,
    backs_off: bool,
) -> None:
    """From an access to its one claim."""
    kind, parameter, (contexts, resources) = seats.kind[seat], seats.parameter[seat], size
    if kind == ECA:
        slotted.learn_eca(state, seat, parameter, won, blocked)
    elif kind == LMAC:
        tried = state.context[seat] * resources + state.resource[seat]
        slotted.learn_lmac(state, seat, parameter, contexts * resources, tried, won, blocked)
    elif kind == PATIENT:
        patient.learn_from_access(state, seat, won, blocked, backs_off)
    else:
        brisk.learn_from_access(state, seat, resources, won, blocked, backs_off)


def _compile(sources_checksum: int) -> Any:
    def play(
        game: Game, seats: Seats, state: OneClaimState, world: World, score: Score, stop: Integers
    ) -> Totals:
        assert sources_checksum >= 0
        agents, resources, contexts = len(seats.kind), game.resources, world.contexts.max()
        kinds, first_blocks, tunings, balances = (
            seats.kind,
            seats.first_block,
            seats.tuning,
            score.balances,
        )
        keys = common.keys_of(game.seed, max(agents, resources))
        claims = np.empty((contexts, agents if (kinds <= HOARDER).any() else 0), np.int16)
        known_contexts = np.zeros(
            agents, np.int64
        )  # How many contexts each agent last played with.
        seated, serving = np.zeros(agents, np.bool_), np.arange(resources)
        withdrawn, in_burst = world.withdrawn[0], np.zeros(resources, np.bool_)
        for resource in range(resources):
            draw = common.first_draw(keys[resource], world.slots, BURST)
            in_burst[resource] = common.uniform(draw) < world.burst_share
        arms = resources + 1
        logs: Any = np.zeros(first_blocks[-1] * arms)
        weights: Any = np.ones(first_blocks[-1] * arms)
        sums: Any = np.full(first_blocks[-1], float(resources))
        actions, targets = np.zeros(agents, np.int64), np.zeros(agents, np.int64)
        served, had_lone = np.zeros(agents, np.bool_), np.zeros(agents, np.bool_)
        occupants = np.zeros(resources, np.int64)
        digest, payoff, weight = Bits(0), 0.0, 1.0
        slot = fee = collisions = over_quota = converged_at = played = bin_index = 0
        jammed = period_began = present = 0
        reached_goal, period = False, -1

        while played < game.episodes and not (
            stop[0] or reached_goal or (converged_at and game.until_converged)
        ):
            fee = common.next_fee(game, played, fee)
            if common.renews(game, played):
                balances[:] = fee
            if played == world.first_episodes[period + 1]:
                period, period_began = period + 1, slot
                present, contexts, withdrawn = (
                    world.agents[period],
                    world.contexts[period],
                    world.withdrawn[period],
                )
                serving = np.flatnonzero(~withdrawn)
                seated[:] = (world.stays[:, 0] <= played) & (played < world.stays[:, 1])
            turns = EpisodeTurns(contexts, resources, withdrawn, serving)
            for seat in range(agents):
                if not seated[seat] or (kinds[seat] < PATIENT and known_contexts[seat] == contexts):
                    continue
                draw = common.first_draw(keys[seat], slot, BEGIN)
                if not known_contexts[seat]:
                    balances[seat] = fee
                if kinds[seat] <= HOARDER:
                    new = range(known_contexts[seat], contexts)
                    common.draw_claims(
                        claims, draw, seat, new, resources, seats.printed_start[seat]
                    )
                elif kinds[seat] >= PATIENT:
                    _begin_one_claim(kinds[seat], state, seat, draw, known_contexts[seat], turns)
                known_contexts[seat] = contexts
            commission, in_window = common.commission_on(game, fee), played >= game.window_start
            served[:], had_lone[:], score.schedule[:] = False, False, -1
            closed, collisions_before, unserved_count = False, collisions, present
            for context in range(contexts):
                occupants[:] = 0
                offence = False
                for seat in range(agents):
                    kind, action, resource = kinds[seat], _ACCESSES, 0
                    if not seated[seat] or (
                        served[seat] and (kind == COURTEOUS or kind >= PATIENT)
                    ):
                        action = _NOTHING
                    elif kind <= HOARDER:
                        resource, save = claims[context, seat], seats.save[seat]
                        if resource < 0 or (save and played % (save + 1) < save):
                            action, resource = (
                                _MONITORS,
                                common.below(common.first_draw(keys[seat], slot, ACT), resources),
                            )
                    elif kind == ALOHA:
                        draw = common.first_draw(keys[seat], slot, ACT)
                        action = (
                            _ACCESSES if common.uniform(draw) < len(serving) / present else _NOTHING
                        )
                        resource = serving[common.below(common.next_draw(draw), len(serving))]
                    elif kind == BANDIT:
                        tuning, first, block = _bandit_of(
                            first_blocks, tunings, arms, seat, context
                        )
                        chance = common.uniform(common.first_draw(keys[seat], slot, ACT))
                        resource = (
                            exponential.choose(tuning, logs, weights, sums, first, block, chance)
                            - 1
                        )
                        action = _ACCESSES if resource >= 0 else _NOTHING
                    elif state.context[seat] == context:
                        resource = state.resource[seat]
                    elif kind >= ECA or state.trust[seat]:
                        action = _NOTHING
                    elif kind == BRISK:
                        draw = common.first_draw(keys[seat], slot, ACT)
                        action, resource = (
                            _MONITORS,
                            brisk.choose_monitored(state, seat, draw, context, resources),
                        )
                    else:
                        action, resource = (
                            _MONITORS,
                            patient.choose_monitored(state, seat, context, resources),
                        )
                    if action == _ACCESSES:
                        if (
                            closed
                            or balances[seat] < fee
                            or (game.quota == common.LOG and served[seat])
                        ):
                            action, offence = (
                                _UNPAID if game.enforcement == common.NO_RELAY else _REFUSED,
                                True,
                            )
                        occupants[resource] += action != _REFUSED
                    actions[seat], targets[seat] = action, resource
                for resource in range(resources):
                    if world.burst_share:
                        flips = world.burst_ends if in_burst[resource] else world.burst_begins
                        in_burst[resource] ^= (
                            common.uniform(common.first_draw(keys[resource], slot, BURST)) < flips
                        )
                    if withdrawn[resource]:
                        occupants[resource] += 2  # It looks busy, and every access fails.
                    elif occupants[resource] == 1 and (
                        in_burst[resource]
                        or common.jams(game, world, keys[resource], slot, resource)
                    ):
                        occupants[resource], jammed = 2, jammed + 1

                fingerprint_sum, gain, lone = Bits(0), 0.0, 0
                for seat in range(agents):
                    kind, action, resource = kinds[seat], actions[seat], targets[seat]
                    ending, value = 0, 0.0
                    if action == _MONITORS:
                        value, free = -game.monitor_cost, occupants[resource] == 0 and not closed
                        if kind == PATIENT:
                            patient.learn_from_monitoring(state, seat, context, resource, free)
                        elif kind == BRISK:
                            draw = common.first_draw(keys[seat], slot, LEARN)
                            brisk.learn_from_monitoring(
                                state, seat, draw, context, resource, resources, free
                            )
                        elif free:
                            claims[context, seat] = resource
                    elif action != _NOTHING:
                        ending = (
                            REFUSED
                            if action == _REFUSED
                            else SUCCESS
                            if occupants[resource] == 1
                            else COLLISION
                        )
                        fingerprint_sum += common.fingerprint(
                            seat, resource, ending + UNPAID * (action == _UNPAID)
                        )
                        over_quota += action != _ACCESSES
                    if ending == SUCCESS:
                        lone += 1
                        had_lone[seat], score.schedule[context, resource] = True, seat
                        score.lone[seat] += in_window
                        if action == _ACCESSES:
                            value, unserved_count, served[seat] = (
                                1.0,
                                unserved_count - (not served[seat]),
                                True,
                            )
                            score.successes[seat] += 1
                            score.paid[seat] += in_window
                            balances[seat] -= commission
                    elif ending == COLLISION:
                        collisions += 1
                        value = -game.collision_cost if action == _ACCESSES else 0.0
                        firm = kind == BULLY or (kind == FREELOADER and not had_lone[seat])
                        if kind <= HOARDER and (
                            withdrawn[resource] or (not firm and _backs_off(game, keys[seat], slot))
                        ):
                            claims[context, seat] = -1
                    if kind >= PATIENT and ending in (SUCCESS, COLLISION):
                        backs_off = _backs_off(game, keys[seat], slot)
                        size, won = (contexts, resources), ending == SUCCESS
                        _learn_one_claim(
                            seats, state, seat, size, won, withdrawn[resource], backs_off
                        )
                    if kind == BANDIT:
                        tuning, first, block = _bandit_of(
                            first_blocks, tunings, arms, seat, context
                        )
                        reward = (
                            SUCCEEDED
                            if ending == SUCCESS
                            else COLLIDED
                            if ending == COLLISION
                            else YIELDED
                        )
                        reward = 2 * reward - 1 if tunings[seat, 5] else reward
                        exponential.update(
                            tuning, logs, weights, sums, first, block, resource + 1, reward
                        )
                    if seat == 0 and slot < len(score.trace):
                        score.trace[slot] = value
                    gain += value

                closed |= offence and game.enforcement == common.GROUP
                digest = common.chain(digest, fingerprint_sum)
                payoff += weight * gain / present
                weight = common.next_weight(game, slot, weight)
                slot += 1
                if bin_index < len(score.edges):
                    score.bins[bin_index] += lone
                    score.unserved[bin_index] += unserved_count
                    if slot == score.edges[bin_index]:
                        offered = resources * (
                            slot - (score.edges[bin_index - 1] if bin_index else 0)
                        )
                        reached_goal |= score.bins[bin_index] >= game.until_utilization * offered
                        bin_index += 1
            played += 1
            if collisions == collisions_before and not unserved_count:
                converged_at = converged_at or slot
                score.recovered[period] = score.recovered[period] or slot - period_began
        return Totals(played, converged_at, collisions, over_quota, payoff, digest, jammed)  # type: ignore[arg-type]

    return common.kernel(play)


play = _compile(common.SOURCES_CHECKSUM)
