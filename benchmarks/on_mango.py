"""The courteous game in lock-step on mango-agents, with a process and a container per agent.

It is given the easier task: one hub decides every resource, and there is no cash and no journal.
Without the distributed clock, every agent answers every signal. With it, only accesses are sent,
and the clock is the barrier.
"""

import asyncio
import random
import socket
import time
from multiprocessing.synchronize import Barrier
from typing import Any

import mango
import uvloop
from echoes import HUB
from mango.util.clock import ExternalClock
from mango.util.distributed_clock import DistributedClockAgent, DistributedClockManager

from ca3nony.studies.paper.theory import BEST_BACKOFF


class _Courteous(mango.Agent):
    def __init__(
        self, hub: mango.AgentAddress, resources: int, contexts: int, clocked: bool
    ) -> None:
        super().__init__()
        self.hub, self.resources, self.clocked = hub, resources, clocked
        self.claims: list[int | None] = [random.randrange(resources) for _ in range(contexts)]
        self.served, self.last = False, None
        self.ended = asyncio.Event()

    def handle_message(self, content: Any, meta: dict[str, Any]) -> None:
        if content == "end":
            self.ended.set()
            return
        context, occupants = content
        if self.last is not None:
            self._learn(self.last, occupants)
        self.served &= context > 0
        self.last = None if self.served else context
        access = None if self.served else self.claims[context]
        if access is not None or not self.clocked:
            self.schedule_instant_message([access], self.hub)

    def _learn(self, context: int, occupants: list[int]) -> None:
        if (claim := self.claims[context]) is None:
            if not occupants[resource := random.randrange(self.resources)]:
                self.claims[context] = resource
        elif occupants[claim] == 1:
            self.served = True
        elif random.random() < BEST_BACKOFF:
            self.claims[context] = None


class _Hub(mango.Agent):
    def __init__(self, agents: int) -> None:
        super().__init__()
        self.agents = agents
        self.accesses: list[int | None] = []
        self.all_in = asyncio.Event()

    def handle_message(self, content: Any, meta: dict[str, Any]) -> None:
        self.accesses += content
        if len(self.accesses) == self.agents:
            self.all_in.set()


def with_mango(
    port: int,
    topic: str,
    number: int,
    agents: int,
    resources: int,
    slots: int,
    ready: Barrier,
    *,
    clocked: bool,
) -> float:
    contexts, signal = agents // resources, mango.addr(f"{topic}/signal", None)

    async def main() -> float:
        inbox, clock = f"{topic}/{number}", ExternalClock(1) if clocked else None
        container = mango.create_mqtt_container(
            ("127.0.0.1", port), inbox, clock=clock, inbox_topic=inbox
        )
        if number == HUB:
            agent = container.register(_Hub(agents), "game")
        else:
            hub = mango.addr(f"{topic}/{HUB}", "game")
            agent = container.register(_Courteous(hub, resources, contexts, clocked), "game")
        if clocked and number != HUB:
            container.register(DistributedClockAgent(), "clock")
        await container.start()
        container.mqtt_client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if number != HUB:
            await container.subscribe_for_agent(aid="game", topic=signal.protocol_addr, qos=0)
        await asyncio.to_thread(ready.wait)
        if number != HUB:
            await agent.ended.wait()
            return 0
        clocks = [mango.addr(f"{topic}/{other}", "clock") for other in range(agents)]
        manager = container.register(DistributedClockManager(clocks), "clock") if clocked else None
        began, occupants, lone = time.perf_counter(), [], []
        for slot in range(slots):
            agent.accesses, agent.all_in = [], asyncio.Event()
            await agent.send_message([slot % contexts, occupants], signal)
            if manager:
                clock.set_time(slot + 2)
                await manager.distribute_time()
            else:
                await agent.all_in.wait()
            occupants = [agent.accesses.count(resource) for resource in range(resources)]
            lone.append(occupants.count(1))
        rate = slots / (time.perf_counter() - began)
        assert sum(lone[-contexts:]) > 0.8 * agents, "the game on mango did not learn"
        await agent.send_message("end", signal)
        return rate

    random.seed(number)
    return uvloop.new_event_loop().run_until_complete(main())
