"""The rules for an agent that sleeps, and a scripted clock that sends it wakes."""

from collections.abc import Collection

from ca3nony.conformance.agent_clock import ALL, SEAT, AgentClock, Ending
from ca3nony.conformance.agent_script import AgentScriptBase
from ca3nony.conformance.examiner import Stuck
from ca3nony.conformance.script import Steps, Untestable
from ca3nony.conformance.scripted_clock import Answer
from ca3nony.protocol import messages as m
from ca3nony.protocol.messages.wake import BUSY, FREE, Wake
from ca3nony.protocol.rules import calendar

_CONTEXTS = 4


class WakingClock(AgentClock):
    """It sends no signals, and wakes the agent only when that is due."""

    def __init__(self, prefix: str, timeout_s: float) -> None:
        super().__init__(prefix, timeout_s, agents=_CONTEXTS * len(ALL))
        self.features += ("wakes",)
        self.earliest = 0  # No wake stands for a signal before this one.
        self.repeats = False  # Whether each wake is sent again once it has been answered.
        self._wakes: list[Wake] = []
        self._sleeps_until = 0  # By its promise about the episode after a success.

    @property
    def is_due(self) -> bool:
        return super().is_due and self.signals[-1].slot >= self._sleeps_until

    def opening(self) -> Wake:
        signal = self.signals[-1]
        if self._wakes and self._wakes[-1].slot == signal.slot:
            return self._wakes[-1]
        since = max(self.earliest, max(self.answers, default=-1) + 1)
        at = signal.model_dump(include={*m.Opening.model_fields, "end"})
        wake = Wake(**self.to, **at, since=since)
        wake.joined = SEAT in self.signals[calendar.episode_start(signal)].joined
        for later in self.signals[max(since, 1) :]:
            letters = "".join(FREE if it.state == "free" else BUSY for it in later.outcomes)
            wake.seen += ((later.slot - 1, letters),) if FREE in letters else ()
            for outcome in later.outcomes if later.slot == since else ():
                if result := outcome.result_for(SEAT):
                    wake.resource = outcome.resource
                    wake.result, wake.over_quota, wake.blocked = result
        self._wakes.append(wake)
        return wake

    async def open(self) -> int | None:
        self.next_signal()
        if not self.is_due:
            return None
        self.send(self.opening())
        resource = await self.await_answer_if_due()
        if self.repeats:
            await self._repeat()
        return resource

    def close(self, ending: Ending = "collision", *, free: Collection[int] = ()) -> None:
        super().close(ending, free=free)
        if isinstance(answer := self.answer, m.Access) and ending == "success" and answer.rest:
            self._sleeps_until = calendar.episode_end(self.signals[-1]) + answer.idle_next

    def forget_promises(self) -> None:
        """As a clock does when it restarts, or when K changes."""
        self._idle_until = self._sleeps_until = 0

    async def _repeat(self) -> None:
        first, wake = self.answer, self._wakes[-1]
        await self.probe()  # After this, an answer can only be to the repeat.
        self.send(self._wakes[max(0, len(self._wakes) - 3)])
        self.send(wake)
        try:
            again = await self.await_answer()
        except Stuck as stuck:
            raise Stuck(f"after its wake was repeated, {stuck}", stuck.rule) from None
        if _choice(again) != _choice(first):
            raise Stuck(
                f"it answered the wake of slot {wake.slot} with {_choice(first)}, and its repeat "
                f"with {_choice(again)}"
            )


def _choice(answer: Answer | None) -> str:
    return f"resource {answer.resource}" if isinstance(answer, m.Access) else "a pass"


