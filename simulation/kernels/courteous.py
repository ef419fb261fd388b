"""A game of courteous agents alone, doing only the work that can change the result.

A draw depends on nothing but its slot, so leaving one out disturbs no other. Hence:

- Agents are sets of bits, and a slot visits only those who have a claim and have not been served.
- Nobody monitors unless a resource is free.
- After an episode in which nothing was left to chance, every episode is the same one.

A courteous agent is never over quota, so the quota and its enforcement play no part.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from ca3nony.protocol.draws import ACT, BEGIN, LEARN, LOSS
from ca3nony.results.metrics import COLLISION, SUCCESS
from ca3nony.simulation.kernels import common
from ca3nony.simulation.kernels.common import Bits, Game, Integers, Score, Totals

_ONE = Bits(1)


def _lowest_bit(_context: Any, _word: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(types.boolean, True))

    return types.int64(types.uint64), emit


lowest_bit: Callable[[Bits], int] = intrinsic(_lowest_bit)


@common.inlined
def _bit(seat: int) -> Bits:
    return _ONE << Bits(seat & 63)


def _compile(sources_checksum: int) -> Any:
    def play(game: Game, printed_start: Integers, score: Score, stop: Integers) -> Totals:
        assert sources_checksum >= 0
        agents, resources, contexts = game.agents, game.resources, game.contexts
        successes, lone, balances, schedule = (
            score.successes,
            score.lone,
            score.balances,
            score.schedule,
        )
        keys = common.keys_of(game.seed, max(agents, resources))
        words = (agents + 63) // 64
        claims = np.empty((contexts, agents), np.int16)
        claimants = np.zeros((contexts, words), Bits)
        everyone = np.zeros(words, Bits)
        for seat in range(agents):
            draw = common.first_draw(keys[seat], 0, BEGIN)
            common.draw_claims(claims, draw, seat, range(contexts), resources, printed_start[seat])
            everyone[seat >> 6] |= _bit(seat)
            for context in range(contexts):
                if claims[context, seat] >= 0:
                    claimants[context, seat >> 6] |= _bit(seat)
        unserved = everyone.copy()
        accessing = np.empty(agents, np.int64)
        occupants = np.zeros(resources, np.int64)
        fingerprints: NDArray[Bits] = np.zeros(contexts, Bits)
        gains, wins = np.zeros(contexts), np.zeros(contexts, np.int64)
        digest, payoff, weight = Bits(0), 0.0, 1.0
        slot = fee = jammed = collisions = converged_at = played = bin_index = 0
        settled = False
        repeats = repeats_in_window = spent = (
            0  # What each holder is owed for the skipped episodes.
        )

        while (
            played < game.episodes and not stop[0] and not (converged_at and game.until_converged)
        ):
            fee = common.next_fee(game, played, fee)
            if common.renews(game, played):
                balances[:], spent = fee, 0
            commission, in_window = common.commission_on(game, fee), played >= game.window_start
            if settled:
                repeats, repeats_in_window, spent = (
                    repeats + 1,
                    repeats_in_window + in_window,
                    spent + commission,
                )
            else:
                unserved[:], unserved_count, collisions_before = everyone, agents, collisions
                left_to_chance = game.loss > 0
                schedule[:] = -1
                for context in range(contexts):
                    this_slot, accesses, used = slot + context, 0, 0
                    for word in range(words):
                        bits = claimants[context, word] & unserved[word]
                        while bits:
                            accessing[accesses] = seat = word * 64 + lowest_bit(bits)
                            bits &= bits - _ONE
                            accesses += 1
                            used += occupants[claims[context, seat]] == 0
                            occupants[claims[context, seat]] += 1
                    monitors = unserved_count - accesses
                    if used < resources and monitors:
                        left_to_chance = True
                        for word in range(words):
                            bits = ~claimants[context, word] & unserved[word]
                            while bits:
                                seat = word * 64 + lowest_bit(bits)
                                bits &= bits - _ONE
                                resource = common.below(
                                    common.first_draw(keys[seat], this_slot, ACT), resources
                                )
                                if occupants[resource] == 0:
                                    claims[context, seat] = resource
                                    claimants[context, word] |= _bit(seat)
                    fingerprint_sum, won = Bits(0), 0
                    for index in range(accesses):
                        seat = accessing[index]
                        resource = int(claims[context, seat])
                        alone = occupants[resource] == 1
                        if alone and game.loss > 0:
                            alone = (
                                common.uniform(common.first_draw(keys[resource], this_slot, LOSS))
                                >= game.loss
                            )
                            jammed += not alone
                        fingerprint_sum += common.fingerprint(
                            seat, resource, SUCCESS if alone else COLLISION
                        )
                        if alone:
                            won += 1
                            unserved[seat >> 6] ^= _bit(seat)
                            schedule[context, resource] = seat
                            successes[seat] += 1
                            lone[seat] += in_window
                            balances[seat] -= commission
                        elif (
                            common.uniform(common.first_draw(keys[seat], this_slot, LEARN))
                            < game.backoff
                        ):
                            claimants[context, seat >> 6] ^= _bit(seat)
                    occupants[:] = 0
                    unserved_count -= won
                    collisions += accesses - won
                    fingerprints[context], wins[context] = fingerprint_sum, won
                    gains[context] = (
                        won - game.collision_cost * (accesses - won) - game.monitor_cost * monitors
                    )
                if collisions == collisions_before:
                    settled = not left_to_chance
                    if not unserved_count and not converged_at:
                        converged_at = slot + contexts
            for context in range(contexts):
                digest = common.chain(digest, fingerprints[context])
                payoff += weight * gains[context] / agents
                weight = common.next_weight(game, slot, weight)
                if bin_index < len(score.edges):
                    score.bins[bin_index] += wins[context]
                    bin_index += slot + 1 == score.edges[bin_index]
                slot += 1
            played += 1

        for seat in schedule.ravel():
            if seat >= 0:
                successes[seat] += repeats
                lone[seat] += repeats_in_window
                balances[seat] -= spent
        score.paid[:] = lone
        return Totals(played, converged_at, collisions, 0, payoff, digest, jammed)  # type: ignore[arg-type]

    return common.kernel(play)


play = _compile(common.SOURCES_CHECKSUM)
