"""The quota token over a real broker, and what can be learned from all that it carries."""

import asyncio
import json
import random
import signal
import subprocess
import time
from contextlib import suppress

import pandas as pd
import psutil
import pytest
from eavesdropper import Eavesdropper
from harness import ENVIRONMENT, ROOT, cli, cli_json, flags_of, need

import ca3nony
from ca3nony.authority.clock.journal import Journal

GAME = {"agents": 16, "resources": 4, "episodes": 30}


def overhear(site, *flags, meanwhile=lambda run: None):
    recorder = site.role("record", "--out", "heard")
    recorder.logged("recording")
    run = site.role("run", *flags_of(GAME), *flags, "--run", "default", "--out", "out", "--json")
    meanwhile(run)
    summary = run.summary()
    assert recorder.wait() == 0
    lines = map(json.loads, (site.folder / "heard/wire.jsonl").read_text().splitlines())
    heard = [(it["at"], it["topic"], json.loads(it["payload"])) for it in lines if "topic" in it]
    return summary, run.log, Eavesdropper(heard, summary["seed"])


@pytest.mark.long
def test_an_eavesdropper_unmasks_a_game_with_cash(site):
    *_, ear = overhear(site)
    assert ear.by_values() == ear.by_public_seed() == 1


@pytest.mark.long
def test_an_eavesdropper_does_no_better_than_chance_with_tokens(site):
    summary, log, ear = overhear(site, "--quota", "token", "--slot", "0.1", "--log-level", "debug")
    # Chance is 1/16 and 1/4. There are only 16 agents, and the seed is random, so these
    # are far enough above chance to be passed less than once in 10,000 runs.
    assert ear.by_order() < 0.4 and ear.by_public_seed() < 0.75
    assert ear.by_values() == ear.by_guessed_seed() == 0
    fields = {"run", "slot", "resource", "token", "request", "mac"}
    assert all(access.body.keys() == fields for access in ear.accesses)
    distinct = {str(access.body): access.body for access in ear.accesses}.values()
    shown = [access[key] for access in distinct for key in ("token", "request", "mac")]
    assert len(shown) == len(set(shown))

    expected = ca3nony.simulate(**GAME, quota="token", seed=summary["seed"])
    # An access that is late for the very last slot is counted nowhere, but leaves its turn empty.
    if not (summary["late"] or summary["outages"]) and summary["utilization"] == 1:
        for key in ("digest", "jain", "successes"):
            assert summary[key] == getattr(expected, key)
    assert len(summary["successes"]) == 16 and max(summary["successes"]) <= GAME["episodes"]

    out = site.folder / "out"
    assert cli_json("check", out)["ok"] and cli_json("check", site.folder / "heard")["slots_heard"]
    assert cli("export", out).returncode == cli("report", out).returncode == 0
    assert "unknown, as accesses by token" in next(out.rglob("*.html")).read_text()
    accesses = pd.read_csv(out / "export/accesses.csv")
    assert accesses.token.is_unique and accesses[["seat", "name"]].isna().all(axis=None)
    with Journal.open(out / "journal.sqlite") as journal:
        assert not any(o.seats or o.refused for s in journal.signals() for o in s.outcomes)
        secret = journal.mint_secret.hex()
    files = [path for path in site.folder.rglob("*.*") if path.is_file()]
    assert [p.name for p in files if secret.encode() in p.read_bytes()] == ["journal.sqlite"]
    assert (
        secret not in log
        and str(summary["seed"]) not in (site.folder / "heard/wire.jsonl").read_text()
    )


@pytest.mark.long
def test_an_eavesdropper_links_every_access_if_the_seed_is_small(site):
    _, log, ear = overhear(site, "--quota", "token", "--seed", 0, "--episodes", 3)
    assert ear.by_guessed_seed() == 1 and "so small a seed can be guessed" in log


@pytest.mark.long
def test_restarts_of_the_broker_and_stalled_processes_give_no_access_away(site, mosquitto, wire):
    def disturb(run):
        wire.reach(0)
        members, draw = run.children[1:], random.Random(0)  # The first is the clock.
        for slot in range(1, 100):
            wire.reach(slot)
            if slot % 20 == 9:
                mosquitto.kill()
                mosquitto.start()
            stalled = draw.sample(members, 8)
            time.sleep(0.005)  # The stall must begin after the signal, and last for most of a slot.
            send_to_all(stalled, signal.SIGSTOP)
            time.sleep(0.06)
            send_to_all(stalled, signal.SIGCONT)

    def send_to_all(processes, number):
        for process in processes:
            with suppress(psutil.NoSuchProcess):  # The run may be over by now.
                process.send_signal(number)

    *_, ear = overhear(site, "--quota", "token", "--slot", 0.1, meanwhile=disturb)
    assert ear.by_leaving_together() < 0.02
    assert ear.by_rejoining() < 0.15


@pytest.mark.parametrize(
    "command",
    ["simulate", "sweep", pytest.param("compare eca brisk --runs 2", marks=pytest.mark.long)],
)
def test_a_guessable_seed_gets_a_warning_and_a_missing_one_none(tmp_path, command):
    game = *command.split(), "--private-draws", "--agents", 2, "--episodes", 2
    assert cli(*game, "--seed", 7, "--out", tmp_path / "a").stderr.count("can be guessed") == 1
    assert cli(*game, "--out", tmp_path / "b").stderr == ""
    assert command != "sweep" or cli(*game, "--out", tmp_path / "b").returncode == 0


