"""How a script's steps become results, and the steps that every member of a clock's game has."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import psutil

from ca3nony.conformance.examiner import Examiner, Stuck, require
from ca3nony.conformance.results import Results
from ca3nony.conformance.scripted_clock import ScriptedClock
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
START_TIMEOUT_S = 60

C = TypeVar("C", bound=ScriptedClock)
# Each rule's name, and the coroutine function that tests it.
Steps = Mapping[str, Callable[[], Awaitable[object]]]


class Untestable(Exception):
    """The candidate gave a step no chance to test its rule. The text says why."""


class Declined(Exception):
    """The candidate left the game before it had played any of it."""


class Candidate(NamedTuple):
    process: psutil.Process
    exited: "asyncio.Future[int]"


class Script:
    """Tests one process of the candidate, from its start to its exit."""

    OFFER: ClassVar[str] = ""
    """The field of the join by which a candidate offers what this script tests."""
    GAME: ClassVar[str] = "without tokens or rounds"
    RULES: ClassVar[Mapping[str, str]]
    """This script's own rules. One that has no step holds for every message."""
    COURTEOUS_RULES: ClassVar[tuple[str, ...]] = ()
    """Those of them that only the courteous strategy is sure to keep."""
    VALUES: ClassVar[Mapping[str, str]] = {}
    """What the command is told, besides the broker, the run and its name."""

    examiner: Examiner

    def __init__(
        self, prefix: str, timeout_s: float, results: Results, join: m.Join | None
    ) -> None:
        """The `join` is that of an earlier process of the candidate, if there was one."""
        self.join = join
        self._results = results

    @classmethod
    def rules(cls) -> Mapping[str, str]:
        return cls.RULES

    async def play(self, candidate: Candidate) -> None:
        """Run every step and record the results, unless the candidate gets stuck."""
        self._candidate = candidate
        for rule, step in self._all_steps().items():
            try:
                await step()
            except Untestable as why:
                self._results.skip([rule], str(why))
            except Stuck as stuck:
                self._got_stuck(rule, stuck)
                return
            self._judge(rule, True)
        for rule in self.rules():
            self._judge(rule, True)

    def _all_steps(self) -> Steps:
        raise NotImplementedError

    def _got_stuck(self, rule: str, stuck: Stuck) -> None:
        detail, exited = str(stuck), self._candidate.exited
        if exited.done():
            detail += f"; it exited with status {exited.result()}"
        self._judge(stuck.rule or rule, False, detail)

    def _judge(self, rule: str, held: bool, detail: str = "") -> None:
        self._results.judge(rule, held, detail)

    async def _first_message(self, kind: type[m.Message], what: str) -> m.Message:
        heard = asyncio.ensure_future(self.examiner.expect(kind, what, timeout_s=START_TIMEOUT_S))
        either: list[asyncio.Future[Any]] = [heard, self._candidate.exited]
        await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
        await asyncio.wait([heard], timeout=0.1)  # What it said last may still be on its way.
        if not heard.done():
            heard.cancel()
            raise Stuck(f"it never sent {what}")
        return heard.result()


class MemberScript(Script, Generic[C]):
    """A subclass gives the steps that come between those that all members share."""

    FIRST_RULE: ClassVar[str] = "welcome"
    """The rule that is broken if the candidate does not play this game's first slot."""
    LAST_RULE: ClassVar[str] = "end"

    def __init__(
        self, prefix: str, timeout_s: float, results: Results, join: m.Join | None
    ) -> None:
        super().__init__(prefix, timeout_s, results, join)
        self.examiner = self._clock = self._make_clock(prefix, timeout_s)

    @classmethod
    def rules(cls) -> Mapping[str, str]:
        return {**OPENING_RULES, **cls.RULES, **CLOSING_RULES}

    def _make_clock(self, prefix: str, timeout_s: float) -> C:
        raise NotImplementedError

    def _steps(self) -> Steps:
        raise NotImplementedError

    async def _finish_slot(self) -> None:
        """Play the rest of a slot whose signal has been sent."""
        raise NotImplementedError

    def _all_steps(self) -> Steps:
        first = {"join": self._join, "retry": self._retry, self.FIRST_RULE: self._first_slot}
        last = {"probe": self._clock.probe, "junk": self._junk, self.LAST_RULE: self._end}
        return {**first, **self._steps(), **last}

    def _got_stuck(self, rule: str, stuck: Stuck) -> None:
        if self._clock.has_left and not self._clock.has_played:
            raise Declined
        if self.OFFER and (stuck.rule or rule) not in self.RULES:
            stuck = Stuck(f"in a game {self.GAME}, {stuck}", stuck.rule)
        super()._got_stuck(rule, stuck)

    async def _join(self) -> None:
        join = await self._first_message(m.Join, "a join")
        assert isinstance(join, m.Join)
        self.join = join
        require(join, "role", self._clock.role)
        require(join, "count", 1)

    async def _retry(self) -> None:
        self._clock.instance = (await self._clock.expect(m.Join, "a second join")).instance

    async def _first_slot(self) -> None:
        clock = self._clock
        clock.welcome("somebody-else", for_another=True)
        clock.welcome(clock.instance)
        clock.next_signal()
        clock.send(clock.opening())
        await self._finish_slot()

    async def _junk(self) -> None:
        clock = self._clock
        signal = clock.next_signal()
        for junk in (b"not json", b"null", b"{}"):
            clock.send(signal, junk)
        clock.send(signal.model_copy(update={"run": "another-run", "end": True}))
        opening = clock.opening()
        clock.send(opening, wire.encode(opening)[:-1] + b',"from_the_future":[1]}')
        await self._finish_slot()

    async def _end(self) -> None:
        clock, exited = self._clock, self._candidate.exited
        clock.next_signal(end=True)
        clock.send(clock.opening())
        await clock.expect(m.Leave, "a leave")
        await asyncio.wait([exited], timeout=clock.timeout_s)
        if not exited.done() or exited.result():
            raise Stuck("it left, and did not exit with status 0")
