"""The limits on every size and count, and the checks of names against them.

The limits keep the largest message under Mosquitto's 2 MB packet cap.
"""

import re
from collections.abc import Iterable

from ca3nony.protocol.errors import InputError, NoSuchResource

MAX_AGENTS = 65_536
MAX_RESOURCES = 4_096
# A courteous agent holds a claim for each context, so a game's memory grows with N × K.
MAX_CLAIMS = 50_000_000
MAX_MESSAGE_BYTES = 1_990_000
MAX_MEMORY_BYTES = 1_000_000
MAX_DECOMPRESSED_BYTES = 32_000_000
MAX_STRATEGY_LENGTH = 1_000
MAX_RESOURCE_NAME_LENGTH = 64
MAX_RESOURCE_NAMES_BYTES = 200_000
MAX_REASON_LENGTH = 1_000
MAX_HISTORY_SLOTS = 1_000
MAX_HISTORY_BYTES = 500_000
MAX_NAMES_IN_HEARTBEAT = 16
# A broker's packet limit cannot be asked for, but a game's signals must fit it. So what is bulky
# goes in parts no larger than a signal, unless they would be too small or too many.
MIN_PART_BYTES = 256
MAX_PARTS = 400
MIN_OUTCOME_BYTES = len('{"resource":0,"state":"free"},')
# A signal may carry a refund for each token.
MAX_TOKENS = 4_096
# A signal of a game in rounds has every agent's cash.
MAX_IN_ROUNDS = 1_024
MAX_ELIGIBLE = 256
MAX_SHARES = 1_000
MAX_LINKS = 1_000_000  # In a topology.
MAX_CONFLICTS = 10_000_000  # The pairs of agents that are within `hops` of each other.
MAX_NODE_NAME_LENGTH = 200
# Each peer hears every other.
MAX_PEERS = 1_024
MAX_PEER_SLOTS = 2**40
MAX_EVENTS = 1_000
MAX_UTILITIES = 20_000_000  # Agents × turns, which the optimal assignment weighs.
MAX_FILE_UTILITIES = 1_100_000  # Utilities from a file travel in the welcomes.
# How many names that have left keep their seats for a return.
MAX_DEPARTED = 1_024
# This cost, times the most collisions that a run can have, is still a finite number.
MAX_COST = 1e280
# The largest integer that JavaScript holds exactly.
MAX_INTEGER = 2**53 - 1

MAX_NAME_LENGTH = 128
# Names become topic levels, ACL entries and file names, so they hold nothing special to those.
NAME_PATTERN = rf"^[A-Za-z0-9][A-Za-z0-9._-]{{0,{MAX_NAME_LENGTH - 1}}}$"


def answers_per_message(agents: int, resources: int) -> int:
    """How many answers go in one message, so that it is no larger than a signal of every seat."""
    return 3 + agents // 10 + resources


def checked_name(name: str, what: str) -> str:
    """Return `name` if it is usable. Otherwise raise an InputError that begins with `what`."""
    if not re.fullmatch(NAME_PATTERN, name):
        raise InputError(
            f"{what}: {name[:40]!r} is not a usable name; use up to {MAX_NAME_LENGTH} letters, "
            "digits, '.', '_' or '-', starting with a letter or digit"
        )
    return name


def checked_resource(resource: int | str, what: str) -> int | str:
    """Return `resource` if it could be a resource's name or index, or raise NoSuchResource.

    Only the clock knows whether a given run has that resource.
    """
    if isinstance(resource, str) and 0 < len(resource) <= MAX_RESOURCE_NAME_LENGTH:
        return resource
    if type(resource) is int and 0 <= resource < MAX_RESOURCES:
        return resource
    raise NoSuchResource(f"{what}: {resource!r:.80} is neither a resource's name nor an index")


def checked_resources(given: str | Iterable[int | str], what: str) -> tuple[int | str, ...]:
    """One or more resources, as a list or as text with commas. Errors begin with `what`."""
    listed = [name.strip() for name in given.split(",")] if isinstance(given, str) else given
    if not isinstance(listed, Iterable) or not 0 < len(listed := [*listed]) <= MAX_ELIGIBLE:
        raise InputError(f"{what}: should list 1 to {MAX_ELIGIBLE} resources, not {given!r:.60}")
    return tuple(checked_resource(resource, what) for resource in listed)