def test_a_seed_that_is_not_given_is_random_and_only_its_owner_can_read_it(tmp_path, caplog):
    game = ca3nony.Scenario(agents=3, episodes=3, quota="token")
    first, second = ca3nony.simulate(game, out=tmp_path), ca3nony.simulate(game)
    assert 2**40 <= first.seed != second.seed and not caplog.text
    assert ca3nony.simulate(tmp_path / "scenario.toml").digest == first.digest
    with_seed = [
        file for file in tmp_path.iterdir() if str(first.seed).encode() in file.read_bytes()
    ]
    modes = {file.name: file.stat().st_mode & 0o777 for file in with_seed}
    assert modes == {"scenario.toml": 0o600, "summary.json": 0o600}
    assert ca3nony.simulate(game, seed=0).seed == 0 and "can be guessed" in caplog.text


@pytest.mark.parametrize("start", ["run --out out", "clock --name c"])
def test_the_same_command_resumes_with_the_seed_that_it_made_up(site, start):
    game = "--agents", 1, "--resources", 1, "--episodes", 0, "--private-draws", "--json"
    process, summaries = site.role(*start.split(), *game, "--log-level", "info"), []
    if "clock" in start:
        site.agent("a"), site.authority("p")
    for line in ("the game begins", "the game resumes"):
        if summaries:
            process.start()
        process.logged(line)
        process.signal(signal.SIGTERM)
        summaries.append(process.summary())
    assert summaries[0]["seed"] == summaries[1]["seed"] >= 2**40


@pytest.mark.long
def test_nobody_gains_a_token_when_each_role_is_killed(site, wire):
    clock = site.clock("--quota", "token", "--agents", 3, "--resources", 2, "--episodes", 0)
    bully = site.agent("bully", "--strategy", "bully", "--secret-file", "secret")
    roles = [bully, site.agent("rest", "--count", 2), site.authority("posts", "--count", 2), clock]
    for victim in roles:
        wire.signal_where(lambda signal: signal.get("issued") == 3)
        victim.kill()
        victim.start()
    wire.signal_where(lambda signal: signal.get("issued") == 3)
    wire.signal_where(lambda s: [o["state"] for o in s["outcomes"]] == ["success"] * 2)
    clock.signal(signal.SIGTERM)
    summary = clock.summary()
    assert (summary["jain"], summary["successes"], summary["over_quota"]) == (None, [], 0)
    assert cli_json("check", site.folder / "out")["ok"]


async def test_programs_agree_and_take_leases_and_their_claims_show_nothing(
    site, mosquitto, listen
):
    async def three_leases(agent):
        turn, leases = await agent.agreement(), []
        async for lease in agent.leases():
            leases.append((lease.slot, lease.resource))
            if len(leases) == 3:
                break
        return turn, leases

    heard = listen(mosquitto.port, topics=["signal", "claim/+"])
    site.clock("--quota", "token", "--slot", 0.15, "--agents", 2, "--resources", 1, "--episodes", 0)
    async with (
        ca3nony.connect_authority(site.url, wait=0) as post,
        ca3nony.connect_agent(site.url, name="a", strategy="brisk", wait=0) as a,
        ca3nony.connect_agent(site.url, name="b", strategy="brisk", wait=0) as b,
    ):
        (one, first), (other, second) = await asyncio.gather(three_leases(a), three_leases(b))
        outcome = await anext(o async for o in post.outcomes() if o.state == "success")
    assert {one.context, other.context} == {0, 1} and not {*first} & {*second}
    assert (outcome.seats, outcome.winner, len(outcome.tokens)) == ((), None, 1)
    assert all(
        heard.signals[slot]["outcomes"][0]["state"] == "success" for slot, _ in first + second
    )
    assert {claim["slot"] % 2 for claim in heard.on("claim/a")} == {0, 1}


@pytest.mark.long
def test_the_javascript_agent_pays_with_tokens(site, wire):
    example = ROOT / "examples/javascript"
    if not (example / "node_modules/@noble/curves").exists():
        need("npm install, in examples/javascript,")
    clock = site.clock(
        "--quota", "token", "--slot", 0.2, "--agents", 2, "--resources", 1, "--episodes", 0
    )
    site.agent("python"), site.authority("post")
    command = [need("node"), example / "token_agent.mjs"]
    with subprocess.Popen(command, env=ENVIRONMENT | {"CA3NONY_BROKER": site.url}) as agent:
        try:
            wire.signal_where(
                lambda s: s["context"] == 0 and won(s) and won(wire.signals[s["slot"] - 1])
            )
        finally:
            agent.terminate()
    clock.signal(signal.SIGTERM)
    summary = clock.summary()
    assert summary["converged_at"] and summary["over_quota"] == 0
    assert cli_json("check", site.folder / "out")["ok"]


def won(signal):
    return [outcome["state"] for outcome in signal["outcomes"]] == ["success"]
