"""`connect_agent` and `connect_authority`, on the test's own event loop."""

import asyncio
import functools
import itertools
import logging
import subprocess
import sys
import time
from datetime import UTC, datetime

import pandas as pd
import psutil
import pytest
from harness import ENVIRONMENT, Relay, free_port

import ca3nony
from ca3nony.agents.strategies.deviants import Hoarder
from ca3nony.authority.clock.journal import Journal
from ca3nony.embedded import authority as embedded_authority
from ca3nony.embedded import outcomes as embedded_outcomes
from ca3nony.embedded import session
from ca3nony.protocol.messages import Sync


@pytest.fixture
def ca3nony_broker(mosquitto):
    return mosquitto.url


def game(**values):
    return pytest.mark.parametrize("ca3nony_lobby", [values], indirect=True)


SAME = {"agents": 7, "resources": 3, "episodes": 40, "loss": 0.1, "mix": {"bully": 1}}


@game(**SAME)
@pytest.mark.parametrize("leasing", [False, True])
async def test_embedded_members_give_the_digest_of_simulate(ca3nony_lobby, leasing):
    async def count(agent):
        return len([lease async for lease in agent.leases()])

    await ca3nony_lobby.fill(but_authorities=1)
    counts = [asyncio.create_task(count(agent)) for agent in ca3nony_lobby.agents * leasing]
    await ca3nony_lobby.fill()
    last = await ca3nony_lobby.until(lambda signal: signal["end"])
    expected = ca3nony.simulate(**SAME)
    assert (await asyncio.to_thread(ca3nony_lobby.stop)).digest == expected.digest
    for agent, leases in zip(ca3nony_lobby.agents, await asyncio.gather(*counts), strict=False):
        # The very last signal opens no slot in which a lease could run.
        unused = any(
            o["seats"] == [agent.seat] and o["state"] == "success" for o in last["outcomes"]
        )
        assert leases == expected.successes[agent.seat] - unused


@game(agents=5, resource_names=["north", "=2+2", "süd"], strategy="patient")
async def test_agreements_give_everyone_a_turn_of_their_own(ca3nony_lobby):
    await ca3nony_lobby.fill()
    turns = await asyncio.gather(*(agent.agreement() for agent in ca3nony_lobby.agents))
    assert len({(turn.resource, turn.context) for turn in turns}) == 5
    summary = await asyncio.to_thread(ca3nony_lobby.stop)
    for agent, turn in zip(ca3nony_lobby.agents, turns, strict=True):
        assert summary.schedule[turn.context][turn.resource] == agent.seat
        assert (turn.resource_name, turn.contexts) == (summary.resource_names[turn.resource], 2)
    tables = ca3nony.export(ca3nony_lobby.folder)
    assert set(pd.DataFrame(tables.turns).resource_name) == {"north", "=2+2", "süd"}


@game(agents=2, resources=1, deadline=1.5)
async def test_lock_step_waits_for_the_body_but_not_past_the_deadline(ca3nony_lobby):
    await ca3nony_lobby.fill()
    seen = []
    async for lease in ca3nony_lobby.agents[0].leases():
        seen.append(lease)
        assert lease.live
        await ca3nony_lobby.until(lambda signal: signal["slot"] == lease.slot)  # noqa: B023
        if len(seen) == 2:
            with pytest.raises(pytest.fail.Exception):  # No further signal comes meanwhile.
                await ca3nony_lobby.until(lambda _: True, timeout=0.2)
            await lease.ended()
            assert not lease.live
            await ca3nony_lobby.until(lambda signal: signal["slot"] > lease.slot + 20)  # noqa: B023
        if len(seen) == 3:
            break
    assert not any(lease.live for lease in seen[:2])
    assert seen[2].slot > seen[1].slot + 20  # None was kept for the slow consumer.
    await ca3nony_lobby.until(lambda signal: signal["slot"] > seen[2].slot + 20)
    assert (await asyncio.to_thread(ca3nony_lobby.stop)).missed == 0


