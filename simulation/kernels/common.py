"""What both kernels share: their arguments, the draws, the digest and the fee."""

import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

import filelock
import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from ca3nony.authority.ledger import FIRST_FEE
from ca3nony.protocol import draws

F = TypeVar("F", bound=Callable[..., Any])
Integers = NDArray[np.int64]
Bits = np.uint64
signed = cast(Callable[[Any], int], np.int64)  # Numba's `int` would leave a number unsigned.

CASH, LOG, NO_QUOTA = range(3)  # The values of `Game.quota`.
GATE, NO_RELAY, GROUP = range(3)  # The values of `Game.enforcement`.
REUSED, PAID_REUSED, TURNS = range(3)  # The first two are as in the metrics' `Window`.
GOLDEN = Bits(draws.GOLDEN)
_MAX_COMPILE_S = 120

# numba notices a change only in a cached function's own file. So each kernel closes over
# `SOURCES_CHECKSUM`, which makes every file that it is compiled from part of the cache's key.
_HERE = Path(__file__).parent
_OTHER_SOURCES = (
    "../../agents/sharing.py",
    "../../protocol/draws.py",
    "../../protocol/rules/medium.py",
    "../../results/metrics.py",
)
_SOURCES = *sorted(_HERE.rglob("*.py")), *map(_HERE.joinpath, _OTHER_SOURCES)
SOURCES_CHECKSUM = zlib.crc32(b"".join(path.read_bytes() for path in _SOURCES))


def inlined(function: F) -> F:
    """Compile a helper into each kernel that calls it."""
    return cast(F, numba.njit(function, inline="always", error_model="numpy"))


def helper(function: F) -> F:
    """Compile a function when compiled code first calls it."""
    return cast(F, register_jitable(function))


def allocation_free(function: F) -> F:
    """Compile a helper that allocates nothing, and so need not count references to its arrays."""
    return cast(F, register_jitable(error_model="numpy", forceinline=True, _nrt=False)(function))


def kernel(function: F) -> F:
    """Compile a kernel: cached on disk, and free of the GIL so that threads play side by side."""
    try:
        return cast(F, numba.njit(function, cache=True, nogil=True, error_model="numpy"))
    except RuntimeError:  # There is nowhere to write a cache.
        return cast(F, numba.njit(function, nogil=True, error_model="numpy"))


@contextmanager
def sole_compiler(compiled: Any) -> Iterator[None]:
    """Keep other processes from compiling a kernel too. They wait, and load it from the cache."""
    with ExitStack() as stack:
        if folder := compiled.stats.cache_path:
            path = Path(
                folder, f"{compiled.py_func.__module__}.{compiled.py_func.__qualname__[:29]}.lock"
            )
            # If the lock cannot be had, the only cost is that the kernel is compiled twice.
            with suppress(filelock.Timeout, OSError):
                stack.enter_context(filelock.FileLock(path, timeout=_MAX_COMPILE_S))
        yield


class Game(NamedTuple):
    """The scenario's numbers, and the conditions on which a kernel stops early."""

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
    """The first episode of the window, over which utilization is measured."""
    hidden: float
    false_busy: float
    false_free: float
    load: float
    rate: float
    delays_from: int
    """The first episode whose packets count toward the delay."""
    until_converged: bool
    until_utilization: float
    """The kernel stops after the first bin whose utilization reaches this."""


class Lists(NamedTuple):
    """A list of seats for each seat. Seat i's is `items[starts[i] : starts[i + 1]]`."""

    starts: Integers
    items: NDArray[np.uint32]


class World(NamedTuple):
    """The scenario's events and interference.

    A period lasts from one event to the next, so a game with no events has one period.
    """

    first_episodes: Integers
    """Each period's first episode, and then the number of episodes."""
    agents: Integers
    """N, by period."""
    contexts: Integers
    """K, by period."""
    withdrawn: NDArray[np.bool_]
    """Whether a resource is out of service, by period and resource."""
    stays: Integers
    """For each seat, its first episode and the first episode after it has left."""
    slots: int
    burst_share: float
    burst_ends: float
    """The chance in each slot that a resource's burst of interference ends."""
    burst_begins: float
    busy: NDArray[np.float64]
    """The share of time that the trace shows as busy, by slot and resource. Empty if no trace."""
    shares: Integers
    """By seat."""
    neighbours: Lists
    conflicts: Lists
    """These two are empty without a topology."""


