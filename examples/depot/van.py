"""A vehicle: it says what it needs and by when, and charges whenever it holds a lease."""

import asyncio
import json
import sys
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from fleet import FLEET

import ca3nony


async def main(broker: str, name: str, hour_s: float) -> None:
    vehicle, charged = FLEET[name], dict.fromkeys(FLEET[name].plugs, 0.0)
    async with ca3nony.connect_agent(broker, name=name, eligible=vehicle.plugs, wait=0) as van:
        day_begins = float(await asyncio.to_thread(input))  # The depot says so, as a Unix time.
        await asyncio.sleep(day_begins + vehicle.arrives * hour_s - time.time())
        departure = datetime.fromtimestamp(day_begins + vehicle.leaves * hour_s, UTC)
        await van.want(timedelta(seconds=vehicle.needs * hour_s), by=departure)
        with suppress(TimeoutError):
            async with asyncio.timeout(departure.timestamp() - time.time()):
                async for lease in van.leases():
                    plugged_in = time.monotonic()
                    try:
                        await lease.ended()  # A real one would hand `lease.terms()` to a charger.
                    finally:
                        seconds = min(time.monotonic(), lease.ends_at) - plugged_in
                        plug = lease.resource_name
                        charged[plug] = charged.get(plug, 0) + seconds / hour_s
    print(json.dumps(charged))


with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
    runner.run(main(sys.argv[1], sys.argv[2], float(sys.argv[3])))
