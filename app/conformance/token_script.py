"""The rules for an agent that pays with blind tokens, and a scripted clock with a real mint."""

import time
from typing import Any

from ca3nony.conformance.agent_clock import ALL, RULES, SEAT, places_of_an_agent
from ca3nony.conformance.examiner import Silence, Stuck
from ca3nony.conformance.script import MemberScript, Steps, Untestable
from ca3nony.conformance.scripted_clock import ScriptedClock
from ca3nony.protocol import messages as m
from ca3nony.protocol.messages.game import Outcome
from ca3nony.protocol.privacy import tokens
from ca3nony.protocol.rules import calendar

# In a shorter slot, latency and the agent's cryptography would pass for the delay of an access.
_SLOT_S = 0.8
_CONTEXTS = 5
# An access must wait for at least a tenth of the slot. Timers are allowed to be somewhat early.
_LEAST_DELAY_S = 0.08 * _SLOT_S
# With no back-off, a courteous agent accesses whenever it has a token.
_RULES = RULES.model_copy(update={"quota": "token", "private_draws": True, "backoff": 0})


def _key(episode: int, *, false: bool = False) -> tokens.MintKey:
    return tokens.MintKey(bytes([false]) * 32, episode)


class MintingClock(ScriptedClock):
    role = "agent"

    def __init__(self, prefix: str, timeout_s: float) -> None:
        super().__init__(prefix, timeout_s, _RULES, _CONTEXTS * len(ALL))
        self.requests: dict[int, str] = {}  # The agent's blinded input, by episode.
        self.falsely_keyed: int | None = None  # An episode whose token fails its proof.
        self.spends: list[m.Spend] = []  # All that have come, with their repeats.
        self._sent_at: dict[int, float] = {}  # By slot.
        self._refunds: dict[str, str] = {}

    def opening(self) -> m.Signal:
        self._sent_at.setdefault(self.signals[-1].slot, time.time())
        return self.signals[-1]

    async def open(self, wait_s: float) -> m.Spend | None:
        """Begin the next slot, and wait for so long for an access in it."""
        slot = self.next_signal().slot
        self.send(self.opening())
        try:
            return await self.expect(m.Spend, "an access", lambda it: it.slot == slot, wait_s)
        except Silence:
            return None

    async def close(self, spend: m.Spend | None = None, *, wins: bool = False) -> None:
        """End the slot. An episode does not end until the agent has the next one's token."""
        signal = self.signals[-1]
        outcomes = [Outcome(resource=resource, state="free") for resource in ALL]
        if spend:
            shown = (spend.token,) if wins else tuple(sorted({spend.token, "f" * 32}))
            state: Any = "success" if wins else "collision"
            outcomes[spend.resource] = Outcome(resource=spend.resource, state=state, tokens=shown)
            if not wins:
                self.refund(spend)
        self._outcomes = tuple(outcomes)
        if calendar.ends_episode(signal):
            await self.issue(signal.episode + 1)

    def refund(self, spend: m.Spend) -> None:
        self._refunds[spend.token] = _key(self.signals[spend.slot].episode).issue(spend.request)

    async def issue(self, episode: int) -> None:
        if episode not in self.requests:
            what = f"a withdrawal for episode {episode}"
            try:
                self._reply(await self.expect(m.Withdrawal, what, lambda it: it.episode == episode))
            except Silence as silence:
                raise Stuck(str(silence), "token-withdraw") from None
        await self.probe()

    async def finish_episode(self) -> None:
        while not calendar.ends_episode(self.signals[-1]):
            await self.close(await self.open(0.01))

    def _places(self, for_another: bool) -> dict[str, Any]:
        return places_of_an_agent(for_another) | {"slot_seconds": _SLOT_S}

    def _complete(self, signal: m.Signal) -> None:
        signal.keys = _key(signal.episode).public, _key(signal.episode + 1).public
        signal.refunds, self._refunds = self._refunds, {}

    def _validate(self, message: m.Message) -> None:
        super()._validate(message)
        if isinstance(message, m.Access | m.Pass | m.Answers | m.Memory):
            raise Stuck(f"it sent {message.topic}, which has its name", "token-nameless")
        if isinstance(message, m.Withdrawal):
            request = dict(message.requests).get(SEAT)
            if request is None or not tokens.is_request(request):
                raise Stuck(f"requests has no blinded input for seat {SEAT}", "token-withdraw")
            if self.requests.setdefault(message.episode, request) != request:
                detail = f"it asked for episode {message.episode} with two different requests"
                raise Stuck(detail, "token-withdraw")
        elif isinstance(message, m.Spend):
            self._validate_spend(message)
            self.spends.append(message)

    def _validate_spend(self, spend: m.Spend) -> None:
        if spend.slot not in self._sent_at or spend.resource not in ALL:
            raise Stuck(
                f"it accessed resource {spend.resource} in slot {spend.slot}", "token-spend"
            )
        episode = self.signals[spend.slot].episode
        if episode == self.falsely_keyed:
            raise Stuck("it spent a token whose answer had failed its proof", "token-proof")
        output = _key(episode).output_of(spend.token)
        if spend.mac != tokens.mac(output, spend.slot, spend.resource, spend.request):
            raise Stuck(f"in slot {spend.slot}, its token or its mac is not valid", "token-spend")
        if any(other.token == spend.token and other != spend for other in self.spends):
            raise Stuck(f"in slot {spend.slot}, it showed a token a second time", "token-once")
        if (delay_s := self.heard_at - self._sent_at[spend.slot]) < _LEAST_DELAY_S:
            detail = f"its access came {delay_s / _SLOT_S:.2f} of a slot after the signal"
            raise Stuck(detail, "token-delay")

    def _reply(self, message: m.Message) -> None:
        super()._reply(message)
        if isinstance(message, m.Withdrawal):
            key = _key(message.episode, false=message.episode == self.falsely_keyed)
            issued = ((SEAT, key.issue(self.requests[message.episode])),)
            self.send(m.Issue(**self.to, episode=message.episode, tokens=issued))


