"""A charging post: it tells the vans when its sensor sees a car that is not one of them."""

import asyncio
import os

import ca3nony


def sensor_sees_a_car(post: str, slot: int) -> bool:
    """A pretend sensor."""
    return post == "north" and 20 <= slot < 40


async def main() -> None:
    broker, run, name, resource = (
        os.environ[f"CA3NONY_{key}"] for key in ("BROKER", "RUN", "NAME", "RESOURCE")
    )
    async with ca3nony.connect_authority(broker, run=run, name=name, resource=resource) as post:
        async for outcome in post.outcomes():
            if sensor_sees_a_car(resource, outcome.slot):
                await post.block()
            else:
                await post.unblock()


with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
    runner.run(main())
