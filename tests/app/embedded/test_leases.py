"""No two leases on one resource are ever live together, whatever happens to the processes."""

import itertools
import json
import signal
import subprocess
import sys

import pytest
from harness import ENVIRONMENT, Relay, wait_for

import ca3nony

# It notes each lease before using it, so that a kill loses none. CLOCK_MONOTONIC is the system's.
PROGRAM = """
import asyncio, json, os, sys, time
import ca3nony

def note(*fields):
    os.write(1, (json.dumps(fields) + "\\n").encode())

async def van(name):
    async with ca3nony.connect_agent(sys.argv[1], name=name, wait=0) as agent:
        async for lease in agent.leases():
            key = name, os.getpid(), lease.resource, lease.slot
            note(*key, time.monotonic(), lease.ends_at)
            await asyncio.wait([asyncio.ensure_future(lease.ended())], timeout=0.02)
            note(*key, None, min(time.monotonic(), lease.ends_at))

async def post(name):
    async with ca3nony.connect_authority(sys.argv[1], name=name, resource=name, wait=0) as it:
        async for _ in it.outcomes():
            pass

async def main():
    await asyncio.gather(*((van if "van" in name else post)(name) for name in sys.argv[2:]))

asyncio.run(main())
"""


class Program:
    def __init__(self, log, *arguments):
        self._log, self._arguments = log, arguments
        self.start()

    def start(self):
        with self._log.open("a") as log:
            command = [sys.executable, "-c", PROGRAM, *self._arguments]
            self.process = subprocess.Popen(command, stdout=log, env=ENVIRONMENT)

    def kill(self):
        self.process.kill()
        self.process.wait()


def leases_in(log):
    """Each lease's start and end, by (name, process, resource, slot)."""
    leases = {}
    for *key, start, end in map(json.loads, log.read_text().split("\n")[:-1]):
        assert start is None or tuple(key) not in leases
        leases[tuple(key)] = start or leases[tuple(key)][0], end
    return leases


@pytest.mark.long
@pytest.mark.parametrize(
    "pacing", [("--slot", "80ms"), ("--deadline", 4)], ids=["timed", "lock-step"]
)
def test_no_two_live_leases_overlap_and_none_is_replayed(site, mosquitto, wire, pacing):
    log = site.folder / "leases.jsonl"
    game = "--agents", 12, "--resource-names", "a,b,c", "--episodes", 0, "--silent-episodes", 1_000
    clock = site.clock(*game, *pacing)
    with Relay(mosquitto.port) as link:
        urls = mosquitto.url, mosquitto.url, mosquitto.url, link.url
        vans = [Program(log, url, *(f"van-{n}{k}" for k in "xyz")) for n, url in enumerate(urls)]
        posts = [Program(log, mosquitto.url, "a"), Program(log, mosquitto.url, "b", "c")]

        def all_lease_again():
            since = wire.slot
            wait_for(
                lambda: len({n for n, *_, s in leases_in(log) if s > since}) == 12, timeout=120
            )

        def holding(program):
            """Return as soon as it has begun another lease."""
            size, own = log.stat().st_size, f", {program.process.pid}, "
            wait_for(lambda: own in log.read_text()[size:], "a lease")

        try:
            wire.reach(0)
            all_lease_again()
            for victim in (vans[0], posts[0], clock, mosquitto):
                holding(vans[0])
                victim.kill()
                victim.start()
                all_lease_again()
            holding(vans[1])
            vans[1].process.send_signal(signal.SIGSTOP)
            wire.reach(wire.slot + 12)
            vans[1].process.send_signal(signal.SIGCONT)
            all_lease_again()
            holding(vans[2])
            vans[2].process.send_signal(signal.SIGSTOP)  # Another takes over, as if it were dead.
            vans.append(Program(log, mosquitto.url, *(f"van-2{k}" for k in "xyz")))
            all_lease_again()
            vans[2].process.send_signal(signal.SIGCONT)
            assert vans[2].process.wait(60) == 1
            holding(vans[3])
            link.cut = True
            wire.reach(wire.slot + 12)
            link.cut = False
            all_lease_again()
        finally:
            for program in (*vans, *posts):
                program.kill()
    clock.signal(signal.SIGTERM)
    assert clock.wait() == 0
    assert ca3nony.check(site.folder / "out").ok

    leases = leases_in(log)
    won = {
        (row["name"], row["resource"], row["slot"] + 1)
        for row in ca3nony.export(site.folder / "out").accesses
        if row["result"] == "success"
    }
    given = [(name, resource, slot) for name, _, resource, slot in leases]
    assert len(set(given)) == len(given) > 100
    assert set(given) <= won
    for resource in range(3):
        spans = sorted((*span, key[3]) for key, span in leases.items() if key[2] == resource)
        for (_, end, slot), (start, _, next_slot) in itertools.pairwise(spans):
            assert end <= start and slot < next_slot
