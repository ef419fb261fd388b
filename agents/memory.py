"""What strategies have learned, as text that the clock stores for them.

The text comes back over the broker, so it holds only Python literals and is never executed. A
strategy with other attributes stores nothing, and recovers by replaying the whole journal.
"""

import ast
import json
import math
from collections.abc import Sequence
from dataclasses import astuple

from ca3nony.agents.player import Player
from ca3nony.agents.strategies import marks
from ca3nony.agents.strategies.brisk import Brisk
from ca3nony.agents.strategies.patient import Patient
from ca3nony.protocol.limits import MAX_DECOMPRESSED_BYTES, MAX_MEMORY_BYTES
from ca3nony.protocol.parts import compress, decompress
from ca3nony.protocol.world.traffic import Queue

_ATOMS = frozenset({int, bool, str, bytes, type(None)})


def pack(players: Sequence[Player]) -> str | None:
    """The players' strategies and queues as compressed text, or None if they cannot be stored."""
    described = []
    size = 0
    for player in players:
        try:
            if hasattr(player.strategy, "__slots__") or not _is_literal(
                vars(player.strategy), set()
            ):
                return None
        except RecursionError:
            return None
        queue = [astuple(player.queue)] if player.queue else []
        attributes = repr(vars(player.strategy))
        described.append((player.recipe.spec, attributes, *queue))
        size += len(attributes)
        if size > MAX_DECOMPRESSED_BYTES:
            return None
    states = json.dumps(described)
    text = compress(states)
    return text if len(states) <= MAX_DECOMPRESSED_BYTES and len(text) <= MAX_MEMORY_BYTES else None


def unpack(text: str, players: Sequence[Player]) -> bool:
    """Restore all the players from the text that `pack` made, and return True.

    If the text is unreadable, or is of other strategies, this changes nothing and returns False.
    """
    try:
        specs, states, *more = zip(*json.loads(decompress(text)), strict=True)
        queues = [
            Queue(*([*map(float, times)] for times in queue)) for kept in more for queue in kept
        ]
        attributes = [dict(ast.literal_eval(state)) for state in states]
    except (ValueError, TypeError, SyntaxError, MemoryError, RecursionError):
        return False
    if list(specs) != [player.recipe.spec for player in players]:
        return False
    for player, state in zip(players, attributes, strict=True):
        player.strategy.__dict__ = state
        _upgrade(player)
    for player, queue in zip(players, queues, strict=False):
        if player.queue:
            player.queue = queue
    return True


def _upgrade(player: Player) -> None:
    """`brisk` and `patient` were released with one number of any length for a context's marks."""
    strategy = player.strategy
    if isinstance(strategy, Brisk | Patient):
        name = "leads" if isinstance(strategy, Brisk) else "busy"
        numbers = getattr(strategy, name, [])
        if len(numbers) == len(getattr(strategy, "cursors", [])):
            setattr(strategy, name, marks.from_one_number_each(numbers, player.rules.resources))


def _is_literal(value: object, seen: set[int]) -> bool:
    """Whether `value` survives `repr` and `ast.literal_eval` unchanged.

    A list or a dict that is held twice would come back as two, so `seen` collects their ids.
    """
    if type(value) is float:
        return math.isfinite(value)
    if type(value) is list or type(value) is dict:
        if id(value) in seen:
            return False
        seen.add(id(value))
        items = [*value.items()] if isinstance(value, dict) else value
        return _ATOMS.issuperset(map(type, items)) or all(_is_literal(item, seen) for item in items)
    if type(value) is tuple:
        return all(_is_literal(item, seen) for item in value)
    # A set is left out: its order, which a strategy may depend on, does not survive.
    return type(value) in _ATOMS
