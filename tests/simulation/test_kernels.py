import itertools
import math
import re

import numpy as np
import pytest
from harness import assert_one_line, cli, cli_json
from hypothesis import given, settings
from hypothesis import strategies as st
from own_rules import SeesAll

import ca3nony
from ca3nony import InputError, simulate
from ca3nony.agents.loading import BUILT_IN, load
from ca3nony.agents.strategies import weights

pytestmark = pytest.mark.timeout(240)  # The first test to need a kernel compiles it.

BANDITS = [
    "exp3",
    "cexp3",
    "exp4",
    "exp4p",
    "exp4,experts=unrestricted",
    "exp4p,experts=unrestricted",
    "exp4,experts=with-yielder,rewards=raw",
    "exp4p,experts=with-yielder",
]
VARIED = "courteous,start=printed hoarder,save=1 eca,stickiness=3 lmac,beta=0.5 cexp3,rewards=raw"
SPECS = sorted([*BUILT_IN, *BANDITS[4:], *VARIED.split()])
RULES = {
    "resources": st.integers(1, 9),
    "episodes": st.integers(1, 30),
    "seed": st.integers(0, 2**53 - 1),
    "backoff": st.sampled_from([0.1, 0.6, 1]),
    "quota": st.sampled_from(["cash", "log", "none"]),
    "enforcement": st.sampled_from(["gate", "no-relay", "group"]),
    "commission": st.sampled_from([1e-4, 0.04]),
    "loss": st.sampled_from([0, 0, 0.2]),
    "monitor_cost": st.sampled_from([0, 1]),
    "collision_cost": st.sampled_from([1, 2.5]),
    "indifference": st.sampled_from([0, 7]),
}


def assert_engines_agree(**game):
    roles, kernel = (simulate(**game, engine=engine) for engine in ("roles", "kernel"))
    assert (roles.engine, kernel.engine) == ("roles", "kernel")
    sums = {"payoff", "delay_mean", "welfare", "welfare_loss"}  # Their order of adding differs.
    assert kernel.model_dump(include=sums) == pytest.approx(
        roles.model_dump(include=sums), abs=1e-9
    )
    differing = {"engine", "slots_per_second", "dropped", *sums}
    assert kernel.model_dump(exclude=differing) == roles.model_dump(exclude=differing)


@settings(max_examples=60)
@given(
    agents=st.integers(1, 12),
    strategy=st.sampled_from(["courteous", "courteous,start=printed"]),
    **RULES,
)
def test_the_courteous_kernel_agrees_with_the_roles(**game):
    assert_engines_agree(**game)


@pytest.mark.long
def test_it_agrees_across_words_of_bits_and_through_skipped_episodes():
    assert_engines_agree(agents=135, resources=15, episodes=230, commission=0.01)


@pytest.mark.long
@given(
    agents=st.integers(4, 12),
    strategy=st.sampled_from(SPECS),
    mix=st.dictionaries(st.sampled_from(SPECS), st.integers(0, 2), max_size=2),
    **RULES,
)
def test_the_general_kernel_agrees_with_the_roles(**game):
    assert_engines_agree(**game)


QUEUES = {}, {}, {"load": 0.4}, {"load": 2.5, "queue_size": 2}, {"rate": 0.1}, {"rate": 1}
PACINGS = {}, {}, {"slot": 1e-4}, {"deadline": 1e-4, "silent_episodes": 1}, {"seats_per_name": 2}


@st.composite
def worlds(draw):
    resources, episodes = draw(st.integers(1, 4)), draw(st.integers(8, 30))
    game = {"agents": draw(st.integers(4, 9)), "resources": resources, "episodes": episodes}
    moves = ["join=1", "join=5", "leave=1", "leave=2,join=1"]
    moves = draw(st.lists(st.sampled_from(moves), max_size=3))
    events = [f"at={draw(st.integers(1, episodes - 1))},{move}" for move in moves]
    if resources > 1 and draw(st.booleans()):
        events += ["at=2,withdraw=1", *["at=6,restore=1"] * draw(st.booleans())]
    samples = st.lists(st.sampled_from([0, 0.3, 1]), min_size=1, max_size=3)
    trace = {"busy": {str(r): [*enumerate(draw(samples))] for r in range(resources)}}
    game |= {"trace": trace, "warm_up": draw(st.integers(0, 5))} if draw(st.booleans()) else {}
    game |= draw(st.sampled_from(QUEUES)) | draw(st.sampled_from(PACINGS))
    game["hidden"] = draw(st.sampled_from([0, 0, 0.4, 1]))
    game["preferences"] = draw(st.sampled_from([None, None, "uniform", "distance"]))
    game["window"] = draw(st.sampled_from([0, 0, 3, episodes]))
    seats = game["agents"] + sum(map(int, re.findall(r"join=(\d+)", " ".join(events))))
    if draw(st.booleans()):
        space = {"topology": "random", "radio_range": draw(st.sampled_from([0.3, 0.6]))}
        game |= space | {"hops": draw(st.integers(1, 2)), "hidden": 0}
    game["shares"] = draw(st.dictionaries(st.integers(0, seats - 1), st.integers(2, 3), max_size=2))
    game["contexts"] = draw(st.sampled_from([None, None, 3, 5]))
    game |= {key: draw(st.sampled_from([0, 0, 0.2])) for key in ("false_busy", "false_free")}
    return game | {"events": events, "burst_share": draw(st.sampled_from([0, 0.2, 0.5]))}


