"""Rounds on the virtual network, where a test can say how long things take."""

import itertools
import math

import pytest
from table import Table

import ca3nony
from ca3nony import Hurry, InputError, Scenario, Strategy, simulate
from ca3nony.agents.assembly import clock_agent
from ca3nony.agents.loading import recipe_for
from ca3nony.agents.strategies.courteous import Courteous
from ca3nony.protocol import messages as m
from ca3nony.protocol.errors import Ca3nonyError
from ca3nony.protocol.member import Member
from ca3nony.protocol.messages.rounds import WHOLE
from ca3nony.results.checking.checker import check
from ca3nony.results.stored import Step, StoredRun

HOLD_S = 120


class Depot(Table):
    def __init__(self, **values):
        super().__init__(**{"hold": HOLD_S, "agents": 0, "episodes": 0} | values)
        self.reach(0)

    def start_clock(self):
        super().start_clock()
        self.clock.game.leases.unix_time = lambda: 1.8e9 + self.network.now

    def van(self, name, need_s=None, within_s=math.inf, **options):
        van = self.attach(clock_agent(name, next(self._instances), for_program=True, **options))
        van.leases.wanted = True
        if need_s is not None:
            van.need.set(need_s, self.network.now + within_s, self.network.now)
        return van

    def lease_of(self, van):
        """The van's next lease, and how long it took to come."""
        began_at = self.network.now
        self.until(lambda: van.leases.lease)
        return van.leases.lease, self.network.now - began_at

    @property
    def round(self):
        return self.clock.log.signal.round

    def verdict(self, signals=None):
        return check(StoredRun(self.scenario.rules, map(Step, signals or self.signals)))


@pytest.mark.parametrize("frozen", [0, 1, 5])
def test_a_van_beside_a_free_plug_has_it_within_two_seconds_whoever_is_frozen(frozen):
    depot = Depot(resources=2).wait(30)
    holder = depot.van("holder", eligible=(0,))
    depot.lease_of(holder)
    waiting = [depot.van(f"frozen-{n}", eligible=(0,)) for n in range(frozen)]
    depot.wait(1)
    for van in waiting:
        depot.network.detach(van)
    depot.leave(holder)
    lease, took_s = depot.lease_of(depot.van("van"))
    assert took_s < (1.1 if frozen else 0.02) and lease.ends_at > HOLD_S - 1


def test_a_winner_that_dies_before_it_has_its_lease_loses_the_plug_within_two_seconds():
    depot = Depot(resources=1)
    dead = depot.van("dead")
    depot.until(lambda: depot.round.holders == (0,)).network.detach(dead)
    assert 1 < depot.lease_of(depot.van("van"))[1] < 2


def test_a_lone_van_keeps_one_lease_for_free_through_rounds_and_a_restart_of_the_clock():
    depot = Depot(resources=3)
    lease, _ = depot.lease_of(van := depot.van("van", 5 * HOLD_S, 5 * HOLD_S + 1))
    depot.wait(1.5 * HOLD_S).network.detach(depot.clock)
    depot.start_clock()
    depot.until(lambda: van.leases.lease is not lease)
    assert depot.network.now == pytest.approx(5 * HOLD_S, abs=0.5)
    assert depot.round.cash == {0: 20 * WHOLE}


def test_a_holder_that_wins_again_is_never_moved_to_another_plug():
    depot = Depot(resources=3, hold=4)
    for number in range(5):
        depot.van(f"van-{number}", 400, 420 + 60 * number)
    settled = [s.round.holders for s in depot.wait(200).signals if not s.round.offered][5:]
    pairs = itertools.pairwise(settled)
    assert len({*settled}) > 10 and depot.verdict().ok
    for before, after in pairs:
        assert all(
            before.index(seat) == after.index(seat) for seat in {*before} & {*after} - {None}
        )


def test_the_urgent_go_first_and_what_they_pay_is_shared_by_shares():
    depot = Depot(resources=1, shares={"lorry": 3})
    depot.lease_of(depot.van("lorry", 1_000, 100_000))
    urgent = depot.van("urgent", HOLD_S, 2.1 * HOLD_S)
    assert depot.lease_of(urgent)[1] == pytest.approx(HOLD_S, abs=1)
    fees = [signal.round.level for signal in depot.signals if signal.round.offered]
    assert fees == [0, 11]
    assert depot.round.cash == {0: (60 + 11 * 3 / 4) * WHOLE, 1: (20 - 11 * 3 / 4) * WHOLE}


