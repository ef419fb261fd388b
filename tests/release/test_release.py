"""What a release computed and offered still holds, and its processes play beside today's."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
import survey
from harness import ROOT, flags_of, need

import ca3nony

RELEASE = "c20297e"
DIGESTS, INTERFACE = (
    json.loads(Path(__file__).with_name(f"{RELEASE}.{part}.json").read_text(encoding="utf-8"))
    for part in ("digests", "interface")
)


@pytest.mark.parametrize("engine", ["roles", "kernel"])
def test_every_strategy_gives_the_released_results(engine):
    for game, result in DIGESTS:
        assert survey.result_of(game, engine) == result, game


@pytest.mark.parametrize(
    "part", ["flags", "names", "messages", pytest.param("outputs", marks=pytest.mark.long)]
)
def test_all_that_the_release_offered_is_still_there(part):
    assert sorted({*INTERFACE[part]} - {*survey.PARTS[part]()}) == []


def test_a_scenario_that_names_a_built_in_strategy_by_its_released_module_still_plays():
    for module, name in [("courteous", "Backoff"), ("deviants", "Bully"), ("bandits", "Exp3")]:
        by_module = ca3nony.simulate(strategy=f"ca3nony.agents.{module}:{name}", episodes=5)
        assert by_module.digest == ca3nony.simulate(strategy=name.lower(), episodes=5).digest


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """The variables under which `ca3nony` is the release, installed from the project's history."""
    folder = tmp_path_factory.mktemp("release")
    archive = [need("git"), "-C", ROOT, "archive", "--prefix=source/", "-o", folder / "source.zip"]
    if subprocess.run([*archive, RELEASE]).returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the history lacks the release")
    offline = "--no-deps", "--no-index", "--no-build-isolation"
    pip = sys.executable, "-m", "pip", "-q", "install", *offline
    subprocess.run([*pip, "--target", folder / "site", folder / "source.zip"], check=True)
    variables = {"PYTHONPATH": str(folder / "site")}
    where = [sys.executable, "-c", "import ca3nony; print(ca3nony.__file__)"]
    assert subprocess.check_output(where, env=variables, text=True).startswith(str(folder))
    return variables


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