class WakeScript(AgentScriptBase[WakingClock]):
    OFFER, GAME = "wakes", "with wakes"
    FIRST_RULE, LAST_RULE = "wake", "wake-end"
    RULES = {
        "wake": "answers each wake, and needs no signals",
        "wake-seen": "reads each entry of `seen` by its slot, and each letter by its resource",
        "wake-result": "learns how its access ended from `result`",
        "wake-repeat": "gives the same answer to a repeated wake, and ignores an old one",
        "wake-gap": "syncs when a wake does not stand for all that it has missed",
        "wake-lost": "joins again when a heartbeat shows that it has missed a wake",
        "wake-contexts": "plays on when a wake has another K",
        "wake-parts": "takes a wake that comes in parts",
        "wake-end": "leaves at a wake with `end`, and exits with status 0",
    }
    COURTEOUS_RULES = "wake-seen", "wake-result"

    def _make_clock(self, prefix: str, timeout_s: float) -> WakingClock:
        return WakingClock(prefix, timeout_s)

    def _steps(self) -> Steps:
        return {
            "wake-seen": lambda: self._seen("wake-seen"),
            "wake-result": lambda: self._result("wake-result"),
            "wake-repeat": self._repeat,
            "wake-gap": self._gap,
            "wake-lost": self._lost,
            "wake-contexts": self._contexts,
            "wake-parts": self._parts,
        }

    async def _junk(self) -> None:
        self._clock.forget_promises()
        await super()._junk()

    def _expect_of_courteous(self, rule: str, held: bool, detail: str) -> None:
        if not (held or self._results.is_skipped(self.COURTEOUS_RULES[0])):
            raise Stuck(detail, rule)

    async def _seen(self, rule: str) -> None:
        """Every access collides, so the agent can only have a claim that it has just seen free."""
        clock = self._clock
        for free_context in (2, 0, 3, 1):
            await clock.episode()
            for context in range(_CONTEXTS):
                await clock.open()
                clock.close(free=ALL if context == free_context else ())
            accesses = await clock.episode()
            claimed = [context for context, it in enumerate(accesses) if it is not None]
            detail = f"only context {free_context} had been free, and it accessed in {claimed}"
            self._expect_of_courteous(rule, claimed == [free_context], detail)
        for _ in range(4):
            accesses = await clock.episode(free=[1])
            detail = "only resource 1 had been free, and it accessed resource 0"
            self._expect_of_courteous(rule, 0 not in accesses, detail)

    async def _result(self, rule: str) -> None:
        clock = self._clock
        await clock.episode()
        await clock.episode(free=ALL)  # Now it has a claim in every context.
        won = await clock.episode("collision", "success")
        held = None not in won[:2] and won[2:] == [None, None]
        detail = f"it had a collision and then a success, and its accesses by context were {won}"
        self._expect_of_courteous(rule, held, detail)
        for endings in (["success"], ["refused", "success"], ["success"]):
            again = await clock.episode(*endings)  # type: ignore[arg-type]
            detail = f"after a collision in context 0 and a success in 1, it accessed {again}"
            self._expect_of_courteous(rule, again[:2] == [None, won[1]], detail)

    async def _repeat(self) -> None:
        """A wake that is played twice may get the same answer, and still spoil what comes later."""
        self._clock.repeats = True
        await self._result("wake-repeat")
        await self._seen("wake-repeat")
        self._clock.repeats = False

    async def _gap(self) -> None:
        """First the game goes on without the agent, and then the clock restarts."""
        clock = self._clock
        await clock.episode(free=ALL)
        for missed_slots in (2 * _CONTEXTS, 1):
            await clock.open()
            clock.close()
            clock.go_on_alone(missed_slots)
            clock.forget_promises()
            syncs, slot = clock.syncs, len(clock.signals)
            clock.earliest = slot + 1 if missed_slots == 1 else slot - 1
            await clock.open()
            if clock.syncs == syncs:
                raise Stuck(
                    f"it needed the signal of slot {slot - missed_slots}, had a wake since slot "
                    f"{clock.earliest}, and answered without a sync"
                )
            clock.close()
            await clock.episode()

    async def _lost(self) -> None:
        clock = self._clock
        clock.go_on_alone(2 * _CONTEXTS)
        clock.forget_promises()
        clock.next_signal()
        clock.heartbeat()
        try:
            await clock.await_answer()
        except Stuck as stuck:
            raise Stuck(
                f"after a heartbeat two episodes ahead of it, {stuck}", stuck.rule
            ) from None
        clock.close()
        await clock.episode(free=ALL)

    async def _contexts(self) -> None:
        clock = self._clock
        for agents in (10, 4, _CONTEXTS * len(ALL)):
            clock.agents = agents
            clock.forget_promises()
            await clock.episode("success", free=ALL)

    async def _parts(self) -> None:
        if not (self.join and self.join.parts):
            raise Untestable("its join does not offer parts")
        self._clock.in_parts = {Wake}
        await self._clock.episode(free=ALL)
        await self._clock.episode()
        self._clock.in_parts = set()
