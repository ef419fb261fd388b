"""A van: it charges whenever it holds a lease on a post."""

import asyncio
import os

import ca3nony


async def main() -> None:
    broker, run, name = (os.environ[f"CA3NONY_{key}"] for key in ("BROKER", "RUN", "NAME"))
    async with ca3nony.connect_agent(broker, run=run, name=name) as van:
        async for lease in van.leases():
            print(
                f"slot {lease.slot}: {name} charges at {lease.resource_name}\n", end="", flush=True
            )
            await lease.ended()


with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
    runner.run(main())
