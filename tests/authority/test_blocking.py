"""Resources that are blocked or withdrawn, on virtual time."""

import pytest
from table import Table

from ca3nony import InputError, Scenario
from ca3nony.agents.loading import BUILT_IN
from ca3nony.results.checking.checker import check
from ca3nony.results.stored import Step, StoredRun

LEARNERS = [
    "courteous",
    "patient",
    "brisk",
    "lmac",
    "eca,stickiness=3",
    "backoff",
    "bully",
    "freeloader",
    "hoarder",
]


def verdict_on(table, signals=None):
    return check(StoredRun(table.scenario.rules, map(Step, signals or table.signals)))


@pytest.mark.parametrize("strategy", [*LEARNERS, "aloha"])
def test_a_built_in_strategy_moves_off_a_withdrawn_resource(strategy):
    assert strategy.partition(",")[0] in BUILT_IN
    table = Table(agents=6, resources=3, episodes=40, strategy=strategy, backoff=0.05).reach(20)
    table.authorities[1].withdrawn = True
    summary = table.finish()
    late = [signal.outcomes[1] for signal in table.signals if signal.episode > 20]
    assert not any(outcome.seats for outcome in late)
    assert (summary.contexts, summary.blocked) == (3, 0)
    assert verdict_on(table).ok


@pytest.mark.parametrize("enforcement", ["gate", "no-relay", "group"])
def test_an_access_to_a_blocked_resource_fails_and_costs_no_cash(enforcement):
    game = {"agents": 6, "resources": 2, "episodes": 30, "enforcement": enforcement}
    table = Table(**game, strategy="aloha", loss=0.3)
    for authority in table.authorities:
        authority.blocked = True
    summary = table.finish()
    assert summary.collisions and not any(summary.successes)
    assert (summary.balances, summary.blocked, summary.contexts) == ([10**9] * 6, 180, 3)
    assert verdict_on(table).ok


def test_withdrawn_turns_leave_utilization_and_the_last_resource_leaves_k_whole():
    table = Table(agents=6, resources=3, episodes=80).reach(10)
    table.authorities[0].withdrawn = True
    assert table.finish().utilization == 1
    table = Table(agents=6, resources=1, episodes=5)
    table.authorities[0].withdrawn = True
    assert (table.finish().contexts, verdict_on(table).ok) == (6, True)


def test_the_checker_catches_a_success_on_a_blocked_resource_and_a_k_that_does_not_follow():
    table = Table(agents=4, resources=2, episodes=30)
    table.finish()
    for field, rule in (("blocked", "occupancy"), ("withdrawn", "population")):
        signals = table.signals
        signals[50].outcomes[0].blocked = True
        setattr(signals[50].outcomes[0], field, True)
        assert rule in {violation.rule for violation in verdict_on(table, signals).violations}


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"resource_names": "a,b", "resources": 3}, "has 2, but resources is 3"),
        ({"resource_names": ["a", "a"]}, "'a' more than once"),
        ({"resource_names": "a,,b"}, "at least 1 character"),
    ],
)
def test_bad_resource_names_are_refused(values, cause):
    with pytest.raises(InputError, match=cause):
        Scenario.of(values)
