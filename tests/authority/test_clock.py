"""Deadlines, absence and the open population, on virtual time, where they are exact."""

import pytest
from table import Table

from ca3nony import Ca3nonyError, simulate
from ca3nony.agents.assembly import clock_agent
from ca3nony.agents.loading import load
from ca3nony.agents.strategies.courteous import Courteous
from ca3nony.authority.authority import Authority
from ca3nony.authority.clock.phases import Phase
from ca3nony.authority.ledger import FIRST_FEE
from ca3nony.protocol import wire
from ca3nony.protocol.messages import Access, Report
from ca3nony.protocol.messages.game import Outcome

SMALL = {"agents": 4, "resources": 2, "episodes": 100, "seed": 4}


def test_a_dead_agent_costs_one_deadline_and_then_leaves():
    table = Table(**SMALL, deadline=7, silent_episodes=5).reach(20)
    table.network.detach(table.agents[2])
    began = table.network.now
    summary = table.finish()
    assert 7 < table.network.now - began < 8
    assert (summary.missed, summary.agents, summary.jain) == (1, 3, 1)
    assert [(s.episode, s.left) for s in table.signals if s.left] == [(9 + 5 + 1, (2,))]


def test_lock_step_stands_still_when_everyone_is_gone():
    table = Table(**SMALL, deadline=1).reach(20)
    for agent in table.agents:
        table.network.detach(agent)
    assert table.wait(100).clock.next_slot == 22
    for seat in range(4):
        table.agent(seat)
    assert table.finish().jain == 1


def test_while_an_authority_is_away_nobody_pays_or_backs_off():
    table = Table(**SMALL, deadline=1).reach(60)
    schedule = table.tallied.summary("roles").schedule
    table.network.detach(table.authorities[1])
    table.reach(64)
    down = [s.outcomes[1] for s in table.signals[62:]]
    assert all(o.state == "down" and o.refused and not o.charge for o in down)
    for context, (_, seat) in enumerate(schedule):
        assert table.agents[seat].players[0].strategy.claims[context] == 1
    assert table.tallied.summary("roles").over_quota == 0


def test_a_standby_authority_takes_over_from_one_that_is_away():
    table = Table(**SMALL | {"episodes": 200}, deadline=1).reach(10)
    table.network.latency_s = 0.005
    standby = table.attach(Authority("standby", "1"))
    table.reach(20)
    assert not standby.placed
    table.network.detach(table.authorities[1])
    summary = table.finish()
    assert standby.placed
    assert summary.outages > 0
    assert summary.utilization == 1


def test_a_newcomer_buys_in_at_the_current_fee():
    table = Table(**SMALL).reach(20)
    table.agent(4)
    table.until(lambda: 4 in table.clock.log.ledger.balances)
    signal = table.signals[-1]
    assert (signal.context, signal.contexts, signal.joined) == (0, 3, (4,))
    assert table.clock.log.ledger.balances[4] == signal.fee < FIRST_FEE


@pytest.mark.parametrize("quota", ["cash", "log"])
@pytest.mark.parametrize("away_slots", [0, 1, 3])
def test_leaving_and_joining_again_gains_nothing(quota, away_slots):
    table = Table(agents=8, resources=2, episodes=60, quota=quota, mix={"bully": 1}).reach(0)
    bully = table.agents[0]
    while table.clock.next_slot < 200:
        table.reach(table.clock.next_slot + 4)
        table.leave(bully)
        table.reach(table.clock.next_slot + away_slots - 1)
        bully = table.agent(0)
    summary = table.finish()
    assert len(summary.successes) == 8
    assert 10 < summary.successes[0] <= 60


def test_timed_slots_hold_their_pace_through_a_stall():
    table = Table(**SMALL | {"episodes": 500}, slot="50ms").reach(0)
    began = table.network.now
    table.reach(100)
    table.network.detach(table.authorities[0])  # The clock waits a slot for it, and makes that up.
    table.reach(1_000)
    assert table.network.now - began == pytest.approx(50, abs=0.005)


def test_asking_two_authorities_in_one_slot_counts_once():
    table = Table(**SMALL, quota="none").reach(2)
    for resource in (0, 1):
        access = Access(**table.agents[0].source.sender, slot=2, seat=0, resource=resource)
        table.network.deliver(table.clock, access)
    table.reach(3)
    assert [0 in outcome.seats for outcome in table.signals[3].outcomes] == [True, False]
    assert table.clock.dropped["second-answer"]


