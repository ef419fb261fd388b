"""`check` holds programs' use of resources against the grants; `run` keeps the wire and faults."""

import json
import shlex
from collections import Counter
from xml.etree import ElementTree

import pytest
from harness import cli, cli_json
from planted import example, planted

import ca3nony
from ca3nony.protocol import messages as m
from ca3nony.protocol.messages.game import Outcome
from ca3nony.results.checking.use_check import UseCheck
from ca3nony.results.fault_list import FaultList, Injected
from ca3nony.results.listening import recording
from ca3nony.results.listening.recording import Heard

GAME = "--agents", 2, "--resources", 1, "--episodes", 12, "--backoff", 0.5


def who(name):
    return {"run": "run", "name": name, "instance": name}


def signal(slot, winners):
    outcome = Outcome(resource=0, state="success", seats=winners)
    at = {"slot": slot, "episode": slot, "context": 0, "contexts": 1, "agents": 2, "fee": 0}
    return m.Signal(run="run", **at, outcomes=(outcome,))


def grant(name, slot=1, seconds=2.0, **more):
    return m.Grant(**who(name), slot=slot, seconds=seconds, not_after=10 + seconds, **more)


def use(name, began, ended=None, slot=1, resource=0):
    return m.Use(**who(name), slot=slot, resource=resource, began=began, ended=ended)


ANSWER = m.Pass(**who("ann"), slot=1, seat=0)


def misuses(*messages, conflict=lambda *_: True, faults=()):
    """Each message is heard at 11 s, in slot 1, which follows a success of both seats."""
    check, rules = UseCheck("run", conflict, faults), ca3nony.Scenario().rules
    welcomes = [
        m.Welcome(**who(name), rules=rules, places=(seat,), next_slot=0, start=0)
        for seat, name in enumerate(["ann", "bob"])
    ]
    for message in (*welcomes, signal(0, ()), signal(1, (0, 1)), *messages):
        check.hear(Heard(11, message))
    return [(misuse.rule, misuse.detail) for misuse in check.misuses()]


@pytest.mark.parametrize(
    ("messages", "detail"),
    [
        ([use("ann", 10)], "had been granted no lease"),
        ([grant("ann", seconds=0), use("ann", 10)], "on a grant of 0 seconds"),
        ([grant("ann"), use("ann", 10, resource=1)], "its lease was on resource 0"),
        ([grant("ann"), use("ann", 10), use("ann", 10, 12.5)], "0.500 s after its lease"),
        ([grant("ann"), use("ann", 10), ANSWER, use("ann", 10, 11.1)], "after its answer"),
        ([ANSWER, grant("ann"), use("ann", 11.1)], "after its answer"),
    ],
)
def test_a_use_beyond_its_lease_is_found(messages, detail):
    ((rule, found),) = misuses(*messages)
    assert rule == "leased" and detail in found


@pytest.mark.parametrize(
    "messages",
    [
        [grant("ann"), use("ann", 10), use("ann", 10, 10.9), ANSWER],
        [grant("ann"), use("ann", 10), ANSWER, use("ann", 10, 10.9)],  # Only the telling is late.
        [grant("ann", timed=True), use("ann", 10), ANSWER, use("ann", 10, 12)],
        [grant("ann"), grant("ann", seconds=0), use("ann", 10, 12)],
        [None, signal(1, (0,)), use("ann", 10)],  # The recorder may have missed the grant.
    ],
)
def test_a_sound_use_passes(messages):
    assert misuses(*messages) == []


def test_two_uses_at_once_are_found_unless_the_seats_do_not_conflict_or_one_was_frozen():
    both = grant("ann"), grant("bob"), use("ann", 10, 10.8), use("bob", 10.5, 10.9)
    assert misuses(*both) == [
        ("one-user", "ann still used resource 0 for 0.300 s after bob had begun to")
    ]
    assert misuses(*both, conflict=lambda one, other: one == other) == []
    assert misuses(*both, faults=[Injected(1, "freeze", "ann", at=10.2)]) == []


@pytest.mark.long
def test_check_finds_two_programs_on_one_resource_in_a_recorded_run(tmp_path):
    def played(command, out):
        words = "--record", "--agent-command", shlex.join(map(str, command))
        cli_json("run", *GAME, *words, "--out", tmp_path / out)
        return cli("check", tmp_path / out, "--json", "--junit", tmp_path / f"{out}.xml")

    sound = json.loads(played(example("lease_agent.mjs"), "sound").stdout)
    assert sound["ok"] and sound["uses"] > 4 and sound["slots_heard"] == sound["slots"] == 24
    result = played(planted("uses a resource until it wins again", tmp_path), "wrong")
    assert result.returncode == 1
    assert json.loads(result.stdout)["counts"].keys() == {"leased", "one-user"}
    cases = {
        it.get("name"): it for it in ElementTree.parse(tmp_path / "wrong.xml").iter("testcase")
    }
    assert "no two programs" in cases["one-user"].find("failure").get("message")
    assert cases["token-once"].find("skipped") is not None and len(cases["fee"]) == 0


@pytest.mark.long
def test_a_run_lists_its_faults_and_keeps_the_wire_through_a_crash_of_the_broker(tmp_path):
    faults = ["role=agent,drop=0.2,duplicate=0.2,crash=1,downtime=0.1", "role=broker,crash=1"]
    ca3nony.run(agents=3, resources=2, episodes=20, faults=faults, record=True, out=tmp_path)
    listed = FaultList(tmp_path).read()
    crashes = sorted(fault.member[:5] for fault in listed if fault.action == "crash")
    assert crashes == ["agent", "broke"]
    hit = [fault for fault in listed if fault.action in ("drop", "duplicate")]
    assert hit and all(fault.member.startswith("agent-") and fault.topic for fault in hit)
    assert [*recording.read(tmp_path / "wire.jsonl")].count(None) == 2
    verdict = ca3nony.check(tmp_path)
    assert verdict.ok and verdict.slots_heard and "rejected" not in verdict.not_checked


def test_a_simulation_lists_the_same_faults_for_the_same_seed(tmp_path):
    faults = "drop=0.1,reorder=0.1,delay=1ms,partition=2,skew=100"
    for out in "ab":
        ca3nony.simulate(agents=2, resources=1, episodes=20, faults=faults, out=tmp_path / out)
    first, second = (FaultList(tmp_path / out).read() for out in "ab")
    counts = Counter(fault.action for fault in first)
    assert first == second and (counts["partition"], counts["skew"]) == (2, 4)
    assert counts["delay"] > counts["drop"] > 0 < counts["reorder"]


def test_a_recording_goes_on_after_half_a_line(tmp_path):
    path = tmp_path / "wire.jsonl"
    path.write_text(recording.HEADER + '{"at": 1, "topic": "sig')
    with recording.open_to_append(path) as file:
        file.write('{"at": 2, "connected": true}\n')
    assert [*recording.read_timed(path)] == [(2, None)]
