"""`hunt` finds, shrinks, replays and draws planted bugs, and passes sound members."""

import json
import sys
import tomllib
from types import SimpleNamespace
from xml.etree import ElementTree

import psutil
import pytest
from harness import COMMAND, ROOT, alive, assert_one_line, cli, wait_for
from planted import example, planted
from playwright.sync_api import expect

import ca3nony
from ca3nony.hunting.faults import AimedFault, DrawnFaults, Label
from ca3nony.hunting.judge import Judge
from ca3nony.protocol.messages import Pass

ACTIONS = [
    "drop",
    "duplicate",
    "delay",
    "repeat",
    "lag",
    "partition",
    "freeze",
    "disconnect",
    "crash",
]
LEASEHOLDER = [sys.executable, ROOT / "examples/leaseholder.py"]


def hunt(*words, cwd):
    result = cli("hunt", "--json", *words, cwd=cwd)
    assert result.returncode in (0, 1) and result.stdout, result.stderr
    report = json.loads(result.stdout)
    assert result.returncode == report["failed"]
    return report


def replayed(faults, game, folder, agent, *more):
    """The report on an example, in a game with just these faults."""
    lines = ['format = "ca3nony-replay"', "version = 1", 'role = "agent"', *more]
    lines += [f"scenario = {{{game}}}"]
    lines += ['failure = {rule = "", slot = 0, member = "", detail = "", sent = "", due = ""}']
    lines += [
        "[[faults]]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in fault.items())
        for fault in faults
    ]
    (folder / "replay.toml").write_text("\n".join(lines))
    return hunt("--replay", "replay.toml", "--", *example(agent), cwd=folder)


@pytest.mark.long
def test_a_failure_is_shrunk_replayed_drawn_and_written_as_junit(tmp_path, page):
    command = planted("uses a grant of 0 seconds", tmp_path)
    report = hunt("--junit", "ci/hunt.xml", "--out", "found", "--", *command, cwd=tmp_path)
    failure, (fault,) = report["failure"], report["faults"]
    assert (failure["rule"], failure["member"]) == ("leased", fault["member"])
    assert failure["sent"].startswith(f"use/{fault['member']} ") and "lease" in failure["due"]
    (case,) = ElementTree.parse(tmp_path / "ci/hunt.xml").iter("testcase")
    assert "0 seconds" in case.find("failure").get("message")

    again = hunt("--replay", report["replay"], "--", *command, cwd=tmp_path)
    assert again["replays_alike"] and again["failure"]["slot"] == failure["slot"]
    mended = hunt("--replay", report["replay"], "--", *example("lease_agent.mjs"), cwd=tmp_path)
    assert (mended["failed"], mended["injected"], mended["diagram"]) == (False, 3, None)
    assert "leased" in ca3nony.check(tmp_path / "found").counts

    page.set_viewport_size({"width": 375, "height": 700})
    page.goto((tmp_path / report["diagram"]).as_uri())
    expect(page.locator("h1")).to_contain_text(f"{fault['member']} fails in slot {failure['slot']}")
    expect(page.locator("#diagram .heading text")).to_have_text(["clock", fault["member"]])
    marked, wrong = page.locator("#diagram .fault"), page.locator("#diagram .wrong")
    expect(marked).to_contain_text("Fault 1: ")
    assert marked.bounding_box()["y"] < wrong.bounding_box()["y"]
    assert page.locator("#diagram .arrow").count() > 12
    expect(
        page.locator("#diagram svg", has_text=f"grant {failure['slot']}: 0 s").first
    ).to_be_visible()
    wrong.locator("summary").press("Enter")
    expect(wrong.locator("pre")).to_have_text(failure["sent"])
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


@pytest.mark.long
def test_what_a_member_sends_stays_text_on_the_page(tmp_path, page):
    result = ca3nony.hunt(planted("quotes its slot", tmp_path), out=tmp_path / "found")
    assert (result.failure.rule, result.failure.slot, result.faults) == ("well-formed", 3, [])
    page.goto(result.diagram.as_uri())
    expect(page.locator("#diagram .wrong")).to_contain_text("<b>3")
    assert page.locator("b").count() == 0


@pytest.mark.long
@pytest.mark.parametrize(
    ("bug", "rule"),
    [
        ("plays a repeated wake again", "second-answer"),
        ("ignores a repeated wake", "stall"),
        ("reads seen off by one", "like"),
        ("answers during its lease", "leased"),
        ("crashes after a gap", "crash"),
        ("names another seat", "rejected"),
    ],
)
def test_a_planted_bug_is_found_shrunk_and_replayed(tmp_path, bug, rule):
    command, like = planted(bug, tmp_path), "courteous" if rule == "like" else None
    found = ca3nony.hunt(command, like=like, timeout=2, budget=200, out=tmp_path / "found")
    assert found.failure.rule == rule and len(found.faults) <= 5 and found.replays_alike
    again = ca3nony.hunt(command, timeout=2, replay=found.replay, out=tmp_path / "again")
    assert again.failure.signature == found.failure.signature


def test_a_wrong_authority_is_found(tmp_path):
    command = sys.executable, ROOT / "tests/wrong_authority.py", "collision"
    report = hunt("--role", "authority", "--resources", 1, "--", *command, cwd=tmp_path)
    assert report["failure"]["sent"].startswith("outcome/0 ") and report["faults"] == []
    assert "refund is" in report["failure"]["due"]


