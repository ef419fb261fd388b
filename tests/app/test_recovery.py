"""Faults over a real broker, with each role its own command."""

import math
import resource
import signal
import socket
import sqlite3

import pytest
from harness import Gatekeeper, assert_one_line, cli, flags_of, free_port, wait_for

from ca3nony import simulate
from ca3nony.authority.clock.journal import Journal

GAME = {"agents": 4, "resources": 2, "episodes": 100, "seed": 4}


def flags(**values):
    return flags_of(GAME | values)


def assert_undisturbed(clock, **values):
    summary, expected = clock.summary(), simulate(**GAME | values)
    assert (summary["digest"], summary["balances"]) == (expected.digest, expected.balances)
    assert summary["missed"] == summary["outages"] == 0
    return summary


def start_members(site, *more):
    """A pacer, an agent, a process with two seats, and one with both resources."""
    return (
        site.pacer(*more),
        site.agent("one", *more),
        site.agent("two", "--count", 2, *more),
        site.authority("both", "--count", 2, *more),
    )


@pytest.mark.long
def test_killing_each_role_and_the_broker_loses_nothing(site, mosquitto, wire):
    # Past slot 1,000 an agent restores a stored memory, and before it replays from the start.
    values = {"episodes": 700, "loss": 0.05}
    clock = site.clock(*flags(**values))
    members = pacer, one, two, both = start_members(site)
    for step, victim in enumerate([one, both, clock, mosquitto, pacer, two, clock, one], start=1):
        site.allow(150 * step)
        wire.reach(150 * step - 75)
        victim.kill()
        victim.start()
    site.allow()
    assert_undisturbed(clock, **values)
    assert [member.wait() for member in members] == [0] * 4


@pytest.mark.long
def test_killing_everything_at_once_loses_nothing(site, mosquitto, wire):
    site.allow(100)
    everyone = [site.clock(*flags()), *start_members(site), mosquitto]
    wire.reach(50)
    for process in everyone:
        process.kill()
    site.allow()
    for process in everyone:
        process.start()
    assert_undisturbed(everyone[0])


@pytest.mark.parametrize("last", ["broker", "clock", "members"])
@pytest.mark.long
def test_start_order_does_not_matter(make_mosquitto, deploy_on, last):
    broker = make_mosquitto()
    site = deploy_on(broker.url)
    site.allow()
    if last != "broker":
        broker.start()
    clock = site.clock(*flags()) if last != "clock" else None
    members = start_members(site) if last != "members" else None
    if last == "broker":
        for process in (clock, *members):
            process.logged("waiting for the broker")
        broker.start()
    elif last == "clock":
        members[0].logged("no clock answers")
        clock = site.clock(*flags())
    else:
        clock.logged("waiting for more to join")
        start_members(site)
    assert_undisturbed(clock)


@pytest.mark.long
def test_a_second_process_with_a_taken_name_or_run_is_told_and_exits(site, wire):
    site.allow(40)
    clock = site.clock(*flags())
    members = start_members(site)
    wire.reach(40)
    twins = {
        site.agent("one"): "another live process has this name",
        site.authority("both", "--count", 2): "another live process has this name",
        site.authority("two"): "this name joined as agent",
        site.clock(*flags(), out="other"): "another clock is playing this run",
        site.clock(*flags()): "in use by another clock",
    }
    for twin, cause in twins.items():
        assert twin.wait() != 0
        assert cause in twin.log
    assert all(process.running for process in (clock, *members))
    site.allow()
    assert_undisturbed(clock)


@pytest.mark.long
def test_a_frozen_agent_whose_name_was_taken_over_exits_when_it_wakes(site, wire):
    site.allow(40)
    clock = site.clock(*flags())
    frozen = start_members(site)[1]
    wire.reach(40)
    frozen.signal(signal.SIGSTOP)
    site.agent("one").logged("joined")
    frozen.signal(signal.SIGCONT)
    site.allow(100)
    assert frozen.wait() == 1
    assert "another live process has this name" in frozen.log
    site.allow()
    assert_undisturbed(clock)


@pytest.mark.long
def test_stragglers_of_an_old_run_do_not_touch_a_new_one_of_the_same_name(site, wire):
    old = site.clock(*flags(episodes=0), out="old")
    stragglers = site.agent("one", "--count", 4), site.authority("both", "--count", 2)
    wire.reach(20)
    old.kill()
    clock = site.clock(*flags())
    start_members(site)
    for topic, body in [("access/0/one", {"resource": 0}), ("leave/one", {})]:
        wire.say(
            topic,
            {"run": wire.signals[0]["run"], "name": "one", "instance": "x", "slot": 0, "seat": 0}
            | body,
        )
    for straggler in stragglers:
        assert straggler.wait() == 1
        assert "a new run has taken over" in straggler.log
    site.allow()
    assert_undisturbed(clock)


