"""The faults of a hunt. Each is aimed at one message, so that it hits the same one in a replay."""

import random
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from typing import Literal, NamedTuple

from pydantic import Field

from ca3nony.protocol.messages.fields import Name
from ca3nony.protocol.settings import Integer, Settings

CLOCK = "clock"
Action = Literal[
    "drop", "duplicate", "delay", "repeat", "lag", "partition", "freeze", "disconnect", "crash"
]
# During these the game goes on without the member.
ABSENCES: tuple[Action, ...] = "lag", "partition", "freeze"

# What each action does. The fields are the fault's, and `later` says for how many slots.
_IN_WORDS: dict[Action, str] = {
    "drop": "{message} is lost",
    "duplicate": "{message} arrives again {later}",
    "delay": "{message} arrives {later}",
    "repeat": "after {message}, the clock repeats what it last asked of {member}",
    "lag": "from {message} on, all that {member} sends is held up until {until}",
    "partition": "from {message} on, all messages to and from {member} are lost until {until}",
    "freeze": "at {message}, {member} is frozen until {until}",
    "disconnect": "at {message}, {member}'s connection is closed",
    "crash": "at {message}, {member} is killed and started again",
}
# The most faults of each slow action in one game. A restart or a reconnection takes a second.
_MOST_IN_A_GAME = {"lag": 4, "partition": 4, "freeze": 3, "disconnect": 1, "crash": 1}
_SLOW_ACTIONS = "disconnect", "crash"
# Every slot has these messages. The others are rare, so each is hit more often.
_COMMON_MESSAGES = "signal", "wake", "answer", "close", "outcome"
_RARE_MESSAGE_FACTOR = 3


class Label(NamedTuple):
    """What a message is, whatever the time at which it comes."""

    member: str
    message: str
    """Its kind, as in its topic. An access and a pass are both an `answer`."""
    slot: int
    repeat: int
    """How many of the same kind and slot came before it."""


class AimedFault(Settings):
    action: Action
    member: Name
    message: Name
    slot: Integer = Field(ge=0)
    repeat: Integer = Field(default=0, ge=0)
    slots: Integer = Field(default=0, ge=0)
    """How long a delay or an absence lasts, or how much later a duplicate comes."""

    @property
    def label(self) -> Label:
        return Label(self.member, self.message, self.slot, self.repeat)

    def __str__(self) -> str:
        copy = f"repeat {self.repeat} of " if self.repeat else ""
        owner = "the" if self.member == CLOCK else f"{self.member}'s"
        return _IN_WORDS[self.action].format(
            message=f"{copy}{owner} {self.message} of slot {self.slot}",
            member="the clock" if self.member == CLOCK else self.member,
            later=f"in slot {self.slot + self.slots}" if self.slots else "at once",
            until=f"slot {self.slot + max(self.slots, 1) - 1} has closed",
        )


Chooser = Callable[[Label, Collection[Action]], AimedFault | None]
"""Gives the fault for a message, if any, from among the actions that are possible just then."""


def listed(faults: Iterable[AimedFault]) -> Chooser:
    by_label = {fault.label: fault for fault in faults}

    def choose(label: Label, possible: Collection[Action]) -> AimedFault | None:
        fault = by_label.get(label)
        return fault if fault and fault.action in possible else None

    return choose


class DrawnFaults:
    """A chooser that draws from a seed. Each game has only some actions, so each gets its turn."""

    def __init__(self, seed: int, contexts: int) -> None:
        draw = random.Random(f"faults {seed}")
        self._seed, self._contexts = seed, contexts
        self._chance = draw.choice([0.05, 0.1, 0.25])
        self._actions = [
            action
            for action in _IN_WORDS
            if draw.random() < (0.2 if action in _SLOW_ACTIONS else 0.6)
        ] or ["drop", "partition"]
        self._made: Counter[str] = Counter()

    def __call__(self, label: Label, possible: Collection[Action]) -> AimedFault | None:
        draw = random.Random(f"{self._seed} {label}")
        factor = 1 if label.message in _COMMON_MESSAGES else _RARE_MESSAGE_FACTOR
        action = draw.choice(self._actions)
        is_used_up = self._made[action] == _MOST_IN_A_GAME.get(action)
        if draw.random() >= factor * self._chance or action not in possible or is_used_up:
            return None
        self._made[action] += 1
        slots = 0
        if action in (*ABSENCES, "delay"):  # A long absence spans more than one episode.
            slots = draw.choice([1, 1, 2, draw.randint(1, 3 * self._contexts)])
        elif action == "duplicate":
            slots = draw.choice([0, 0, 1, self._contexts])
        return AimedFault(action=action, slots=slots, **label._asdict())
