"""Where an agent's private draws and token inputs come from."""

import hashlib
import secrets
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, Self

from ca3nony.protocol.errors import InputError
from ca3nony.protocol.privacy.secrecy import derived

_LEAST_BYTES, _MOST_BYTES = 16, 4_096


@dataclass(frozen=True)
class Secret:
    """An agent's secret key: random by default, or else from a file or from a scenario's seed."""

    key: bytes = field(default_factory=lambda: secrets.token_bytes(32), repr=False)
    source: Literal["chance", "file", "seed"] = "chance"

    @classmethod
    def of_seed(cls, seed: int) -> Self:
        return cls(derived(seed.to_bytes(8), "agents"), "seed")

    @classmethod
    def in_file(cls, path: Path) -> Self:
        """Read the secret from a file. A missing or empty file is first given a random secret.

        A new file can be read only by this user.
        """
        try:
            if not path.exists() or (path.is_file() and not path.stat().st_size):
                path.touch(0o600)
                path.write_text(f"{secrets.token_hex(32)}\n")
            with path.open("rb") as stored:
                text = stored.read(_MOST_BYTES).strip()
        except OSError as error:
            raise InputError(f"the secret file {path}: {error.strerror}") from None
        if len(text) < _LEAST_BYTES:
            raise InputError(
                f"the secret file {path} has under {_LEAST_BYTES} bytes; remove it to get a new one"
            )
        return cls(hashlib.sha256(text).digest(), "file")

    @property
    def survives_restart(self) -> bool:
        """Whether the secret survives a restart, so that a replay restores the agent's state."""
        return self.source != "chance"

    def of_seat(self, seat: int, run: str) -> bytes:
        """The key for one seat. It differs from run to run, unless the secret is from a seed."""
        return derived(self.key, seat, "" if self.source == "seed" else run)
