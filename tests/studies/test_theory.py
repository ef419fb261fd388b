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


@pytest.mark.long
@pytest.mark.parametrize(("rivals", "p"), [(2, 0.8), (4, 0.6)])
def test_the_chain_describes_real_agents(rivals, p):
    def comes_down_to_one(seed):
        """On one resource, all start with a claim in context 0."""
        table = Table(agents=rivals, resources=1, backoff=p, seed=seed, episodes=0)
        for slot in range(1, 1_000, rivals):
            if (state := table.reach(slot).clock.log.signal.outcomes[0].state) != "collision":
                return state == "success"
        raise AssertionError

    measured = Estimate.of(float(comes_down_to_one(seed)) for seed in range(300))
    assert measured.mean == pytest.approx(
        theory.hitting_probabilities(rivals, p)[-1], abs=1.5 * measured.margin
    )


def test_the_hitting_probabilities_of_thousands_are_those_of_exact_arithmetic():
    exact, rounded = (theory.hitting_probabilities(130, p) for p in (Fraction(3, 4), 0.75))
    assert rounded == pytest.approx(exact, rel=1e-12)
    many = theory.hitting_probabilities(2_100, 0.5)
    assert many[1_030:] == pytest.approx([1 / (2 * math.log(2))] * 1_071, abs=1e-4)
    assert theory.hitting_probabilities(3, 1.0) == [0, 1, 0, 0]


def measured_ratio(contexts, resources, discount):
    game = {"agents": contexts * resources, "resources": resources, "discount": discount}
    episodes = math.ceil(10 / (1 - discount) / contexts) + 300
    summary = simulate(**game, episodes=episodes, runs=30, engine="kernel")
    assert summary.converged_runs == 30
    return summary.payoff * (1 - discount**contexts), summary.converged_at


@pytest.mark.parametrize(("contexts", "resources"), [(2, 1), (2, 2), (4, 4), (8, 8), (16, 16)])
def test_the_payoff_ratio_floor_holds_and_tends_to_one(contexts, resources):
    for discount in (0.9, 0.99, 0.999, 0.9999):
        ratio, slots = measured_ratio(contexts, resources, discount)
        assert theory.payoff_ratio_floor(discount, contexts, slots) < ratio < 1
    assert 0.99 < theory.payoff_ratio_floor(1 - 1e-7, contexts, slots) < 1


def test_the_papers_formula_is_no_lower_bound():
    ratio, slots = measured_ratio(16, 16, 0.99)
    assert ratio < -3 < theory.payoff_ratio_bound(0.99, 16, slots) == pytest.approx(-1, abs=0.001)


@pytest.mark.long
def test_outlasting_the_indifference_period_gets_rarer_with_congestion():
    chances = [theory.chance_of_not_converging(agents, 2).mean for agents in (2, 4, 8, 32)]
    assert chances == sorted(chances, reverse=True)
    assert chances[0] > 0.05 > chances[-1]


def test_confidence_intervals_use_students_t():
    assert [student_t(n) for n in (1, 5, 10, 127)] == pytest.approx(
        [12.706, 2.571, 2.228, 1.979], rel=1e-3
    )
    assert f"{Estimate.of([1, 2, 3]):.2f}" == "2.00 ± 2.48"
