"""The rules for an agent in a game of rounds, and a scripted clock that offers it resources."""

import time
from typing import Any

from ca3nony.conformance.agent_clock import ALL, RULES, SEAT, places_of_an_agent
from ca3nony.conformance.examiner import NAME, Stuck, require
from ca3nony.conformance.script import MemberScript, Steps, Untestable
from ca3nony.conformance.scripted_clock import Answer, ScriptedClock
from ca3nony.protocol import messages as m
from ca3nony.protocol.messages.game import Outcome
from ca3nony.protocol.messages.rounds import WHOLE, Round, Status, Term, Terms

_HOLD_S = 60.0
_RULES = RULES.model_copy(update={"quota": "cash", "hold": _HOLD_S})
_RESOURCE = 1  # The only one that is ever on offer.
_MOST_SLOTS_TO_AN_ACCESS = 30


class RoundClock(ScriptedClock):
    role = "agent"

    def __init__(self, prefix: str, timeout_s: float) -> None:
        super().__init__(prefix, timeout_s, _RULES, agents=3)
        self.features += ("uses",)
        self.round = 0
        self.is_holder = False  # Whether the next signal gives the agent the resource.
        self.status: Status | None = None  # The agent's latest.
        self.lease: Term | None = None
        self._free = tuple(Outcome(resource=resource, state="free") for resource in ALL)

    async def offer(self) -> Answer:
        """Play one slot at no fee."""
        self.next_signal()
        self.send(self.opening())
        return await self.await_answer()

    def give_resource(self) -> None:
        """The agent's last access has won, so it holds the resource for this round."""
        won = Outcome(resource=_RESOURCE, state="success", seats=(SEAT,))
        self.is_holder, self._outcomes = True, (self._free[0], won)
        self.next_signal()
        self.send(self.opening())

    def next_round(self) -> None:
        self.round, self.is_holder, self.lease = self.round + 1, False, None

    def grant(self, seconds: float) -> Term:
        self.lease = Term(
            resource=_RESOURCE,
            holder=NAME,
            round=self.round,
            fence=self.round + 1,
            seconds=seconds,
            not_after=time.time() + seconds,
        )
        self.send_terms()
        return self.lease

    def send_terms(self) -> None:
        assert self.status is not None
        now, lease = time.time(), self.lease
        leases = (
            (lease.model_copy(update={"seconds": max(0, lease.not_after - now)}),) if lease else ()
        )
        self.send(Terms(**self.to, number=self.status.number, at=now, leases=leases))

    def _places(self, for_another: bool) -> dict[str, Any]:
        return places_of_an_agent(for_another)

    def _complete(self, signal: m.Signal) -> None:
        last = self.signals[-1] if self.signals else None
        context = last.context + 1 if last and last.episode == self.round else 0
        signal.episode, signal.context, signal.contexts = self.round, context, context + 1
        signal.round = Round(
            ends_at=time.time() + _HOLD_S,
            left=WHOLE,
            holders=(0, SEAT if self.is_holder else None),
            cash=dict.fromkeys(range(signal.agents), 20 * WHOLE),
            wanting=(0, SEAT),
            negotiation=self.round + 1,
            offered=() if self.is_holder else (_RESOURCE,),
        )
        self._outcomes = self._free

    def _validate(self, message: m.Message) -> None:
        super()._validate(message)
        if isinstance(message, Answer):
            require(message, "seat", SEAT, "welcome")
        if isinstance(message, m.Access):
            state = self.signals[min(message.slot, len(self.signals) - 1)].round
            if state is None or message.resource not in state.offered:
                detail = f"in slot {message.slot}, it accessed resource {message.resource}"
                raise Stuck(f"{detail}, which was not on offer", "round-offered")
        elif isinstance(message, Status):
            before, self.status = self.status, message
            if before and before != message and message.number <= before.number:
                detail = f"its status {message.number} came after its status {before.number}"
                raise Stuck(detail, "round-claim")

    def _reply(self, message: m.Message) -> None:
        super()._reply(message)
        if isinstance(message, Status):
            self.send_terms()


class RoundScript(MemberScript[RoundClock]):
    OFFER, GAME = "rounds", "in rounds"
    FIRST_RULE = "round-answer"
    RULES = {
        "round-answer": "answers when a resource is on offer to it",
        "round-repeat": "gives the same answer to a repeated signal of a round",
        "round-gap": "fetches the last signal when a heartbeat is ahead of it",
        "round-claim": "claims what it holds, in a numbered status that it repeats",
        "round-done": "ends a lease within its seconds, and then says that it is done",
        "round-revoked": "ends a lease that is revoked",
        "round-offered": "accesses only what is on offer",
    }

    def _make_clock(self, prefix: str, timeout_s: float) -> RoundClock:
        return RoundClock(prefix, timeout_s)

    def _steps(self) -> Steps:
        return {
            "round-repeat": self._repeat,
            "round-gap": self._gap,
            "round-claim": self._claim,
            "round-done": self._done,
            "round-revoked": self._revoked,
        }

    async def _finish_slot(self) -> None:
        await self._clock.await_answer()
        self._judge("welcome", True)

    async def _repeat(self) -> None:
        clock = self._clock
        first = await clock.offer()
        await clock.probe()
        clock.send(clock.signals[0])
        clock.send(clock.opening())
        if (again := await clock.await_answer()).topic != first.topic:
            raise Stuck(f"it answered {first.topic}, and then {again.topic}")

    async def _gap(self) -> None:
        clock = self._clock
        clock.next_signal()
        clock.next_signal()
        clock.heartbeat()
        await clock.await_answer()

    async def _win(self) -> None:
        """Offer the resource until the agent accesses it, and wait for its claim."""
        clock = self._clock
        if not (self.join and self.join.leases):
            raise Untestable("its join does not offer leases")
        for _ in range(_MOST_SLOTS_TO_AN_ACCESS):
            if isinstance(await clock.offer(), m.Access):
                clock.give_resource()
                await self._expect_claim("a status that claims its resource")
                return
            await clock.listen(0.02)  # Its program may be about to want a resource.
        raise Untestable("it accessed nothing, though the fee was 0")

    async def _expect_claim(self, what: str) -> None:
        due = self._clock.round, _RESOURCE
        await self._clock.expect(Status, what, lambda status: status.claims == due)

    async def _expect_done(self, lease: Term, timeout_s: float) -> None:
        clock = self._clock
        what = f"a status whose `done` is the fence {lease.fence}"
        await clock.expect(Status, what, lambda status: status.done >= lease.fence, timeout_s)
        clock.next_round()
        clock.send_terms()
        await clock.probe()
        clock.require_sound_uses()

    async def _claim(self) -> None:
        await self._win()
        await self._expect_claim("its claim, a second time")

    async def _done(self) -> None:
        if self._results.is_skipped("round-claim"):
            await self._win()
        await self._expect_done(self._clock.grant(1.0), 1.0 + self._clock.timeout_s)

    async def _revoked(self) -> None:
        clock = self._clock
        await self._win()
        lease = clock.grant(_HOLD_S)
        lease.revoked = True
        clock.send_terms()
        await self._expect_done(lease, clock.timeout_s)
