"""The rules that an agent is held to, and the game that tries each of them."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Literal

from ca3nony.conformance.examiner import NAME, RUN, SEAT, Examiner, Stuck
from ca3nony.protocol import messages as m
from ca3nony.protocol import wire

PROTOCOL = {
    "join": "joins under the name that it was given",
    "retry": "joins again until it is welcomed",
    "welcome": "takes its own welcome, and not one for another instance",
    "answer": "answers every slot in which it is due",
    "refusal": "plays on after a refusal",
    "duplicate": "gives the same answer to a repeated signal, and ignores an old one",
    "missed": "fetches the signals that it missed, and then answers",
    "contexts": "plays on when K changes",
    "probe": "answers a probe with a join that quotes the rival",
    "junk": "ignores junk, unknown fields and other runs",
    "end": "leaves at the run's end, and exits with status 0",
    "well-formed": "sends only well-formed messages",
    "idle": "never accesses while it has promised to be idle",
}
COURTESY = {
    "back-off": "gives up a claim after a collision, and claims nothing that is busy",
    "claim": "claims what it sees free, in new contexts too",
    "rest": "rests after a success until the episode ends",
    "keep": "keeps its claim after a success or a refusal",
    "learn-missed": "learns from a signal that it had to fetch",
}
_START_S = 60


@dataclass
class Result:
    rule: str
    says: str
    status: Literal["passed", "failed", "not reached"] = "not reached"
    detail: str = ""


class Script:
    def __init__(self, examiner: Examiner, exited: Awaitable[int], courteous: bool) -> None:
        rules = PROTOCOL | COURTESY if courteous else PROTOCOL
        self.results = {rule: Result(rule, says) for rule, says in rules.items()}
        self._clock = examiner
        self._exited = asyncio.ensure_future(exited)

    async def play(self) -> None:
        steps: dict[str, Callable[[], Awaitable[None]]] = {
            "join": self._join,
            "retry": self._retry,
            "welcome": self._welcome,
            "answer": self._learn,
            "refusal": self._refusal,
            "duplicate": self._duplicate,
            "missed": self._missed,
            "contexts": self._contexts,
            "probe": self._probe,
            "junk": self._junk,
            "end": self._end,
        }
        for rule, step in steps.items():
            try:
                await step()
            except Stuck as stuck:
                gone = (
                    f"; it exited with status {self._exited.result()}"
                    if self._exited.done()
                    else ""
                )
                self._judge(stuck.rule or rule, False, f"{stuck}{gone}")
                return
            self._judge(rule, True)
        self._judge("well-formed", True)
        self._judge("idle", True)

    def _judge(self, rule: str, held: bool, detail: str = "") -> None:
        result = self.results.get(rule)
        if result is not None and result.status != "failed":
            result.status, result.detail = ("passed", "") if held else ("failed", detail)

    async def _join(self) -> None:
        joined = asyncio.ensure_future(self._clock.expect(m.Join, "a join", timeout_s=_START_S))
        await asyncio.wait([joined, self._exited], return_when=asyncio.FIRST_COMPLETED)
        await asyncio.wait([joined], timeout=0.1)  # What it said last may still be on its way.
        if not joined.done():
            joined.cancel()
            raise Stuck("it never joined")
        if (join := joined.result()).role != "agent" or join.count != 1:
            raise Stuck("it must join as an agent, for one seat")

    async def _retry(self) -> None:
        self._clock.instance = (await self._clock.expect(m.Join, "a second join")).instance

    async def _welcome(self) -> None:
        self._clock.welcome("somebody-else", seat=SEAT + 1)
        self._clock.welcome(self._clock.instance)
        self._clock.next_signal()
        self._clock.send(self._clock.signals[0])
        await self._clock.await_answer()
        self._clock.close()

    async def _learn(self) -> None:
        clock = self._clock
        await clock.episode()
        accesses = await clock.episode(free=True)
        self._judge("back-off", _none(accesses), f"it accessed {accesses} after only collisions")
        accesses = await clock.episode("success")
        self._judge(
            "claim", accesses[0] is not None, "it saw every resource free, and did not access"
        )
        self._judge(
            "rest",
            sum(a is not None for a in accesses) <= 1,
            f"it accessed {accesses} in one episode",
        )
        again = await clock.episode("success")
        self._judge("keep", again[0] == accesses[0], f"it won with {accesses}, then played {again}")

    async def _refusal(self) -> None:
        refused = await self._clock.episode("refused", "success")
        again = await self._clock.episode("success")
        self._judge("keep", again[0] == refused[0], "it gave up its claim after a refusal")

    async def _duplicate(self) -> None:
        clock = self._clock
        await clock.open()
        first = clock.answer
        for _ in range(4):
            clock.send(clock.signals[1])
            clock.send(clock.signals[-1])
            again = await clock.await_answer()
            if getattr(again, "resource", None) != getattr(first, "resource", None):
                raise Stuck(f"it answered {first and first.topic}, and then {again.topic}")
        clock.close("success")
        await clock.episode()

    async def _missed(self) -> None:
        clock = self._clock
        collided = await clock.open()
        clock.close("collision")
        for _ in range(2):  # The collision is in a signal that is never sent.
            clock.next_signal()
            clock.close()
        after = await clock.open()
        self._judge("learn-missed", after is None, f"it collided on {collided}, and accessed again")
        clock.close()
        await clock.episode()

    async def _contexts(self) -> None:
        clock = self._clock
        clock.agents = 10
        await clock.episode()
        for context in range(5):
            await clock.open()
            clock.close(free=context == 4)
        accesses = await clock.episode("success")
        self._judge(
            "claim", accesses[4] is not None, "it saw a new context free, and did not access"
        )
        clock.agents = 4
        await clock.episode(free=True)

    async def _probe(self) -> None:
        self._clock.send(m.Probe(run=RUN, name=NAME, instance=self._clock.instance, rival="rival"))
        await self._clock.expect(
            m.Join, "a join that quotes the rival", lambda j: j.rival == "rival"
        )

    async def _junk(self) -> None:
        clock = self._clock
        signal = clock.next_signal()
        for junk in (b"not json", b"null", b"{}"):
            clock.send(signal, junk)
        clock.send(signal.model_copy(update={"run": "another-run", "end": True}))
        clock.send(signal, wire.encode(signal)[:-1] + b',"from_the_future":[1]}')
        await clock.await_answer()
        clock.close()
        await clock.episode()

    async def _end(self) -> None:
        self._clock.send(self._clock.next_signal(end=True))
        await self._clock.expect(m.Leave, "a leave")
        await asyncio.wait([self._exited], timeout=self._clock.timeout_s)
        if not self._exited.done() or self._exited.result():
            raise Stuck("it left, and did not exit with status 0")


def _none(accesses: list[int | None]) -> bool:
    return all(access is None for access in accesses)
