"""The kernel for a mix of built-in strategies, with any quota, interference and events.

Unlike the kernel in `courteous.py`, it plays every agent in every slot.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from ca3nony.agents.strategies import weights as exponential
from ca3nony.agents.strategies.bandits import COLLIDED, SUCCEEDED, YIELDED
from ca3nony.protocol.draws import ACT, BEGIN, BURST, LEARN
from ca3nony.results.metrics import COLLISION, REFUSED, SUCCESS, UNPAID
from ca3nony.simulation.kernels import brisk, common, patient, slotted
from ca3nony.simulation.kernels.common import NO_CLAIM, Bits, Game, Integers, Score, Totals, World
from ca3nony.simulation.kernels.one_claim import EpisodeTurns, OneClaimState, allocation_free

# The kinds of strategy. The predicates below depend on this order, so that each is one comparison.
COURTEOUS, BACKOFF, BULLY, FREELOADER, HOARDER = range(5)  # These have a claim in each context.
ALOHA, BANDIT = range(5, 7)  # These have no claims.
PATIENT, BRISK, ECA, LMAC = range(7, 11)  # These hold one claim.

# What a seat does in a slot. The last two are accesses over quota.
_NOTHING, _MONITORS, _ACCESSES, _UNPAID, _REFUSED = range(5)
_NO_ACCESS = 0  # This takes the place of an access's ending, such as `SUCCESS`.

# The columns of `Seats.tuning`.
TUNING_COLUMNS = 6
_RESTRICTED, _FLOOR, _RATE, _BONUS, _YIELDER, _RAW_REWARDS = range(TUNING_COLUMNS)

# The kernel's bandits run the same code as the roles' bandits.
for _function in (exponential.choose, exponential.update, exponential.rescale):
    register_jitable(
        error_model="numpy", forceinline=_function is not exponential.rescale, _nrt=False
    )(_function)


class Seats(NamedTuple):
    """Each seat's strategy and its parameters, as arrays that are indexed by seat."""

    kind: Integers
    printed_start: Integers
    """1 for `start=printed`, with which a context may start with no claim, and else 0."""
    save: Integers
    """The episodes in a row for which a `hoarder` only monitors. It is 0 for other strategies."""
    parameter: NDArray[np.float64]
    """The stickiness of `eca`, or the β of `lmac`."""
    first_block: Integers
    """A bandit's first block of weights. One more entry gives the end of the last seat's."""
    tuning: NDArray[np.float64]
    """A bandit's tuning, in the columns from `_RESTRICTED` to `_RAW_REWARDS`."""


@allocation_free
def _claims_each_context(kind: int) -> bool:
    """True of `courteous`, `backoff`, `bully`, `freeloader` and `hoarder`."""
    return kind <= HOARDER


@allocation_free
def _holds_one_claim(kind: int) -> bool:
    """True of `patient`, `brisk`, `eca` and `lmac`."""
    return kind >= PATIENT


@allocation_free
def _rests_after_success(kind: int) -> bool:
    return kind == COURTEOUS or _holds_one_claim(kind)


@allocation_free
def _is_slotted(kind: int) -> bool:
    """True of `eca` and `lmac`, which never monitor."""
    return kind >= ECA


@allocation_free
def _any_claims_each_context(kinds: Integers) -> bool:
    for kind in kinds:  # noqa: SIM110  # numba cannot compile a generator expression.
        if _claims_each_context(kind):
            return True
    return False


@common.inlined
def _bandit_of(
    first_blocks: Integers, tunings: NDArray[np.float64], arms: int, seat: int, context: int
) -> tuple[exponential.Tuning, int, int]:
    """A seat's tuning, its first block of weights, and its block for this context."""
    first = first_blocks[seat]
    blocks = first_blocks[seat + 1] - first
    tuning = exponential.Tuning(
        arms,
        blocks,
        tunings[seat, _RESTRICTED] > 0,
        tunings[seat, _FLOOR],
        tunings[seat, _RATE],
        tunings[seat, _BONUS],
        tunings[seat, _YIELDER] > 0,
    )
    return tuning, first, first + (context if blocks > 1 else 0)


@allocation_free
def _bandit_reward(ending: int, raw: bool) -> float:
    """A bandit's reward for a slot. It is from 0 to 1, or from −1 to 1 if the rewards are `raw`."""
    if ending == SUCCESS:
        reward = SUCCEEDED
    elif ending == COLLISION:
        reward = COLLIDED
    else:
        reward = YIELDED
    return 2 * reward - 1 if raw else reward


@common.inlined
def _backs_off(game: Game, key: Bits, slot: int) -> bool:
    return common.happens(key, slot, LEARN, game.backoff)


