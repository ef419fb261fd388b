"""The paper's theorems, as functions."""

from ca3nony.studies.paper.theory import (
    BEST_BACKOFF,
    chance_of_not_converging,
    congestion_cost,
    convergence_bound,
    hitting_probabilities,
    indifference_period,
    least_hitting_probability,
    payoff_ratio_bound,
    payoff_ratio_floor,
)

__all__ = [
    "BEST_BACKOFF",
    "chance_of_not_converging",
    "congestion_cost",
    "convergence_bound",
    "hitting_probabilities",
    "indifference_period",
    "least_hitting_probability",
    "payoff_ratio_bound",
    "payoff_ratio_floor",
]
