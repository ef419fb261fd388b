"""Who is given which place, and who keeps it."""

import itertools
import sys
from collections import deque

import pytest
from table import Table
from wrong_members import ClockAgent, WrongAgent, WrongAuthority

from ca3nony import Ca3nonyError, simulate
from ca3nony.agents.assembly import clock_agent
from ca3nony.authority.authority import Authority
from ca3nony.authority.clock.journal import Journal
from ca3nony.authority.clock.membership import FROM_ANY_STATE, TRANSITIONS, State
from ca3nony.protocol import limits
from ca3nony.protocol.messages import Join, Welcome
from ca3nony.protocol.rules import calendar

ENDLESS = {"agents": 4, "resources": 2, "episodes": 0}


def seats_of(agent):
    return [player.seat for player in agent.players]


def test_a_seat_in_use_is_never_given_out_again(monkeypatch):
    table = Table(**ENDLESS).reach(10)
    table.attach(clock_agent("fifth", "1"))
    newcomer = table.wait(0.1).attach(clock_agent("wishful", "1", place=1, count=2))
    table.wait(0.1)
    assert seats_of(newcomer) == [5, 6]
    table.leave(table.agents[2])
    monkeypatch.setattr(limits, "MAX_AGENTS", 7)  # So that the numbers have run out.
    last = table.attach(clock_agent("last", "1"))
    table.until(lambda: last.players)
    assert seats_of(last) == [2]
    (left_at,) = [signal.slot for signal in table.signals if signal.left]
    assert left_at < last.next_slot
    assert len(table.clock.game.roster.active) == 2 + 6


@pytest.mark.parametrize("returning", [False, True])
def test_a_full_game_keeps_an_agent_waiting_until_there_is_room(monkeypatch, returning):
    table = Table(**ENDLESS, slot="50ms").reach(10)
    monkeypatch.setattr(calendar, "MAX_CLAIMS", 4 * 2)
    if returning:
        table.leave(table.agents[0])
        table.wait(1).agent(4)
    waiting = table.wait(1).agent(0 if returning else 4)
    assert table.wait(5).clock.log.signal.agents == 4
    assert not waiting.source.placed
    table.leave(table.agents[3])
    assert table.wait(5).clock.log.signal.agents == 4
    assert waiting.source.placed


def test_seats_per_name_admits_that_many_and_refuses_more():
    table = Table(**ENDLESS, seats_per_name=2).reach(10)
    table.attach(clock_agent("pair", "1", count=2))
    assert table.wait(0.1).clock.log.signal.agents == 6
    table.attach(clock_agent("three", "1", count=3))
    with pytest.raises(Ca3nonyError, match="allows a name 2 seat"):
        table.wait(0.1)


def test_a_simulation_keeps_to_seats_per_name_and_to_its_digest(tmp_path):
    summary = simulate(agents=5, seats_per_name=2, episodes=9, out=tmp_path)
    assert summary.digest == simulate(agents=5, episodes=9).digest
    with Journal.open(tmp_path / "journal.sqlite") as journal:
        assert [e.places for e in journal.entries() if e.role == "agent"] == [[0, 1], [2, 3], [4]]


@pytest.mark.parametrize(
    ("fault", "told"),
    [
        ("seat", "answers: seat is 44, and should be 4"),
        ("resource", "answers: resource is 99, and should be below 2"),
        ("early", "answers: slot is 1000000, and should be 0"),
    ],
)
def test_an_agent_that_is_always_wrong_is_told_costs_one_deadline_and_leaves(fault, told):
    table = Table(agents=5, resources=2, episodes=400, deadline=30)
    table.network.detach(table.agents[4])
    wrong = table.attach(WrongAgent("agent-4", "1", place=4, fault=fault))
    summary = table.finish()
    assert 30 < table.network.now < 36
    assert (summary.agents, summary.jain, summary.successes[4]) == (4, 1, 0)
    assert wrong.rejections[0] == told
    assert len(wrong.rejections) < 40