def test_an_agent_cannot_answer_for_another_seat_or_forge_an_outcome():
    table = Table(**SMALL).reach(2)
    table.network.deliver(
        table.clock, Access(**table.agents[0].source.sender, slot=2, seat=1, resource=0)
    )
    table.until(lambda: table.clock.game.slot.phase is Phase.CLOSED)
    forged = Outcome(resource=0, state="success", seats=(0,))
    for sender in (table.agents[0], table.authorities[0]):
        table.network.deliver(
            table.clock, Report(**getattr(sender, "source", sender).sender, slot=2, outcome=forged)
        )
    summary = table.finish()
    assert (summary.dropped["no-seat"], summary.dropped["wrong-outcome"]) == (2, 1)
    assert summary.digest == simulate(**SMALL).digest


def test_a_member_that_floods_is_unsubscribed_and_not_waited_for():
    table = Table(**SMALL, deadline=0).reach(10)
    table.network.detach(table.agents[1])
    for _ in range(600):
        table.clock.feed("pass/agent-1", b"junk", table.network.now)
    assert "pass/agent-0" in table.clock.subscriptions
    assert not {"pass/+", "pass/agent-1"} & table.clock.subscriptions
    assert table.finish().slots == 200


@pytest.mark.parametrize(("topic", "door_open"), [("pass/x", True), ("join/agent/x", False)])
def test_only_a_flood_of_joins_keeps_newcomers_out(topic, door_open):
    table = Table(**SMALL | {"episodes": 0}).reach(10)
    for _ in range(600):
        table.clock.feed(topic, b"junk", table.network.now)
    table.network.flush(table.clock)
    table.agent(4)
    assert table.wait(0.1).clock.log.signal.agents == 4 + door_open
    assert table.clock.next_slot > 30


class Opaque(Courteous):
    """Has an attribute that no memory can hold."""

    def begin(self, turn):
        self.lock = object()
        super().begin(turn)


@pytest.mark.parametrize(("strategy", "keep_slots"), [("courteous", 1_100), ("opaque", 0)])
@pytest.mark.long
def test_a_restarted_agent_and_clock_recover_from_a_long_run(strategy, keep_slots):
    game = SMALL | {"episodes": 1_500, "loss": 0.1}
    table = Table({"opaque": Opaque}, **game, strategy=strategy, keep_slots=keep_slots).reach(2_900)
    assert (table.journal.oldest > 1_000) == (keep_slots > 0)
    table.network.detach(table.agents[1])
    table.network.detach(table.clock)
    table.agent(1)
    table.start_clock()
    same = {"digest", "payoff", "balances", "utilization", "converged_at"}
    assert table.finish().model_dump(include=same) == simulate(**game).model_dump(include=same)


def test_roles_follow_a_clock_that_lost_its_last_writes():
    table = Table(**SMALL).reach(50)
    table.network.detach(table.clock)
    table.journal._db.write("DELETE FROM signals WHERE slot > 7")
    table.start_clock()
    assert table.finish().digest == simulate(**SMALL).digest


def test_of_two_clocks_that_start_together_exactly_one_goes():
    table = Table(**SMALL)
    first = table.clock
    table.network.now += 0.0001
    table.start_clock()
    with pytest.raises(Ca3nonyError, match="another clock"):
        table.finish()
    table.network.detach(table.clock)
    table.until(lambda: first.done)
    assert first.next_slot == 201


def test_a_signal_that_never_passes_the_broker_ends_the_clock():
    table = Table(agents=60, resources=30)
    publish = table.network.publish
    table.network.publish = lambda role, sent: wire.size(sent) > 900 or publish(role, sent)
    with pytest.raises(Ca3nonyError, match=r"a signal of [\d,]+ bytes does not pass the broker"):
        table.finish()
    assert table.network.now < table.scenario.deadline


@pytest.mark.parametrize("deadline", [0, 30])
def test_the_clock_ends_even_if_the_end_is_never_acknowledged(deadline):
    table = Table(**SMALL, deadline=deadline).reach(200)
    table.network.detach(table.agents[0])
    table.clock.connected(began := table.network.now)
    table.finish()
    assert table.network.now - began < 7


def test_an_agent_with_its_own_strategy_leaves_the_mix_its_seats():
    table = Table(agents=3, mix={"bully": 1, "aloha": 1})
    for agent in table.agents:
        table.network.detach(agent)
    joining = [
        clock_agent(f"a{n}", "1", own=own and load(own))
        for n, own in enumerate(["patient", "aloha", None])
    ]
    table.wait(1)
    for agent in joining:
        table.attach(agent)
    table.reach(2)
    assert [(a.players[0].seat, a.players[0].recipe.spec) for a in joining] == [
        (2, "patient"),
        (1, "aloha"),
        (0, "bully"),
    ]


def test_a_resumed_clock_on_a_slow_link_does_not_blame_the_packet_limit():
    table = Table(agents=16, resources=4, episodes=8).reach(20)
    table.network.detach(table.clock)
    table.network.latency_s, notes = 1.6, []
    table.start_clock()
    table.clock.note = lambda _, event, **fields: notes.append(event)
    assert table.finish().finished
    assert not [note for note in notes if "packet limit" in note]
