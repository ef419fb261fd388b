"""The fields that every message has, by who sends it and to whom."""

from typing import ClassVar, Literal

from pydantic import Field

from ca3nony.protocol.messages.fields import (
    Model,
    Name,
)


class Message(Model):
    """The base class of every message. `TOPIC` is a template that its fields fill in."""

    TOPIC: ClassVar[str]

    v: Literal[1] = 1

    @property
    def topic(self) -> str:
        """The topic below the run's prefix."""
        return self.TOPIC.format_map(self.__dict__)


class FromClock(Message):
    """A message that the clock sends."""

    run: Name = Field(description="the run's identity, which tells runs of one name apart")


class Reply(FromClock):
    """A message from the clock to the one process that `name` and `instance` identify."""

    name: Name
    instance: Name


class FromMember(Message):
    """A message that names the process that sends it."""

    name: Name
    instance: Name = Field(description="drawn at random when the process starts")


class InRun(FromMember):
    """A message from a member that has joined, and so knows the run's identity."""

    run: Name
