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
    """A cell of one of the paper's tables, with our estimate and the verdict on the two."""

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
    """The experiment of the pair's first bandit."""
    paper: float
    as_text: Estimate
    """Our payoff, scored as the paper's text says."""
    as_tables: Estimate
    """Our payoff, scored as the paper's table appears to be. See `scoring.py`."""

    @property
    def verdict(self) -> str:
        return _verdict(self.as_tables, self.paper, fairness=False)


def judge(experiment: Experiment) -> Cell:
    paper = experiment.paper
    assert paper is not None
    fairness = experiment.part == "2"
    ours = Estimate.of(experiment.values("jain" if fairness else "payoff"))
    verdict = _verdict(ours, paper, fairness)
    note = _explain_difference(experiment, fairness) if verdict == DIFFERS else ""
    return Cell(experiment, paper, ours, verdict, note)


def _table_3(cells: Sequence[Cell]) -> dict[tuple[str, int], Cell]:
    """The cells of Table 3, by row and R."""
    return {
        (cell.experiment.row, cell.experiment.scenario.resources): cell
        for cell in cells
        if cell.experiment.part == "3"
    }


def judge_pairs(cells: Sequence[Cell]) -> Iterator[PairCell]:
    """Combine Table 3's cells for each pair of bandits, where both have been played."""
    table = _table_3(cells)
    for (row, side), cell in table.items():
        name, comma, variant = row.partition(",")  # A row may be such as "EXP3, indifferent".
        for label, (first_name, second_name) in PAIRS.items():
            partner = table.get((second_name + comma + variant, side))
            if partner and name == first_name:
                first, second = cell.experiment, partner.experiment
                as_text = _mean_of_pair(first, second, "payoff")
                as_tables = _mean_of_pair(first, second, "as_tables")
                yield PairCell(label + comma + variant, first, cell.paper, as_text, as_tables)


def _mean_of_pair(first: Experiment, second: Experiment, measure: str) -> Estimate:
    pairs = zip(first.values(measure), second.values(measure), strict=False)
    return Estimate.of(map(fmean, pairs))


def upsets(cells: Sequence[Cell]) -> Iterator[str]:
    """A sentence for each bandit that earns more than CA³NONY, which none does in the paper."""
    earned = {key: cell.ours.mean for key, cell in _table_3(cells).items()}
    for name in BANDITS:
        sides = [
            str(side)
            for side in published.SIDES
            if earned.get((name, side), -math.inf) > earned.get((COURTEOUS, side), math.inf)
        ]
        if sides:
            yield f"Scored as the text says, {name} beats {COURTEOUS} at R = {' and '.join(sides)}."


def _verdict(ours: Estimate, paper: float, fairness: bool) -> str:
    """Compare our estimate with the paper's value: a Jain index if `fairness`, or else a payoff."""
    gap = abs(ours.mean - paper)
    # The paper's mean has an error too, which we take to come from the same spread.
    error = ours.margin * math.sqrt(1 + ours.runs / published.RUNS)
    tolerance = 0.005 if fairness else max(1, abs(paper) / 100)
    if gap <= tolerance:
        return AGREES
    return WITHIN_ERROR if gap <= error else DIFFERS


def _explain_difference(experiment: Experiment, fairness: bool) -> str:
    if experiment.is_bandit and not fairness:
        return "Scored as the text says. The paper's table appears to score otherwise."
    few = "So few runs may understate the spread. " if len(experiment.results) < _FEW_RUNS else ""
    if not experiment.is_bandit:
        return f"{few}No cause is known."
    used = Estimate.of(experiment.values("utilization")).mean
    if used < 0.9:
        return (
            f"{few}Still learning at the horizon, at {used:.0%} utilization, so the index depends "
            "on the rates and on the slots counted. The paper states neither."
        )
    return f"{few}The paper does not say over which slots it counts; we take the last tenth."