def test_an_agent_whose_messages_cannot_be_read_is_told_which_field():
    table = Table(**ENDLESS).reach(10)
    table.clock.feed("pass/agent-1", b'{"name":"agent-1","instance":"1","run":"run"}', 0)
    assert table.clock.outbox[0].reason == "pass: slot is missing"


def test_an_agent_that_is_always_a_slot_behind_gets_ever_rarer_short_trials():
    table = Table(agents=5, resources=2, episodes=0, deadline=30, silent_episodes=10**6)
    table.network.detach(table.agents[4])
    behind = table.attach(WrongAgent("agent-4", "1", place=4, fault="behind", since=3))
    table.network.latency_s = 0.02
    assert table.wait(31).clock.game.roster.by_name["agent-4"].state is not State.DOUBTFUL
    before = table.clock.next_slot
    assert table.wait(100).clock.next_slot - before > 0.8 * 100 / (4 * 0.02)
    assert "had to close without an answer for seat 4" in behind.rejections[0]


@pytest.mark.parametrize(
    ("kind", "fault", "deadlines"),
    [
        (WrongAgent, "odd-seats", 1),
        (WrongAgent, "odd-slots", 2),
        (WrongAuthority, "odd-resources", 1),
    ],
)
def test_a_member_that_leaves_gaps_does_not_cost_a_deadline_for_each(kind, fault, deadlines):
    table = Table(agents=6, resources=2, episodes=20, deadline=30, mix={"aloha": 2})
    for role in (table.agents if kind is WrongAgent else table.authorities)[:2]:
        table.network.detach(role)
    table.attach(kind("gappy", "1", place=0, count=2, fault=fault))
    if kind is WrongAuthority:
        table.wait(1).attach(Authority("spare", "1", count=2))
    table.finish()
    assert 30 * deadlines < table.network.now < 30 * deadlines + 10


@pytest.mark.long
def test_a_slow_agent_that_was_away_for_long_gets_back_in():
    class Slow(ClockAgent):
        """Takes 30 ms over each slot, so it is slower than the game is without it."""

        busy_until = 0

        def receive(self, message, now):
            if now < self.busy_until:
                backlog.append(message)
            else:
                before = self.next_slot
                super().receive(message, now)
                played = 0 if isinstance(message, Welcome) else min(self.next_slot - before, 1_000)
                self.busy_until = now + 0.03 * played * (self.current is not None)
                said, self.outbox = self.outbox, []
                table.network.after(self.busy_until - now, self.wake, said)

        def wake(self, said):
            self.outbox += said
            table.network.flush(self)
            if backlog:
                table.network.deliver(self, backlog.popleft())

    table, backlog = Table(**ENDLESS, deadline=5), deque()
    table.network.latency_s = 0.005
    table.reach(20).network.detach(table.agents[3])
    table.wait(30).attach(Slow("agent-3", "2", place=3))
    before = table.wait(120).tallied.tally.totals.successes[3]
    assert table.wait(5).tallied.tally.totals.successes[3] > before + 10


@pytest.mark.parametrize("fault", ["refund", "refund-of-success", "resource"])
def test_a_wrong_authority_costs_one_deadline_and_a_spare_replaces_it(fault):
    table = Table(**ENDLESS, deadline=30)
    table.network.detach(table.authorities[1])
    wrong = table.attach(WrongAuthority("wrong", "1", place=1, fault=fault, since=20))
    table.network.latency_s = 0.005
    assert table.reach(200).network.now < 30 + 8
    spare = table.attach(Authority("spare", "1"))
    table.until(lambda: spare.placed).wait(5)
    assert not any(o.state == "down" for signal in table.signals[-100:] for o in signal.outcomes)
    assert "is" in wrong.rejections[0] and "should be" in wrong.rejections[0]
    assert table.network.now < 30 + 15


