"""The rules that an agent is held to, and the game that tries each of them."""

from typing import TypeVar

from ca3nony.conformance.agent_clock import ALL, AgentClock
from ca3nony.conformance.examiner import Stuck
from ca3nony.conformance.script import MemberScript, Steps, Untestable
from ca3nony.protocol import messages as m

PROTOCOL = {
    "answer": "answers every slot in which it is due",
    "refusal": "plays on after a refusal",
    "duplicate": "gives the same answer to a repeated signal, and ignores an old one",
    "missed": "fetches the signals that it missed, and then answers",
    "contexts": "plays on when K changes",
    "idle": "never accesses while it has promised to be idle",
}
COURTESY = {
    "back-off": "gives up a claim after a collision, and claims nothing that is busy",
    "claim": "claims what it sees free, in new contexts too",
    "rest": "rests after a success until the episode ends",
    "keep": "keeps its claim after a success or a refusal",
    "learn-missed": "learns from a signal that it had to fetch",
}

C = TypeVar("C", bound=AgentClock)


class AgentScriptBase(MemberScript[C]):
    """For a game in which the agent answers by name. Each step plays whole episodes."""

    async def _finish_slot(self) -> None:
        await self._clock.await_answer_if_due()
        self._clock.close()
        await self._clock.episode()


class AgentScript(AgentScriptBase[AgentClock]):
    RULES = PROTOCOL | COURTESY
    COURTEOUS_RULES = tuple(COURTESY)

    def _make_clock(self, prefix: str, timeout_s: float) -> AgentClock:
        return AgentClock(prefix, timeout_s)

    def _steps(self) -> Steps:
        return {
            "answer": self._learn,
            "refusal": self._refusal,
            "duplicate": self._duplicate,
            "missed": self._missed,
            "contexts": self._contexts,
        }

    async def _learn(self) -> None:
        """Show the agent free resources and then let it win, to test the courteous rules."""
        clock = self._clock
        accesses = await clock.episode(free=ALL)
        self._judge(
            "back-off", _never_accessed(accesses), f"it accessed {accesses} after only collisions"
        )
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
                first_topic = first.topic if first else None
                raise Stuck(f"it answered {first_topic}, and then {again.topic}")
        clock.close("success")
        await clock.episode()

    async def _missed(self) -> None:
        clock = self._clock
        collided = await clock.open()
        clock.close("collision")
        clock.go_on_alone(2)  # The collision is in a signal that is never sent.
        after = await clock.open()
        self._judge("learn-missed", after is None, f"it collided on {collided}, and accessed again")
        clock.close()
        await clock.episode()

    async def _contexts(self) -> None:
        """Raise the number of contexts to 5 with only the last one free, and then lower it to 2."""
        clock = self._clock
        clock.agents = 10
        await clock.episode()
        for context in range(5):
            await clock.open()
            clock.close(free=ALL if context == 4 else ())
        accesses = await clock.episode("success")
        self._judge(
            "claim", accesses[4] is not None, "it saw a new context free, and did not access"
        )
        clock.agents = 4
        await clock.episode(free=ALL)


class PartsScript(AgentScriptBase[AgentClock]):
    """Parts come out of order and twice, and one is missing the first time."""

    OFFER, GAME = "parts", "with parts"
    FIRST_RULE = "parts-welcome"
    RULES = {
        "parts-welcome": "joins the parts of a welcome, and asks again if one is missing",
        "parts-history": "does the same for a history",
    }

    def _make_clock(self, prefix: str, timeout_s: float) -> AgentClock:
        clock = AgentClock(prefix, timeout_s)
        clock.features += ("parts",)
        clock.in_parts, clock.lacks_a_part = {m.Welcome}, {m.Welcome}
        return clock

    def _steps(self) -> Steps:
        return {"parts-history": self._history}

    async def _history(self) -> None:
        clock = self._clock
        clock.in_parts, clock.lacks_a_part = {m.History}, {m.History}
        clock.go_on_alone(3)
        await clock.episode()
        if m.History not in clock.in_parts or m.History in clock.lacks_a_part:
            raise Untestable("it sent no sync that offers parts")


def _never_accessed(accesses: list[int | None]) -> bool:
    return all(access is None for access in accesses)
