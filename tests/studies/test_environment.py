import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test

from ca3nony import Access, InputError, Strategy, simulate
from ca3nony.rl import parallel_env


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("learners", [None, 1])
def test_pettingzoos_own_tests_pass(learners):
    def make():
        return parallel_env(agents=6, resources=2, episodes=20, loss=0.1, learners=learners)

    parallel_api_test(make(), num_cycles=200)
    parallel_seed_test(make)


def test_a_learner_meets_the_same_game_as_a_strategy():
    class Greedy(Strategy):
        def act(self, turn):
            return Access(1)

    env = parallel_env(learners=1, episodes=50)
    env.reset(seed=7)
    rewards, refusals = [], 0
    while env.agents:
        observations, reward, _, truncated, infos = env.step({"agent_0": 2})
        assert env.observation_space("agent_0").contains(observations["agent_0"])
        rewards.append(reward["agent_0"])
        refusals += infos["agent_0"]["over_quota"]
    expected = simulate(mix={Greedy: 1}, episodes=50, seed=7)
    assert (len(rewards), truncated) == (200, {"agent_0": True})
    assert (rewards.count(1), refusals) == (expected.successes[0], expected.over_quota)
    assert infos["agent_0"]["cash"] == expected.balances[0]


def test_monitoring_shows_one_resource_and_a_wrong_action_is_refused():
    env = parallel_env(agents=3, resources=2, monitor_cost=0.5)
    env.reset()
    observations, rewards, *_ = env.step({"agent_0": 1, "agent_1": 3, "agent_2": 4})
    assert [o.tolist() for o in observations.values()] == [[1, 1, 0, 1], [1, 5, 0, 0], [1, 4, 1, 0]]
    assert list(rewards.values()) == [1, -0.5, -0.5]
    with pytest.raises(InputError, match="from 0 to 4"):
        env.step({"agent_0": 5})


@pytest.mark.parametrize("slots", [30, 31, 32])  # To each of the three contexts.
def test_a_game_under_way_is_copied_pickled_and_stepped_from_another_thread(slots):
    def play_on(env):
        return [repr(env.step({"agent_0": slot % 4})) for slot in range(slots)]

    env = parallel_env(agents=6, resources=2, learners=1, loss=0.1)
    env.reset(seed=3)
    play_on(env)
    twins = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    with ThreadPoolExecutor(1) as thread:
        expected = thread.submit(play_on, env).result()
    assert [play_on(twin) for twin in twins] == [expected] * 2


def games_of(env, seed, count):
    """What a learner that only watches resource 0 sees in each of so many games."""
    seen = []
    for number in range(count):
        env.reset(seed=None if number else seed)
        seen.append(repr([env.step({"agent_0": 5})[0] for _ in range(24)]))
    return seen


def test_copies_never_meet_in_a_game_unless_they_have_one_seed():
    def make(**more):
        return parallel_env(learners=1, strategy="aloha", episodes=6, render_mode=None, **more)

    games = [game for seed in (0, 1, 2, None, None) for game in games_of(make(), seed, 4)]
    assert len(set(games)) == 20
    assert games_of(make(), 1, 4) == games_of(make(seed=1), None, 4) == games[4:8]
    with pytest.raises(InputError, match="render_mode: 'human' is not offered"):
        parallel_env(render_mode="human")


def test_the_state_has_the_whole_game():
    env = parallel_env(agents=3, resources=2)
    env.reset()
    assert env.state().tolist() == [0, 0, 0, 0, 0, 0]
    env.step({"agent_0": 1, "agent_1": 2, "agent_2": 2})
    assert env.state().tolist() == [1, 1, 2, 1, 0, 0] and env.state_space.contains(env.state())
