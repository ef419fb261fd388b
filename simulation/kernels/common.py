"""What both kernels share: their arguments, the draws, the digest and the fee."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from ca3nony.authority.ledger import FIRST_FEE
from ca3nony.protocol import draws

F = TypeVar("F", bound=Callable[..., Any])
Integers = NDArray[np.int64]
Bits = np.uint64

CASH, LOG, NO_QUOTA = range(3)
GATE, NO_RELAY, GROUP = range(3)
GOLDEN = Bits(draws.GOLDEN)

# numba notices a change only in a cached function's own file. Each kernel closes over this, which
# makes it part of the cache's key.
_HERE = Path(__file__).parent
_OTHER_SOURCES = (
    "../../agents/strategies/weights.py",
    "../../agents/strategies/bandits.py",
    "../../agents/strategies/brisk.py",
    "../../agents/strategies/patient.py",
    "../../protocol/draws.py",
    "../../results/metrics.py",
)
SOURCES_CHECKSUM = zlib.crc32(
    b"".join(
        p.read_bytes() for p in (*sorted(_HERE.glob("*.py")), *map(_HERE.joinpath, _OTHER_SOURCES))
    )
)


def inlined(function: F) -> F:
    return cast(F, numba.njit(function, inline="always", error_model="numpy"))


def kernel(function: F) -> F:
    """Cached on disk, and free of the GIL so that threads play runs side by side."""
    try:
        return cast(F, numba.njit(function, cache=True, nogil=True, error_model="numpy"))
    except RuntimeError:  # There is nowhere to write a cache.
        return cast(F, numba.njit(function, nogil=True, error_model="numpy"))


class Game(NamedTuple):
    agents: int
    resources: int
    contexts: int
    episodes: int
    seed: int
    backoff: float
    quota: int
    enforcement: int
    commission_ppm: int
    currency_episodes: int
    loss: float
    discount: float
    collision_cost: float
    monitor_cost: float
    indifference: int
    window_start: int
    """The first episode of the last tenth."""
    until_converged: bool
    until_utilization: float
    """Stop after the first bin that reaches this."""


class World(NamedTuple):
    """A phase lasts from one event to the next. A game with no events has one."""

    first_episodes: Integers
    """Each phase's first episode, and then the number of episodes."""
    agents: Integers
    contexts: Integers
    withdrawn: NDArray[np.bool_]
    """By phase and resource."""
    stays: Integers
    """For each seat, its first episode and the first without it."""
    slots: int
    burst_share: float
    burst_ends: float
    burst_begins: float
    busy: NDArray[np.float64]
    """The trace's share by slot and resource, if there is one."""


class Score(NamedTuple):
    """Arrays that a kernel fills."""

    successes: Integers
    lone: Integers
    paid: Integers
    balances: Integers
    schedule: Integers
    edges: Integers
    """Given: the slot at which each bin ends."""
    bins: Integers
    """Lone accesses in each bin."""
    unserved: Integers
    """Summed over each bin's slots: the agents with no paid success so far in the episode."""
    trace: NDArray[np.float64]
    """Seat 0's payoff in each slot, as far as there is room."""
    recovered: Integers
    """For each phase, the slots until it had converged, or 0."""


class Totals(NamedTuple):
    episodes: int
    converged_at: int
    collisions: int
    over_quota: int
    payoff: float
    digest: int
    jammed: int


@inlined
def mix(x: Bits) -> Bits:
    x = (x ^ x >> Bits(30)) * Bits(0xBF58476D1CE4E5B9)
    x = (x ^ x >> Bits(27)) * Bits(0x94D049BB133111EB)
    return x ^ x >> Bits(31)


@inlined
def keys_of(seed: int, count: int) -> NDArray[Bits]:
    keys = np.empty(count, Bits)
    for seat in range(count):
        keys[seat] = mix(mix(Bits(seed) + GOLDEN) + GOLDEN * Bits(seat + 1))
    return keys


@inlined
def first_draw(key: Bits, slot: int, purpose: int) -> Bits:
    return mix(key + GOLDEN * Bits(slot * draws.PURPOSES + purpose + 1))


@inlined
def next_draw(previous: Bits) -> Bits:
    return mix(previous + GOLDEN)


@inlined
def below(draw: Bits, n: int) -> int:
    return int(np.int64((draw >> Bits(32)) * Bits(n) >> Bits(32)))


@inlined
def uniform(draw: Bits) -> float:
    return float(np.int64(draw >> Bits(11))) / 2.0**53


@inlined
def fingerprint(seat: int, resource: int, ending: int) -> Bits:
    return mix(GOLDEN + Bits(seat << 24 | resource << 4 | ending))


@inlined
def chain(digest: Bits, fingerprints: Bits) -> Bits:
    return mix(digest + GOLDEN + fingerprints)


@inlined
def renews(game: Game, episode: int) -> bool:
    return game.quota == CASH and episode % game.currency_episodes == 0


@inlined
def commission_on(game: Game, fee: int) -> int:
    return fee * game.commission_ppm // 1_000_000


@inlined
def next_fee(game: Game, episode: int, fee: int) -> int:
    return FIRST_FEE if renews(game, episode) else fee - commission_on(game, fee)


@inlined
def next_weight(game: Game, slot: int, weight: float) -> float:
    """The next slot's discount. It drops to 0 before it turns subnormal, and slow."""
    return (
        weight if slot < game.indifference else weight * game.discount if weight > 1e-200 else 0.0
    )


@inlined
def draw_claims(
    claims: NDArray[np.int16],
    draw: Bits,
    seat: int,
    contexts: range,
    resources: int,
    printed_start: int,
) -> None:
    """`claims` is by context and seat, with −1 for none."""
    for context in contexts:
        choice = below(draw, resources + printed_start)
        claims[context, seat] = choice if choice < resources else -1
        draw = next_draw(draw)


@inlined
def jams(game: Game, world: World, key: Bits, slot: int, resource: int) -> bool:
    """Whether loss or the trace takes a lone access."""
    chance = game.loss
    if len(world.busy) and world.busy[slot, resource] > 0:
        chance = max(chance, 1 - (1 - game.loss) * (1 - world.busy[slot, resource]))
    return chance > 0 and uniform(first_draw(key, slot, draws.LOSS)) < chance
