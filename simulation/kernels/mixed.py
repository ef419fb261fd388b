"""A game of built-in strategies, with any quota, interference and events: every agent and slot."""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from ca3nony.agents.strategies import weights as w
from ca3nony.agents.strategies.bandits import COLLIDED, SUCCEEDED, YIELDED
from ca3nony.protocol.draws import ACT, BEGIN, BURST, LEARN
from ca3nony.results.metrics import COLLISION, REFUSED, SUCCESS, UNPAID
from ca3nony.simulation.kernels import brisk, patient, slotted
from ca3nony.simulation.kernels import common as c
from ca3nony.simulation.kernels.common import Bits, Game, Integers, Score, Totals, World
from ca3nony.simulation.kernels.minds import Minds, Turns, rule

COURTEOUS, BACKOFF, BULLY, FREELOADER, HOARDER, ALOHA, BANDIT = range(7)
PATIENT, BRISK, ECA, LMAC = range(7, 11)  # These hold one claim, and rest after a success.
_NOTHING, _MONITORS, _ACCESSES, _UNPAID, _REFUSED = range(5)

for _function in (w.choose, w.update, w.rescale):
    register_jitable(error_model="numpy", forceinline=_function is not w.rescale, _nrt=False)(
        _function
    )


class Seats(NamedTuple):
    """Each seat's strategy."""

    kind: Integers
    printed: Integers
    save: Integers
    parameter: NDArray[np.float64]
    """The stickiness of `eca`, or the β of `lmac`."""
    first_block: Integers
    """Where a bandit's weights start. One more entry gives the end of the last."""
    tuning: NDArray[np.float64]
    """A bandit's restricted, floor, rate, bonus and yielder, and whether its rewards are raw."""


@c.inlined
def _bandit(
    firsts: Integers, tunings: NDArray[np.float64], arms: int, seat: int, context: int
) -> tuple[w.Tuning, int, int]:
    """A seat's tuning, its first block of weights, and its block for this context."""
    first, blocks = firsts[seat], firsts[seat + 1] - firsts[seat]
    floor, rate, bonus = tunings[seat, 1], tunings[seat, 2], tunings[seat, 3]
    tuning = w.Tuning(arms, blocks, tunings[seat, 0] > 0, floor, rate, bonus, tunings[seat, 4] > 0)
    return tuning, first, first + (context if blocks > 1 else 0)


@c.inlined
def _backs_off(game: Game, key: Bits, slot: int) -> bool:
    return c.uniform(c.first_draw(key, slot, LEARN)) < game.backoff


@rule
def _begin(kind: int, s: Minds, seat: int, draw: Bits, known: int, turns: Turns) -> None:
    contexts, resources = turns.contexts, turns.resources
    if kind == PATIENT:
        patient.begin(s, seat, draw, known, contexts, resources)
    elif kind == BRISK:
        brisk.begin(s, seat, draw, known, contexts, resources)
    elif kind == ECA:
        slotted.begin_eca(s, seat, draw, turns)
    else:
        slotted.begin_lmac(s, seat, draw, known, turns)


@rule
def _learn(
    seats: Seats, s: Minds, seat: int, size: tuple[int, int], won: bool, blocked: bool, yields: bool
) -> None:
    """From an access to its one claim."""
    kind, parameter, (contexts, resources) = seats.kind[seat], seats.parameter[seat], size
    if kind == ECA:
        slotted.learn_eca(s, seat, parameter, won, blocked)
    elif kind == LMAC:
        tried = s.context[seat] * resources + s.resource[seat]
        slotted.learn_lmac(s, seat, parameter, contexts * resources, tried, won, blocked)
    elif kind == PATIENT:
        patient.learn(s, seat, won, blocked, yields)
    else:
        brisk.learn(s, seat, resources, won, blocked, yields)


