"""Derives values from a secret, and keeps a scenario's seed secret.

With private draws, the scenario's seed stays with whoever starts the run. The wire and the journal
get a public seed in its place, for the world's draws. Public seeds are the highest 2³² seeds, so a
public seed can be told from a secret one.
"""

import hashlib
import secrets

from ca3nony.protocol.limits import MAX_INTEGER

_PUBLIC_SEEDS = 2**32
_GUESSABLE_SEEDS = 2**40  # One machine can try all of these against a public seed.


def derived(secret: bytes, *purpose: object) -> bytes:
    """Derive 32 bytes that reveal neither the secret nor the bytes for any other purpose."""
    text = "/".join(map(str, purpose)).encode()
    return hashlib.blake2b(text, key=secret, digest_size=32).digest()


def number(secret: bytes, *purpose: object) -> int:
    """Derive a whole number below 2⁶⁴ from a secret, as `derived` does bytes."""
    return int.from_bytes(derived(secret, *purpose)[:8])


def random_seed() -> int:
    """A seed that is not guessable, and leaves room for the seeds of many runs above it."""
    return _GUESSABLE_SEEDS + secrets.randbelow(2**52)


def is_guessable(seed: int) -> bool:
    return seed < _GUESSABLE_SEEDS


def is_public(seed: int) -> bool:
    return seed > MAX_INTEGER - _PUBLIC_SEEDS


def public_seed(seed: int) -> int:
    """The seed that is published in place of a secret one. A public seed maps to itself."""
    if is_public(seed):
        return seed
    return MAX_INTEGER - number(seed.to_bytes(8), "public") % _PUBLIC_SEEDS
