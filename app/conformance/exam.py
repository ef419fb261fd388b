"""Chooses the scripts for a candidate by what its join offers, and plays each in a new process."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import psutil

from ca3nony.broker.endpoint import Endpoint
from ca3nony.conformance import agent_script, authority_script, world_scripts
from ca3nony.conformance.connection import MEMBER_TOPICS, connected
from ca3nony.conformance.examiner import NAME
from ca3nony.conformance.lease_script import LeaseScript
from ca3nony.conformance.peer_script import PeerScript
from ca3nony.conformance.results import Results
from ca3nony.conformance.round_script import RoundScript
from ca3nony.conformance.script import Candidate, Declined, Script
from ca3nony.conformance.token_script import TokenScript
from ca3nony.conformance.wake_script import WakeScript
from ca3nony.processes import user_command
from ca3nony.protocol import wire
from ca3nony.protocol.messages import Join
from ca3nony.protocol.role import new_id

RoleName = Literal["agent", "authority", "peer"]

# A script with no `OFFER` is of the core protocol, and those come first.
SCRIPTS: dict[RoleName, Sequence[type[Script]]] = {
    "agent": (
        agent_script.AgentScript,
        agent_script.PartsScript,
        WakeScript,
        LeaseScript,
        *world_scripts.SCRIPTS,
        TokenScript,
        RoundScript,
    ),
    "authority": authority_script.SCRIPTS,
    "peer": (PeerScript,),
}
# What no script can show, by the field of the join that offers it: a name, a promise and a reason.
_BEYOND_THE_SCRIPTS = {
    "private": ("private", "draws from a secret", "that cannot be seen from outside"),
    "space": ("shares", "uses each of its shares", "hunt --like plays games with shares"),
}
_NOT_COURTEOUS = "it is about the courteous strategy, and --protocol-only was given"


@dataclass
class Exam:
    command: Sequence[str]
    endpoint: Endpoint | None
    """With none, the embedded broker is used."""
    timeout_s: float
    courteous: bool
    """Whether the candidate is also held to the courteous strategy's rules."""
    join: Join | None = None
    """The candidate's, once it has sent one."""

    async def results(self, role: RoleName) -> Results:
        results = Results()
        for script in SCRIPTS[role]:
            results.add(script.rules())
            if not self.courteous:
                results.skip(script.COURTEOUS_RULES, _NOT_COURTEOUS)
        for script in SCRIPTS[role]:
            if not script.OFFER or getattr(self.join, script.OFFER, False):
                if not results.core_has_failed:
                    await self._play_unless_declined(script, results)
            elif self.join:
                results.skip(script.RULES, f"its join does not offer {script.OFFER}")
        for offer, (rule, says, why) in _BEYOND_THE_SCRIPTS.items():
            if role == "agent" and getattr(self.join, offer, False):
                results.add({rule: says})
                results.skip([rule], why)
        results.conclude()
        return results

    async def _play_unless_declined(self, script: type[Script], results: Results) -> None:
        """A member that offers tokens or rounds may play nothing else, or only other games."""
        try:
            await self._play(script, results)
        except Declined:
            has_a_choice = self.join and (self.join.tokens or self.join.rounds)
            if has_a_choice and script.OFFER in ("", "tokens", "rounds"):
                results.skip(script.RULES, f"it left a game {script.GAME} as soon as it had joined")
            elif results.has_played_core or not has_a_choice:
                results.judge("welcome", False, "it left as soon as it had been welcomed")
            else:
                results.skip(script.RULES, "it plays only with tokens or in rounds")
        else:
            results.has_played_core |= not script.OFFER
        results.core_has_failed |= not script.OFFER and not results.none_failed

    async def _play(self, kind: type[Script], results: Results) -> None:
        run_name = f"conform-{new_id()[:6]}"
        script = kind(wire.prefix(run_name), self.timeout_s, results, self.join)
        examiner = script.examiner
        filters = [f"{examiner.prefix}{topic}/#" for topic in MEMBER_TOPICS]
        async with connected(self.endpoint, filters, examiner.deliver, examiner.give_up) as ends:
            broker, examiner.link = ends
            values = {"run": run_name, "name": NAME, **kind.VALUES}
            process = user_command.start(self.command, broker, values)
            handle = psutil.Process(process.pid)
            try:
                exited = asyncio.ensure_future(asyncio.to_thread(process.wait))
                await script.play(Candidate(handle, exited))
            finally:
                self.join = self.join or script.join
                user_command.end(handle)