@game(agents=4, resource_names=["a", "b", "c"])
@pytest.mark.parametrize("strategy", ["courteous", "patient"])
async def test_a_bay_is_blocked_withdrawn_and_restored(ca3nony_lobby, strategy):
    lobby = ca3nony_lobby
    bay = await lobby.authority(resource="b")
    for _ in range(4):
        await lobby.agent(strategy=strategy)
    await lobby.fill()

    async def agreed_after(state, contexts):
        async for outcome in bay.outcomes():
            if outcome.state in state:
                break
        since = (await lobby.until(lambda signal: signal["slot"] > outcome.slot))["episode"]
        await lobby.until(lambda signal: signal["episode"] > since + 1)
        turns = await asyncio.gather(*(agent.agreement() for agent in lobby.agents))
        assert {turn.contexts for turn in turns} == {contexts}
        return {turn.resource_name for turn in turns}

    await agreed_after({"success", "free"}, 2)
    await bay.block()
    assert await agreed_after({"blocked"}, 2) == {"a", "c"}
    await bay.unblock()
    await lobby.agent(strategy=strategy)
    await bay.withdraw()
    await lobby.until(lambda signal: signal["contexts"] == 3)
    assert await agreed_after({"withdrawn"}, 3) == {"a", "c"}
    await bay.restore()
    assert await agreed_after({"success", "free"}, 2) == {"a", "b", "c"}
    summary = await asyncio.to_thread(lobby.stop)
    assert summary.blocked and summary.withdrawn and not summary.outages
    assert ca3nony.check(lobby.folder).ok
    accesses = pd.DataFrame(ca3nony.export(lobby.folder).accesses)
    failed = accesses[accesses.result.isin(["blocked", "withdrawn"])]
    assert (failed.charge == failed.refund).all()
    assert len(ca3nony.figures(lobby.folder)) == 3


@game(agents=4, resources=2)
async def test_a_resource_stays_withdrawn_when_its_program_has_gone(ca3nony_lobby):
    lobby = ca3nony_lobby
    async with ca3nony.connect_authority(
        lobby.broker, run=lobby.run, name="post", resource=0
    ) as post:
        await lobby.fill(but_authorities=1)
        await lobby.until(lambda signal: signal["slot"] == 10)
        await post.withdraw()
    await lobby.until(lambda signal: signal["contexts"] == 4)
    post = await lobby.authority(name="post", resource=0)
    assert (await anext(post.outcomes())).state == "withdrawn"
    await post.restore()
    await lobby.until(lambda signal: signal["contexts"] == 2)
    assert (await asyncio.to_thread(lobby.stop)).outages == 0


@game(agents=1, resource_names=["north", "south"])
async def test_an_authority_that_names_its_resource_gets_it_from_one_that_takes_any(ca3nony_lobby):
    anywhere, north = (
        await ca3nony_lobby.authority(),
        await ca3nony_lobby.authority(resource="north"),
    )
    spare = await ca3nony_lobby.authority(resource=0)
    await ca3nony_lobby.agent()
    assert (await anext(anywhere.outcomes())).resource_name == "south"
    assert (north.resource_name, spare.resource_name) == ("north", None)


@game(agents=1, resources=1)
async def test_a_slow_reader_of_outcomes_has_a_bounded_queue(ca3nony_lobby, monkeypatch):
    monkeypatch.setattr(embedded_authority, "MAX_UNREAD", 5)
    await ca3nony_lobby.fill()
    outcomes = ca3nony_lobby.authorities[0].outcomes()
    first = await anext(outcomes)
    await ca3nony_lobby.until(lambda signal: signal["slot"] > first.slot + 50)
    later = await anext(outcomes)
    assert later.slot - later.skipped == first.slot + 1 and later.skipped > 40


@game(agents=1, resources=1, slot="20ms")
@pytest.mark.parametrize("allowed", [True, False])
async def test_the_outcomes_of_a_cut_link_are_fetched_or_counted(
    ca3nony_lobby, mosquitto, monkeypatch, caplog, allowed
):
    if not allowed:  # As behind the ACL of an earlier release.
        monkeypatch.setattr(Sync, "TOPIC", "nowhere")
        monkeypatch.setattr(embedded_outcomes, "_MOST_REQUESTS", 1)
    lobby, seen = ca3nony_lobby, []
    with Relay(mosquitto.port) as link:
        async with ca3nony.connect_authority(link.url, run=lobby.run) as post:
            outcomes = post.outcomes()
            await lobby.agent()
            seen.append(await anext(outcomes))
            link.cut = True
            with Journal.open(lobby.folder / "journal.sqlite") as journal:
                cut_in = journal.last.slot
            last = await lobby.until(lambda signal: signal["slot"] > cut_in + 10)
            link.cut = False
            while seen[-1].slot < last["slot"] + 5:
                seen.append(await anext(outcomes))
    assert all(b.slot - b.skipped == a.slot + 1 for a, b in itertools.pairwise(seen))
    assert (sum(outcome.skipped for outcome in seen) == 0) == allowed
    assert ("could not be fetched" in caplog.text) != allowed


