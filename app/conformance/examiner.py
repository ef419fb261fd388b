"""What every scripted clock does: it sends, waits for a message, and vets each one that comes."""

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
    """The script cannot go on after what the candidate did. `rule` overrides the current one."""

    def __init__(self, detail: str, rule: str | None = None) -> None:
        super().__init__(detail)
        self.rule = rule


def require(message: m.Message, field: str, expected: object, rule: str | None = None) -> None:
    if (found := getattr(message, field)) != expected:
        raise Stuck(f"on {message.topic}, {field} is {found!r}, and should be {expected!r}", rule)


class Examiner:
    role: ClassVar[MemberKind]

    def __init__(self, prefix: str, timeout_s: float) -> None:
        self.prefix = prefix
        self.timeout_s = timeout_s
        self.link: Link | None = None
        self.instance = ""
        self.signals: list[m.Signal] = []
        self._inbox: asyncio.Queue[m.Message | Stuck] = asyncio.Queue()

    def welcome(self, instance: str, *, for_another: bool = False) -> None:
        """One `for_another` process has a place that this one must not take."""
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
        self._inbox.put_nowait(Stuck(cause))

    def send(self, message: m.Message, payload: bytes | None = None) -> None:
        assert self.link is not None
        self.link.publish((self.prefix + message.topic, payload or wire.encode(message)))

    async def expect(
        self,
        kind: type[M],
        what: str,
        test: Callable[[M], bool] = lambda _: True,
        timeout_s: float = 0,
    ) -> M:
        """Wait for a message, and meanwhile answer joins and syncs as a clock would."""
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
        if isinstance(message, m.FromMember):
            require(message, "name", NAME, "join")
        if isinstance(message, m.InRun):
            require(message, "run", RUN, "well-formed")
            require(message, "instance", self.instance, "well-formed")
        if isinstance(message, m.Leave) and not (self.signals and self.signals[-1].end):
            raise Stuck("it left before the run had ended")

    def _reply(self, message: m.Message) -> None:
        if isinstance(message, m.Join) and self.instance:
            self.welcome(message.instance)
