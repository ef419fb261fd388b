"""The candidate's counterpart in a script: it sends messages, awaits them, and validates each."""

import asyncio
import time
from collections.abc import Callable
from typing import TypeVar

from ca3nony.broker.link import Link
from ca3nony.protocol import messages as m
from ca3nony.protocol import wire

NAME = "candidate"
M = TypeVar("M", bound=m.Message)


class Stuck(Exception):
    """The candidate did something after which the script cannot go on.

    `rule` names the rule that it broke, if that is not the one being tested.
    """

    def __init__(self, detail: str, rule: str | None = None) -> None:
        super().__init__(detail)
        self.rule = rule


class Silence(Stuck):
    """An awaited message did not come in time."""


def require(message: m.Message, field: str, expected: object, rule: str | None = None) -> None:
    """Raise `Stuck` unless a field of the candidate's message has the expected value."""
    if (found := getattr(message, field)) != expected:
        raise Stuck(f"on {message.topic}, {field} is {found!r}, and should be {expected!r}", rule)


class Examiner:
    def __init__(self, prefix: str, timeout_s: float) -> None:
        self.prefix = prefix
        self.timeout_s = timeout_s
        self.link: Link | None = None
        self.heard_at = 0.0  # The Unix time at which the message that is being handled arrived.
        self._inbox: asyncio.Queue[tuple[float, m.Message | Stuck]] = asyncio.Queue()

    def deliver(self, topic: str, payload: bytes) -> None:
        topic = topic.removeprefix(self.prefix)
        try:
            self._inbox.put_nowait((time.time(), wire.decode(topic, payload)))
        except wire.Undecodable as error:
            self.give_up(f"on {topic}, {error.reason}: {payload[:200]!r}", "well-formed")

    def give_up(self, cause: str, rule: str | None = None) -> None:
        """Make `expect` raise `Stuck` with this cause."""
        self._inbox.put_nowait((time.time(), Stuck(cause, rule)))

    def send(self, message: m.Message, payload: bytes | None = None) -> None:
        """Publish a message, or a raw `payload` on that message's topic."""
        assert self.link is not None
        self.link.publish((self.prefix + message.topic, payload or wire.encode(message)))

    async def expect(
        self,
        kind: type[M],
        what: str,
        test: Callable[[M], object] = lambda _: True,
        timeout_s: float = 0,
    ) -> M:
        """Wait for a message of this `kind` that passes `test`. `what` names it in a timeout.

        Meanwhile, other messages are answered as a clock would answer them.
        """
        last = ""
        try:
            async with asyncio.timeout(timeout_s or self.timeout_s):
                while True:
                    self.heard_at, message = await self._inbox.get()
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
            raise Silence(f"{what} did not come within {waited_s:g} s{last}") from None

    async def listen(self, seconds: float) -> None:
        """Validate and answer whatever comes for so long."""
        try:
            await self.expect(m.Message, "nothing", lambda _: False, seconds)
        except Silence:
            return

    def _validate(self, message: m.Message) -> None:
        """Raise `Stuck` if a message breaks a rule that holds at all times."""

    def _reply(self, message: m.Message) -> None:
        """Answer a message that the script is not waiting for."""
