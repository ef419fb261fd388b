"""An agent that does a little work on each resource that it wins. Test it, with:

ca3nony hunt --like courteous -- python examples/leaseholder.py
"""

import asyncio
import os
from contextlib import suppress

import ca3nony

WORK_S = 0.02


async def main(broker: str, run: str, name: str) -> None:
    async with ca3nony.connect_agent(broker, run=run, name=name) as agent:
        async for lease in agent.leases():
            with suppress(TimeoutError):
                await asyncio.wait_for(lease.ended(), WORK_S)


with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
    runner.run(main(*(os.environ[f"CA3NONY_{key}"] for key in ("BROKER", "RUN", "NAME"))))