# Each strategy takes seconds to compile, so the quick run has only a few.
@pytest.mark.parametrize(
    ("specs", "examples"),
    [(["courteous", "bully", "brisk"], 50), pytest.param(SPECS, 150, marks=pytest.mark.long)],
)
def test_it_agrees_in_any_world(specs, examples):
    @settings(max_examples=examples)
    @given(
        world=worlds(),
        strategy=st.sampled_from([*specs, *[SeesAll, "neighbourly"] * (len(specs) // 3)]),
        mix=st.dictionaries(st.sampled_from([*specs, SeesAll]), st.integers(0, 2), max_size=2),
        **{key: values for key, values in RULES.items() if key not in ("resources", "episodes")},
    )
    def agrees(world, **game):
        assert_engines_agree(**world, **game, burst_length=3)

    agrees()


@pytest.mark.parametrize("strategy", ["brisk", "lmac", "eca,stickiness=2"])
def test_the_one_claim_rules_agree_through_a_long_hard_game(strategy):
    events = ["at=20,join=15", "at=40,withdraw=9", "at=60,leave=22", "at=80,restore=9"]
    game = {"agents": 33, "resources": 11, "episodes": 100, "events": events, "loss": 0.2}
    assert_engines_agree(**game, strategy=strategy, mix={"bully": 1})


@pytest.mark.parametrize("strategy", ["brisk", "patient"])
def test_marks_go_past_one_word(strategy):
    assert_engines_agree(agents=140, resources=70, episodes=12, strategy=strategy)


def test_what_no_kernel_can_play_is_played_on_the_roles_and_the_summary_says_so():
    summary = simulate(episodes=1_300, agents=4, resources=1, private_draws=True)
    assert (summary.engine, summary.no_kernel) == ("roles", "play with private_draws")
    assert "as no kernel can play with private_draws" in summary.lines()["speed"]
    assert_engines_agree(agents=3, resources=2, strategy="bully", burst_share=0.3)


@pytest.mark.long
@pytest.mark.parametrize("bandit", BANDITS)
def test_bandits_act_alike_over_thousands_of_slots(bandit):
    # A short horizon makes the weights grow fast enough to be rescaled.
    spec = f"{bandit},horizon=50"
    assert_engines_agree(
        agents=4, resources=2, episodes=1_500, strategy=spec, enforcement="no-relay"
    )


@pytest.mark.long
def test_bandits_play_over_mqtt_in_a_mix(mosquitto, tmp_path):
    game = {"agents": 6, "resources": 2, "episodes": 40, "mix": dict.fromkeys(BANDITS[:4], 1)}
    over_mqtt = ca3nony.run(**game, broker=mosquitto.url, out=tmp_path / "out")
    assert over_mqtt.digest == simulate(**game, engine="kernel").digest


@pytest.mark.parametrize("bandit", BANDITS[2:])
def test_the_factored_weights_are_those_of_the_experts_written_out(bandit):
    arms, contexts = 3, 3
    t = load(bandit).make().tuning_for(6, arms - 1, contexts, episodes=100)
    policies = np.array(list(itertools.product(range(arms), repeat=contexts)))
    accesses = (policies > 0).sum(axis=1)
    experts = policies[np.isin(accesses, [1, 1 - t.yielder])] if t.restricted else policies
    expert_logs = np.zeros(len(experts))
    state = [0.0] * 9, [1.0] * 9, [2.0] * 3
    random = np.random.default_rng(1)
    for slot in range(600):
        advice, share = experts[:, slot % contexts], np.exp(expert_logs - expert_logs.max())
        chances = (1 - arms * t.floor) * np.bincount(advice, share, arms) / share.sum() + t.floor
        uniform, reward = random.random(2)
        reward = 2 * reward - 1 if "raw" in bandit else reward
        pulled = int(np.searchsorted(np.cumsum(chances), uniform))
        assert weights.choose(t, *state, slot % contexts, uniform) == pulled
        weights.update(t, *state, slot % contexts, pulled, reward)
        expert_logs += t.rate * (reward * (advice == pulled) + t.bonus) / chances[advice]


@pytest.mark.long
@pytest.mark.parametrize("bandit", BANDITS[:7])
def test_a_bandit_stays_sound_far_past_where_plain_weights_overflow(bandit):
    spec = f"{bandit},horizon=2000"
    summary = simulate(agents=1, resources=1, episodes=2_000_000, strategy=spec, quota="none")
    t = load(spec).make().tuning_for(1, 1, 1, 0)
    assert t.rate * 2_000_000 > math.log(1e308)
    # EXP4.P's bonus keeps yielding alive until it makes up the half that a yield earns less.
    yields = t.floor if t.restricted else max(t.floor, t.bonus / (0.5 + t.bonus))
    assert summary.utilization == pytest.approx(1 - yields, abs=0.01)


@pytest.mark.long
def test_a_game_with_too_many_weights_is_refused():
    with pytest.raises(InputError, match="the limit is 20,000,000"):
        simulate(agents=8_192, resources=64, strategy="exp4,experts=unrestricted")


def test_simulate_says_which_engine_ran_and_why_it_cannot_be_the_kernel(tmp_path):
    assert simulate().engine == simulate(runs=20, faults="drop=0.01", episodes=2).engine == "roles"
    assert cli_json("simulate", "--runs", 20)["engine"] == "kernel"
    assert_one_line(
        cli("simulate", "--engine", "kernel", "--out", tmp_path), "cannot write the journal"
    )
    own = "ca3nony.agents.strategy:Strategy"
    assert_one_line(cli("simulate", "--engine", "kernel", "--strategy", own), "compile Strategy")
