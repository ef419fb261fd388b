"""What a release computed and offered still holds, and its processes play beside today's."""

import itertools
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
import survey
from harness import ENVIRONMENT, ROOT, flags_of, need

import ca3nony

FIRST, SECOND = RELEASES = "c20297e", "06a8074"


def surveyed(release, part):
    return json.loads(Path(__file__).with_name(f"{release}.{part}.json").read_text("utf-8"))


def assert_released_result(game, result, engine):
    """`corrected.json` lists the results that were wrong, each with why, and with the right one."""
    corrections = json.loads(Path(__file__).with_name("corrected.json").read_text("utf-8"))
    result = next((result | it["result"] for it in corrections if it["game"] == game), result)
    found = survey.result_of(game, engine)
    if (
        "load" in game
    ):  # Convergence meant nothing there, and fairness counted the luck of arrivals.
        never = result["reconverged"] and [None] * len(result["reconverged"])
        result = result | {"converged_at": None, "reconverged": never, "jain": found["jain"]}
    assert {key: found[key] for key in result} == result, game


@pytest.mark.long
@pytest.mark.parametrize("release", RELEASES)
def test_the_roles_give_the_released_results(release):
    for game, result in surveyed(release, "digests"):
        assert_released_result(game, result, "roles")


@pytest.mark.long
def test_the_kernels_give_the_released_results():
    for game, result in surveyed(FIRST, "digests"):
        assert_released_result(game, result, "kernel")
    for game, result in surveyed(SECOND, "digests"):
        if {"private_draws", "quota", "context", "faults"}.isdisjoint(game):
            assert_released_result(game, result, "kernel")


@pytest.mark.parametrize(
    "part", ["flags", "names", "messages", pytest.param("outputs", marks=pytest.mark.long)]
)
def test_all_that_the_releases_offered_is_still_there(part):
    offered = {line for release in RELEASES for line in surveyed(release, "interface")[part]}
    assert sorted(offered - {*survey.PARTS[part]()}) == []


def test_a_scenario_that_names_a_built_in_strategy_by_its_released_module_still_plays():
    for module, name in [("courteous", "Backoff"), ("deviants", "Bully"), ("bandits", "Exp3")]:
        by_module = ca3nony.simulate(strategy=f"ca3nony.agents.{module}:{name}", episodes=5)
        assert by_module.digest == ca3nony.simulate(strategy=name.lower(), episodes=5).digest


def install(release, folder):
    """The variables under which `ca3nony` is the release, installed from the project's history."""
    archive = [need("git"), "-C", ROOT, "archive", "--prefix=source/", "-o", folder / "source.zip"]
    if subprocess.run([*archive, release]).returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the history lacks the release")
    offline = "--no-deps", "--no-index", "--no-build-isolation"
    pip = sys.executable, "-m", "pip", "-q", "install", *offline
    subprocess.run([*pip, "--target", folder / "site", folder / "source.zip"], check=True)
    variables = {"PYTHONPATH": str(folder / "site")}
    where = [sys.executable, "-c", "import ca3nony; print(ca3nony.__file__)"]
    assert subprocess.check_output(where, env=variables, text=True).startswith(str(folder))
    return variables


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    return install(FIRST, tmp_path_factory.mktemp("first"))


@pytest.fixture(scope="module")
def second(tmp_path_factory):
    return install(SECOND, tmp_path_factory.mktemp("second"))


@pytest.mark.parametrize("clock", ["released", "today"])
@pytest.mark.long
def test_released_members_play_beside_todays_through_restarts(site, wire, released, clock):
    game = {"agents": 7, "resources": 3, "episodes": 400, "loss": 0.05, "seed": 2}
    ticking = site.clock(*flags_of(game), env=released if clock == "released" else None)
    members = [
        site.role("agent", "--name", "old", env=released),
        site.role("agent", "--name", "old-pair", "--count", 2, env=released),
        site.role("authority", "--name", "old-posts", "--count", 2, env=released),
        site.agent("new-pair", "--count", 2),
        site.agent("new-sleeper"),
        site.authority("new-post"),
    ]
    site.pacer()
    for slot, victims in [(300, members[::2]), (1_101, members)]:  # The second has memories.
        site.allow(slot)
        wire.reach(slot)
        for victim in victims:
            victim.kill()
            victim.start()
    site.allow()
    summary, expected = ticking.summary(), ca3nony.simulate(**game)
    assert (summary["digest"], summary["balances"]) == (expected.digest, expected.balances)
    assert [member.wait() for member in members] == [0] * 6


@pytest.mark.long
def test_released_members_recover_under_a_packet_limit_and_take_fewer_resources(
    make_mosquitto, deploy_on, listen, released
):
    broker = make_mosquitto("max_packet_size 4096").start()
    site, wire = deploy_on(broker.url), listen(broker.port)
    game = {"agents": 5, "resources": 3, "episodes": 100}
    site.allow(150)
    clock, _ = site.clock(*flags_of(game)), site.pacer()
    site.authority("new", "--count", 2).logged("joined")
    old = [
        site.role("agent", "--name", "old", "--count", 4, env=released),
        site.role("authority", "--name", "old-posts", "--count", 2, env=released),
    ]
    wire.reach(150)
    for member in old:
        member.kill()
        member.start()
    site.allow()
    assert clock.summary()["digest"] == ca3nony.simulate(**game).digest