def test_a_name_that_returns_has_the_cash_that_it_left_with():
    depot = Depot(resources=1)
    depot.van("other")
    depot.lease_of(van := depot.van("van", HOLD_S, 1.2 * HOLD_S))
    cash = depot.round.cash[1]
    depot.leave(van)
    depot.until(lambda: 1 not in depot.round.cash).network.detach(depot.clock)
    depot.start_clock()
    depot.van("van", 0), depot.van("new", 0)
    depot.until(lambda: len(depot.round.cash) == 3)
    assert depot.round.cash[1] == cash < depot.round.cash[2] == 20 * WHOLE
    assert depot.verdict().ok


class Liar(Courteous):
    def bid(self, hurry):
        return hurry.top


def test_one_that_always_claims_a_hurry_runs_out_and_shares_buy_time():
    summary = simulate(
        hold="15m", agents=8, resources=2, episodes=200, mix={Liar: 1}, shares=["agent-1=3"]
    )
    liar, lorry, *vans = summary.held
    assert liar < min(vans) and lorry == pytest.approx(3 * vans[0], rel=0.2)
    assert summary.utilization == 1 and sum(summary.balances) == 10 * 20 * WHOLE


def test_agents_that_never_back_off_spoil_a_plug_but_neither_stop_nor_spin_the_clock():
    depot = Depot(resources=2)
    bullies = [depot.van(name, own=recipe_for("bully"), eligible=(0,)) for name in "ab"]
    assert depot.lease_of(depot.van("van"))[1] < 1
    assert depot.wait(100).clock.next_slot < 3_000
    depot.leave(bullies[0])
    assert depot.lease_of(bullies[1])[1] < 1


class Trespasser(Member):
    """It may use only resource 1, and accesses resource 0 whenever anything is on offer."""

    kind = "agent"

    def __init__(self, **wishes):
        super().__init__("trespasser", "1", **wishes)

    def welcomed(self, welcome, now):
        self.seat = welcome.places[0]

    def play(self, message, now):
        if isinstance(message, m.Signal) and message.round.offered:
            self.send(m.Access(**self.sender, slot=message.slot, seat=self.seat, resource=0))


def test_the_clock_refuses_a_wrong_plug_and_counts_no_offence():
    depot = Depot(resources=2)
    depot.attach(Trespasser(rounds=True, eligible=(1,)))
    depot.wait(5)
    assert depot.round.holders == (None, None) and depot.round.negotiation > 1
    assert depot.tallied.summary("roles").over_quota == 0
    assert depot.clock.game.roster.by_name["trespasser"].state.name == "PRESENT"


def test_a_member_that_knows_nothing_of_rounds_is_turned_away():
    with pytest.raises(Ca3nonyError, match="played in rounds"):
        depot = Depot(resources=1)
        depot.attach(Trespasser())
        depot.wait(1)


@pytest.mark.parametrize(
    ("rule", "change"),
    [
        ("cash", lambda it: it.cash.update({0: it.cash[0] + 1})),
        ("cash", lambda it: it.cash.update({0: it.cash[0] + 5, 1: it.cash[1] - 5})),
        ("eligible", lambda it: it.eligible.update(dict.fromkeys(range(3), (1,)))),
        ("one-holder", lambda it: setattr(it, "holders", (it.holders[0],) * 2)),
        ("fee", lambda it: setattr(it, "level", 3)),
    ],
)
def test_check_finds_a_signal_that_breaks_a_rule_of_rounds(rule, change):
    depot = Depot(resources=2, agents=3, hold=1).wait(5)
    signals = depot.signals
    assert depot.verdict(signals).ok
    change([signal.round for signal in signals if not signal.round.offered][2])
    assert rule in {violation.rule for violation in depot.verdict(signals).violations}


