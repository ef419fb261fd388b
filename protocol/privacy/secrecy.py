"""What follows from a secret, and how a seed is kept as one.

With private draws, the scenario's seed stays with whoever starts the run. The wire and the journal
get a public seed in its place, for the world's draws. It is one of the highest seeds, so that it
can be told from a kept one.
"""

import hashlib

from ca3nony.protocol.limits import MAX_INTEGER

_PUBLIC_SEEDS = 2**32


def derived(secret: bytes, *purpose: object) -> bytes:
    """32 bytes that say nothing of the secret, nor of those for any other purpose."""
    text = "/".join(map(str, purpose)).encode()
    return hashlib.blake2b(text, key=secret, digest_size=32).digest()


def number(secret: bytes, *purpose: object) -> int:
    """The same, below 2⁶⁴."""
    return int.from_bytes(derived(secret, *purpose)[:8])


def is_public(seed: int) -> bool:
    return seed > MAX_INTEGER - _PUBLIC_SEEDS


def public_seed(seed: int) -> int:
    if is_public(seed):
        return seed
    return MAX_INTEGER - number(seed.to_bytes(8), "public") % _PUBLIC_SEEDS
