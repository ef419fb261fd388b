"""Starts the broker and the candidate for a script, and ends them."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack
from functools import partial
from typing import Any

import psutil

from ca3nony.broker import embedded, sockets
from ca3nony.broker.endpoint import Endpoint
from ca3nony.broker.link import LinkError, connect
from ca3nony.conformance import agent_script, authority_script
from ca3nony.conformance.agent_clock import AgentClock
from ca3nony.conformance.examiner import NAME, Examiner
from ca3nony.conformance.script import Result, Script
from ca3nony.processes import user_command
from ca3nony.protocol import wire
from ca3nony.protocol.errors import BrokerError
from ca3nony.protocol.messages.fields import MemberKind
from ca3nony.protocol.role import new_id

_MEMBER_TOPICS = ("join", "access", "pass", "outcome", "sync", "memory", "leave")


async def examine(
    command: Sequence[str],
    endpoint: Endpoint | None,
    timeout_s: float,
    role: MemberKind,
    courteous: bool,
) -> list[Result]:
    """Test the candidate that `command` starts, and return a result for each rule.

    With no `endpoint`, the embedded broker is used. With `courteous`, an agent is also held to the
    courteous strategy's rules.
    """
    # The candidate is started once for each of the clocks.
    clocks: list[Callable[[str, float], Examiner]] = [AgentClock]
    script: type[Script[Any]] = agent_script.AgentScript
    rules = agent_script.PROTOCOL | (agent_script.COURTESY if courteous else {})
    if role == "authority":
        clocks = [partial(authority_script.AuthorityClock, rules=g) for g in authority_script.GAMES]
        script = authority_script.AuthorityScript
        rules = authority_script.RULES
    results = {rule: Result(rule, says) for rule, says in rules.items()}
    for make_clock in clocks:
        run_name = f"conform-{new_id()[:6]}"
        clock = make_clock(wire.prefix(run_name), timeout_s)
        async with AsyncExitStack() as stack:
            broker = await _connect(stack, clock, endpoint)
            process = user_command.start(command, broker, {"run": run_name, "name": NAME})
            stack.callback(user_command.end, psutil.Process(process.pid))
            if not await script(clock, results, asyncio.to_thread(process.wait)).play():
                break
    return list(results.values())


async def _connect(stack: AsyncExitStack, clock: Examiner, endpoint: Endpoint | None) -> Endpoint:
    """Connect the scripted clock, to a new embedded broker if need be, and return the endpoint."""
    if endpoint is None:
        listener = sockets.listen()  # The server closes it.
        stack.callback(asyncio.create_task(embedded.serve(listener, clock.give_up)).cancel)
        endpoint = Endpoint.of({"broker": sockets.url_of(listener)})
    try:
        clock.link = await stack.enter_async_context(connect(endpoint, clock.deliver))
        await clock.link.subscribe(f"{clock.prefix}{kind}/#" for kind in _MEMBER_TOPICS)
    except LinkError as error:
        raise BrokerError(f"cannot use the broker at {endpoint.address}: {error}") from None
    return endpoint
