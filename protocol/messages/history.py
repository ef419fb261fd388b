"""The messages that bring a member or an observer up to date."""

from typing import Literal

from pydantic import Field

from ca3nony.protocol.messages.base import FromMember, InRun, Reply
from ca3nony.protocol.messages.fields import (
    MemoryText,
    PartCount,
    PartNumber,
    TakesParts,
    Whole,
)
from ca3nony.protocol.messages.game import Books, Rules
from ca3nony.protocol.messages.slot import Signal


class Sync(InRun):
    """Asks for the signals from `slot` on."""

    TOPIC = "sync/{name}"

    slot: Whole
    parts: TakesParts = False


class History(Reply):
    """Answers a sync with consecutive signals."""

    TOPIC = "to/{name}/history"

    signals: tuple[Signal, ...]
    oldest: Whole = Field(description="the oldest slot that the journal still holds")
    next_slot: Whole


class Memory(InRun):
    """Stores what an agent had learned just before it played `slot`. The clock never reads it."""

    TOPIC = "memory/{name}"

    slot: Whole
    memory: MemoryText
    part: PartNumber = 0
    parts: PartCount = 1


class Ask(FromMember):
    """An observer's request for a snapshot, or for history. An observer has no place."""

    TOPIC = "ask/{name}"

    slot: Whole | None = Field(default=None, description="the first signal wanted, if any")
    parts: TakesParts = False


class Snapshot(Reply):
    """Answers an observer with the game as it stands."""

    TOPIC = "to/{name}/snapshot"

    rules: Rules
    books: Books
    signal: Signal | None = Field(default=None, description="the latest signal; null in the lobby")
    details: str = Field(description="names and running totals, for `ca3nony watch` alone")


class ReplyPart(Reply):
    """A part of a bulky reply, for a process that takes `parts`."""

    TOPIC = "to/{name}/part"

    of: Literal["welcome", "history", "snapshot", "wake"]
    id: Whole = Field(description="the same in all parts of one reply")
    part: PartNumber
    parts: PartCount
    data: str = Field(description="joined in order, these are the reply in zlib and then base64")