class Score(NamedTuple):
    """The arrays that a kernel fills. A bin is a stretch of slots that are counted together."""

    successes: Integers
    """Each seat's paid successes in the whole run."""
    lone: Integers
    """Each seat's lone accesses, paid or not, in the window."""
    paid: Integers
    """Each seat's paid successes in the window."""
    balances: Integers
    schedule: Integers
    """The seat that succeeded in the last episode, by context and resource, or −1 for none."""
    edges: Integers
    """The slot at which each bin ends. The caller fills this array."""
    bins: Integers
    """The lone accesses in each bin."""
    unserved: Integers
    """The agents with no paid success so far in the episode, summed over each bin's slots."""
    trace: NDArray[np.float64]
    """Seat 0's payoff in each slot, as far as there is room."""
    recovered: Integers
    """For each period, the slots until the game had converged, or 0 if it did not."""
    turns: NDArray[np.int32]
    """As far as there is room, the seat, context and resource of the last episode's successes."""
    counts: Integers
    """Three counts, at `REUSED`, `PAID_REUSED` and `TURNS`."""


class Totals(NamedTuple):
    """What a kernel returns. `converged_at` is 0 if the game did not converge."""

    episodes: int
    converged_at: int
    collisions: int
    over_quota: int
    payoff: float
    digest: int
    jammed: int
    welfare: float


# The draws mirror `protocol/draws.py` bit for bit, and the digest mirrors `results/metrics.py`.


@inlined
def mix(x: Bits) -> Bits:
    x = (x ^ x >> Bits(30)) * Bits(0xBF58476D1CE4E5B9)
    x = (x ^ x >> Bits(27)) * Bits(0x94D049BB133111EB)
    return x ^ x >> Bits(31)


@inlined
def key_of(seed: int, number: int) -> Bits:
    """The key from which a seat, or a resource, makes its draws."""
    return mix(mix(Bits(seed) + GOLDEN) + GOLDEN * Bits(number + 1))


@inlined
def keys_of(seed: int, count: int) -> NDArray[Bits]:
    keys = np.empty(count, Bits)
    for number in range(count):
        keys[number] = key_of(seed, number)
    return keys


@inlined
def before_first_draw(key: Bits, slot: int, purpose: int) -> Bits:
    """What `next_draw` turns into the first draw."""
    return key + GOLDEN * Bits(slot * draws.PURPOSES + purpose)


@inlined
def first_draw(key: Bits, slot: int, purpose: int) -> Bits:
    return next_draw(before_first_draw(key, slot, purpose))


@inlined
def next_draw(previous: Bits) -> Bits:
    return mix(previous + GOLDEN)


@inlined
def below(draw: Bits, n: int) -> int:
    """Turn a draw into a whole number from 0 to n − 1."""
    return int(np.int64((draw >> Bits(32)) * Bits(n) >> Bits(32)))


@inlined
def uniform(draw: Bits) -> float:
    """Turn a draw into a number that is at least 0 and below 1."""
    return float(np.int64(draw >> Bits(11))) / 2.0**53


@inlined
def happens(key: Bits, slot: int, purpose: int, chance: float) -> bool:
    """Whether something with this chance happens, by the slot's first draw for this purpose."""
    return uniform(first_draw(key, slot, purpose)) < chance


@inlined
def fingerprint(seat: int, resource: int, ending: int) -> Bits:
    return mix(GOLDEN + Bits(seat << 24 | resource << 4 | ending))


@inlined
def chain(digest: Bits, fingerprints: Bits) -> Bits:
    return mix(digest + GOLDEN + fingerprints)


@inlined
def renews(game: Game, episode: int) -> bool:
    """Whether a new currency begins with this episode, which resets the fee and the balances."""
    return game.quota == CASH and episode % game.currency_episodes == 0


@inlined
def commission_on(game: Game, fee: int) -> int:
    return fee * game.commission_ppm // 1_000_000


@inlined
def next_fee(game: Game, episode: int, fee: int) -> int:
    """The fee of this episode, given the `fee` of the episode before."""
    return FIRST_FEE if renews(game, episode) else fee - commission_on(game, fee)


@inlined
def next_weight(game: Game, slot: int, weight: float) -> float:
    """The next slot's discount factor. It drops to 0 before it turns subnormal, which is slow."""
    if slot < game.indifference:
        return weight
    return weight * game.discount if weight > 1e-200 else 0.0
