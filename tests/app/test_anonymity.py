"""The quota token over a real broker, and what can be learned from all that it carries."""

import asyncio
import json
import re
import signal
import subprocess
from collections import defaultdict
from statistics import fmean, median

import pandas as pd
import pytest
from harness import ENVIRONMENT, ROOT, cli, cli_json, flags_of, need

import ca3nony
from ca3nony.agents.secret import Secret
from ca3nony.authority.clock.journal import Journal
from ca3nony.protocol.draws import BEGIN, Draw, seat_key
from ca3nony.protocol.privacy.secrecy import derived

GAME = {"agents": 16, "resources": 4, "episodes": 30, "seed": 7_604_118_305_220_947}
NAMES = [f"agent-{seat}" for seat in range(16)]


class Eavesdropper:
    """Has the recording and the journal. `owner` alone uses the kept seed, to mark its guesses."""

    def __init__(self, folder):
        self.accesses, self.named, opened = [], [], {}
        for line in map(json.loads, (folder / "heard/wire.jsonl").read_text().splitlines()):
            kind, body = line.get("topic", "").split("/")[0], json.loads(line.get("payload", "{}"))
            if kind == "signal":
                opened.setdefault(body["slot"], latest := line["at"])
            elif kind in ("access", "spend"):
                self.accesses.append(body | {"text": line, "after": line["at"] - latest})
            elif "name" in body:
                after = line["at"] - latest if opened and kind != "to" else None
                self.named.append(body | {"text": line, "after": after})
        with Journal.open(folder / "out/journal.sqlite") as journal:
            self.seed, run = journal.scenario.seed, journal.run
        secrets = {n: Secret.of_seed(GAME["seed"]).of_seat(s, run) for s, n in enumerate(NAMES)}
        self._owners = {
            derived(secret, "token", run, episode, number)[:16].hex(): name
            for name, secret in secrets.items()
            for episode in range(GAME["episodes"])
            for number in range(5)
        }

    def owner(self, access):
        return access.get("name") or self._owners[access["token"]]

    def by_values(self):
        """The share of accesses that have a value in common with their sender's other messages."""
        known = defaultdict(set)
        for message in self.named:
            known[message["name"]] |= values_in(message)
        common = set.intersection(*(known[name] for name in NAMES))
        return fmean(bool(values_in(a) & known[self.owner(a)] - common) for a in self.accesses)

    def by_order(self):
        """The share that is named rightly, if those who are prompt by name are prompt to access."""
        timed = [message for message in self.named if message["after"] is not None]
        lag = {n: median(m["after"] for m in timed if m["name"] == n) for n in NAMES}
        names, accesses = (
            sorted(NAMES, key=lag.get),
            sorted(self.accesses, key=lambda a: a["after"]),
        )
        guesses = (names[rank * 16 // len(accesses)] for rank in range(len(accesses)))
        return fmean(guess == self.owner(a) for guess, a in zip(guesses, accesses, strict=True))

    def by_seed(self):
        """The share of the first slot's accesses that the public seed foretells."""
        foretold = {n: Draw(seat_key(self.seed, s), 0, BEGIN).below(4) for s, n in enumerate(NAMES)}
        first = [access for access in self.accesses if access["slot"] == 0]
        return fmean(foretold[self.owner(access)] == access["resource"] for access in first)


def values_in(message):
    text = message["text"]
    return set(re.findall(r"agent-\d+|[0-9a-f]{12,}", text["topic"] + text["payload"]))


def overhear(site, *flags):
    recorder = site.role("record", "--out", "heard")
    recorder.logged("recording")
    run = site.role("run", *flags_of(GAME), *flags, "--run", "default", "--out", "out", "--json")
    summary = run.summary()
    assert recorder.wait() == 0
    return summary, run.log, Eavesdropper(site.folder)


@pytest.mark.long
def test_an_eavesdropper_unmasks_a_game_with_cash(site):
    *_, ear = overhear(site)
    assert ear.by_values() == ear.by_seed() == 1


@pytest.mark.long
def test_an_eavesdropper_does_no_better_than_chance_with_tokens(site):
    summary, log, ear = overhear(site, "--quota", "token", "--slot", "0.1", "--log-level", "debug")
    # Chance is 1/16 and 1/4. There are only 16 agents, so these are about three deviations above.
    assert (ear.by_values(), ear.by_order() < 0.25, ear.by_seed() < 0.6) == (0, True, True)
    fields = {"run", "slot", "resource", "token", "request", "mac", "text", "after"}
    assert all(access.keys() == fields for access in ear.accesses)
    distinct = {access["text"]["payload"]: access for access in ear.accesses}.values()
    shown = [access[key] for access in distinct for key in ("token", "request", "mac")]
    assert len(shown) == len(set(shown))

    expected = ca3nony.simulate(**GAME, quota="token")
    assert (expected.jain, expected.utilization) == (1, 1)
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
        and str(GAME["seed"]) not in (site.folder / "heard/wire.jsonl").read_text()
    )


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
