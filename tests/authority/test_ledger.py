import pytest
from hypothesis import given
from hypothesis import strategies as st
from table import Table

from ca3nony import Access, Scenario, Strategy, Yield
from ca3nony.authority.ledger import Ledger
from ca3nony.protocol.messages import Signal


def burst(missed, **values):
    """How many successes an agent can afford in one episode, after it has missed some."""
    ledger = Ledger(Scenario.of(values).rules)

    def signal(episode, context, fee, **more):
        common = {"run": "r", "slot": 0, "contexts": 2, "agents": 1, "outcomes": ()}
        ledger.apply(Signal(**common | more, episode=episode, context=context, fee=fee))

    for episode in range(missed + 1):
        joined = () if episode else (0,)
        signal(
            episode, 0, ledger.fee_for(episode), joined=joined, new_currency=ledger.renews(episode)
        )
    successes = 0
    while (outcome := ledger.settle(0, [0])).winners == (0,):
        signal(missed, 1, ledger.fee, outcomes=(outcome,))
        successes += 1
    return successes


@pytest.mark.parametrize(("commission", "expected"), [(1e-4, [1, 2, 6, 21]), (1e-2, [1, 2, 6, 23])])
def test_cash_banks_missed_turns(commission, expected):
    found = [
        burst(missed, commission=commission, currency_episodes=100) for missed in (0, 1, 5, 20)
    ]
    assert found == expected


@pytest.mark.parametrize("commission", [1e-6, 2e-6, 7e-6, 1e-4, 0.01, 0.1, 0.25, 0.5])
def test_the_default_currency_never_allows_more_successes_than_episodes(commission):
    lasts = Scenario(commission=commission).rules.currency_episodes
    assert burst(lasts - 1, commission=commission) == lasts
    assert burst(lasts, commission=commission) == 1


class Erratic(Strategy):
    def act(self, turn):
        return Access(turn.draw.below(turn.resources)) if turn.draw.chance(0.6) else Yield()


@given(
    agents=st.integers(1, 7),
    resources=st.integers(1, 4),
    seed=st.integers(0, 2**53 - 1),
    strategy=st.sampled_from(["courteous", "bully", "aloha", "backoff", "erratic"]),
    enforcement=st.sampled_from(["gate", "no-relay", "group"]),
    commission=st.sampled_from([1e-4, 0.04, 0.5]),
    loss=st.sampled_from([0, 0.3]),
)
def test_cash_is_conserved_and_never_negative_and_a_turn_has_one_winner(**values):
    table = Table({"erratic": Erratic}, episodes=8, **values)
    summary = table.finish()
    cash, issued, collected = {}, 0, 0
    for signal in table.signals:
        accessors = [s for o in signal.outcomes for s in (*o.seats, *o.refused)]
        assert len(accessors) == len(set(accessors))
        for outcome in signal.outcomes:
            assert (len(outcome.seats) == 1 and not outcome.jammed) == (outcome.state == "success")
            for seat in set(outcome.seats) - set(outcome.unpaid):
                assert cash[seat] >= outcome.charge > 0
                cash[seat] += outcome.refund - outcome.charge
                collected += outcome.commission
                assert (outcome.commission > 0) == (outcome.state == "success")
        assert sum(cash.values()) + collected == issued
        if signal.new_currency:
            cash = dict.fromkeys(range(values["agents"]), signal.fee)
            issued, collected = sum(cash.values()), 0
    assert summary.balances == list(cash.values())
    assert max(summary.successes) <= 8
    for authority in table.authorities:
        assert authority.ledger.next_slot == summary.slots


def outcomes(**values):
    table = Table(
        agents=4, resources=2, episodes=30, seed=3, mix={"bully": 1}, quota="log", **values
    )
    table.finish()
    return table.signals


def test_gate_keeps_an_access_over_quota_off_the_resource():
    refusals = [o for s in outcomes(enforcement="gate") for o in s.outcomes if o.refused]
    assert refusals
    assert all(o.refused == (0,) and 0 not in o.seats for o in refusals)


def test_no_relay_lets_an_access_over_quota_occupy_the_resource_unpaid():
    unpaid = [o for s in outcomes(enforcement="no-relay") for o in s.outcomes if o.unpaid]
    assert {o.state for o in unpaid} == {"success", "collision"}
    assert all(0 in o.seats and not o.winners and not o.refused for o in unpaid)


def test_group_closes_every_resource_until_the_episode_ends():
    table = Table(
        agents=8, resources=2, episodes=30, mix={"bully": 1}, quota="log", enforcement="group"
    )
    table.finish()
    punished, closures = False, 0
    for signal in table.signals[1:]:
        assert all((outcome.state == "closed") == punished for outcome in signal.outcomes)
        closures += punished
        punished = signal.context > 0 and (punished or any(o.refused for o in signal.outcomes))
    assert closures


def test_an_outage_sets_off_no_group_punishment():
    table = Table(agents=8, resources=2, episodes=30, enforcement="group", deadline=1).reach(20)
    table.network.detach(table.authorities[0])
    table.finish()
    outcomes = [outcome for signal in table.signals for outcome in signal.outcomes]
    assert any(outcome.state == "down" and outcome.refused for outcome in outcomes)
    assert not any(outcome.state == "closed" for outcome in outcomes)
