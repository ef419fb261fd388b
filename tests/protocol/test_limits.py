"""Every kind of message at its largest, and a game at each corner of the limits."""

import json
import os
import signal
import subprocess
import sys
import urllib.request

import pytest
from harness import cli_json, flags_of, wait_for

from ca3nony import Scenario
from ca3nony.protocol import limits, parts, wire
from ca3nony.protocol import messages as m
from ca3nony.protocol.messages.game import Books, Outcome, Posting
from ca3nony.protocol.messages.peers import Calendar, Hello, Transmission
from ca3nony.protocol.messages.rounds import Round, Status, Term, Terms
from ca3nony.protocol.messages.wake import Wake
from ca3nony.results.listening import recording

N, R, BIG = limits.MAX_AGENTS, limits.MAX_RESOURCES, limits.MAX_INTEGER
NAME = "n" * limits.MAX_NAME_LENGTH
WHO = {"name": NAME, "instance": NAME, "run": NAME}
SEATS, CASH = tuple(range(N)), {"charge": 10**9, "refund": 10**9}
TEXT = parts.compress(os.urandom(limits.MAX_MEMORY_BYTES))[: limits.MAX_MEMORY_BYTES]
REASON = "\U0001f600" * limits.MAX_REASON_LENGTH


def largest():
    def outcome(resource, seats):
        return Outcome(resource=resource, state="collision", seats=seats, unpaid=seats, **CASH)

    when = {"slot": BIG, "episode": BIG, "context": 7_000, "contexts": 7_071, "fee": 10**9}
    outcomes = tuple(outcome(r, SEATS[r::R]) for r in range(R))
    busy = m.Signal(run=NAME, **when, agents=N, outcomes=outcomes, joined=SEATS)
    balances = {seat: 10**9 - seat for seat in SEATS}
    books = Books(next_slot=BIG, fee=10**9, balances=balances, served=SEATS, closed=True)
    welcome = WHO | {"rules": Scenario().rules, "next_slot": BIG, "start": BIG}
    calendar = Calendar(slot=2**48, episode=2**48, agents=limits.MAX_PEERS)
    peer = {
        "name": NAME,
        "instance": NAME,
        "context": "attached",
        "seat": N - 1,
        "resources": R,
        "slot_seconds": 1 / 3,
    }
    peer |= {"slot": 2**48, "offset": 1 / 3, "calendar": calendar, "proposed": calendar}
    spent = tuple(f"{number:032x}" for number in range(limits.MAX_TOKENS))
    answers = [(N - 1, R - 1, BIG, False)] * limits.answers_per_message(N, R)
    few = SEATS[: limits.MAX_IN_ROUNDS]
    state = Round(
        ends_at=2e11, left=1, holders=(few[-1],) * R, incumbents=(few[-1],) * R, offered=SEATS[:R],
        cash=dict.fromkeys(few, 2 * 10**13), shares=dict.fromkeys(few, 1_000), wanting=few,
        eligible=dict.fromkeys(few, SEATS[R - limits.MAX_ELIGIBLE : R]), newcomers=few,
    )  # fmt: skip
    term = Term(resource=R - 1, holder=NAME, round=BIG, fence=BIG, seconds=1 / 3, not_after=1e9 / 3)
    return [
        busy,
        m.Signal(
            run=NAME, **when, agents=len(few), joined=few, round=state,
            outcomes=tuple(outcome(r, few[r::R]) for r in range(R)),
        ),
        Status(**WHO, number=BIG, wants=True, claims=(BIG, R - 1), done=BIG),
        Terms(**WHO, number=BIG, at=1e9, leases=(term,) * limits.MAX_IN_ROUNDS),
        m.Close(
            run=NAME, slot=BIG, accesses=tuple(SEATS[r::R] for r in range(R)),
            posting=Posting(fee=10**9, winners=SEATS[-R:], withdrawn=SEATS[:R], joined=SEATS),
        ),
        Wake(
            **WHO, **when, agents=N, since=BIG, result="collision", withdrawn=SEATS[:R],
            seen=((BIG, "f" * R),) * (2 * N // R),
        ),
        m.Heartbeat(
            run=NAME, instance=NAME, started=1e9, active=True, next_slot=BIG, rival=NAME,
            waiting=(NAME,) * limits.MAX_NAMES_IN_HEARTBEAT,
        ),
        m.Welcome(**welcome, places=SEATS, memory=TEXT, strategies=(("s" * 1_000, N),)),
        m.Welcome(**welcome, places=SEATS[:R], others=SEATS[:R], books=books),
        m.Denial(**WHO, cause="name-taken", reason=REASON),
        m.Rejection(**WHO, cause=NAME, reason=REASON),
        m.Withdrawal(**WHO, episode=BIG, requests=((N - 1, "f" * 64),) * limits.MAX_TOKENS),
        m.Issue(**WHO, episode=BIG, tokens=((N - 1, "f" * 192),) * limits.MAX_TOKENS),
        m.Spend(run=NAME, slot=BIG, resource=R - 1, token="f" * 32, request="f" * 64, mac="f" * 64),
        m.Signal(
            run=NAME, **when, agents=N, joined=SEATS[-2 * R :], left=SEATS[-2 * R :],
            keys=("f" * 64,) * 2, refunds=dict.fromkeys(spent, "f" * 192),
            outcomes=tuple(
                Outcome(resource=r, state="collision", tokens=spent[r::R], jammed=True)
                for r in range(R)
            ),
        ),
        Transmission(**peer, resource=R - 1),
        Hello(**peer, leaving=True),
        m.Claim(**WHO, slot=BIG),
        m.Grant(**WHO, slot=BIG, seconds=1e300, timed=True),
        m.Use(**WHO, slot=BIG, resource=0, began=1e9, ended=1e9),
        m.Probe(**WHO, rival=NAME),
        m.History(**WHO, signals=(busy,), oldest=BIG, next_slot=BIG),
        m.Join(**WHO, role="authority", count=N, place=N - 1, strategy=REASON, rival=NAME),
        m.Leave(**WHO),
        m.Access(**WHO, slot=BIG, seat=N - 1, resource=R - 1, idle_until=BIG, rest=True),
        m.Pass(**WHO, slot=BIG, seat=N - 1, idle_until=BIG, monitoring=True),
        m.Answers(**WHO, slot=BIG, answers=answers, monitoring=N),
        m.Report(**WHO, slot=BIG, outcome=outcome(R - 1, SEATS)),
        m.Sync(**WHO, slot=BIG),
        m.Memory(**WHO, slot=BIG, memory=TEXT),
        m.Ask(name=NAME, instance=NAME, slot=BIG),
        # It alone is too large to travel whole. Its details do not compress any further.
        m.Snapshot(**WHO, rules=Scenario().rules, books=books, signal=busy, details=TEXT * 6),
    ]  # fmt: skip


def test_every_kind_of_message_at_its_largest_passes_the_packet_limit():
    tried = set()
    for message in largest():
        whole = wire.size(message) <= limits.MAX_MESSAGE_BYTES
        assert whole == (not isinstance(message, m.Snapshot))
        sent = [message] if whole else parts.split(message, wire.size(largest()[0]))
        received = [wire.decode(each.topic, wire.encode(each)) for each in sent]
        gatherer = parts.PartJoiner()
        assert (received[0] if whole else [*map(gatherer.reply, received)][-1]) == message
        tried |= {type(message), type(sent[0])}
    assert tried == set(wire.KINDS.values())
    assert limits.MAX_MESSAGE_BYTES + len(wire.prefix(NAME)) + 3 * len(NAME) < 2_000_000


@pytest.mark.parametrize("most", [1, 300, 2_000])
def test_parts_keep_to_their_size_and_come_together_in_any_order(most):
    who = {"name": "ada", "instance": "1", "run": "r"}
    reply = m.Welcome(
        **who, rules=Scenario().rules, places=(0,), next_slot=0, start=0, memory=TEXT[:9_000]
    )
    sent, gatherer = parts.split(reply, most), parts.PartJoiner()
    assert max(map(wire.size, sent)) <= max(most, limits.MIN_PART_BYTES)
    results = [gatherer.reply(part) for part in [*sent[:0:-1], sent[-1], sent[0]]]
    assert results == [None] * len(sent) + [reply]


@pytest.mark.long
@pytest.mark.parametrize(("agents", "resources"), [(N, R), (1, R), (N, 87), (7_071, 1)])
def test_a_game_at_a_corner_plays_and_is_watched_and_recorded_from_midway(
    site, mosquitto, listen, agents, resources
):
    """It stands still at slot 2 while the observers join, and is stopped a few slots on."""
    (site.folder / "held.py").write_text(HELD)
    site.allow(2)
    game = {"agents": agents, "resources": resources, "episodes": 1_000}
    # Drawing 50 million claims takes a minute, so only one corner has the paper's rule do it.
    game |= {"strategy": "eca"} if resources == 87 else {}
    flags = "--agents-per-process", -(-agents // 2), "--authorities-per-process", resources
    run = site.role(
        "run", *flags_of(game), *flags, "--mix", "held.py:Held=1", "--run", "default", "--json"
    )
    beats = listen(mosquitto.port, topics=["heartbeat"])

    def reach(slot):
        wait_for(lambda: any(b["next_slot"] > slot for b in beats.on("heartbeat")), timeout=400)

    reach(2)
    recorder, page = site.role("record", "--out", "recorded"), site.role("watch", "--port", 0)
    recorder.logged("recording")
    url = wait_for(lambda: page.output.strip(), "the URL")

    def shown():
        return json.load(urllib.request.urlopen(f"{url}/frame")).get("figures", {})

    heard = site.folder / "recorded/wire.jsonl"
    wait_for(lambda: shown().get("agents") == agents, "the page")
    wait_for(lambda: m.Snapshot in map(type, recording.read(heard)), "the recorder")
    site.allow(3)
    reach(3)
    wait_for(lambda: shown()["slots"] == 3, "the page to follow")
    site.allow()
    reach(4)
    for process in (recorder, run):
        process.signal(signal.SIGTERM)
        process.wait()
    assert cli_json("check", heard)["slots"] >= 1
    summary = json.loads(run.output)
    assert summary["missed"] == summary["outages"] == 0
    assert summary["dropped"].get("past-slot", 0) <= summary["slots"] * resources + 2_000
    assert "muting" not in run.log


HELD = """
import pathlib, time
from ca3nony import Strategy, Yield

class Held(Strategy):
    def act(self, turn):
        while turn.slot >= int(pathlib.Path(__file__).with_name("allowed").read_text()):
            time.sleep(0.01)
        return Yield()
"""


def test_a_field_that_must_be_there_is_sent_when_it_is_zero():
    """pydantic 2.11.0 left some out, by which schema it had built first, so this starts afresh."""
    code = """if True:
        from ca3nony import Scenario
        from ca3nony.protocol import messages
        from ca3nony.protocol import wire
        who = {"run": "r", "name": "a", "instance": "1", "rules": Scenario().rules}
        print(wire.encode(messages.Welcome(**who, places=(0,), next_slot=0, start=0)).decode())
    """
    sent = json.loads(subprocess.check_output([sys.executable, "-c", code]))
    assert (sent["next_slot"], sent["start"]) == (0, 0)
