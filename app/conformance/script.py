"""The rules that every role must keep, and how a script's steps become results."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from typing import Generic, Literal, TypeVar

from ca3nony.conformance.examiner import NAME, RUN, Examiner, Stuck, require
from ca3nony.protocol import messages as m
from ca3nony.protocol import wire

OPENING_RULES = {
    "join": "joins under the name that it was given",
    "retry": "joins again until it is welcomed",
    "welcome": "takes its own welcome, and not one for another instance",
}
CLOSING_RULES = {
    "probe": "answers a probe with a join that quotes the rival",
    "junk": "ignores junk, unknown fields and other runs",
    "end": "leaves at the run's end, and exits with status 0",
    "well-formed": "sends only well-formed messages",
}
_START_TIMEOUT_S = 60

C = TypeVar("C", bound=Examiner)
# Each rule's name, and the coroutine function that tests it.
Steps = Mapping[str, Callable[[], Awaitable[None]]]


@dataclass
class Result:
    """The verdict on one rule. `says` is the rule in words, and `detail` is how it was broken."""

    rule: str
    says: str
    status: Literal["passed", "failed", "not reached"] = "not reached"
    detail: str = ""


class Script(Generic[C]):
    """Tests one process of the candidate, from its join to its exit.

    A subclass gives the steps for its role, which come between the steps that all roles share.
    """

    def __init__(self, clock: C, results: dict[str, Result], exited: Awaitable[int]) -> None:
        self._clock = clock
        self._results = results
        self._exited = asyncio.ensure_future(exited)

    async def play(self) -> bool:
        """Run every step, and record the results. Returns False if the candidate got stuck."""
        first = {"join": self._join, "retry": self._retry, "welcome": self._welcome}
        last = {"probe": self._probe, "junk": self._junk, "end": self._end}
        for rule, step in {**first, **self._steps(), **last}.items():
            try:
                await step()
            except Stuck as stuck:
                detail = str(stuck)
                if self._exited.done():
                    detail += f"; it exited with status {self._exited.result()}"
                self._judge(stuck.rule or rule, False, detail)
                return False
            self._judge(rule, True)
        for rule in ("well-formed", "idle"):  # These have no step: every message is held to them.
            self._judge(rule, True)
        return True

    def _steps(self) -> Steps:
        raise NotImplementedError

    async def _finish_slot(self) -> None:
        """Play the rest of a slot whose signal has been sent."""
        raise NotImplementedError

    def _judge(self, rule: str, held: bool, detail: str = "") -> None:
        """Record whether a rule held. A failure is final, and a rule not under test is ignored."""
        result = self._results.get(rule)
        if result is not None and result.status != "failed":
            result.status = "passed" if held else "failed"
            result.detail = "" if held else detail

    async def _join(self) -> None:
        joined = asyncio.ensure_future(
            self._clock.expect(m.Join, "a join", timeout_s=_START_TIMEOUT_S)
        )
        await asyncio.wait([joined, self._exited], return_when=asyncio.FIRST_COMPLETED)
        await asyncio.wait([joined], timeout=0.1)  # What it said last may still be on its way.
        if not joined.done():
            joined.cancel()
            raise Stuck("it never joined")
        require(joined.result(), "role", self._clock.role)
        require(joined.result(), "count", 1)

    async def _retry(self) -> None:
        self._clock.instance = (await self._clock.expect(m.Join, "a second join")).instance

    async def _welcome(self) -> None:
        self._clock.welcome("somebody-else", for_another=True)
        self._clock.welcome(self._clock.instance)
        self._clock.send(self._clock.next_signal())
        await self._finish_slot()

    async def _probe(self) -> None:
        self._clock.send(m.Probe(run=RUN, name=NAME, instance=self._clock.instance, rival="rival"))
        await self._clock.expect(
            m.Join, "a join that quotes the rival", lambda join: join.rival == "rival"
        )

    async def _junk(self) -> None:
        clock = self._clock
        signal = clock.next_signal()
        for junk in (b"not json", b"null", b"{}"):
            clock.send(signal, junk)
        clock.send(signal.model_copy(update={"run": "another-run", "end": True}))
        clock.send(signal, wire.encode(signal)[:-1] + b',"from_the_future":[1]}')
        await self._finish_slot()

    async def _end(self) -> None:
        self._clock.send(self._clock.next_signal(end=True))
        await self._clock.expect(m.Leave, "a leave")
        await asyncio.wait([self._exited], timeout=self._clock.timeout_s)
        if not self._exited.done() or self._exited.result():
            raise Stuck("it left, and did not exit with status 0")
