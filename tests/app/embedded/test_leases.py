"""No two leases on one resource are ever live together, whatever happens to the processes."""

import asyncio
import itertools
import json
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress

import psutil
import pytest
from harness import ENVIRONMENT, Relay, wait_for

import ca3nony
from ca3nony.authority.clock.journal import Journal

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


# It adds 1 to a counter during each lease. Once, it freezes between its read and its write.
COUNTER = """
import asyncio, os, signal, sqlite3, sys
import ca3nony

broker, path, name, checks_fence = sys.argv[1:]
store = sqlite3.connect(path, isolation_level=None, timeout=60)

async def main(freezes=name == "frozen"):
    async with ca3nony.connect_agent(broker, name=name, strategy="brisk", wait=0) as agent:
        async for lease in agent.leases():
            read = "UPDATE counter SET fence = max(fence, ?) RETURNING value"
            ((value,),) = store.execute(read, [lease.fence]).fetchall()
            if freezes:
                os.kill(os.getpid(), signal.SIGSTOP)
            with store:
                store.execute("BEGIN IMMEDIATE")
                write = f"UPDATE counter SET value = ? WHERE fence <= ? OR NOT {checks_fence}"
                done = store.execute(write, [value + 1, lease.fence]).rowcount
                store.execute("UPDATE counter SET updates = updates + ?", [done])
            if freezes:
                return

asyncio.run(main())
"""


@pytest.mark.parametrize("checks_fence", [True, pytest.param(False, marks=pytest.mark.long)])
def test_a_store_that_checks_the_fence_loses_no_update_to_a_frozen_holder(site, checks_fence):
    path = site.folder / "store.sqlite"
    with closing(sqlite3.connect(path, isolation_level=None, timeout=60)) as store:
        store.execute("CREATE TABLE counter AS SELECT 0 AS value, 0 AS updates, 0 AS fence")

        def counter():
            return store.execute("SELECT value, updates FROM counter").fetchall()[0]

        site.clock("--agents", 2, "--resources", 1, "--episodes", 0, "--slot", "100ms")
        site.authority("post")
        frozen, other = (
            psutil.Popen([sys.executable, "-c", COUNTER, site.url, path, name, str(checks_fence)])
            for name in ("frozen", "other")
        )
        try:
            wait_for(lambda: frozen.status() == psutil.STATUS_STOPPED, "the freeze")
            before = counter()[0]
            wait_for(lambda: counter()[0] >= before + 3, "the other's updates")
            other.kill()  # Or it could write over what the frozen one is about to do.
            other.wait()
            frozen.resume()
            assert frozen.wait(60) == 0
        finally:
            for process in (frozen, other):
                with suppress(psutil.NoSuchProcess):
                    process.kill()
        value, updates = counter()
    assert (value == updates) == checks_fence


@pytest.mark.long
@pytest.mark.parametrize(
    ("timing", "trouble"),
    [("--slot", "shorter"), *(("--deadline", it) for it in ("shorter", "takeover", "lost folder"))],
)
async def test_a_holder_that_is_cut_off_keeps_its_resource_over_a_new_clock(
    site, mosquitto, timing, trouble
):
    async def first_lease(name):
        """A program under a supervisor, which starts it again if its run is replaced."""
        while True:
            with suppress(ca3nony.RunEnded):
                async with ca3nony.connect_agent(site.url, name=name, strategy="brisk") as agent:
                    return await anext(agent.leases()), time.monotonic()

    async def post():
        while True:
            with suppress(ca3nony.RunEnded):
                async with ca3nony.connect_authority(site.url, name="post") as authority:
                    async for _ in authority.outcomes():
                        pass

    game = "--agents", 1, "--resources", 1, "--episodes", 0, "--silent-episodes", 1
    clock, serving = site.clock(*game, timing, 12), asyncio.create_task(post())
    with Relay(mosquitto.port) as link:
        async with ca3nony.connect_agent(link.url, name="holder") as holder:
            held = await anext(leases := holder.leases())
            link.cut, ends_at = True, held.ends_at
            rival = asyncio.create_task(first_lease("holder" if trouble == "takeover" else "rival"))
            if trouble == "takeover":
                await asyncio.to_thread(wait_for, lambda: taken_over(site.folder / "out"))
            clock.kill()
            out = "new" if trouble == "lost folder" else "out"
            site.clock(*game, timing, 12 if trouble == "takeover" else 0.3, out=out)
            lease, began_at = await rival
            await leases.aclose()
    serving.cancel()
    assert began_at > ends_at and lease.fence > held.fence


def taken_over(folder):
    with Journal.open(folder / "journal.sqlite") as journal:
        return any(entry.started for entry in journal.entries())