def test_a_mended_member_is_trusted_again():
    table = Table(**ENDLESS, deadline=1)
    table.network.detach(table.agents[3])
    table.attach(
        WrongAgent("agent-3", "1", place=3, fault="seat", mended=lambda: table.network.now > 3)
    )
    holder = table.wait(2.5).clock.game.roster.by_name["agent-3"]
    assert holder.state is State.EXPELLED
    assert table.wait(1).clock.log.signal.agents == 4
    assert holder.state is State.PRESENT


def resources_of(table):
    return {
        name: h.entry.places
        for name, h in table.clock.game.roster.by_name.items()
        if "post" in name
    }


@pytest.mark.parametrize("spare_count", [1, 3, 4])
def test_resources_pass_one_at_a_time_and_all_serve_again(spare_count):
    table = Table(agents=8, resources=4, episodes=0, deadline=1)
    for authority in table.authorities:
        table.network.detach(authority)
    table.network.latency_s = 0.005
    first = table.attach(Authority("posts", "1", count=4))
    spare = table.reach(10).attach(Authority("spare-posts", "1", count=spare_count))
    table.reach(20).network.detach(first)
    table.wait(3).attach(Authority("posts", "2", count=4))
    table.wait(3)
    kept = {"posts": [*range(spare_count, 4)]} if spare_count < 4 else {}
    assert resources_of(table) == kept | {"spare-posts": [*range(spare_count)]}
    assert not any(o.state == "down" for signal in table.signals[-50:] for o in signal.outcomes)
    table.network.detach(spare)
    table.network.detach(table.clock)
    table.start_clock()
    table.wait(5)
    assert resources_of(table) == {"posts": [0, 1, 2, 3]}
    assert not any(o.state == "down" for signal in table.signals[-50:] for o in signal.outcomes)


def test_an_authority_for_more_resources_than_there_are_is_refused():
    table = Table(**ENDLESS)
    table.attach(Authority("many", "1", count=3))
    with pytest.raises(Ca3nonyError, match="this run has 2 resource"):
        table.wait(1)


def calls_during(work):
    """A count of the work that is free of the machine's speed."""
    calls = itertools.count()
    sys.setprofile(lambda *_: next(calls))
    try:
        work()
    finally:
        sys.setprofile(None)
    return next(calls)


def test_ten_times_the_joins_are_ten_times_the_work():
    def join_all(agents):
        table = Table(agents=1, resources=64)
        table.journal = Journal.create(None, "run", table.scenario.unpaced(agents=agents))
        table.network.detach(table.clock)
        for role in (*table.agents, *table.authorities):
            table.network.detach(role)
        table.start_clock()
        clock = table.wait(0.5).clock
        joins = [Join(name=f"a{n}", instance="1", role="agent") for n in range(agents)]
        calls = calls_during(lambda: [clock.receive(join, 1) for join in joins])
        assert len(clock.game.roster.places["agent"]) == agents
        return calls

    assert join_all(2_000) < 11 * join_all(200)


def test_endless_churn_leaves_the_roster_the_journal_and_the_seats_bounded(monkeypatch):
    monkeypatch.setattr(limits, "MAX_DEPARTED", 5)
    table = Table(**ENDLESS, keep_slots=40).reach(0)
    for number in range(80):
        visitor = table.attach(clock_agent(f"visitor-{number}", "1"))
        table.reach(table.clock.next_slot + 6).leave(visitor)
    assert len(table.clock.game.roster.by_name) == len(table.journal.entries()) <= 6 + 5 + 2
    assert len(table.tallied.summary("roles").successes) <= 4 + 5 + 2
    assert 0 < len(table.journal.former_entries()) < 10


def test_each_state_can_be_reached_and_only_the_last_cannot_be_left():
    reached = {state for row in (*TRANSITIONS.values(), FROM_ANY_STATE) for state in row.values()}
    assert reached == TRANSITIONS.keys() == set(State)
    assert [state for state, row in TRANSITIONS.items() if not row] == [State.FINISHED]
