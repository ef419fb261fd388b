"""Rounds over a real broker, as a depot's programs use them."""

import asyncio
import re
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import pytest
from harness import ENVIRONMENT, ROOT, cli, cli_json, flags_of

import ca3nony


@pytest.fixture
def ca3nony_broker(mosquitto):
    return mosquitto.url


def site_of(**values):
    game = {"hold": "15m", "agents": 0, "resource_names": ["ac1", "dc1"]} | values
    return pytest.mark.parametrize("ca3nony_lobby", [game], indirect=True)


@site_of()
async def test_vans_come_to_an_empty_site_and_get_the_plugs_that_fit(ca3nony_lobby):
    lobby = ca3nony_lobby
    ac, dc = [await lobby.authority(resource=name) for name in ("ac1", "dc1")]
    at_dc = dc.leases()
    van, lorry = [
        await lobby.agent(name=n, eligible=e)
        for n, e in [("van", ["dc1", "ac1"]), ("lorry", ["dc1"])]
    ]
    of_van, of_lorry = van.leases(), lorry.leases()
    first = await anext(of_van)
    seen = await anext(at_dc)
    assert (first.resource_name, seen.holder, seen.fence) == ("dc1", "van", first.fence)
    assert timedelta(0) < seen.not_after - first.not_after < timedelta(seconds=10)
    assert timedelta(minutes=13) < first.not_after - datetime.now(UTC) < timedelta(minutes=15)

    waiting = asyncio.create_task(anext(of_lorry))
    await lobby.until(lambda signal: len(signal["round"]["wanting"]) == 2)
    assert not waiting.done()  # The free plug does not fit.
    await dc.revoke()
    second = await waiting
    assert not first.live and second.resource_name == "dc1" and second.fence > first.fence
    assert [(await anext(at_dc)).ended for _ in range(2)] == [True, False]

    await ac.block()
    waiting = asyncio.create_task(anext(of_van))
    await lobby.until(lambda it: it["outcomes"][0]["blocked"] and len(it["round"]["wanting"]) == 2)
    assert not waiting.done()
    await ac.unblock()
    assert (await waiting).resource_name == "ac1"
    await asyncio.to_thread(lobby.stop)
    assert ca3nony.check(lobby.folder).ok
    spells = [(row["name"], row["resource_name"]) for row in ca3nony.export(lobby.folder).holds]
    assert sorted(spells) == [("lorry", "dc1"), ("van", "ac1"), ("van", "dc1")]


@pytest.mark.long
@site_of(hold=5)
async def test_a_lone_vans_lease_is_renewed_in_place_until_its_need_is_met(ca3nony_lobby):
    await ca3nony_lobby.fill()
    van = await ca3nony_lobby.agent()
    await van.want(timedelta(seconds=6.3), by=datetime.now(UTC) + timedelta(hours=1))
    leases = van.leases()
    lease, began = await anext(leases), datetime.now(UTC)
    ends = [not_after async for not_after in lease.terms()]
    assert len(ends) >= 2 and ends == sorted(ends)
    assert (ends[-1] - began).total_seconds() == pytest.approx(6.3, abs=1)
    waiting = asyncio.create_task(anext(leases))
    await ca3nony_lobby.until(
        lambda it: it["round"]["negotiation"] > 1 and not it["round"]["wanting"]
    )
    assert not waiting.done()
    await van.want(60)
    assert (await waiting).fence > lease.fence


@site_of(resource_names=["ac1"])
async def test_a_lease_that_ends_early_keeps_its_plug_until_the_device_is_stopped(ca3nony_lobby):
    lobby = ca3nony_lobby
    await lobby.fill()
    van, other = await lobby.agent(), await lobby.agent()
    lease = await anext(leases := van.leases())
    await anext(terms := lease.terms())
    for _ in range(2):  # A timeout does not end the iterator.
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(anext(terms), 0.01)
    waiting = asyncio.create_task(anext(other.leases()))
    await van.want(0)
    assert not lease.live
    await lobby.agent()  # The clock hears of this after anything that the van has said.
    await lobby.until(lambda signal: signal["agents"] == 3 and len(signal["round"]["wanting"]) == 2)
    assert not waiting.done()
    await leases.aclose()
    assert (await waiting).fence > lease.fence


@site_of()
async def test_bad_input_gets_its_own_error(ca3nony_lobby):
    van = await ca3nony_lobby.agent()
    for need, by in [(-1, None), ("4h", None), (float("nan"), None), (1, datetime(2030, 1, 1))]:
        with pytest.raises(ca3nony.InputError, match=r"^need|^by"):
            await van.want(need, by)
    with pytest.raises(ca3nony.NoSuchResource, match="it has ac1, dc1"):
        await ca3nony_lobby.agent(eligible=["dc9"])
    with pytest.raises(ca3nony.InputError, match="eligible"):
        await ca3nony_lobby.agent(eligible=[])
    with pytest.raises(ca3nony.Ca3nonyError, match="no lasting agreement"):
        await van.agreement()


@site_of(hold=0, agents=1, slot="50ms")
async def test_what_needs_rounds_says_so_in_a_game_without_them(ca3nony_lobby):
    await ca3nony_lobby.fill()
    (van,), (post, _) = ca3nony_lobby.agents, ca3nony_lobby.authorities
    for call in (
        van.want(1),
        post.revoke(),
        anext(post.leases()),
        ca3nony_lobby.agent(eligible=[0]),
    ):
        with pytest.raises(ca3nony.Ca3nonyError, match="--hold"):
            await call
    lease = await anext(leases := van.leases())
    assert [end async for end in lease.terms()] in ([lease.not_after], [])
    await leases.aclose()


def test_a_site_that_stays_empty_is_played_and_reported(tmp_path):
    game = {"hold": 0.02, "agents": 0, "resources": 1, "episodes": 2, "out": tmp_path}
    assert cli_json("run", *flags_of(game))["utilization"] == 0
    assert cli("report", tmp_path).returncode == 0


def test_run_gives_the_digest_of_simulate(tmp_path):
    game = {"hold": 0.02, "agents": 4, "resources": 2, "episodes": 12, "deadline": 30}
    summary = cli_json("run", *flags_of(game), "--shares", "agent-1=2", cwd=tmp_path)
    expected = ca3nony.simulate(**game, shares={"agent-1": 2})
    assert (summary["digest"], summary["balances"]) == (expected.digest, expected.balances)


@pytest.mark.long
@pytest.mark.timeout(300)
def test_the_depot_does_as_well_as_a_central_queue(tmp_path):
    command = [sys.executable, ROOT / "examples/depot/depot.py", "4"]
    env = ENVIRONMENT | {"TMPDIR": str(tmp_path)}
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert float(re.search(r"Delivered ([\d.]+)%", done.stdout)[1]) >= 97
    assert float(re.search(r"early-van +([\d.]+) of", done.stdout)[1]) >= 1.77
    assert "Wrong plugs used: 0." in done.stdout
    assert ca3nony.check(done.stdout.split()[-1]).ok
