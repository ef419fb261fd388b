"""The rules are written once: change one in `protocol/rules`, and every other part follows."""

import pytest
from table import Table

import ca3nony
from ca3nony.applications import tdma
from ca3nony.protocol.messages.game import Outcome
from ca3nony.protocol.rules import calendar, medium
from ca3nony.protocol.rules.scoring import Payoff

# Under `Always`, both agents access the one resource in the first context.
CROWDED = {"agents": 2, "resources": 1, "episodes": 10, "discount": 1}


class Always(ca3nony.Strategy):
    def act(self, turn):
        return ca3nony.Access(0, then_rest=True)

    def learn(self, turn, feedback):
        self.result = feedback.result


@pytest.fixture
def two_may_succeed(monkeypatch):
    monkeypatch.setattr(medium, "CAPACITY", 2)


@pytest.mark.parametrize("sleeps", [False, True])
def test_two_winners_on_a_resource_are_both_charged_told_and_counted(two_may_succeed, sleeps):
    table = Table({"always": Always}, strategy="always", sleeps=sleeps, **CROWDED)
    summary = table.finish()
    assert (summary.successes, summary.collisions, summary.converged_at) == ([10, 10], 0, 2)
    assert (summary.payoff, summary.jain) == (10, 1)
    assert summary.balances[0] == summary.balances[1] < 10**9
    assert [agent.players[0].strategy.result for agent in table.agents] == ["success"] * 2


@pytest.mark.parametrize("game", [{"quota": "token"}, {"context": "attached"}], ids=str)
def test_tokens_and_peers_follow_the_same_rule(two_may_succeed, game):
    summary = ca3nony.simulate(strategy=Always, **CROWDED | game)
    assert summary.converged_at and not summary.collisions
    assert min(summary.successes) >= 7  # A peer starts within the first 8 slots.


def test_the_export_follows_it_and_the_checker_does_not(two_may_succeed, tmp_path):
    ca3nony.simulate(strategy=Always, load=5, out=tmp_path, **CROWDED)
    rows = ca3nony.export(tmp_path).accesses
    assert {row["result"] for row in rows} == {"success"} and all(row["delay"] for row in rows)
    assert len({row["slot"] for row in rows}) < len(rows)
    assert {violation.rule for violation in ca3nony.check(tmp_path).violations} == {"one-winner"}


def test_the_planned_tdma_follows_it(monkeypatch):
    monkeypatch.setattr(medium, "CAPACITY", 0)
    *_, last = tdma.planned(ca3nony.Scenario(**CROWDED))
    assert last.outcomes[0].colliding


@pytest.mark.parametrize(
    ("fields", "payoffs"),
    [
        ({"state": "success", "seats": (0,)}, [0.25, 0]),
        ({"state": "success", "seats": (0,), "unpaid": (0,), "refused": (1,)}, [0, 0]),
        ({"state": "collision", "seats": (0, 1), "unpaid": (1,)}, [-3, 0]),
        ({"state": "closed", "refused": (0, 1)}, [0, 0]),
        ({"state": "down", "refused": (0,)}, [0, 0]),
    ],
)
def test_a_slots_payoff_is_the_sum_of_its_seats(fields, payoffs):
    payoff = Payoff(collision_cost=3, monitor_cost=0.5, utilities=lambda seat: [0.25 + seat])
    outcome = Outcome(resource=0, **fields)
    assert [payoff.of_access(seat, outcome) for seat in (0, 1)] == payoffs
    assert payoff.of_slot([outcome], monitors=2) == sum(payoffs) + 2 * payoff.of_monitoring()


def test_the_clocks_signals_fall_where_the_calendar_puts_their_slots():
    events = ["at=2,join=3", "at=4,withdraw=0", "at=4,leave=1", "at=7,restore=0"]
    table = Table(agents=4, resources=3, episodes=9, events=events)
    table.finish()
    signals, periods = table.signals[:-1], table.scenario.phases
    found = [(s.slot, s.episode, s.context, s.contexts, s.agents) for s in signals]
    assert found == [calendar.position_in(periods, signal.slot) for signal in signals]
    assert [period.contexts for period in periods] == [2, 3, 3, 2]