def test_two_runs_share_a_broker(site):
    runs = {seed: site.role("run", *flags(seed=seed), "--json") for seed in (1, 2)}
    for seed, run in runs.items():
        assert_undisturbed(run, seed=seed)


@pytest.mark.long
def test_a_frozen_agent_yields_and_then_goes_on(site, wire):
    clock = site.clock(*flags(episodes=0, deadline=3))
    frozen = site.agent("one")
    site.agent("rest", "--count", 3)
    site.authority("both", "--count", 2)
    wire.reach(20)
    frozen.signal(signal.SIGSTOP)
    seats = wire.signal_where(lambda s: s["agents"] == 3)["left"]
    frozen.signal(signal.SIGCONT)
    wire.signal_where(
        lambda s: any(o["state"] == "success" and o["seats"] == seats for o in s["outcomes"])
    )
    clock.signal(signal.SIGTERM)
    assert clock.summary()["missed"] >= 1


@pytest.mark.long
def test_a_strategy_that_blocks_for_longer_than_the_keepalive_goes_on(make_mosquitto, deploy_on):
    broker = make_mosquitto("connection_messages true").start()
    site = deploy_on(broker.url)
    site.allow(20)
    clock = site.clock(*flags(deadline=0))
    site.pacer("--keepalive", 1)
    site.agent("rest", "--count", 3)
    site.authority("both", "--count", 2)
    wait_for(lambda: "exceeded timeout" in broker.log.read_text(), "the broker to cut it off")
    site.allow()
    assert_undisturbed(clock)


@pytest.mark.long
def test_a_link_that_falls_silent_is_made_anew_before_the_keepalive(site, mosquitto, wire):
    site.allow(40)
    clock = site.clock(*flags())
    members = start_members(site, "--keepalive", 600)
    wire.reach(38)
    mosquitto.process.send_signal(signal.SIGSTOP)
    site.allow()
    members[1].logged("waiting for the broker")
    mosquitto.process.send_signal(signal.SIGCONT)
    assert_undisturbed(clock)


@pytest.mark.long
def test_messages_that_a_full_queue_drops_are_made_up_for(make_mosquitto, deploy_on, listen):
    broker = make_mosquitto("max_queued_messages 1\nmax_inflight_messages 1").start()
    site, wire = deploy_on(broker.url), listen(broker.port)
    site.allow(40)
    clock = site.clock(*flags())
    one = start_members(site)[1]
    wire.held_up_by("pacer")
    one.signal(signal.SIGSTOP)

    def overflowing():
        wire.say("to/one/history", b" " * 500_000).wait_for_publish()
        return "being dropped" in broker.log.read_text()

    wait_for(overflowing, "the queue to fill")
    site.allow()
    wire.held_up_by("one")  # For a signal that cannot reach the frozen agent.
    one.signal(signal.SIGCONT)
    assert_undisturbed(clock)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_role_that_is_reconnecting_stops_cleanly(site, mosquitto, wire, number):
    roles = (
        site.clock(*flags(episodes=0)),
        site.agent("all", "--count", 4),
        site.authority("both", "--count", 2),
    )
    wire.reach(10)
    mosquitto.kill()
    for role in roles:
        role.logged("waiting for the broker")
        role.signal(number)
    for role in roles:
        assert role.wait() == 0
        assert "Traceback" not in role.log
    assert roles[0].summary()["slots"] >= 10


def test_a_role_stops_while_a_handshake_hangs(deploy_on):
    with socket.create_server(("127.0.0.1", free_port())) as silent:
        site = deploy_on(f"mqtts://127.0.0.1:{silent.getsockname()[1]}")
        agent = site.agent("one", "--keepalive", 600)
        with silent.accept()[0]:
            agent.signal(signal.SIGTERM)
            assert (agent.wait(), agent.log) == (0, "")


@pytest.mark.long
def test_four_of_sixteen_leave_and_eight_join(site, wire):
    clock = site.clock("--episodes", 0)
    site.authority("all", "--count", 4)
    site.agent("staying", "--count", 12)
    leaving = site.agent("leaving", "--count", 4)
    wire.reach(200)
    leaving.signal(signal.SIGTERM)
    assert wire.signal_where(lambda s: s["agents"] == 12)["contexts"] == 3
    site.agent("joining", "--count", 8)
    first = wire.signal_where(lambda s: s["agents"] == 20)
    assert (first["context"], first["contexts"], len(first["joined"])) == (0, 5, 8)
    wire.reach(first["slot"] + 1_000)
    clock.signal(signal.SIGTERM)
    summary = clock.summary()
    assert (summary["agents"], summary["utilization"], summary["jain"]) == (20, 1, 1)
    assert len({seat for row in summary["schedule"] for seat in row}) == 20


