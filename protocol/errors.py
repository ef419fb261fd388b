"""The errors that users see. Each one's text names the input, the cause and the cure."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import ClassVar


class Ca3nonyError(Exception):
    """A run failed."""

    exit_status: ClassVar[int] = 1


class InputError(Ca3nonyError, ValueError):
    """A flag, a scenario value or a file cannot be used."""

    exit_status = 2


class BrokerError(Ca3nonyError):
    """The broker cannot be reached, or does not carry the run's messages."""


class StrategyError(Ca3nonyError):
    """A strategy raised or broke its contract. The text carries the strategy's own traceback."""


class NameTaken(Ca3nonyError):
    """Another live process plays under this name."""


class NoSuchResource(InputError):
    """The run has no resource of that name or index."""


class RunEnded(Ca3nonyError):
    """The run is over, or no clock answers for it."""


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn an `OSError` in the block into an error which says that `path` cannot be written."""
    try:
        yield
    except OSError as error:
        raise Ca3nonyError(f"cannot write {path}: {error.strerror}") from None
