"""The rules for an agent that takes leases. Most can be tested only if it tells of its use."""

import time

from ca3nony.conformance.agent_clock import ALL, AgentClock
from ca3nony.conformance.agent_script import AgentScriptBase
from ca3nony.conformance.examiner import Stuck
from ca3nony.conformance.script import Steps, Untestable
from ca3nony.conformance.scripted_clock import Answer
from ca3nony.conformance.wake_script import WakingClock
from ca3nony.protocol import messages as m
from ca3nony.protocol.rules import calendar

_MOST_SLOTS_TO_A_CLAIM = 40
_LEASE_S = 1.0
_NO_USE = "it sent no use message during a lease, so its use of a resource cannot be seen"


class LeaseScript(AgentScriptBase[AgentClock]):
    OFFER, GAME = "leases", "with leases"
    RULES = {
        "lease-claim": "claims a lease in the slot after a success, and again if no grant comes",
        "lease-hold": "in lock-step, answers only once it has finished with its lease",
        "lease-once": "takes no second lease from a repeated grant, signal or wake",
        "lease-refused": "does not use a grant of 0 seconds",
        "lease-late": "counts a grant's seconds from its first claim",
        "lease-stale": "does not take an earlier slot's grant for this one's",
        "lease-timed": "in timed slots, answers without waiting for its lease to end",
    }

    def _make_clock(self, prefix: str, timeout_s: float) -> AgentClock:
        sleeps = self.join and self.join.wakes
        clock = WakingClock(prefix, timeout_s) if sleeps else AgentClock(prefix, timeout_s)
        clock.features += ("uses",)
        return clock

    def _steps(self) -> Steps:
        return {
            "lease-claim": self._claim,
            "lease-hold": self._hold,
            "lease-once": self._once,
            "lease-refused": self._refused,
            "lease-late": self._late,
            "lease-stale": self._stale,
            "lease-timed": self._timed,
        }

    async def _win(self) -> int:
        """Let the agent win until it claims a lease. Returns that slot, which is left open."""
        clock = self._clock
        if self._results.is_skipped("lease-claim"):
            raise Untestable("it claimed no lease")
        clock.grants_s, has_won = None, False
        for _ in range(_MOST_SLOTS_TO_A_CLAIM):
            slot = clock.next_signal().slot
            if clock.is_due or not isinstance(clock, WakingClock):
                clock.send(clock.opening())
            if clock.is_due:
                what = f"a claim or an answer for slot {slot}"
                reply = await clock.expect(m.InRun, what, lambda it: _is_reply(it, clock))
                if isinstance(reply, m.Claim):
                    if not has_won:
                        raise Stuck(f"it claimed slot {slot}, with no success", "lease-claim")
                    return slot
            has_won = isinstance(clock.answer, m.Access)
            clock.close("success", free=ALL)
        clock.grants_s = 0
        await self._to_the_episodes_end()
        raise Untestable("it claimed no lease")

    async def _conclude(self, *, needs_uses: bool = True) -> None:
        """Wait for the slot's answer and for every use to end, and hold the uses to the grants."""
        clock = self._clock
        clock.grants_s = clock.grants_s or 0
        if clock.answer is None:
            clock.timeout_s += _LEASE_S
            await clock.await_answer()
            clock.timeout_s -= _LEASE_S
        await self._until_no_use()
        clock.close()
        await self._to_the_episodes_end()
        if needs_uses and not clock.uses.uses:
            raise Untestable(_NO_USE)

    async def _until_no_use(self) -> None:
        clock = self._clock
        for _ in range(2):  # A use may be told of only after the first probe has been answered.
            await clock.probe()
        clock.require_sound_uses()
        if clock.uses.is_in_use:
            what, timeout_s = "the end of its use", clock.timeout_s + _LEASE_S
            await clock.expect(m.Use, what, lambda _: not clock.uses.is_in_use, timeout_s)
            clock.require_sound_uses()

    async def _to_the_episodes_end(self) -> None:
        if not calendar.ends_episode(self._clock.signals[-1]):
            await self._clock.episode(free=ALL)

    async def _claim(self) -> None:
        """The first claim is lost. An agent may give up on a lease, but must then answer."""
        clock = self._clock
        slot = await self._win()
        await clock.expect(m.InRun, "a second claim", lambda it: _is_reply(it, clock))
        clock.grant(slot, _LEASE_S)
        await self._conclude(needs_uses=False)

    async def _hold(self) -> None:
        """A clock repeats its signal or wake during a lease, as it still lacks the answer."""
        clock = self._clock
        for repeats in (0, 0, 2):
            clock.grant(await self._win(), _LEASE_S)
            for _ in range(repeats):
                clock.send(clock.opening())
            await self._conclude()

    async def _once(self) -> None:
        clock = self._clock
        slot = await self._win()
        clock.grants_s = _LEASE_S
        clock.grant(slot, _LEASE_S)
        await clock.await_answer()
        await self._until_no_use()
        clock.grant(slot, _LEASE_S)
        clock.send(clock.opening())
        await clock.probe()
        await self._conclude()

    async def _refused(self) -> None:
        self._clock.grant(await self._win(), 0)
        await self._conclude()

    async def _late(self) -> None:
        """The grant is so long on its way that the lease is over when it arrives."""
        clock = self._clock
        slot, claimed_at = await self._win(), clock.heard_at
        await clock.listen(0.5)
        clock.grant(slot, 0.4, since=claimed_at)
        clock.grants_s = None
        await clock.probe()
        await self._conclude()

    async def _stale(self) -> None:
        clock = self._clock
        slot = await self._win()
        clock.grant(slot - 1, _LEASE_S)
        await clock.probe()
        clock.grant(slot, 0)
        await self._conclude()

    async def _timed(self) -> None:
        clock = self._clock
        slot, clock.timed = await self._win(), True
        granted_at = time.time()
        clock.grant(slot, _LEASE_S)
        await clock.await_answer()
        # A use that is over at once shows nothing, and the answer may just be slow.
        waited = clock.uses.last_ended > granted_at + _LEASE_S / 2 and not clock.uses.is_in_use
        await self._conclude()
        if waited:
            raise Stuck(f"it answered slot {slot} only after it had used its lease to the end")


def _is_reply(message: m.InRun, clock: AgentClock) -> bool:
    return isinstance(message, m.Claim | Answer) and message.slot == len(clock.signals) - 1
