"""Plans and plays every game behind the paper's tables and figures."""

import json
import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any

from ca3nony.agents.loading import load_all
from ca3nony.protocol.scenario import Scenario
from ca3nony.simulation.kernels.engine import KernelRunner
from ca3nony.simulation.kernels.played import Played
from ca3nony.studies.paper import published, scoring
from ca3nony.studies.paper.theory import indifference_period
from ca3nony.studies.result_log import ResultLog

COURTEOUS = "CA³NONY"
BANDITS = {"EXP3": "exp3", "CEXP3": "cexp3", "EXP4": "exp4", "EXP4.P": "exp4p"}
# The paper's Table 3 has one row for each of these pairs of bandits.
PAIRS = {"(C)EXP3": ("EXP3", "CEXP3"), "EXP4(.P)": ("EXP4", "EXP4.P")}
GOAL = 0.9  # The utilization at which a bandit counts as converged.
GRID = 2, 4, 8, 16, 32, 64, 128  # The values of R and of K in the figures on convergence.
CURVE_SIDE = 4  # R and K in the figure of utilization over time.

# At δ = 0.99, everything after this many slots is worth less than 0.0001.
_DISCOUNTED_SLOTS = 1_400
# Without `full`, the bandits get fewer runs. These are the runs for Tables 2 and 3, by R.
_QUICK_LONG_RUNS = {2: 64, 4: 32, 8: 4, 16: 2}
_QUICK_PAYOFF_RUNS = {2: 128, 4: 128, 8: 32, 16: 4}
_QUICK_GRID_RUNS = 4
_QUICK_GRID_AGENTS = 32  # Without `full`, EXP3's convergence is measured only up to this N.


@dataclass
class Experiment:
    """The runs behind one cell of a table, or one point of a figure."""

    part: str
    """`1`, `2` or `3` for a table, or `convergence`."""
    row: str
    scenario: Scenario
    runs: int
    paper: float | None = None
    """The value that the paper prints for this cell, if it prints one."""
    options: dict[str, Any] = field(default_factory=dict)
    """Keyword arguments for the kernels' `KernelRunner`."""
    results: list[dict[str, Any]] = field(default_factory=list)
    """The measures of each run that has been played."""

    @property
    def is_bandit(self) -> bool:
        return self.scenario.strategy != "courteous"

    @property
    def slots(self) -> int:
        return self.scenario.episodes * self.scenario.contexts

    @property
    def has_curve(self) -> bool:
        """Whether the experiment is also drawn in the figure of utilization over time."""
        return self.part == "2" and bool(self.options)

    @property
    def runs_shown(self) -> str:
        count = len(self.results)
        return f"{count:,}" + (" (fewer than the paper)" if count < published.RUNS else "")

    def serves(self, parts: Collection[str]) -> bool:
        """Whether any of these `parts` needs it: `table1`, `table2`, `table3` or `figures`."""
        drawn = self.part == "convergence" or self.has_curve
        return f"table{self.part}" in parts or (drawn and "figures" in parts)

    def values(self, measure: str) -> list[Any]:
        """One measure of each run, leaving out the runs that have none."""
        return [result[measure] for result in self.results if result[measure] is not None]


def plan(*, full: bool, runs: int, seed: int = 0, largest: int = GRID[-1]) -> list[Experiment]:
    """List the experiments whose R and K are at most `largest`.

    `runs` is for the CA³NONY cells. With `full`, the bandits get the paper's runs and sizes.
    """
    planner = _Planner(full, runs, seed, largest)
    for column, side in enumerate(published.SIDES):
        planner.add_table_1(column, side)
        planner.add_table_2(column, side)
        planner.add_table_3(column, side)
    for resources in GRID:
        for contexts in GRID:
            planner.add_convergence(resources, contexts)
    # The cheap ones come first, so that an interrupted run has the most to show.
    return sorted(planner.experiments, key=lambda e: (e.is_bandit, e.scenario.agents * e.slots))


