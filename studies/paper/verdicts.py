"""Each cell of the paper's tables beside ours: whether they agree, and what is known if not."""

import math
from dataclasses import dataclass

from ca3nony.studies.paper import published
from ca3nony.studies.paper.experiments import Experiment
from ca3nony.studies.statistics import Estimate

AGREES, WITHIN_ERROR, DIFFERS = "agrees", "within sampling error", "differs"
_FEW_RUNS = 10


@dataclass
class Cell:
    experiment: Experiment
    paper: float
    ours: Estimate
    verdict: str
    note: str


def judge(experiment: Experiment) -> Cell:
    paper = experiment.paper
    assert paper is not None
    fairness = experiment.part == "2"
    ours = Estimate.of(experiment.values("jain" if fairness else "payoff"))
    gap = abs(ours.mean - paper)
    # The paper's mean has an error too, which we take to come from the same spread.
    error = ours.margin * math.sqrt(1 + ours.runs / published.RUNS)
    tolerance = 0.005 if fairness else max(1, abs(paper) / 100)
    verdict = AGREES if gap <= tolerance else WITHIN_ERROR if gap <= error else DIFFERS
    return Cell(
        experiment, paper, ours, verdict, _why(experiment, fairness) if verdict == DIFFERS else ""
    )


def uniform_payoff(experiment: Experiment) -> float:
    """What every agent would earn by choosing each arm with equal chance, with no quota."""
    scenario = experiment.scenario
    arms = scenario.resources + 1
    alone = (1 - 1 / arms) ** (scenario.agents - 1)
    return (1 - 1 / arms) * (2 * alone - 1) * (scenario.indifference + 1 / (1 - scenario.discount))


def _why(experiment: Experiment, fairness: bool) -> str:
    few = "So few runs may understate the spread. " if len(experiment.results) < _FEW_RUNS else ""
    return few + _known_cause(experiment, fairness)


def _known_cause(experiment: Experiment, fairness: bool) -> str:
    if not experiment.is_bandit:
        return "No cause is known."
    if fairness:
        used = Estimate.of(experiment.values("utilization")).mean
        if used < 0.9:
            return (
                f"Still learning at the horizon, at {used:.0%} utilization, so the index depends "
                "on the rates and on the slots counted. The paper states neither."
            )
        return "The paper does not say over which slots it counts; we take the last tenth."
    even = f"{uniform_payoff(experiment):,.1f}"
    if "exp4" in experiment.scenario.strategy:
        return (
            "Our experts take one turn an episode, so there are few collisions from the start. "
            f"The paper's value is nearer to that of playing all arms evenly, {even}."
        )
    return (
        f"Play starts even over the arms, which earns {even} and then improves. The paper's "
        "value is lower than ours, for a reason that we do not know."
    )