def test_bad_messages_are_counted_by_cause_and_change_nothing(site, mosquitto, listen):
    wire = listen(mosquitto.port, topics=["signal", "heartbeat", "access/#"])
    site.allow(40)
    clock = site.clock(*flags())
    members = start_members(site)
    wire.reach(40)
    real = next(access for access in wire.on("access/") if access["name"] == "one") | {
        "resource": 0
    }
    bad = {
        "not-json": ("access/0/one", b"\xff{"),
        "wrong-shape": ("access/0/one", real | {"slot": "40"}),
        "wrong-version": ("access/0/one", real | {"v": 2}),
        "too-large": ("access/0/nobody", b" " * 1_995_000),
        "too-deep": ("access/0/one", b'{"x":' + b"[" * 5_000),
        "wrong-topic": ("access/0/two", real),
        "past-slot": ("access/0/one", real),
        "future-slot": ("access/0/one", real | {"slot": 900}),
        "no-seat": ("access/0/nobody", real | {"name": "nobody"}),
        "other-run": ("access/0/one", real | {"run": "old"}),
    }
    for topic, body in bad.values():
        wire.say(topic, body)
    for topic in ("signal", "close", "heartbeat", "to/one/welcome", "to/both/history", "outcome/0"):
        for body in (b"", b"null", b"[]", b'{"slot":41}'):
            wire.say(topic, body)
    clock.logged("other-run")
    site.allow()
    assert bad.keys() <= assert_undisturbed(clock)["dropped"].keys()
    assert [member.wait() for member in members] == [0] * 4


@pytest.fixture(params=[math.inf, 20], ids=["any number of subscriptions", "few subscriptions"])
def clocks_broker(mosquitto, request):
    """A managed broker allows fewer subscriptions than the clock would like in a flood."""
    with Gatekeeper(mosquitto.port, per_packet=8, in_all=request.param) as gate:
        yield mosquitto.url if request.param == math.inf else gate.url


@pytest.mark.long
def test_a_flood_is_muted_and_the_game_goes_on(site, wire, clocks_broker):
    site.allow(20)
    clock = site.start("clock", "--out", "out", "--json", *flags(), "--broker", clocks_broker)
    start_members(site)
    wire.reach(20)

    def flood_until(condition):
        for _ in range(200):
            sent = wire.say("pass/flooder", b"junk")
        sent.wait_for_publish()
        return condition()

    wait_for(lambda: flood_until(lambda: "muting a flood" in clock.log), "the mute")
    site.allow()
    wait_for(lambda: flood_until(lambda: not clock.running), "the end")
    assert_undisturbed(clock)
    assert clock.log.count("dropped a message") < 20


@pytest.mark.long
def test_a_full_disk_stops_the_clock_before_it_says_what_it_has_not_stored(site, wire):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))  # The journal needs 118 kB.

    site.allow()
    clock = site.clock(*flags(), preexec_fn=small_disk)
    start_members(site)
    assert clock.wait() == 1
    assert "if the disk is full" in clock.log.splitlines()[-1]
    with Journal.open(site.folder / "out/journal.sqlite") as journal:
        assert 0 < wire.slot <= journal.last.slot < 200
    assert_undisturbed(site.clock(*flags()))


@pytest.mark.parametrize(
    "damage",
    [
        "UPDATE signals SET body = replace(body, '999', '998') WHERE slot = 7",
        "DELETE FROM signals WHERE slot = 7",
        "DELETE FROM signals WHERE slot < 7",
        "DROP TABLE members",
        "truncate",
        "overwrite",
    ],
)
def test_a_damaged_journal_stops_the_clock_at_once(tmp_path, damage):
    simulate(**GAME, out=tmp_path)
    path = tmp_path / "journal.sqlite"
    if damage == "truncate":
        path.write_bytes(path.read_bytes()[:30_000])
    elif damage == "overwrite":
        path.write_bytes(b"something else" * 100)
    else:
        with sqlite3.connect(path) as database:
            database.execute(damage)
    url = f"mqtt://127.0.0.1:{free_port()}"
    assert_one_line(
        cli("clock", *flags(), "--out", tmp_path, "--broker", url), "is damaged", status=1
    )


def test_timed_slots_go_on_without_a_slow_agent_and_count_it_late(site, wire):
    site.allow(10)
    clock = site.clock(*flags(episodes=0, slot="20ms", silent_episodes=10_000))
    start_members(site)
    wire.reach(30)
    site.allow()
    wire.signal_where(lambda s: s.get("late"))
    clock.signal(signal.SIGTERM)
    summary = clock.summary()
    assert summary["missed"] >= 20
    assert summary["late"] >= 1
