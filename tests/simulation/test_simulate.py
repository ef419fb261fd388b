import json

import pytest
from harness import cli_json
from table import Table

import ca3nony
from ca3nony import Access, Rest, Strategy, simulate
from ca3nony.agents.strategies.courteous import Courteous


@pytest.mark.parametrize(("side", "paper"), [(2, 45.7), (4, 15.6), (8, -5.2)])
def test_the_payoff_is_the_papers(side, paper):
    summary = simulate(agents=side * side, resources=side, episodes=1000 // side, runs=128)
    assert summary.payoff == pytest.approx(paper, abs=0.6)


@pytest.mark.parametrize(("agents", "resources"), [(1, 1), (1, 5), (3, 8), (5, 4), (7, 1), (10, 3)])
def test_any_size_gives_everyone_one_turn_an_episode(agents, resources):
    summary = simulate(agents=agents, resources=resources, episodes=400, seed=2)
    contexts = -(-agents // resources)
    assert (summary.contexts, summary.slots) == (contexts, 400 * contexts)
    assert summary.utilization == pytest.approx(agents / (resources * contexts))
    assert summary.jain == 1
    assert sorted(s for row in summary.schedule for s in row if s is not None) == [*range(agents)]


@pytest.mark.parametrize("enforcement", ["gate", "no-relay", "group"])
@pytest.mark.parametrize("quota", ["cash", "log"])
def test_a_bully_never_beats_the_quota(quota, enforcement):
    for seed in range(4):
        summary = simulate(mix={"bully": 1}, quota=quota, enforcement=enforcement, seed=seed)
        assert 0 < summary.successes[0] <= 100
        assert summary.over_quota


def test_a_bully_takes_every_context_without_a_quota():
    assert simulate(mix={"bully": 1}, quota="none", seed=1).successes[0] > 380


def test_aloha_uses_about_one_turn_in_e():
    summary = simulate(strategy="aloha", quota="none", episodes=2_000)
    assert summary.utilization == pytest.approx((15 / 16) ** 15, abs=0.03)


def test_the_rule_without_rest_is_efficient_but_unfair():
    summary = simulate(strategy="backoff", quota="none", runs=40)
    assert summary.utilization == 1
    assert summary.jain == pytest.approx(16 / (16 + 16 - 4), abs=0.05)


@pytest.mark.long
def test_the_printed_start_has_fewer_claims_and_so_fewer_collisions():
    tables, printed = (
        simulate(strategy=f"courteous,start={start}", episodes=30, runs=30, backoff=0.1)
        for start in ("tables", "printed")
    )
    assert printed.payoff > tables.payoff + 4


def test_payoff_follows_its_definition():
    class Clash(Strategy):
        def act(self, turn):
            return Access(0) if turn.slot == 2 else ca3nony.Monitor(0) if turn.slot else Rest()

    values = {"agents": 2, "resources": 2, "episodes": 4, "discount": 0.5, "strategy": Clash}
    assert simulate(**values).payoff == -0.25
    assert simulate(**values, collision_cost=3, monitor_cost=1).payoff == -0.5 - 0.75 - 0.125
    assert simulate(**values, indifference=1).payoff == -0.5


def test_a_seed_fixes_the_digest_however_the_roles_are_packed():
    values = {"agents": 7, "resources": 3, "episodes": 20, "mix": {"bully": 1, "aloha": 2}}
    digests = [simulate(**values, seed=seed).digest for seed in (1, 1, 2)]
    assert digests[0] == digests[1] == Table(**values, seed=1).finish().digest != digests[2]


def test_idle_promises_change_no_result_and_leave_two_answers_an_episode():
    class Talkative(Courteous):
        next_access = Strategy.next_access

    assert simulate(strategy=Talkative).digest == simulate().digest
    table = Table(episodes=100, seed=1).reach(200)
    topics, publish = [], table.network.publish
    table.network.publish = lambda role, m: (topics.append(m.topic), publish(role, m))
    table.reach(240)
    # Those who access in the first context need only one.
    assert sum(topic.startswith(("access", "pass")) for topic in topics) == 10 * (2 * 16 - 4)


def test_several_runs_give_the_mean_of_consecutive_seeds(tmp_path):
    mean = cli_json("simulate", "--runs", 3, "--seed", 5, "--episodes", 40, "--out", tmp_path)
    each = [simulate(seed=seed, episodes=40) for seed in (5, 6, 7)]
    assert mean["payoff"] == pytest.approx(sum(run.payoff for run in each) / 3)
    assert mean["successes"][2] == pytest.approx(sum(run.successes[2] for run in each) / 3)
    stored = [json.loads(line) for line in (tmp_path / "runs.jsonl").read_text().splitlines()]
    assert [run["digest"] for run in stored] == [run.digest for run in each]


def test_the_api_takes_every_scenario_key_and_no_other():
    keys = ca3nony.Scenario(episodes=3).model_dump()
    assert ca3nony.simulate(**keys).digest == ca3nony.simulate(episodes=3).digest
    with pytest.raises(ca3nony.InputError, match="agent: unknown key; did you mean agents"):
        ca3nony.simulate(agent=3)
