"""The fields that every message has, by who sends it and to whom."""

from typing import ClassVar, Literal

from pydantic import Field

from ca3nony.protocol.messages.fields import (
    Model,
    Name,
)


class Message(Model):
    TOPIC: ClassVar[str]

    v: Literal[1] = 1

    @property
    def topic(self) -> str:
        """The topic below the run's prefix."""
        return self.TOPIC.format_map(self.__dict__)


class FromClock(Message):
    run: Name = Field(description="the run's identity, which tells runs of one name apart")


class Reply(FromClock):
    """From the clock to one process."""

    name: Name
    instance: Name


class FromMember(Message):
    name: Name
    instance: Name = Field(description="drawn at random when the process starts")


class InRun(FromMember):
    run: Name