@pytest.mark.long
def test_every_action_hits_its_message_and_a_sound_agent_survives_them_all(tmp_path):
    faults = [
        {"action": action, "member": "agent-1", "message": "answer", "slot": 4 * number, "slots": 1}
        for number, action in enumerate(ACTIONS, 1)
    ]
    faults.append({"action": "crash", "member": "clock", "message": "signal", "slot": 42})
    game = "agents = 3, resources = 2, episodes = 23, deadline = 1"
    report = replayed(faults, game, tmp_path, "lease_agent.mjs", 'like = "courteous"')
    assert (report["failed"], report["games"]) == (False, 3)
    assert (report["injected"], report["slots"]) == (3 * len(faults), 3 * 46)


@pytest.mark.long
@pytest.mark.parametrize(
    ("command", "flags"),
    [
        ("agent.mjs", "--like courteous"),
        ("lease_agent.mjs", "--like courteous --agents 4 --resources 2"),
        ("token_agent.mjs", ""),
        (LEASEHOLDER, "--like brisk"),
        (LEASEHOLDER, "--hold 1s"),
        ([COMMAND, "authority"], "--role authority"),
    ],
)
def test_a_sound_member_passes(tmp_path, mosquitto, command, flags):
    command = example(command) if isinstance(command, str) else command
    words = "--budget", "8s", "--broker", mosquitto.url, *flags.split(), "--", *command
    report = hunt(*words, cwd=tmp_path)
    assert report["failure"] is None and not (tmp_path / "runs").exists()


@pytest.mark.long
def test_a_pass_says_what_was_not_tested(tmp_path):
    result = cli("hunt", "--budget", 0, "--", *example("agent.mjs"), cwd=tmp_path)
    assert result.returncode == 0 and result.stdout.startswith("passed: 1 game")
    assert "not tested: its choices; pass --like" in result.stdout


def test_a_command_that_is_no_agent_fails_with_its_output(tmp_path):
    report = hunt("--", "sh", "-c", "echo no luck; exit 3", cwd=tmp_path)
    assert report["failure"]["rule"] == "crash" and "no luck" in report["failure"]["sent"]
    assert tomllib.loads((tmp_path / report["replay"]).read_text())["version"] == 1


@pytest.mark.long
def test_an_interrupted_hunt_leaves_no_process(deploy_on):
    hunting = deploy_on("").start("hunt", "--", *example("agent.mjs"))
    started = wait_for(lambda: [it for it in hunting.children if alive(it)])
    hunting.signal(2)
    assert hunting.wait() == 1 and "interrupted" in hunting.log
    psutil.wait_procs(started, 10)
    assert not any(map(alive, started))


@pytest.mark.parametrize(("idle_until", "rules"), [(1, []), (3, ["like"])])
def test_an_agent_that_was_not_waited_for_is_blamed_only_for_a_false_promise(idle_until, rules):
    judge = Judge(SimpleNamespace(spec="courteous", choices={(0, 0): None, (0, 2): 1}))
    sender = {"name": "agent-0", "instance": "1", "run": "run"}
    judge.hear("agent-0", Pass(**sender, slot=0, seat=0, idle_until=idle_until))
    judge.slot_closed(SimpleNamespace(slot=2, context=2), [("agent-0", 0)])
    assert [failure.rule for failure in judge.failures] == rules


@pytest.mark.long
def test_the_token_example_repeats_a_lost_request(tmp_path):
    fault = {"action": "drop", "member": "agent-0", "message": "mint", "slot": 1}
    report = replayed(
        [fault],
        'quota = "token", agents = 1, resources = 1, episodes = 4',
        tmp_path,
        "token_agent.mjs",
    )
    assert (report["failed"], report["injected"]) == (False, 3)


@pytest.mark.long
def test_an_absence_can_follow_straight_on_another(tmp_path):
    faults = [
        {"action": action, "member": "agent-1", "message": "answer", "slot": slot, "slots": 1}
        for slot, action in [(2, "lag"), (3, "partition"), (4, "freeze"), (5, "lag"), (6, "lag")]
    ]
    game = "agents = 2, resources = 2, episodes = 12, deadline = 1"
    report = replayed(faults, game, tmp_path, "agent.mjs")
    assert not report["failed"] and report["injected"] >= 3 * 3


def test_a_drawn_fault_depends_on_the_message_and_not_on_the_order():
    labels = [Label("agent-0", "wake", slot, 0) for slot in range(200)]
    possible = {"drop", "duplicate", "delay", "repeat"}
    first, second = DrawnFaults(1, 3), DrawnFaults(1, 3)
    forward = {first(label, possible) for label in labels}
    backward = {second(label, possible) for label in reversed(labels)}
    assert forward == backward and any(isinstance(fault, AimedFault) for fault in forward)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--agents 40", "16 times at most"),
        ("--agents 2 --mix bully=2", "leaves none for the command"),
        ("--like nobody", "nobody"),
        ("--like brisk --role authority", "like: it is for an agent"),
        ("--like brisk --quota token", "nobody else can work out"),
        ("--budget soon", "length of time"),
        ("--replay missing.toml", "missing.toml"),
        ("--replay other.toml", "not a replay file"),
        ("--replay other.toml --agents 3", "--agents cannot go with --replay"),
        ("--scenario other.toml", "hunt draws faults of its own"),
        ("--out .", "not an empty folder"),
        ("--junit .", "is a folder"),
    ],
)
def test_bad_input_gets_one_line(tmp_path, words, cause):
    (tmp_path / "other.toml").write_text('faults = ["drop=0.1"]\n')
    assert_one_line(cli("hunt", *words.split(), "--", "true", cwd=tmp_path), cause)