@allocation_free
def _begin_one_claim(
    kind: int, state: OneClaimState, seat: int, draw: Bits, known_contexts: int, turns: EpisodeTurns
) -> None:
    """Begin an episode for a seat whose strategy holds one claim."""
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
    contexts: int,
    resources: int,
    won: bool,
    blocked: bool,
    backs_off: bool,
) -> None:
    """Tell a strategy that holds one claim how its access to that claim ended."""
    kind = seats.kind[seat]
    parameter = seats.parameter[seat]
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
        """Play one game and fill in `score`. Another thread may set `stop[0]` to end the game."""
        assert sources_checksum >= 0  # This puts the checksum in the closure, and the cache's key.
        kinds = seats.kind
        first_blocks = seats.first_block
        tunings = seats.tuning
        balances = score.balances
        agents = len(kinds)  # This counts every seat that is ever filled.
        resources = game.resources
        contexts = world.contexts.max()
        keys = common.keys_of(game.seed, max(agents, resources))

        # The strategies' state, apart from the one-claim strategies' `state`.
        claims = np.empty((contexts, agents if _any_claims_each_context(kinds) else 0), np.int16)
        known_contexts = np.zeros(agents, np.int64)  # The K of each seat's last episode, or 0.
        arms = resources + 1  # A bandit's arm 0 yields, and its arm r + 1 accesses resource r.
        logs: Any = np.zeros(first_blocks[-1] * arms)
        weights: Any = np.ones(first_blocks[-1] * arms)
        sums: Any = np.full(first_blocks[-1], float(resources))

        # The world's state.
        period = -1
        period_began = present = 0
        seated = np.zeros(agents, np.bool_)
        serving = np.arange(resources)
        withdrawn = world.withdrawn[0]
        in_burst = np.zeros(resources, np.bool_)
        for resource in range(resources):
            key = keys[resource]
            in_burst[resource] = common.happens(key, world.slots, BURST, world.burst_share)

        # The state of the episode and of the slot in play.
        served = np.zeros(agents, np.bool_)  # Whether a seat has had a paid success.
        had_lone = np.zeros(agents, np.bool_)  # Whether it has had a success, paid or not.
        actions = np.zeros(agents, np.int64)
        targets = np.zeros(agents, np.int64)  # The resource that a seat accesses or monitors.
        occupants = np.zeros(resources, np.int64)

        digest = Bits(0)
        payoff = 0.0
        weight = 1.0
        slot = fee = collisions = over_quota = jammed = converged_at = played = bin_index = 0
        reached_goal = False

        while played < game.episodes and not (
            stop[0] or reached_goal or (converged_at and game.until_converged)
        ):
            # Begin the episode: set the fee, apply any event, and let the strategies prepare.
            fee = common.next_fee(game, played, fee)
            if common.renews(game, played):
                balances[:] = fee
            if played == world.first_episodes[period + 1]:
                period += 1
                period_began = slot
                present = world.agents[period]
                contexts = world.contexts[period]
                withdrawn = world.withdrawn[period]
                serving = np.flatnonzero(~withdrawn)
                joins_at, leaves_at = world.stays[:, 0], world.stays[:, 1]
                seated[:] = (joins_at <= played) & (played < leaves_at)
            turns = EpisodeTurns(contexts, resources, withdrawn, serving)
            for seat in range(agents):
                kind = kinds[seat]
                known = known_contexts[seat]
                # Only the one-claim strategies have anything to prepare while K stays the same.
                if not seated[seat] or (not _holds_one_claim(kind) and known == contexts):
                    continue
                draw = common.first_draw(keys[seat], slot, BEGIN)
                if not known:
                    balances[seat] = fee
                if _claims_each_context(kind):
                    new_contexts = range(known, contexts)
                    printed_start = seats.printed_start[seat]
                    common.draw_claims(claims, draw, seat, new_contexts, resources, printed_start)
                elif _holds_one_claim(kind):
                    _begin_one_claim(kind, state, seat, draw, known, turns)
                known_contexts[seat] = contexts
            commission = common.commission_on(game, fee)
            in_window = played >= game.window_start
            served[:] = False
            had_lone[:] = False
            score.schedule[:] = -1
            closed = False  # Group enforcement closes every resource for the rest of the episode.
            collisions_before = collisions
            unserved_count = present

            for context in range(contexts):
                # Each seat chooses an action, and the quota is enforced on the accesses.
                occupants[:] = 0
                offence = False
                for seat in range(agents):
                    kind = kinds[seat]
                    action = _ACCESSES
                    resource = 0
                    if not seated[seat] or (served[seat] and _rests_after_success(kind)):
                        action = _NOTHING
                    elif _claims_each_context(kind):
                        resource = claims[context, seat]
                        save = seats.save[seat]
                        if resource == NO_CLAIM or (save and played % (save + 1) < save):
                            action = _MONITORS
                            draw = common.first_draw(keys[seat], slot, ACT)
                            resource = common.below(draw, resources)
                    elif kind == ALOHA:
                        draw = common.first_draw(keys[seat], slot, ACT)
                        transmits = common.uniform(draw) < len(serving) / present
                        action = _ACCESSES if transmits else _NOTHING
                        resource = serving[common.below(common.next_draw(draw), len(serving))]
                    elif kind == BANDIT:
                        tuning, first, block = _bandit_of(
                            first_blocks, tunings, arms, seat, context
                        )
                        chance = common.uniform(common.first_draw(keys[seat], slot, ACT))
                        arm = exponential.choose(tuning, logs, weights, sums, first, block, chance)
                        resource = arm - 1
                        action = _ACCESSES if resource >= 0 else _NOTHING
                    # The remaining branches are for the strategies that hold one claim.
                    elif state.context[seat] == context:
                        resource = state.resource[seat]
                    elif _is_slotted(kind) or state.trust[seat]:
                        action = _NOTHING
                    elif kind == BRISK:
                        action = _MONITORS
                        draw = common.first_draw(keys[seat], slot, ACT)
                        resource = brisk.choose_monitored(state, seat, draw, context, resources)
                    else:
                        action = _MONITORS
                        resource = patient.choose_monitored(state, seat, context, resources)
                    if action == _ACCESSES:
                        if (
                            closed
                            or balances[seat] < fee
                            or (game.quota == common.LOG and served[seat])
                        ):
                            action = _UNPAID if game.enforcement == common.NO_RELAY else _REFUSED
                            offence = True
                        occupants[resource] += 0 if action == _REFUSED else 1
                    actions[seat] = action
                    targets[seat] = resource

                # Withdrawal and interference count as more occupants, so that accesses collide.
                for resource in range(resources):
                    key = keys[resource]
                    if world.burst_share:
                        flips = world.burst_ends if in_burst[resource] else world.burst_begins
                        in_burst[resource] ^= common.happens(key, slot, BURST, flips)
                    if withdrawn[resource]:
                        occupants[resource] += 2  # It looks busy, and every access fails.
                    elif occupants[resource] == 1 and (
                        in_burst[resource] or common.jams(game, world, key, slot, resource)
                    ):
                        occupants[resource] = 2
                        jammed += 1

                # Each seat's action is settled, and its strategy learns from the result.
                fingerprint_sum = Bits(0)
                gain = 0.0
                lone = 0
                for seat in range(agents):
                    kind = kinds[seat]
                    action = actions[seat]
                    resource = targets[seat]
                    ending = _NO_ACCESS
                    value = 0.0
                    if action == _MONITORS:
                        value = -game.monitor_cost
                        free = occupants[resource] == 0 and not closed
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
                        if action == _REFUSED:
                            ending = REFUSED
                        else:
                            ending = SUCCESS if occupants[resource] == 1 else COLLISION
                        digested = ending + UNPAID if action == _UNPAID else ending
                        fingerprint_sum += common.fingerprint(seat, resource, digested)
                        over_quota += 0 if action == _ACCESSES else 1
                    if ending == SUCCESS:
                        lone += 1
                        had_lone[seat] = True
                        score.schedule[context, resource] = seat
                        score.lone[seat] += 1 if in_window else 0
                        if action == _ACCESSES:
                            value = 1.0
                            unserved_count -= 0 if served[seat] else 1
                            served[seat] = True
                            score.successes[seat] += 1
                            score.paid[seat] += 1 if in_window else 0
                            balances[seat] -= commission
                    elif ending == COLLISION:
                        collisions += 1
                        value = -game.collision_cost if action == _ACCESSES else 0.0
                        firm = kind == BULLY or (kind == FREELOADER and not had_lone[seat])
                        if _claims_each_context(kind) and (
                            withdrawn[resource] or (not firm and _backs_off(game, keys[seat], slot))
                        ):
                            claims[context, seat] = NO_CLAIM
                    if _holds_one_claim(kind) and ending in (SUCCESS, COLLISION):
                        won = ending == SUCCESS
                        blocked = withdrawn[resource]
                        backs_off = _backs_off(game, keys[seat], slot)
                        _learn_one_claim(
                            seats, state, seat, contexts, resources, won, blocked, backs_off
                        )
                    if kind == BANDIT:
                        tuning, first, block = _bandit_of(
                            first_blocks, tunings, arms, seat, context
                        )
                        arm = resource + 1
                        reward = _bandit_reward(ending, tunings[seat, _RAW_REWARDS] != 0)
                        exponential.update(tuning, logs, weights, sums, first, block, arm, reward)
                    if seat == 0 and slot < len(score.trace):
                        score.trace[slot] = value
                    gain += value

                # The slot is added to the totals.
                if offence and game.enforcement == common.GROUP:
                    closed = True
                digest = common.chain(digest, fingerprint_sum)
                payoff += weight * gain / present
                weight = common.next_weight(game, slot, weight)
                slot += 1
                if bin_index < len(score.edges):
                    score.bins[bin_index] += lone
                    score.unserved[bin_index] += unserved_count
                    if slot == score.edges[bin_index]:
                        bin_began = score.edges[bin_index - 1] if bin_index else 0
                        offered = resources * (slot - bin_began)
                        if score.bins[bin_index] >= game.until_utilization * offered:
                            reached_goal = True
                        bin_index += 1

            played += 1
            if collisions == collisions_before and not unserved_count:
                if not converged_at:
                    converged_at = slot
                if not score.recovered[period]:
                    score.recovered[period] = slot - period_began
        return Totals(played, converged_at, collisions, over_quota, payoff, digest, jammed)  # type: ignore[arg-type]

    return common.kernel(play)


play = _compile(common.SOURCES_CHECKSUM)
