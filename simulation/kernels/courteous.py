"""A game of courteous agents alone, doing only the work that can change the result.

A draw depends on nothing but its slot, so leaving one out disturbs no other. Hence:

- A set of seats is an array of 64-bit words, with a bit for each seat. A slot visits only the seats
  that have a claim in its context and have not yet been served in the episode.
- Monitoring is played only if some resource is free, since otherwise it changes no claim.
- After an episode in which nothing was left to chance, every episode repeats that one.

This is a second copy of that rule. It is kept for its speed, which docs/performance.md gives.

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
    """Define a numba intrinsic for the index of a word's lowest set bit. The word must not be 0."""

    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(types.boolean, True))

    return types.int64(types.uint64), emit


lowest_bit: Callable[[Bits], int] = intrinsic(_lowest_bit)


@common.inlined
def _bit(seat: int) -> Bits:
    """The seat's bit within its word of a set. That word has the index `seat >> 6`."""
    return _ONE << Bits(seat & 63)


def _compile(sources_checksum: int) -> Any:
    def play(game: Game, printed_start: Integers, score: Score, stop: Integers) -> Totals:
        """Play one game and fill in `score`. Another thread may set `stop[0]` to end the game."""
        assert sources_checksum >= 0  # This puts the checksum in the closure, and the cache's key.
        agents, resources, contexts = game.agents, game.resources, game.contexts
        successes = score.successes
        lone = score.lone
        balances = score.balances
        schedule = score.schedule
        keys = common.keys_of(game.seed, max(agents, resources))
        words = (agents + 63) // 64
        claims = np.empty((contexts, agents), np.int16)
        # A seat's entry in `claims` counts only while its bit in `claimants` is set.
        claimants = np.zeros((contexts, words), Bits)
        everyone = np.zeros(words, Bits)
        for seat in range(agents):
            draw = common.first_draw(keys[seat], 0, BEGIN)
            everyone[seat >> 6] |= _bit(seat)
            for context in range(contexts):
                # With `start=printed` there is one more choice, which stands for no claim.
                claims[context, seat] = common.below(draw, resources + printed_start[seat])
                draw = common.next_draw(draw)
                if claims[context, seat] < resources:
                    claimants[context, seat >> 6] |= _bit(seat)
        unserved = everyone.copy()
        accessing = np.empty(agents, np.int64)
        occupants = np.zeros(resources, np.int64)
        # These three record the latest episode that was played in full, by context.
        fingerprints: NDArray[Bits] = np.zeros(contexts, Bits)
        gains = np.zeros(contexts)
        wins = np.zeros(contexts, np.int64)
        digest = Bits(0)
        payoff = 0.0
        weight = 1.0
        slot = fee = jammed = collisions = converged_at = played = bin_index = 0
        settled = False  # Whether every further episode repeats the last one.
        # The repeated episodes and their commission are booked to the scheduled seats at the end.
        repeats = repeats_in_window = spent = 0

        while (
            played < game.episodes and not stop[0] and not (converged_at and game.until_converged)
        ):
            fee = common.next_fee(game, played, fee)
            if common.renews(game, played):
                balances[:] = fee
                spent = 0
            commission = common.commission_on(game, fee)
            in_window = played >= game.window_start
            if settled:
                repeats += 1
                repeats_in_window += 1 if in_window else 0
                spent += commission
            else:
                unserved[:] = everyone
                unserved_count = agents
                collisions_before = collisions
                left_to_chance = game.loss > 0
                schedule[:] = -1
                for context in range(contexts):
                    this_slot = slot + context

                    # The unserved seats with a claim access it.
                    accesses = used = 0
                    for word in range(words):
                        bits = claimants[context, word] & unserved[word]
                        while bits:
                            seat = word * 64 + lowest_bit(bits)
                            bits &= bits - _ONE  # Clear the lowest bit.
                            accessing[accesses] = seat
                            accesses += 1
                            used += 1 if occupants[claims[context, seat]] == 0 else 0
                            occupants[claims[context, seat]] += 1

                    # The other unserved seats monitor, and claim a resource that they see free.
                    monitors = unserved_count - accesses
                    if used < resources and monitors:
                        left_to_chance = True
                        for word in range(words):
                            bits = ~claimants[context, word] & unserved[word]
                            while bits:
                                seat = word * 64 + lowest_bit(bits)
                                bits &= bits - _ONE
                                draw = common.first_draw(keys[seat], this_slot, ACT)
                                resource = common.below(draw, resources)
                                if occupants[resource] == 0:
                                    claims[context, seat] = resource
                                    claimants[context, word] |= _bit(seat)

                    # Each access succeeds, or it collides and its seat may back off.
                    fingerprint_sum = Bits(0)
                    won = 0
                    for index in range(accesses):
                        seat = accessing[index]
                        resource = int(claims[context, seat])
                        alone = occupants[resource] == 1
                        if alone and game.loss > 0:
                            alone = not common.happens(keys[resource], this_slot, LOSS, game.loss)
                            jammed += 0 if alone else 1
                        ending = SUCCESS if alone else COLLISION
                        fingerprint_sum += common.fingerprint(seat, resource, ending)
                        if alone:
                            won += 1
                            unserved[seat >> 6] ^= _bit(seat)
                            schedule[context, resource] = seat
                            successes[seat] += 1
                            lone[seat] += 1 if in_window else 0
                            balances[seat] -= commission
                        elif common.happens(keys[seat], this_slot, LEARN, game.backoff):
                            claimants[context, seat >> 6] ^= _bit(seat)
                    occupants[:] = 0
                    unserved_count -= won
                    collisions += accesses - won
                    fingerprints[context] = fingerprint_sum
                    wins[context] = won
                    gains[context] = (
                        won - game.collision_cost * (accesses - won) - game.monitor_cost * monitors
                    )
                if collisions == collisions_before:
                    settled = not left_to_chance
                    if not unserved_count and not converged_at:
                        converged_at = slot + contexts

            # Score the episode, whether it was played or repeated.
            for context in range(contexts):
                digest = common.chain(digest, fingerprints[context])
                payoff += weight * gains[context] / agents
                weight = common.next_weight(game, slot, weight)
                if bin_index < len(score.edges):
                    score.bins[bin_index] += wins[context]
                    if slot + 1 == score.edges[bin_index]:
                        bin_index += 1
                slot += 1
            played += 1

        for scheduled_seat in schedule.ravel():
            if scheduled_seat >= 0:
                successes[scheduled_seat] += repeats
                lone[scheduled_seat] += repeats_in_window
                balances[scheduled_seat] -= spent
        score.paid[:] = lone
        over_quota = 0
        return Totals(played, converged_at, collisions, over_quota, payoff, digest, jammed, 0.0)  # type: ignore[arg-type]

    return common.kernel(play)


play = _compile(common.SOURCES_CHECKSUM)