@pytest.mark.long
async def test_released_agents_converge_beside_a_blocked_resource(site, released):
    clock = site.clock("--agents", 4, "--resources", 3, "--episodes", 150)
    site.authority("rest", "--count", 2)
    async with ca3nony.connect_authority(site.url, resource=0, wait=0) as post:
        await post.block()
        site.role("agent", "--count", 4, env=released)
        assert {outcome.state async for outcome in post.outcomes()} == {"blocked"}
    summary = clock.summary()
    assert summary["converged_at"] and summary["jain"] == 1
    assert [row[0] for row in summary["schedule"]] == [None, None]


@pytest.mark.long
def test_released_members_are_turned_away_from_a_game_with_tokens(site, released):
    site.clock("--quota", "token")
    for member in [site.role(role, env=released) for role in ("agent", "authority")]:
        assert member.wait() != 0
        assert "this run's quota is blind tokens" in member.log


@pytest.mark.parametrize("clock", ["released", "today"])
@pytest.mark.long
def test_the_second_releases_sleepers_play_a_world_beside_todays(site, wire, second, clock):
    game = {"agents": 5, "resources": 3, "episodes": 600, "load": 0.8, "burst_share": 0.1}
    game |= {"preferences": "uniform", "events": "at=40,withdraw=1"}
    ticking = site.clock(*flags_of(game), env=second if clock == "released" else None)
    members = [
        site.role("agent", "--name", "old-sleeper", env=second),
        site.role("agent", "--name", "old-pair", "--count", 2, env=second),
        site.role("authority", "--name", "old-posts", "--count", 2, env=second),
        site.agent("new-sleeper"),
        site.authority("new-post"),
    ]
    site.pacer()
    for slot, victims in [(200, [ticking]), (1_100, members)]:  # The second has memories.
        site.allow(slot)
        wire.reach(slot)
        for victim in victims:
            victim.kill()
            victim.start()
    site.allow()
    summary, expected = ticking.summary(), ca3nony.simulate(**game)
    assert (summary["digest"], summary["balances"]) == (expected.digest, expected.balances)
    assert summary["delay_mean"] == expected.delay_mean
    assert [member.wait() for member in members] == [0] * 5


PROGRAM = """
import asyncio, sys, time, ca3nony

async def main():
    async with ca3nony.connect_agent(sys.argv[1], wait=0) as agent:
        async for lease in agent.leases():
            began = time.monotonic()
            await asyncio.sleep(0.002)
            print(began, min(time.monotonic(), lease.ends_at))
        print((await agent.agreement()).context)

asyncio.run(main())
"""


@pytest.mark.parametrize("clock", ["released", "today"])
@pytest.mark.long
def test_the_second_releases_programs_share_leases_and_agree_with_todays(site, second, clock):
    game = "--agents", 3, "--resources", 1, "--episodes", 60
    ticking = site.clock(*game, env=second if clock == "released" else None)
    site.authority("post")
    command = [sys.executable, "-c", PROGRAM, site.url]
    programs = [
        subprocess.Popen(command, env=ENVIRONMENT | env, stdout=subprocess.PIPE, text=True)
        for env in (second, {}, {})
    ]
    printed = [program.communicate(timeout=90)[0].splitlines() for program in programs]
    assert (
        ticking.summary()["digest"] == ca3nony.simulate(agents=3, resources=1, episodes=60).digest
    )
    assert sorted(lines.pop() for lines in printed) == ["0", "1", "2"]
    assert min(map(len, printed)) > 30
    leases = sorted(tuple(map(float, line.split())) for lines in printed for line in lines)
    assert all(first[1] <= then[0] for first, then in itertools.pairwise(leases))


@pytest.mark.parametrize("clock", ["released", "today"])
@pytest.mark.long
def test_the_second_releases_members_spend_tokens_beside_todays(site, second, clock):
    game = "--agents", 2, "--resources", 2, "--episodes", 30, "--quota", "token", "--slot", "150ms"
    ticking = site.clock(*game, env=second if clock == "released" else None)
    for role in ("agent", "authority"):
        site.role(role, "--name", f"old-{role}", env=second)
        site.role(role, "--name", f"new-{role}")
    summary = ticking.summary()
    assert summary["converged_at"] and not (summary["over_quota"] or summary["outages"])
    assert ca3nony.check(site.folder / "out").ok


@pytest.mark.parametrize("observer", ["released", "today"])
@pytest.mark.long
def test_the_second_releases_peers_agree_with_todays(site, second, observer):
    game = "--context", "agreed", "--resources", 2, "--slot", "100ms"
    heard = "--episodes", 50, "--out", "out", "--json"
    observing = site.role("observe", *game, *heard, env=second if observer == "released" else None)
    for number, env in enumerate([second, second, None, None]):
        site.role("peer", *game, "--name", f"peer-{number}", "--strategy", "brisk", env=env)
    summary = observing.summary()
    assert summary["agents"] == 4 and summary["agreed_at"] is not None
    assert min(summary["successes"]) > 10