@game(agents=1, resources=1)
async def test_a_post_that_starts_blocked_lets_nobody_win_until_it_is_unblocked(ca3nony_lobby):
    await ca3nony_lobby.agent()
    post = await ca3nony_lobby.authority(blocked=True)
    await ca3nony_lobby.until(lambda it: it["slot"] > 20 or "success" in str(it["outcomes"]))
    assert all(row["result"] != "success" for row in ca3nony.export(ca3nony_lobby.folder).accesses)
    await post.unblock()
    await ca3nony_lobby.until(lambda signal: "success" in str(signal["outcomes"]))


@game(agents=1, resources=1, deadline=20)
@pytest.mark.parametrize("timer", ["time", "clock_gettime"])
async def test_a_lease_is_over_when_its_host_wakes_from_a_long_sleep(
    ca3nony_lobby, monkeypatch, timer
):
    """In a sleep the wall clock and the boot clock go on, and the monotonic timer does not."""
    await ca3nony_lobby.fill()
    leases = ca3nony_lobby.agents[0].leases()
    lease, real, slept_s = await anext(leases), getattr(time, timer), 10
    left_s = (lease.not_after - datetime.now(UTC)).total_seconds()
    assert 10 < left_s == pytest.approx(lease.ends_at - time.monotonic(), abs=1)
    monkeypatch.setattr(time, timer, lambda *clock: real(*clock) + slept_s)
    assert lease.live and lease.ends_at < time.monotonic() + 10
    slept_s = 20
    assert not lease.live
    await lease.ended()
    later = await anext(leases)
    assert later.live and later.fence > lease.fence


async def test_a_loop_that_cannot_watch_sockets_is_named_with_the_cure(monkeypatch):
    monkeypatch.setattr(session, "BaseProactorEventLoop", asyncio.AbstractEventLoop)
    with pytest.raises(ca3nony.Ca3nonyError, match="SelectorEventLoop"):
        async with ca3nony.connect_agent(f"mqtt://127.0.0.1:{free_port()}"):
            pass


@game(agents=1, resource_names=["north"], episodes=3)
async def test_bad_input_raises_its_own_error(ca3nony_lobby):
    lobby = ca3nony_lobby
    with pytest.raises(ca3nony.BrokerError, match="connection refused"):
        async with ca3nony.connect_agent(f"mqtt://127.0.0.1:{free_port()}", wait=0.1):
            pass
    for resource in ("south", 1, -1, ""):
        with pytest.raises(ca3nony.NoSuchResource):
            await lobby.authority(resource=resource)
    agent = await lobby.agent(name="van", strategy=functools.partial(Hoarder, save=9))
    with pytest.raises(ca3nony.NameTaken):
        await lobby.agent(name="van")
    await lobby.fill()
    assert [lease async for lease in agent.leases()] == []
    with pytest.raises(ca3nony.RunEnded, match="before the agents agreed"):
        await agent.agreement()
    await asyncio.to_thread(lobby.stop)
    with pytest.raises(ca3nony.RunEnded, match="no clock answers"):
        async with ca3nony.connect_agent(lobby.broker, run=lobby.run, wait=0.1) as late:
            await late.agreement()


@game(agents=2, resources=1)
async def test_an_exception_in_the_body_leaves_the_game_and_propagates(ca3nony_lobby):
    await ca3nony_lobby.fill()
    with pytest.raises(KeyError):
        async with ca3nony.connect_agent(ca3nony_lobby.broker, run=ca3nony_lobby.run) as agent:
            async for lease in agent.leases():  # noqa: B007
                raise KeyError
    assert not lease.live
    assert (await ca3nony_lobby.until(lambda signal: signal["left"]))["left"] == [2]
    assert (await asyncio.to_thread(ca3nony_lobby.stop)).missed == 0


@game(agents=1, resources=1)
async def test_cancelling_at_any_point_leaves_no_task_socket_or_error(ca3nony_lobby, caplog):
    await ca3nony_lobby.fill()

    async def van():
        async with ca3nony.connect_agent(ca3nony_lobby.broker, run=ca3nony_lobby.run) as agent:
            async for _ in agent.leases():
                await asyncio.sleep(0)

    def held():
        return len(asyncio.all_tasks()), len(psutil.Process().net_connections("tcp"))

    before = held()
    for steps in (*range(40), 100, 1_000):
        task = asyncio.create_task(van())
        for _ in range(steps):
            await asyncio.sleep(0)
        for _ in range(1 + steps % 3):
            task.cancel()
            await asyncio.sleep(0)
        await asyncio.wait([task])
        assert task.cancelled()
    give_up_at = time.monotonic() + 30
    while held() != before:
        assert time.monotonic() < give_up_at, (held(), asyncio.all_tasks())
        await asyncio.sleep(0.05)
    assert [record for record in caplog.records if record.levelno >= logging.ERROR] == []


