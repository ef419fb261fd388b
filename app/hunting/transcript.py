"""What passed between the clock and the user's processes in one game, for the diagram."""

from typing import Literal, NamedTuple

from ca3nony.hunting.faults import AimedFault
from ca3nony.protocol import messages as m
from ca3nony.protocol import wire

Direction = Literal["to member", "to clock"]
Fate = Literal["delivered", "lost", "held up", "delivered late", "delivered again"]


class Entry(NamedTuple):
    """A message, or else something that happened to a process."""

    slot: int
    """The slot that the clock had in play."""
    member: str
    text: str
    """A message's topic and payload, or else a sentence."""
    direction: Direction | None = None
    """None if this is no message."""
    message: m.Message | None = None
    """None also for one that cannot be read."""
    fate: Fate = "delivered"
    fault: AimedFault | None = None
    """The fault that was injected here."""


def as_text(message: m.Message) -> str:
    return f"{message.topic} {wire.encode(message).decode()}"


def kind_of(message: m.Message) -> str:
    """A message's kind, as in its topic."""
    levels = message.topic.split("/")
    return levels[-1] if levels[0] == "to" else levels[0]


def label_kind_of(message: m.Message) -> str:
    """The kind by which a fault is aimed at a message."""
    return "answer" if isinstance(message, m.Access | m.Pass | m.Answers) else kind_of(message)
