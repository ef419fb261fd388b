"""Sets a trial up: its run folder, its broker connection, and the user's processes."""

import asyncio
import shutil
from collections.abc import Mapping, Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from ca3nony.agents.loading import Recipe
from ca3nony.broker.endpoint import Endpoint
from ca3nony.broker.link import Link
from ca3nony.broker.relay import Relay
from ca3nony.conformance.connection import MEMBER_TOPICS, connected
from ca3nony.hunting.case import Case, Failure
from ca3nony.hunting.faults import CLOCK, Chooser
from ca3nony.hunting.link import MemberLink
from ca3nony.hunting.process import UserProcess
from ca3nony.hunting.trial import Played, Trial
from ca3nony.hunting.watchdog import Watchdog
from ca3nony.protocol import wire
from ca3nony.protocol.errors import BrokerError, InputError
from ca3nony.protocol.messages import Message
from ca3nony.protocol.role import new_id
from ca3nony.results.checking.checker import check
from ca3nony.results.checking.verdict import RULES, Verdict
from ca3nony.results.folder import RunFolder
from ca3nony.results.listening import recording
from ca3nony.results.stored import open_run


@dataclass
class Arena:
    """What all the trials of a hunt share."""

    command: Sequence[str]
    endpoint: Endpoint | None
    """With none, each trial has an embedded broker."""
    recipes: Mapping[str, Recipe]
    timeout_s: float
    scratch: Path
    uses: int = 0
    """How many uses of a resource the trials have checked."""

    async def play(self, case: Case, choose: Chooser) -> Played:
        """The trial's run folder is `scratch`, until the next trial begins."""
        shutil.rmtree(self.scratch, ignore_errors=True)
        async with AsyncExitStack() as stack:
            journal = stack.enter_context(RunFolder(self.scratch).journal(case.scenario))
            wire_file = stack.enter_context(recording.open_to_append(self.scratch / recording.FILE))
            trial = Trial(case, choose, self.recipes, journal, wire_file.write)
            await self._start_processes(stack, trial, case)
            stack.callback(trial.network.close)
            trial.start()
            await Watchdog(trial, case, self.timeout_s).watch()
        with open_run(self.scratch, to_check=True) as run:
            verdict = check(run)
        self.uses += verdict.uses
        played = trial.played
        failures = [*trial.judge.failures, *_violations(verdict)]
        played.failure = min(failures, key=_precedence, default=None)
        if played.failure and (link := trial.links.get(played.failure.member)):
            played.output = link.process.output
        return played

    async def _start_processes(self, stack: AsyncExitStack, trial: Trial, case: Case) -> None:
        hunt = f"hunt-{new_id()[:6]}"
        names = {f"{hunt}-{place}": f"{case.role}-{place}" for place in case.places}  # By run name.

        def deliver(topic: str, payload: bytes) -> None:
            run_name, _, below = topic.removeprefix(wire.ROOT).partition("/")
            trial.network.after(0, trial.receive, names[run_name], below, payload)

        def give_up(cause: str) -> None:
            trial.network.error = InputError(f"{cause}; pass --broker")

        filters = [f"{wire.prefix(run)}{kind}/#" for run in names for kind in MEMBER_TOPICS]
        broker, link = await stack.enter_async_context(
            connected(self.endpoint, filters, deliver, give_up)
        )
        stack.callback(asyncio.create_task(_fail_if_lost(link, trial)).cancel)
        for place, (run_name, name) in zip(case.places, names.items(), strict=True):
            relay = None if broker.address.scheme.startswith("ws") else Relay(broker)
            endpoint = await stack.enter_async_context(relay.serving()) if relay else broker
            values = {"run": run_name, "name": name}
            if case.role == "authority":
                values["resource"] = case.scenario.rules.name_of(place)
            output = self.scratch / f"{name}.log"
            process = UserProcess(self.command, endpoint, relay, values, output)
            stack.callback(process.kill)
            publish = partial(_publish, link, wire.prefix(run_name))
            trial.links[name] = MemberLink(
                name, process, trial, publish, replays_alike=case.like is not None
            )


def _publish(link: Link, prefix: str, message: Message) -> None:
    link.publish((prefix + message.topic, wire.encode(message)))


async def _fail_if_lost(link: Link, trial: Trial) -> None:
    """Without this, a broker that goes down would look like a member that has fallen silent."""
    try:
        await link.lost()
    except Exception:
        trial.network.error = BrokerError("the connection to the broker was lost during a game")


def _violations(verdict: Verdict) -> list[Failure]:
    """The trial has judged the rejected messages already, and knows which are excused."""
    return [
        Failure(
            rule=violation.rule,
            slot=violation.slot,
            member=violation.member or CLOCK,
            detail=violation.detail,
            sent=violation.messages[0] if violation.messages else "nothing",
            due=f"that {RULES[violation.rule]}",
        )
        for violation in verdict.violations
        if violation.rule != "rejected"
    ]


def _precedence(failure: Failure) -> tuple[int, str]:
    """Members play side by side, so the order in which they fail within a slot is chance."""
    return failure.slot, failure.member