async def test_the_fixtures_give_an_agent_in_a_running_game(ca3nony_agent):
    assert ((await ca3nony_agent.agreement()).contexts, ca3nony_agent.seat) == (3, 4)


PROGRAM = """
import asyncio, logging, signal, sys
import ca3nony

async def main():
    before = [signal.getsignal(number) for number in signal.Signals if number not in (9, 19)]
    async with ca3nony.connect_agent(sys.argv[1], run=sys.argv[2]) as agent:
        await agent.agreement()
        assert before == [signal.getsignal(n) for n in signal.Signals if n not in (9, 19)]
    assert not logging.root.handlers and not logging.getLogger("ca3nony").handlers
    assert not {"structlog", "amqtt", "numpy", "ca3nony.simulation"} & sys.modules.keys()

asyncio.run(main())
"""


def test_a_program_keeps_its_signal_handlers_its_logging_and_its_quiet(ca3nony_game):
    command = [sys.executable, "-Wall", "-c", PROGRAM, ca3nony_game.broker, ca3nony_game.run]
    done = subprocess.run(command, env=ENVIRONMENT, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


async def test_a_program_sleeps_until_it_is_due(site, mosquitto, listen):
    heard = listen(mosquitto.port, topics=["to/van/+"])
    clock = site.clock("--agents", 12, "--resources", 1, "--episodes", 80, "--strategy", "brisk")
    site.authority("post"), site.agent("others", "--count", 11)
    async with ca3nony.connect_agent(site.url, name="van", wait=0) as van:
        slots = [lease.slot async for lease in van.leases()]
        agreement = await van.agreement()
        assert "signal" not in van._role.subscriptions
    summary = clock.summary()
    assert summary["schedule"][agreement.context] == [van.seat]
    assert len(slots) >= summary["successes"][van.seat] - 1 > 40
    assert len({wake["slot"] for wake in heard.on("to/van/wake")}) <= 3 * 80 + 10


@game(agents=2, resources=1)
@pytest.mark.parametrize("kind", ["leases", "agreements", "outcomes"])
async def test_a_timeout_does_not_end_an_iterator(ca3nony_lobby, kind):
    member = await (ca3nony_lobby.authority() if kind == "outcomes" else ca3nony_lobby.agent())
    items = getattr(member, kind)()
    for _ in range(2):
        with pytest.raises(TimeoutError):  # The game has not begun.
            await asyncio.wait_for(anext(items), 0.01)
    await ca3nony_lobby.fill()
    assert (await anext(items)).resource == 0
    await items.aclose()
    assert await anext(items, "ended") == "ended"


@game(agents=2, resources=1, deadline=600)
@pytest.mark.parametrize("how", ["release", "aclose", "drop", "raise"])
async def test_a_lease_can_be_ended_after_its_loop_and_the_game_goes_on(ca3nony_lobby, how):
    await ca3nony_lobby.fill()
    van, kept = ca3nony_lobby.agents[0], []
    if how == "raise":
        with pytest.raises(KeyError):
            async for lease in van.leases():
                raise KeyError(lease)
    else:
        kept.append(van.leases())
        lease = await anext(kept[0])
        assert lease.live
    if how == "release":
        lease.release()
        assert not lease.live
    elif how == "aclose":
        await kept[0].aclose()
    elif how == "drop":
        kept.clear()
    await ca3nony_lobby.until(lambda signal: signal["slot"] > lease.slot + 10)
    assert not lease.live
    async for later in van.leases():
        lease.release()  # That one is over, so this does nothing.
        assert later.live
        break


@game(agents=2, resources=1, deadline=600)
async def test_a_second_loop_cannot_take_the_lease_from_under_the_first(ca3nony_lobby):
    await ca3nony_lobby.fill()
    van = ca3nony_lobby.agents[0]
    async for lease in van.leases():
        with pytest.raises(ca3nony.Ca3nonyError, match="another loop still holds a lease"):
            await anext(van.leases())
        assert lease.live
        break
    assert (await anext(van.leases())).slot > lease.slot


@pytest.mark.parametrize("connect", [ca3nony.connect_agent, ca3nony.connect_authority])
async def test_a_connection_can_be_entered_again_but_not_twice_at_once(ca3nony_lobby, connect):
    connection = connect(ca3nony_lobby.broker, run=ca3nony_lobby.run, name="again")
    members = []
    for _ in range(2):
        async with connection as member:
            members.append(member)
            with pytest.raises(ca3nony.Ca3nonyError, match="is in use"):
                await connection.__aenter__()
    assert members[0] is not members[1] and members[1].name == "again"
