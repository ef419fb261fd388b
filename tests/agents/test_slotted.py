import math
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from table import Table

from ca3nony import InputError, compare, simulate


@cache
def alone(drawers, kept, free):
    """The chances of how many turns have one agent, when `drawers` pick among all the turns."""
    if not kept + free:
        return {0: Fraction(drawers == 0)}
    turns, chances = kept + free, {}
    for here in range(drawers + 1):
        p = math.comb(drawers, here) * Fraction((turns - 1) ** (drawers - here), turns**drawers)
        for count, q in alone(drawers - here, max(0, kept - 1), free - (not kept)).items():
            count += here + bool(kept) == 1
            chances[count] = chances.get(count, 0) + p * q
    return chances


def episodes_by_the_chain(agents):
    steps = [
        [alone(agents - a, a, agents - a).get(b, 0) for b in range(agents)] for a in range(agents)
    ]
    return np.linalg.solve(np.eye(agents) - np.array(steps, float), np.ones(agents))[0]


@pytest.mark.long
def test_eca_takes_as_long_as_its_markov_chain_says():
    assert episodes_by_the_chain(8) == pytest.approx(107.07, abs=0.005)
    (row,) = compare(["eca"], agents=8, resources=1, episodes=1_500, runs=1_000)
    assert row["converged_runs"] == 1_000
    assert row["converged_at"] == pytest.approx(8 * 107.07, abs=1.5 * row["converged_at_ci95"])


@pytest.mark.long
@pytest.mark.parametrize(("strategy", "slots"), [("lmac", 109), ("eca,stickiness=2", 149)])
def test_it_converges_as_in_independent_simulations(strategy, slots):
    summary = simulate(strategy=strategy, episodes=500, runs=1_000)
    assert summary.converged_at == pytest.approx(slots, rel=0.07)


@pytest.mark.long
def test_eca_with_no_stickiness_keeps_nothing():
    summary = simulate(strategy="eca,stickiness=0", episodes=4_000)
    assert summary.utilization == pytest.approx((15 / 16) ** 15, abs=0.02)


@pytest.mark.parametrize("strategy", ["lmac", "eca"])
def test_it_keeps_its_turn_when_k_grows(strategy):
    table = Table(strategy=strategy, agents=4, resources=2, episodes=0).reach(400)
    before = table.tallied.summary("roles").schedule
    table.agent(4)
    table.reach(420)
    _, second, *_ = (signal for signal in table.journal.signals(400) if signal.contexts == 3)
    outcomes = second.outcomes
    assert all(seat in outcome.seats for seat, outcome in zip(before[0], outcomes, strict=True))


@pytest.mark.parametrize("engine", ["roles", "kernel"])
def test_lmac_refuses_a_game_whose_chances_would_not_fit(engine):
    with pytest.raises(InputError, match="the limit is 20,000,000"):
        simulate(strategy="lmac", agents=5_000, resources=50, engine=engine)


@pytest.mark.parametrize("spec", ["lmac,beta=1", "lmac,beta=0", "eca,stickiness=-1"])
def test_a_parameter_out_of_range_is_refused(spec):
    with pytest.raises(InputError, match="should be"):
        simulate(strategy=spec)