class TokenScript(MemberScript[MintingClock]):
    OFFER, GAME = "tokens", "with tokens"
    FIRST_RULE = "token-withdraw"
    RULES = {
        "token-withdraw": "asks for a token for each episode, and repeats the same request",
        "token-spend": "accesses by a valid token, with the right `mac`",
        "token-refund": "accesses with its refund after a collision",
        "token-lost": "sends the very same access again if no signal shows it",
        "token-proof": "spends no token whose answer fails its proof",
        "token-once": "never shows one token in two different accesses",
        "token-delay": "holds each access back for a part of the slot",
        "token-nameless": "sends no access, pass or memory by name",
    }
    COURTEOUS_RULES = ("token-refund",)

    def _make_clock(self, prefix: str, timeout_s: float) -> MintingClock:
        return MintingClock(prefix, timeout_s)

    def _steps(self) -> Steps:
        return {
            "token-spend": self._spend,
            "token-refund": self._refund,
            "token-lost": self._lost,
            "token-proof": self._proof,
        }

    async def _first_slot(self) -> None:
        clock = self._clock
        clock.welcome("somebody-else", for_another=True)
        clock.welcome(clock.instance)
        await clock.expect(m.Withdrawal, "a withdrawal for episode 0")
        del clock.requests[0]
        await clock.issue(0)
        self._judge("welcome", True)

    async def _finish_slot(self) -> None:
        await self._clock.close()
        await self._clock.finish_episode()

    async def _access(self) -> m.Spend:
        """Begin a new episode, and play until the agent accesses in time for three more slots."""
        clock = self._clock
        is_courteous = not self._results.is_skipped("token-refund")
        for _ in range(1 if is_courteous else 8 * _CONTEXTS):
            spend = await clock.open(clock.timeout_s if is_courteous else _SLOT_S)
            if spend and clock.signals[-1].context < _CONTEXTS - 3:
                return spend
            await clock.close(spend)
        if is_courteous:
            raise Stuck("it had a token and a claim, and did not access", "token-spend")
        await clock.finish_episode()
        raise Untestable("it did not access early in any of 8 episodes")

    async def _spend(self) -> None:
        await self._clock.close(await self._access(), wins=True)
        await self._clock.close(await self._clock.open(_SLOT_S))
        await self._clock.finish_episode()

    async def _refund(self) -> None:
        clock = self._clock
        if self._results.is_skipped("token-refund"):
            return
        await clock.close(await self._access())
        if (again := await clock.open(clock.timeout_s)) is None:
            raise Stuck("it had a refund and a claim, and did not access")
        await clock.close(again, wins=True)
        await clock.finish_episode()

    async def _lost(self) -> None:
        clock = self._clock
        lost = await self._access()
        for _ in range(2):
            await clock.close()
            clock.next_signal()
            clock.send(clock.opening())
        await clock.expect(m.Spend, f"its lost access of slot {lost.slot}", lambda it: it == lost)
        clock.refund(lost)
        clock.falsely_keyed = max(clock.requests) + 1
        await clock.close()
        await clock.finish_episode()

    async def _proof(self) -> None:
        clock = self._clock
        clock.falsely_keyed = clock.falsely_keyed or max(clock.requests) + 1
        while clock.signals[-1].episode < clock.falsely_keyed:
            is_false = clock.signals[-1].episode + 1 == clock.falsely_keyed
            await clock.close(await clock.open(_SLOT_S if is_false else 0.01))
        await clock.finish_episode()
