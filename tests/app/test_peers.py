"""Peers over a real broker."""

import asyncio
import json
import signal
import urllib.request

import pytest
from harness import assert_one_line, cli, cli_json, wait_for

import ca3nony
from ca3nony.authority.clock.journal import Journal


def heard_whole(folder, agents, contexts, since=0):
    """The slot of the journal by which an episode has given each of so many peers a success."""
    if not (folder / "journal.sqlite").exists():
        return None
    with Journal.open(folder / "journal.sqlite") as journal:
        winners = []
        for s in journal.signals(since):
            winners += [
                seat if seat in o.winners else None for o in s.outcomes for seat in o.seats[:1]
            ]
            if not s.context:
                if (
                    len(winners) == len({*winners} - {None}) == agents == s.agents
                    and s.contexts == contexts
                ):
                    return s.slot
                winners = []
    return None


@pytest.mark.long
@pytest.mark.parametrize("context", ["attached", "agreed"])
def test_16_peers_converge_with_no_clock_and_leave_a_run_folder(site, mosquitto, listen, context):
    wire, out = listen(mosquitto.port, topics=["#"]), site.folder / "out"
    game = "--context", context, "--slot", "100ms", "--episodes", 0, "--strategy", "brisk"
    run = site.role("run", *game, "--run", "default", "--out", "out", "--json")
    wait_for(lambda: heard_whole(out, 16, 4), "a whole schedule", 200)
    spoken = {topic.partition("/")[0] for topic, _ in list(wire.messages)} - {"heartbeat", "to"}
    assert spoken == {"air"} | ({"hello"} if context == "agreed" else set())

    page = site.role("watch", "--port", 0)
    url = wait_for(lambda: page.output.strip(), "the URL")
    wait_for(
        lambda: (
            json.load(urllib.request.urlopen(f"{url}/frame")).get("figures", {}).get("agents") == 16
        )
    )
    lost = site.agent("lost")
    assert lost.wait() != 0 and "start ca3nony peer" in lost.log
    run.signal(signal.SIGTERM)
    summary = run.summary()
    assert summary["converged_at"] and summary["disagreed"] is not None
    assert cli_json("check", out)["ok"]
    assert cli("export", out).returncode == cli("report", out).returncode == 0
    assert_one_line(cli("run", *game, "--out", out), "peers keep nothing to resume from")


@pytest.mark.long
def test_lone_peers_count_again_as_others_are_killed_and_come(site):
    game, out = ("--context", "agreed", "--resources", 2, "--slot", "80ms"), site.folder / "out"
    observer = site.role("observe", *game, "--out", "out", "--name", "ear", "--json")
    peers = [site.role("peer", *game, "--strategy", "brisk", "--name", f"p{n}") for n in range(3)]
    slot = wait_for(lambda: heard_whole(out, 3, 2), "three turns")
    for victim in (observer, peers[0]):
        victim.kill()
    observer.start()
    slot = wait_for(lambda: heard_whole(out, 2, 1, slot), "two turns")
    assert site.role("peer", *game, "--episodes", 3).wait() == 0
    observer.signal(signal.SIGTERM)
    assert observer.summary()["slots"] >= slot and cli_json("check", out)["ok"]
    assert all(peer.running for peer in peers[1:])


@pytest.mark.long
def test_faults_strike_real_peers(tmp_path):
    game = "--context", "agreed", "--agents", 4, "--resources", 2, "--episodes", 40
    faults = (
        "--faults",
        "drop=0.05,crash=1,split=1,skew=200,until=0.3",
        "--faults",
        "role=broker,crash=1",
    )
    result = cli("run", *game, *faults, "--out", tmp_path / "out", "--log-level", "info")
    assert result.returncode == 0, result.stderr
    assert '"event": "split"' in result.stderr and '"event": "crash"' in result.stderr
    assert cli_json("check", tmp_path / "out")["finished"]


@pytest.mark.parametrize("game", [{"context": "attached", "agents": 2}, {"context": "agreed"}])
async def test_a_program_can_be_a_peer(mosquitto, game):
    async def play(name):
        async with ca3nony.connect_agent(
            mosquitto.url, name=name, strategy="brisk", resources=["bay"], slot="80ms", **game
        ) as peer:
            async for turn in peer.agreements():
                if turn.contexts == 2:
                    break
            async for lease in peer.leases():
                assert lease.resource_name == "bay"
                await lease.ended()
                break
            await done.wait()
            return turn

    done = asyncio.Barrier(2)
    assert {turn.context for turn in await asyncio.gather(play("a"), play("b"))} == {0, 1}


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("peer", "peers need attached or agreed"),
        ("observe", "peers need attached or agreed"),
        ("peer --context agreed --quota log", "there is no authority to enforce one"),
        ("peer --context agreed --agents 4", "these peers count one another"),
        ("peer --context attached --mix bully=1", "this peer is given none"),
        ("peer --context attached --preferences uniform", "this peer is given none"),
        (
            "run --context agreed --agents-per-process 2",
            "--agents-per-process cannot go with peers",
        ),
        ("clock --context agreed", "peers have no clock"),
        ("deploy --context agreed --out x", "a deployment has a clock"),
    ],
)
def test_what_cannot_work_gets_one_line(tmp_path, words, cause):
    assert_one_line(cli(*words.split(), cwd=tmp_path), cause)
