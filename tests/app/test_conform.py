"""`conform`, the JavaScript agent, and the fixtures that users import."""

import json
import re
import subprocess
import sys
from xml.etree import ElementTree

import pytest
from harness import COMMAND, ENVIRONMENT, ROOT, assert_one_line, cli, wait_for
from planted import example, planted

import ca3nony
from ca3nony import simulate
from ca3nony.conformance.agent_script import AgentScript
from ca3nony.conformance.exam import SCRIPTS


def examined(*command, flags=()):
    """The rules that failed, those that passed, and why each of the others was not tested."""
    result = cli("conform", "--json", *flags, "--", *command)
    report = json.loads(result.stdout)
    assert result.returncode == (0 if report["ok"] else 1)
    failed, passed = (
        [rule["rule"] for rule in report["rules"] if rule["status"] == status]
        for status in ("failed", "passed")
    )
    assert report["ok"] == (not failed)
    return failed, passed, {rule["rule"]: rule["why"] for rule in report["not_tested"]}


def failures(*command, flags=()):
    failed, _, _ = examined(*command, flags=flags)
    return failed


@pytest.mark.long
def test_our_own_program_keeps_every_rule_of_every_extension(tmp_path):
    command, junit = (sys.executable, ROOT / "examples/leaseholder.py"), tmp_path / "conform.xml"
    failed, passed, not_tested = examined(*command, flags=["--junit", junit])
    assert (failed, [*not_tested]) == ([], ["private", "shares"])
    assert {*passed} == {rule for script in SCRIPTS["agent"] for rule in script.rules()}
    suite = ElementTree.parse(junit).find("testsuite").attrib
    assert (suite["tests"], suite["skipped"], suite["failures"]) == (f"{len(passed) + 2}", "2", "0")


@pytest.mark.long
def test_our_own_agent_conforms_on_the_embedded_broker():
    failed, _, not_tested = examined(COMMAND, "agent")
    assert failed == [] and not_tested["lease-hold"] == "its join does not offer leases"


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "tested", "untested", "why"),
    [
        ("lease_agent.mjs", "lease-late", "token-spend", "does not offer tokens"),
        ("token_agent.mjs", "token-proof", "answer", "it left a game without tokens"),
    ],
)
def test_an_example_passes_what_it_offers_and_the_rest_is_listed(name, tested, untested, why):
    failed, passed, not_tested = examined(*example(name))
    assert failed == [] and tested in passed and why in not_tested[untested]


@pytest.mark.long
@pytest.mark.parametrize(
    ("bug", "rule"),
    [
        ("plays a repeated wake again", "wake-repeat"),
        ("ignores a repeated wake", "wake-repeat"),
        ("reads seen off by one", "wake-seen"),
        ("does not sync after a gap", "wake-gap"),
        ("ignores the result", "wake-seen"),
        ("ignores the end in a wake", "wake-end"),
        ("ignores heartbeats", "wake-lost"),
        ("joins parts as they come", "parts-welcome"),
        ("answers during its lease", "lease-claim"),
        ("uses a grant of 0 seconds", "lease-refused"),
        ("counts from the grant", "lease-late"),
        ("takes any grant", "lease-stale"),
        ("claims again after its answer", "lease-once"),
        ("never claims again", "lease-claim"),
        ("has a wrong mac", "token-spend"),
        ("spends at once", "token-delay"),
        ("drops its refund", "token-refund"),
        ("forgets a lost access", "token-lost"),
        ("skips the proof", "token-proof"),
        ("passes by name", "token-nameless"),
    ],
)
def test_a_bug_in_an_extension_fails_its_rule(tmp_path, bug, rule):
    assert rule in failures(*planted(bug, tmp_path), flags=["--timeout", 2])


@pytest.mark.long
@pytest.mark.parametrize(
    ("fault", "rule"),
    [
        ("changes", "world-changes"),
        ("load", "world-load"),
        ("rate", "world-rate"),
        ("hidden", "world-hidden"),
        ("hops", "space-graph"),
        ("false_free", "space-errors"),
        ("round-gap", "round-gap"),
        ("round-offered", "round-offered"),
    ],
)
def test_an_agent_that_ignores_what_it_has_offered_fails(fault, rule):
    command = sys.executable, ROOT / "tests/wrong_agent.py", fault
    assert failures(*command, flags=["--timeout", 2]) == [rule]


@pytest.mark.parametrize("context", ["agreed", pytest.param("attached", marks=pytest.mark.long)])
def test_our_own_peer_conforms(context):
    words = ["--context", context, "--slot", "50ms"] + ["--agents", 4] * (context == "attached")
    failed, passed, not_tested = examined(COMMAND, "peer", *words, flags=["--role", "peer"])
    assert failed == [] and "peer-foreign" in passed
    assert ("peer-propose" in not_tested) == (context == "attached")


@pytest.mark.long
@pytest.mark.parametrize(
    "rule", ["pace", "propose", "back-off", "jump", "foreign", "doubt", "leave", "early"]
)
def test_a_wrong_peer_fails_for_the_right_reason(rule):
    command = sys.executable, ROOT / "tests/wrong_peer.py", rule
    assert failures(*command, flags=["--role", "peer", "--timeout", 2]) == [f"peer-{rule}"]


