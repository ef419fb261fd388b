"""The base of the scripted clocks, which sends messages, awaits them, and validates each one."""

import asyncio
from collections.abc import Callable
from typing import ClassVar, TypeVar

from ca3nony.broker.link import Link
from ca3nony.protocol import messages as m
from ca3nony.protocol import wire
from ca3nony.protocol.messages.fields import MemberKind

NAME, RUN = "candidate", "exam"
M = TypeVar("M", bound=m.Message)


class Stuck(Exception):
    """The candidate did something after which the script cannot go on.

    `rule` names the rule that it broke, if that is not the one being tested.
    """

    def __init__(self, detail: str, rule: str | None = None) -> None:
        super().__init__(detail)
        self.rule = rule


def require(message: m.Message, field: str, expected: object, rule: str | None = None) -> None:
    """Raise `Stuck` unless a field of the candidate's message has the expected value."""
    if (found := getattr(message, field)) != expected:
        raise Stuck(f"on {message.topic}, {field} is {found!r}, and should be {expected!r}", rule)


class Examiner:
    """A clock that a script drives step by step, for a single candidate."""

    role: ClassVar[MemberKind]

    def __init__(self, prefix: str, timeout_s: float) -> None:
        self.prefix = prefix
        self.timeout_s = timeout_s
        self.link: Link | None = None
        self.instance = ""  # This is the candidate's, from its second join on.
        self.signals: list[m.Signal] = []
        self._inbox: asyncio.Queue[m.Message | Stuck] = asyncio.Queue()

    def welcome(self, instance: str, *, for_another: bool = False) -> None:
        """Send a welcome. With `for_another`, it holds a place that the candidate must not take."""
        raise NotImplementedError

    def next_signal(self, *, end: bool = False) -> m.Signal:
        """Store the next signal, without sending it."""
        raise NotImplementedError

    def deliver(self, topic: str, payload: bytes) -> None:
        topic = topic.removeprefix(self.prefix)
        try:
            self._inbox.put_nowait(wire.decode(topic, payload))
        except wire.Undecodable as error:
            detail = f"on {topic}, {error.reason}: {payload[:200]!r}"
            self._inbox.put_nowait(Stuck(detail, "well-formed"))

    def give_up(self, cause: str) -> None:
        """Make `expect` raise `Stuck` with this cause."""
        self._inbox.put_nowait(Stuck(cause))

    def send(self, message: m.Message, payload: bytes | None = None) -> None:
        """Publish a message, or a raw `payload` on that message's topic."""
        assert self.link is not None
        self.link.publish((self.prefix + message.topic, payload or wire.encode(message)))

    async def expect(
        self,
        kind: type[M],
        what: str,
        test: Callable[[M], bool] = lambda _: True,
        timeout_s: float = 0,
    ) -> M:
        """Wait for a message of this `kind` that passes `test`. `what` names it in a timeout.

        Meanwhile, other messages are answered as a clock would answer them.
        """
        last = ""
        try:
            async with asyncio.timeout(timeout_s or self.timeout_s):
                while True:
                    message = await self._inbox.get()
                    if isinstance(message, Stuck):
                        raise message
                    self._validate(message)
                    if isinstance(message, kind) and test(message):
                        return message
                    self._reply(message)
                    if (slot := getattr(message, "slot", None)) is not None:
                        last = f"; on {message.topic}, its last slot was {slot}"
        except TimeoutError:
            waited_s = timeout_s or self.timeout_s
            raise Stuck(f"{what} did not come within {waited_s:g} s{last}") from None

    def _validate(self, message: m.Message) -> None:
        """Raise `Stuck` if a message breaks a rule that holds at all times."""
        if isinstance(message, m.FromMember):
            require(message, "name", NAME, "join")
        if isinstance(message, m.InRun):
            require(message, "run", RUN, "well-formed")
            require(message, "instance", self.instance, "well-formed")
        if isinstance(message, m.Leave) and not (self.signals and self.signals[-1].end):
            raise Stuck("it left before the run had ended")

    def _reply(self, message: m.Message) -> None:
        """Answer a message that the script is not waiting for."""
        if isinstance(message, m.Join) and self.instance:
            self.welcome(message.instance)