def test_a_run_in_rounds_is_exported_and_reported(tmp_path):
    summary = simulate(hold="1h", agents=3, resources=2, episodes=6, keep_slots=0, out=tmp_path)
    tables = ca3nony.export(tmp_path, format="csv")
    held = [
        sum(row["end"] - row["start"] for row in tables.holds if row["seat"] == s) for s in range(3)
    ]
    assert held == summary.held and sum(held) == 12
    assert sum(row["cash"] for row in tables.cash if row["episode"] == 4) == 60 * WHOLE
    assert {"holds.csv", "cash.csv"} <= {path.name for path in tables.files}
    assert "converged" not in summary.lines() and ca3nony.figures(tmp_path)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"agents": 0}, "agents: should be greater than or equal to 1 if there is no hold"),
        ({"hold": "1m", "shares": ["lorry=2"]}, "no agent is called lorry"),
        ({"hold": "1m", "shares": ["agent-0=0"]}, "greater than or equal to 1"),
        ({"hold": "1m", "quota": "token"}, "quota: this cannot go with rounds"),
        ({"hold": "1m", "slot": 1}, "negotiated in lock-step"),
        ({"hold": "1m", "agents": 0}, "nobody joins a simulation"),
        ({"hold": "soon"}, "length of time"),
    ],
)
def test_what_cannot_go_with_rounds_is_refused(values, cause):
    with pytest.raises(InputError, match=cause):
        simulate(**values)


def test_the_usual_bid_rises_with_hurry():
    def bid(need, time_left, cash=20):
        return Strategy().bid(Hurry(need, time_left, hold=1, cash=cash, top=11))

    assert [bid(2, 2 + slack) for slack in (0.1, 1, 3, 7)] == [11, 9, 7, 5]
    assert bid(math.inf, math.inf, cash=14) == 0 < bid(math.inf, math.inf) < bid(2, 9)
    assert bid(10, 5) == 4 and Scenario(hold=60).deadline == 1


@pytest.mark.parametrize("role", ["agent", "authority"])
def test_a_few_seconds_of_a_bad_link_do_not_cost_the_rest_of_the_round(role):
    depot = Depot(resources=1).wait(1)
    publish, bad_until = depot.network.publish, depot.network.now + 5

    def lose_answers(sender, message):
        is_lost = sender.kind == role and isinstance(message, m.Access | m.Pass | m.Report)
        if not (is_lost and depot.network.now < bad_until):
            publish(sender, message)

    depot.network.publish = lose_answers
    assert 5 <= depot.lease_of(depot.van("van"))[1] < 15


def test_an_agent_that_fails_keeps_its_plug_from_others_while_its_device_may_be_on():
    depot = Depot(resources=1)
    lease, _ = depot.lease_of(van := depot.van("van"))
    lease.device_until = lease.ends_at
    depot.leave(van)
    depot.lease_of(depot.van("next"))
    assert depot.network.now >= lease.ends_at


def test_two_names_of_one_process_do_not_share_a_lease():
    depot = Depot(resources=1)
    depot._instances = itertools.repeat("gateway")
    depot.lease_of(first := depot.van("a"))
    second = depot.van("b")
    assert depot.wait(5) and first.leases.lease and not second.leases.lease


def test_a_spoilt_plug_does_not_cut_the_power_on_another():
    depot = Depot(resources=2, hold=20)
    depot.network.latency_s = 0.02
    lease, _ = depot.lease_of(van := depot.van("van", eligible=(1,)))
    for name in "ab":
        depot.until(lambda: depot.round.negotiation and depot.network.now > 14.9)
        depot.van(name, own=recipe_for("bully"), eligible=(0,))
    assert depot.wait(20) and van.leases.lease is lease


def test_a_van_that_wants_nothing_loses_its_seat_and_has_it_back_at_once():
    depot = Depot(resources=1, hold=2)
    van = depot.van("van", 0)
    assert depot.wait(5).round.cash and not depot.wait(25).round.cash
    depot.network.poke(van, lambda now: van.uplink.tenancy.set_need(9, math.inf, now))
    assert depot.lease_of(van)[1] < 0.1


def test_a_plug_opens_when_a_blocked_post_is_replaced():
    depot = Depot(resources=1)
    depot.authorities[0].blocked = True
    van = depot.van("van")
    depot.wait(2).leave(depot.authorities[0])
    depot.authority(0)
    assert depot.lease_of(van)[1] < 1