def _compile(sources: int) -> Any:
    def play(
        game: Game, seats: Seats, minds: Minds, world: World, score: Score, stop: Integers
    ) -> Totals:
        assert sources >= 0
        agents, resources, contexts = len(seats.kind), game.resources, world.contexts.max()
        kinds, firsts, tunings, balances = (
            seats.kind,
            seats.first_block,
            seats.tuning,
            score.balances,
        )
        keys = c.keys_of(game.seed, max(agents, resources))
        claims = np.empty((contexts, agents if (kinds <= HOARDER).any() else 0), np.int16)
        known = np.zeros(agents, np.int64)  # How many contexts each agent last played with.
        here, serving = np.zeros(agents, np.bool_), np.arange(resources)
        out, bad = world.withdrawn[0], np.zeros(resources, np.bool_)
        for resource in range(resources):
            draw = c.first_draw(keys[resource], world.slots, BURST)
            bad[resource] = c.uniform(draw) < world.burst_share
        arms = resources + 1
        logs: Any = np.zeros(firsts[-1] * arms)
        weights: Any = np.ones(firsts[-1] * arms)
        sums: Any = np.full(firsts[-1], float(resources))
        doing, target = np.zeros(agents, np.int64), np.zeros(agents, np.int64)
        served, had_lone = np.zeros(agents, np.bool_), np.zeros(agents, np.bool_)
        occupants = np.zeros(resources, np.int64)
        digest, payoff, weight = Bits(0), 0.0, 1.0
        slot = fee = collisions = over_quota = converged_at = played = at_bin = 0
        jammed = phase_began = present = 0
        reached, phase = False, -1

        while played < game.episodes and not (
            stop[0] or reached or (converged_at and game.until_converged)
        ):
            fee = c.next_fee(game, played, fee)
            if c.renews(game, played):
                balances[:] = fee
            if played == world.firsts[phase + 1]:
                phase, phase_began = phase + 1, slot
                present, contexts, out = (
                    world.agents[phase],
                    world.contexts[phase],
                    world.withdrawn[phase],
                )
                serving = np.flatnonzero(~out)
                here[:] = (world.stays[:, 0] <= played) & (played < world.stays[:, 1])
            turns = Turns(contexts, resources, out, serving)
            for seat in range(agents):
                if not here[seat] or (kinds[seat] < PATIENT and known[seat] == contexts):
                    continue
                draw = c.first_draw(keys[seat], slot, BEGIN)
                if not known[seat]:
                    balances[seat] = fee
                if kinds[seat] <= HOARDER:
                    new = range(known[seat], contexts)
                    c.draw_claims(claims, draw, seat, new, resources, seats.printed[seat])
                elif kinds[seat] >= PATIENT:
                    _begin(kinds[seat], minds, seat, draw, known[seat], turns)
                known[seat] = contexts
            commission, in_window = c.commission_on(game, fee), played >= game.window
            served[:], had_lone[:], score.schedule[:] = False, False, -1
            closed, collisions_before, waiting = False, collisions, present
            for context in range(contexts):
                occupants[:] = 0
                offence = False
                for seat in range(agents):
                    kind, does, resource = kinds[seat], _ACCESSES, 0
                    if not here[seat] or (served[seat] and (kind == COURTEOUS or kind >= PATIENT)):
                        does = _NOTHING
                    elif kind <= HOARDER:
                        resource, save = claims[context, seat], seats.save[seat]
                        if resource < 0 or (save and played % (save + 1) < save):
                            does, resource = (
                                _MONITORS,
                                c.below(c.first_draw(keys[seat], slot, ACT), resources),
                            )
                    elif kind == ALOHA:
                        draw = c.first_draw(keys[seat], slot, ACT)
                        does = _ACCESSES if c.uniform(draw) < len(serving) / present else _NOTHING
                        resource = serving[c.below(c.next_draw(draw), len(serving))]
                    elif kind == BANDIT:
                        t, first, block = _bandit(firsts, tunings, arms, seat, context)
                        chance = c.uniform(c.first_draw(keys[seat], slot, ACT))
                        resource = w.choose(t, logs, weights, sums, first, block, chance) - 1
                        does = _ACCESSES if resource >= 0 else _NOTHING
                    elif minds.context[seat] == context:
                        resource = minds.resource[seat]
                    elif kind >= ECA or minds.trust[seat]:
                        does = _NOTHING
                    elif kind == BRISK:
                        draw = c.first_draw(keys[seat], slot, ACT)
                        does, resource = (
                            _MONITORS,
                            brisk.look(minds, seat, draw, context, resources),
                        )
                    else:
                        does, resource = _MONITORS, patient.look(minds, seat, context, resources)
                    if does == _ACCESSES:
                        if closed or balances[seat] < fee or (game.quota == c.LOG and served[seat]):
                            does, offence = (
                                _UNPAID if game.enforcement == c.NO_RELAY else _REFUSED,
                                True,
                            )
                        occupants[resource] += does != _REFUSED
                    doing[seat], target[seat] = does, resource
                for resource in range(resources):
                    if world.burst_share:
                        flips = world.burst_ends if bad[resource] else world.burst_begins
                        bad[resource] ^= (
                            c.uniform(c.first_draw(keys[resource], slot, BURST)) < flips
                        )
                    if out[resource]:
                        occupants[resource] += 2  # It looks busy, and every access fails.
                    elif occupants[resource] == 1 and (
                        bad[resource] or c.jams(game, world, keys[resource], slot, resource)
                    ):
                        occupants[resource], jammed = 2, jammed + 1

                total, gain, lone = Bits(0), 0.0, 0
                for seat in range(agents):
                    kind, does, resource = kinds[seat], doing[seat], target[seat]
                    ending, value = 0, 0.0
                    if does == _MONITORS:
                        value, free = -game.monitor_cost, occupants[resource] == 0 and not closed
                        if kind == PATIENT:
                            patient.saw(minds, seat, context, resource, free)
                        elif kind == BRISK:
                            draw = c.first_draw(keys[seat], slot, LEARN)
                            brisk.saw(minds, seat, draw, context, resource, resources, free)
                        elif free:
                            claims[context, seat] = resource
                    elif does != _NOTHING:
                        ending = (
                            REFUSED
                            if does == _REFUSED
                            else SUCCESS
                            if occupants[resource] == 1
                            else COLLISION
                        )
                        total += c.fingerprint(seat, resource, ending + UNPAID * (does == _UNPAID))
                        over_quota += does != _ACCESSES
                    if ending == SUCCESS:
                        lone += 1
                        had_lone[seat], score.schedule[context, resource] = True, seat
                        score.lone[seat] += in_window
                        if does == _ACCESSES:
                            value, waiting, served[seat] = 1.0, waiting - (not served[seat]), True
                            score.successes[seat] += 1
                            score.paid[seat] += in_window
                            balances[seat] -= commission
                    elif ending == COLLISION:
                        collisions += 1
                        value = -game.collision_cost if does == _ACCESSES else 0.0
                        firm = kind == BULLY or (kind == FREELOADER and not had_lone[seat])
                        if kind <= HOARDER and (
                            out[resource] or (not firm and _backs_off(game, keys[seat], slot))
                        ):
                            claims[context, seat] = -1
                    if kind >= PATIENT and ending in (SUCCESS, COLLISION):
                        yields = _backs_off(game, keys[seat], slot)
                        size, won = (contexts, resources), ending == SUCCESS
                        _learn(seats, minds, seat, size, won, out[resource], yields)
                    if kind == BANDIT:
                        t, first, block = _bandit(firsts, tunings, arms, seat, context)
                        reward = (
                            SUCCEEDED
                            if ending == SUCCESS
                            else COLLIDED
                            if ending == COLLISION
                            else YIELDED
                        )
                        reward = 2 * reward - 1 if tunings[seat, 5] else reward
                        w.update(t, logs, weights, sums, first, block, resource + 1, reward)
                    if seat == 0 and slot < len(score.trace):
                        score.trace[slot] = value
                    gain += value

                closed |= offence and game.enforcement == c.GROUP
                digest = c.chain(digest, total)
                payoff += weight * gain / present
                weight = c.next_weight(game, slot, weight)
                slot += 1
                if at_bin < len(score.edges):
                    score.bins[at_bin] += lone
                    score.unserved[at_bin] += waiting
                    if slot == score.edges[at_bin]:
                        offered = resources * (slot - (score.edges[at_bin - 1] if at_bin else 0))
                        reached |= score.bins[at_bin] >= game.until_utilization * offered
                        at_bin += 1
            played += 1
            if collisions == collisions_before and not waiting:
                converged_at = converged_at or slot
                score.recovered[phase] = score.recovered[phase] or slot - phase_began
        return Totals(played, converged_at, collisions, over_quota, payoff, digest, jammed)  # type: ignore[arg-type]

    return c.kernel(play)


play = _compile(c.SOURCES)