@dataclass
class _Planner:
    """Collects experiments. The order in which they are added decides their seeds.

    A table's `column` is the one for R = K = `side`.
    """

    full: bool
    runs: int
    seed: int
    largest: int
    experiments: list[Experiment] = field(default_factory=list)

    def add_table_1(self, column: int, side: int) -> None:
        for backoff, row in published.PAYOFF_BY_BACKOFF.items():
            label = f"p = {backoff:.3g}"
            size = side, side
            self._add("1", label, size, _DISCOUNTED_SLOTS, self.runs, row[column], backoff=backoff)

    def add_table_2(self, column: int, side: int) -> None:
        slots = published.HORIZON
        for name, row in published.JAIN.items():
            runs = self._bandit_runs(_QUICK_LONG_RUNS[side]) if name in BANDITS else self.runs
            curve = {"edges": _bin_edges(side, slots)} if side == CURVE_SIDE else {}
            values = _scenario_values(name)
            self._add("2", name, (side, side), slots, runs, row[column], curve, **values)

    def add_table_3(self, column: int, side: int) -> None:
        indifferences = 0, indifference_period(side * side, side)
        for name, rows in published.PAYOFF.items():
            runs = self._bandit_runs(_QUICK_PAYOFF_RUNS[side]) if name in BANDITS else self.runs
            for row, indifference in zip(rows, indifferences, strict=True):
                label = f"{name}, indifferent" if indifference else name
                slots = math.ceil((indifference + _DISCOUNTED_SLOTS) / side) * side
                each_slot = {"edges": range(1, slots + 1)} if name in BANDITS else {}
                values = _scenario_values(name, table_3=True) | {"indifference": indifference}
                self._add("3", label, (side, side), slots, runs, row[column], each_slot, **values)

    def add_convergence(self, resources: int, contexts: int) -> None:
        size = resources, contexts
        longest = published.LONGEST_HORIZON
        options: dict[str, Any] = {"until_converged": True}
        self._add("convergence", COURTEOUS, size, longest, self.runs, options=options)
        if self.full or resources * contexts <= _QUICK_GRID_AGENTS:
            horizon = longest if self.full else published.HORIZON
            # A bin has at least 1,000 turns, so that luck alone does not reach the goal.
            edges = _bin_edges(contexts, horizon, 1_000 / resources)
            options = {"edges": edges, "until_utilization": GOAL}
            runs = self._bandit_runs(_QUICK_GRID_RUNS)
            values = _scenario_values("EXP3", horizon)
            self._add("convergence", "EXP3", size, horizon, runs, options=options, **values)

    def _bandit_runs(self, quick: int) -> int:
        return published.RUNS if self.full else min(quick, self.runs)

    def _add(
        self,
        part: str,
        row: str,
        size: tuple[int, int],
        slots: int,
        runs: int,
        paper: float | None = None,
        options: dict[str, Any] | None = None,
        **values: Any,
    ) -> None:
        """Add an experiment unless its `size`, R and K, is too large. `values` set its scenario."""
        resources, contexts = size
        if max(size) > self.largest:
            return
        values |= {
            "seed": self.seed + len(self.experiments) * 10**6,  # No two experiments share a seed.
            "episodes": math.ceil(slots / contexts),
        }
        scenario = Scenario(agents=resources * contexts, resources=resources, **values)
        self.experiments.append(Experiment(part, row, scenario, runs, paper, options or {}))


def _scenario_values(
    name: str, horizon: int = published.HORIZON, table_3: bool = False
) -> dict[str, Any]:
    """The scenario's values for a row of the paper's. A * in its name means monitoring costs 1."""
    if name in BANDITS:
        spec = f"{BANDITS[name]},horizon={horizon}"
        if table_3:
            spec += ",rewards=raw"
            if "EXP4" in name:
                spec += ",experts=with-yielder"
        return {"strategy": spec, "quota": "log", "enforcement": "no-relay"}
    return {"monitor_cost": 1} if name.endswith("*") else {}


def _bin_edges(contexts: int, slots: int, narrowest: float = 1) -> list[int]:
    """The slots at which bins end. A bin is whole episodes, and a tenfold span has about 25."""
    edges = [0]
    last = math.ceil(slots / contexts) * contexts
    while edges[-1] < last:
        width = math.ceil(max(narrowest, edges[-1] / 10) / contexts) * contexts
        edges.append(min(edges[-1] + width, last))
    return edges[1:]


def recall(experiments: list[Experiment], log: ResultLog) -> None:
    """Fill in the results that the log has."""
    for experiment in experiments:
        keys = _log_keys(experiment).values()
        experiment.results = [log.results[key] for key in keys if key in log.results]


def _log_keys(experiment: Experiment) -> dict[int, str]:
    """The key in the log of each of an experiment's runs, by seed."""
    scenario = experiment.scenario
    name = json.dumps(scenario.model_dump(exclude_defaults=True, exclude={"seed"}))
    return {
        seed: f"{name} {seed}" for seed in range(scenario.seed, scenario.seed + experiment.runs)
    }


def play(experiments: list[Experiment], log: ResultLog, on_progress: Callable[[int], None]) -> None:
    """Play the runs that the log lacks."""
    done = sum(len(experiment.results) for experiment in experiments)
    for experiment in experiments:
        keys = {seed: key for seed, key in _log_keys(experiment).items() if key not in log.results}
        engine = KernelRunner(
            experiment.scenario, load_all(experiment.scenario.strategies), **experiment.options
        )
        for played in engine.play_all(keys):
            result = _measure(experiment, played)
            experiment.results.append(result)
            log.write(keys[played.seed], result)
            done += 1
            on_progress(done)


def _measure(experiment: Experiment, played: Played) -> dict[str, Any]:
    """The measures of one run that are kept in the log."""
    if experiment.part == "3" and experiment.is_bandit:
        return {"payoff": played.summary.payoff, "as_tables": scoring.as_the_tables(played)}
    edges, bins = played.score.edges.tolist(), played.score.bins.tolist()
    turns = [
        experiment.scenario.resources * (end - start)
        for start, end in zip([0, *edges], edges, strict=False)
    ]
    curve = [round(lone / count, 5) for lone, count in zip(bins, turns, strict=True)]
    if experiment.part != "convergence":
        measures = {"payoff", "jain", "utilization", "paid_utilization"}
        return played.summary.model_dump(include=measures) | {"curve": curve}
    reached = first_reaching(edges, curve) if experiment.is_bandit else played.totals.converged_at
    return {"slots": reached or None}


def first_reaching(edges: list[int], curve: list[float]) -> int | None:
    """The end of the first bin whose utilization reaches `GOAL`, if any does."""
    return next((edge for edge, value in zip(edges, curve, strict=True) if value >= GOAL), None)
