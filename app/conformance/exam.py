"""Starts the broker and the agent for the script, and ends them."""

import asyncio
import os
import subprocess
import sys
from collections.abc import Sequence
from contextlib import AsyncExitStack, suppress

import psutil

from ca3nony.broker import embedded, sockets
from ca3nony.broker.endpoint import Endpoint
from ca3nony.broker.link import LinkError, connect
from ca3nony.conformance.examiner import NAME, Examiner
from ca3nony.conformance.script import Result, Script
from ca3nony.protocol import wire
from ca3nony.protocol.errors import Ca3nonyError, InputError
from ca3nony.protocol.role import new_token

_FROM_AGENTS = ("join/#", "access/#", "pass/#", "sync/#", "memory/#", "leave/#")


async def examine(
    command: Sequence[str], endpoint: Endpoint | None, timeout_s: float, courteous: bool
) -> list[Result]:
    run_name = f"conform-{new_token()[:6]}"
    examiner = Examiner(wire.prefix(run_name), timeout_s)
    async with AsyncExitStack() as stack:
        if endpoint is None:
            listener = stack.enter_context(sockets.listen())
            stack.callback(asyncio.create_task(embedded.serve(listener, examiner.give_up)).cancel)
            endpoint = Endpoint.of({"broker": sockets.url_of(listener)})
        try:
            examiner.link = await stack.enter_async_context(connect(endpoint, examiner.deliver))
            await examiner.link.subscribe(examiner.prefix + topic for topic in _FROM_AGENTS)
        except LinkError as error:
            raise Ca3nonyError(f"cannot use the broker at {endpoint.address}: {error}") from None
        process = _start(command, {"broker": str(endpoint.address), "run": run_name, "name": NAME})
        stack.callback(_end, process)
        script = Script(examiner, asyncio.to_thread(process.wait), courteous)
        await script.play()
        return list(script.results.values())


def _start(command: Sequence[str], values: dict[str, str]) -> subprocess.Popen[bytes]:
    words = list(command)
    for key, value in values.items():
        words = [word.replace(f"{{{key}}}", value) for word in words]
    variables = {f"CA3NONY_{key.upper()}": value for key, value in values.items()}
    try:
        # Not asyncio's own, which the loop that MQTT needs on Windows cannot start.
        return subprocess.Popen(
            words, env=os.environ | variables, stdin=subprocess.DEVNULL, stdout=sys.stderr
        )
    except OSError as error:
        raise InputError(f"cannot start {words[0]}: {error.strerror}") from None


def _end(process: subprocess.Popen[bytes]) -> None:
    """The command may be a wrapper, so its children go too."""
    if process.poll() is None:
        with suppress(psutil.Error):
            parent = psutil.Process(process.pid)
            for member in (*parent.children(recursive=True), parent):
                with suppress(psutil.Error):
                    member.kill()
    process.wait()
