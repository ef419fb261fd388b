"""Plays a day at the depot: a broker, a clock, six posts, and a process for each vehicle."""

import asyncio
import json
import subprocess
import sys
import tempfile
import time
from contextlib import AsyncExitStack, ExitStack
from pathlib import Path

from fleet import AC, DC, FLEET, round_robin

import ca3nony

HERE = Path(__file__).parent
HOUR_S = float(sys.argv[1]) if len(sys.argv) > 1 else 2.0  # Give more on a slow machine.


def start(stack: ExitStack, *words: object) -> subprocess.Popen[str]:
    """Start a Python process, which is ended with the `stack` at the latest."""
    command = [sys.executable, *map(str, words)]
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    stack.enter_context(process)
    stack.callback(process.terminate)
    return process


async def watch(post: ca3nony.ConnectedAuthority, day_begins: float) -> None:
    """A post prints each new holder. A real one would also read a sensor, and `block`."""
    fence = 0
    async for lease in post.leases():
        if lease.fence != fence:
            hours, minutes = divmod(round(60 * (8 + (time.time() - day_begins) / HOUR_S)), 60)
            print(f"{hours:02}:{minutes:02}  {lease.resource_name}  {lease.holder}", flush=True)
        fence = lease.fence


async def play(broker: str, vans: dict[str, subprocess.Popen[str]]) -> None:
    async with AsyncExitStack() as stack:
        connections = (ca3nony.connect_authority(broker, resource=it, wait=0) for it in AC + DC)
        posts = [await stack.enter_async_context(connection) for connection in connections]
        # The game begins once all the vehicles have joined. Nobody wants anything yet, so its first
        # outcome comes as the next round is negotiated, a quarter of a round ahead.
        await anext(posts[0].outcomes())
        day_begins = time.time() + HOUR_S / 4
        for van in vans.values():
            print(day_begins, file=van.stdin, flush=True)
        await asyncio.gather(*(watch(post, day_begins) for post in posts))


with ExitStack() as processes:
    folder = tempfile.mkdtemp(prefix="depot-")
    url = next(start(processes, "-m", "ca3nony", "broker", "--port", 0).stdout or iter([])).strip()
    flags = "--broker", url, "--hold", HOUR_S, "--out", folder, "--log-level", "warning"
    clock = start(processes, "-m", "ca3nony", "clock", HERE / "depot.toml", *flags)
    fleet = {name: start(processes, HERE / "van.py", url, name, HOUR_S) for name in FLEET}
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(play(url, fleet))
    charged = {name: json.loads(van.communicate()[0]) for name, van in fleet.items()}
    clock.communicate()

hours = {name: sum(by_plug.values()) for name, by_plug in charged.items()}
wrong = sum(plug not in FLEET[name].plugs for name in FLEET for plug in charged[name])
print()
for name, vehicle in FLEET.items():
    print(f"{name:10} {hours[name]:5.2f} of {vehicle.needs} hours")
print(f"\nDelivered {sum(hours.values()) / round_robin():.1%} of what a central round robin would.")
print(f"Wrong plugs used: {wrong}. To check the run: ca3nony check {folder}")