@pytest.mark.long
def test_another_strategy_conforms_to_the_protocol_alone(mosquitto):
    command = (
        "env",
        "-i",
        COMMAND,
        "agent",
        "--strategy=aloha",
        "--broker={broker}",
        "--run={run}",
        "--name={name}",
    )
    assert failures(*command, flags=["--protocol-only", "--broker", mosquitto.url]) == []


@pytest.mark.long
@pytest.mark.parametrize("rule", sorted(AgentScript.rules().keys() - {"join", "answer", "refusal"}))
def test_a_wrong_agent_fails_for_the_right_reason(mosquitto, rule):
    flags = "--timeout", 2, "--broker", mosquitto.url
    found = failures(sys.executable, ROOT / "tests/wrong_agent.py", rule, flags=flags)
    # An agent that never backs off also fails to do so after a missed signal.
    assert set(found) == ({rule, "rest", "learn-missed"} if rule == "back-off" else {rule})


def test_a_command_that_is_no_agent_fails_at_once():
    assert failures("true") == ["join"]
    assert_one_line(cli("conform", "--", "no-such-program"), "cannot start no-such-program")


@pytest.mark.long
def test_the_javascript_agent_conforms_and_plays_the_same_game(site):
    command = example("agent.mjs")
    assert failures(*command) == []
    clock = site.clock("--agents", 6, "--resources", 2)
    site.agent("python", "--count", 5), site.authority("both", "--count", 2)
    subprocess.run(command, env=ENVIRONMENT | {"CA3NONY_BROKER": site.url}, check=True, timeout=90)
    summary = clock.summary()
    assert (summary["jain"], summary["digest"]) == (1, simulate(agents=6, resources=2).digest)


@pytest.mark.parametrize("ca3nony_game", [{"agents": 2, "quota": "log"}], indirect=True)
def test_the_fixture_gives_a_game_that_an_agent_can_join(ca3nony_game, deploy_on):
    deploy_on(ca3nony_game.broker).agent("mine", "--run", ca3nony_game.run)
    assert ca3nony_game.wait_for(lambda signal: signal["agents"] == 3)["joined"] == [2]
    ca3nony_game.wait_for(lambda signal: any(o["seats"] == [2] for o in signal["outcomes"]))
    assert ca3nony_game.stop().successes[2] > 0


@pytest.mark.long
def test_our_own_authority_conforms():
    assert failures(COMMAND, "authority", flags=["--role", "authority"]) == []


@pytest.mark.long
@pytest.mark.parametrize(
    ("rule", "detail"),
    [
        ("welcome", "resource is 0, and should be 1"),
        ("free", "refund is 1, and should be 0"),
        ("collision", "refund is 950000001, and should be 950000000"),
        ("success", "refund is 902500001, and should be 902500000"),
        ("gate", "state is success, and should be free"),
        ("cash", "and should be"),
        ("no-relay", "state is free, and should be success"),
        ("group", "and should be closed"),
        ("duplicate", "state is free, and should be success"),
        ("missed", "state is success, and should be free"),
    ],
)
def test_a_wrong_authority_fails_for_the_right_reason(mosquitto, rule, detail):
    flags = "--role", "authority", "--broker", mosquitto.url, "--json"
    result = cli("conform", *flags, "--", sys.executable, ROOT / "tests/wrong_authority.py", rule)
    (failed,) = [
        found for found in json.loads(result.stdout)["rules"] if found["status"] == "failed"
    ]
    assert (failed["rule"], result.returncode) == (rule, 1)
    assert detail in failed["detail"]


def test_check_on_a_recording_reports_what_was_rejected(site):
    recorder = site.role("record", "--out", "recorded")
    recorder.logged("recording")
    clock = site.clock("--agents", 4, "--resources", 2, "--episodes", 10, "--deadline", 2)
    env = ENVIRONMENT | {
        "CA3NONY_BROKER": site.url,
        "CA3NONY_RUN": "default",
        "CA3NONY_NAME": "greedy",
    }
    command = [sys.executable, ROOT / "tests/wrong_authority.py", "success"]
    with subprocess.Popen(command, env=env) as wrong:
        site.authority("honest"), site.agent("all", "--count", 4)
        assert clock.summary()["outages"] and recorder.wait() == 0
        wrong.kill()
    result = cli("check", site.folder / "recorded")
    assert result.returncode == 1
    assert re.search(r"rejected: greedy: the refund is \d+, and should be \d+", result.stdout)
    assert "honest" not in result.stdout


def test_check_finds_a_second_answer_that_came_after_the_close(site, mosquitto, listen):
    wire = listen(mosquitto.port, topics=["signal", "access/+/all"])
    recorder = site.role("record", "--out", "recorded")
    recorder.logged("recording")
    site.allow(5)
    clock = site.clock("--agents", 2, "--resources", 2, "--episodes", 10)
    site.authority("posts", "--count", 2), site.agent("all"), site.pacer()
    wire.reach(5)
    *_, first = (access for access in wire.on("access/") if access["slot"] < 5)
    for resource in (first["resource"], 1 - first["resource"]):  # A repeat is no offence.
        wire.say(f"access/{resource}/all", first | {"resource": resource}).wait_for_publish()
    wait_for(lambda: first | {"resource": resource} in wire.on("access/"))
    site.allow()
    assert clock.wait() == recorder.wait() == 0
    (violation,) = ca3nony.check(site.folder / "recorded").violations
    assert (violation.slot, violation.rule) == (first["slot"], "rejected")
    assert violation.detail.startswith("all: it had answered")
