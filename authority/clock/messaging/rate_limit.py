"""Keeps a flood away from the clock.

Dropping junk is not enough, since honest answers would queue behind it at the broker. So during a
flood the clock gives up its wildcards and subscribes to each well-behaved member by name.
Newcomers can still join, unless the joins themselves are the flood. A managed broker may not allow
so many subscriptions. The clock then keeps its wildcards, and drops the flood as it arrives.
"""

import math
from collections import defaultdict
from collections.abc import Iterable

# The allowance of each member, and of all strangers together, for messages that do not advance
# the game. A large message counts once more for every `UNIT_BYTES`.
_PER_SECOND = 500
UNIT_BYTES = 4_096
# What a useful message adds to the allowance, and also what each of a member's places adds.
_REPEATS_EARNED = 8
_MUTE_S = 5.0
_WILDCARDS_S = 600.0  # How long after a refusal the clock does not subscribe by name.
# Two more accounts, under keys that no member can have as its name: for all the messages of
# strangers, and for all joins.
STRANGERS, JOINS = "", "/"

_FROM_MEMBERS = ("access/+", "pass", "answers", "join/+", "leave", "sync", "memory", "claim", "ask")


class RateLimit:
    """Counts each sender's useless messages in each second, and mutes a sender of too many."""

    def __init__(self, named_topics: Iterable[str], nameless_topics: Iterable[str]) -> None:
        """The topics are those that the game's access scheme adds to the usual ones."""
        self._named_topics = (*_FROM_MEMBERS, *named_topics)
        self._nameless_topics = ("heartbeat", "outcome/+", *nameless_topics)
        self.muted: set[str] = set()
        self.wake_at = math.inf
        self._spent: defaultdict[str, float] = defaultdict(float)
        self._window_ends_at = -math.inf
        self._wildcards_until = -math.inf

    def subscriptions(self, members: Iterable[str]) -> frozenset[str]:
        """The clock's topic filters: wildcards, or during a flood the unmuted members' names."""
        by_name = self.muted and self._window_ends_at > self._wildcards_until
        names = {*members} - self.muted if by_name else {"+"}
        topics = {f"{topic}/{name}" for name in names for topic in self._named_topics}
        if JOINS not in self.muted:
            topics = {topic for topic in topics if not topic.startswith("join/")} | {"join/+/+"}
        return frozenset({*self._nameless_topics, *topics})

    def keep_to_wildcards(self, now: float) -> None:
        """The broker has not taken the clock's subscriptions."""
        if self.muted:
            self._wildcards_until = now + _WILDCARDS_S

    def credit(self, name: str, more: int = 0) -> None:
        """Raise a name's allowance for a useful message, as a poor link causes many repeats."""
        self._spent[name] -= _REPEATS_EARNED + more

    def charge(self, name: str, now: float, messages: float, places: int) -> bool:
        """Count messages against a name with so many places. True if that has just muted it."""
        self.tick(now)
        self._spent[name] += messages
        if self._spent[name] <= _PER_SECOND + _REPEATS_EARNED * places or name in self.muted:
            return False
        self.muted.add(name)
        self.wake_at = min(self.wake_at, now + _MUTE_S)
        return True

    def tick(self, now: float) -> None:
        """Start a new count if the current second is over."""
        if now >= self._window_ends_at:
            self._spent.clear()
            self._window_ends_at = now + 1

    def unmute_all(self) -> None:
        self.muted.clear()
        self.wake_at = math.inf
