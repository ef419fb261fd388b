"""Each cell of the paper's tables beside ours: whether they agree, and what is known if not."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean

from ca3nony.studies.paper import published
from ca3nony.studies.paper.experiments import BANDITS, COURTEOUS, PAIRS, Experiment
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


@dataclass
class PairCell:
    """A cell of Table 3 that the paper gives for two bandits, as the mean of the two."""

    row: str
    experiment: Experiment
    """The first one's."""
    paper: float
    as_text: Estimate
    as_tables: Estimate

    @property
    def verdict(self) -> str:
        return _verdict(self.as_tables, self.paper, fairness=False)


def judge(experiment: Experiment) -> Cell:
    paper = experiment.paper
    assert paper is not None
    fairness = experiment.part == "2"
    ours = Estimate.of(experiment.values("jain" if fairness else "payoff"))
    verdict = _verdict(ours, paper, fairness)
    return Cell(
        experiment,
        paper,
        ours,
        verdict,
        _explain_difference(experiment, fairness) if verdict == DIFFERS else "",
    )


def judge_pairs(cells: Sequence[Cell]) -> Iterator[PairCell]:
    third = {
        (e.row, e.scenario.resources): e for cell in cells if (e := cell.experiment).part == "3"
    }
    for cell in cells:
        first = cell.experiment
        name, comma, rest = first.row.partition(",")
        for label, pair in PAIRS.items():
            second = third.get((pair[1] + comma + rest, first.scenario.resources))
            if second and first.part == "3" and name == pair[0]:
                as_text, as_tables = (
                    Estimate.of(
                        map(fmean, zip(first.values(key), second.values(key), strict=False))
                    )
                    for key in ("payoff", "as_tables")
                )
                yield PairCell(label + comma + rest, first, cell.paper, as_text, as_tables)


def upsets(cells: Sequence[Cell]) -> Iterator[str]:
    """Where a bandit earns more than the paper's own rule, which the paper's table never shows."""
    earned = {
        (e.row, e.scenario.resources): cell.ours.mean
        for cell in cells
        if (e := cell.experiment).part == "3"
    }
    for name in BANDITS:
        sides = [
            str(side)
            for side in published.SIDES
            if earned.get((name, side), -math.inf) > earned.get((COURTEOUS, side), math.inf)
        ]
        if sides:
            yield f"Scored as the text says, {name} beats {COURTEOUS} at R = {' and '.join(sides)}."


def _verdict(ours: Estimate, paper: float, fairness: bool) -> str:
    gap = abs(ours.mean - paper)
    # The paper's mean has an error too, which we take to come from the same spread.
    error = ours.margin * math.sqrt(1 + ours.runs / published.RUNS)
    tolerance = 0.005 if fairness else max(1, abs(paper) / 100)
    return AGREES if gap <= tolerance else WITHIN_ERROR if gap <= error else DIFFERS


def _explain_difference(experiment: Experiment, fairness: bool) -> str:
    if experiment.is_bandit and not fairness:
        return "Scored as the text says. The paper's table appears to score otherwise."
    few = "So few runs may understate the spread. " if len(experiment.results) < _FEW_RUNS else ""
    if not experiment.is_bandit:
        return f"{few}No cause is known."
    if (used := Estimate.of(experiment.values("utilization")).mean) < 0.9:
        return (
            f"{few}Still learning at the horizon, at {used:.0%} utilization, so the index depends "
            "on the rates and on the slots counted. The paper states neither."
        )
    return f"{few}The paper does not say over which slots it counts; we take the last tenth."
