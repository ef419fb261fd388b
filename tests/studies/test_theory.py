import math
from fractions import Fraction

import pytest
from table import Table

from ca3nony import simulate, theory
from ca3nony.studies.statistics import Estimate, student_t


def test_two_less_root_two_minimises_the_bound_under_congestion():
    best = min((step / 10_000 for step in range(1, 10_000)), key=theory.congestion_cost)
    assert best == pytest.approx(theory.BEST_BACKOFF, abs=1e-4)


def test_the_convergence_bound_is_the_formula_and_lies_above_what_is_measured():
    assert theory.convergence_bound(4, 2, 0.5) == pytest.approx(
        (2 * math.log(2) + 4) * 2 * 1.5 * (2 * math.log(4) + 2)
    )
    for side in (2, 4, 8):
        measured = simulate(agents=side * side, resources=side, episodes=300, runs=50).converged_at
        assert measured < theory.convergence_bound(side * side, side)


@pytest.mark.parametrize("p", [Fraction(1, 10), Fraction(1, 2), Fraction(7, 12), Fraction(9, 10)])
def test_the_hitting_probability_is_least_with_two_rivals(p):
    chances, least = theory.hitting_probabilities(30, p), theory.least_hitting_probability(p)
    assert chances[:3] == [0, 1, least]
    assert all(chance > least for chance in chances[3:])


@pytest.mark.parametrize(("rivals", "p"), [(2, 0.8), (4, 0.6)])
def test_the_chain_describes_real_agents(rivals, p):
    def comes_down_to_one(seed):
        """On one resource, all start with a claim in context 0."""
        table = Table(agents=rivals, resources=1, backoff=p, seed=seed, episodes=0)
        for slot in range(1, 1_000, rivals):
            if (state := table.reach(slot).clock.game.signal.outcomes[0].state) != "collision":
                return state == "success"
        raise AssertionError

    measured = Estimate.of(float(comes_down_to_one(seed)) for seed in range(300))
    assert measured.mean == pytest.approx(
        theory.hitting_probabilities(rivals, p)[-1], abs=1.5 * measured.margin
    )


def test_the_payoff_ratio_bound_holds_and_tends_to_one():
    bounds = []
    for discount in (0.99, 0.999, 0.9999):
        summary = simulate(discount=discount, episodes=25_000, runs=50)
        bounds.append(theory.payoff_ratio_bound(discount, 4, summary.converged_at))
        assert bounds[-1] < summary.payoff * (1 - discount**4) < 1
    assert bounds == sorted(bounds)
    assert bounds[-1] > 0.95


def test_outlasting_the_indifference_period_gets_rarer_with_congestion():
    chances = [theory.chance_of_not_converging(agents, 2).mean for agents in (2, 4, 8, 32)]
    assert chances == sorted(chances, reverse=True)
    assert chances[0] > 0.05 > chances[-1]


def test_confidence_intervals_use_students_t():
    assert [student_t(n) for n in (1, 5, 10, 127)] == pytest.approx(
        [12.706, 2.571, 2.228, 1.979], rel=1e-3
    )
    assert f"{Estimate.of([1, 2, 3]):.2f}" == "2.00 ± 2.48"
