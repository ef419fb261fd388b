"""Every game behind the paper's tables and figures, and the playing of them."""

import json
import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any

from ca3nony.agents.loading import load_all
from ca3nony.protocol.scenario import Scenario
from ca3nony.simulation.kernels.engine import Engine, Played
from ca3nony.studies.paper import published, scoring
from ca3nony.studies.paper.theory import indifference_period
from ca3nony.studies.result_log import ResultLog

COURTEOUS = "CA³NONY"
BANDITS = {"EXP3": "exp3", "CEXP3": "cexp3", "EXP4": "exp4", "EXP4.P": "exp4p"}
PAIRS = {
    "(C)EXP3": ("EXP3", "CEXP3"),
    "EXP4(.P)": ("EXP4", "EXP4.P"),
}  # Table 3 has a row for each.
GOAL = 0.9  # The utilization at which a bandit counts as converged.
GRID = 2, 4, 8, 16, 32, 64, 128
CURVE_SIDE = 4

# At δ = 0.99, all that follows is worth less than 0.0001.
_DISCOUNTED_SLOTS = 1_400
# The quick run's bandits, by R: runs of the whole horizon, and runs for payoff.
_QUICK_LONG_RUNS = {2: 64, 4: 32, 8: 4, 16: 2}
_QUICK_PAYOFF_RUNS = {2: 128, 4: 128, 8: 32, 16: 4}
_QUICK_GRID_RUNS, _QUICK_GRID_AGENTS = 4, 32


@dataclass
class Experiment:
    part: str
    """`1`, `2` or `3` for a table, or `convergence`."""
    row: str
    scenario: Scenario
    runs: int
    paper: float | None = None
    options: dict[str, Any] = field(default_factory=dict)
    """For the engine."""
    results: list[dict[str, Any]] = field(default_factory=list)

    @property
    def is_bandit(self) -> bool:
        return self.scenario.strategy != "courteous"

    @property
    def slots(self) -> int:
        return self.scenario.episodes * self.scenario.contexts

    @property
    def has_curve(self) -> bool:
        return self.part == "2" and bool(self.options)

    @property
    def runs_shown(self) -> str:
        count = len(self.results)
        return f"{count:,}" + (" (fewer than the paper)" if count < published.RUNS else "")

    def serves(self, parts: Collection[str]) -> bool:
        """Whether it is needed for any of `table1`, `table2`, `table3` and `figures`."""
        drawn = self.part == "convergence" or self.has_curve
        return f"table{self.part}" in parts or (drawn and "figures" in parts)

    def values(self, measure: str) -> list[Any]:
        return [result[measure] for result in self.results if result[measure] is not None]


def plan(*, full: bool, runs: int, seed: int = 0, largest: int = GRID[-1]) -> list[Experiment]:
    """`runs` is for the CA³NONY cells. R and K go up to `largest`."""
    experiments: list[Experiment] = []

    def add(
        part: str,
        row: str,
        size: tuple[int, int],
        slots: int,
        count: int,
        paper: float | None = None,
        options: dict[str, Any] | None = None,
        **values: Any,
    ) -> None:
        resources, contexts = size
        if max(size) <= largest:
            # No two experiments share a seed.
            values |= {
                "seed": seed + len(experiments) * 10**6,
                "episodes": math.ceil(slots / contexts),
            }
            scenario = Scenario(agents=resources * contexts, resources=resources, **values)
            experiments.append(Experiment(part, row, scenario, count, paper, options or {}))

    def bandit_runs(quick: int) -> int:
        return published.RUNS if full else min(quick, runs)

    for column, side in enumerate(published.SIDES):
        size = side, side
        for backoff, row in published.PAYOFF_BY_BACKOFF.items():
            add(
                "1",
                f"p = {backoff:.3g}",
                size,
                _DISCOUNTED_SLOTS,
                runs,
                row[column],
                backoff=backoff,
            )
        for name, row in published.JAIN.items():
            count = bandit_runs(_QUICK_LONG_RUNS[side]) if name in BANDITS else runs
            curve = {"edges": _bin_edges(side, published.HORIZON)} if side == CURVE_SIDE else {}
            add(
                "2",
                name,
                size,
                published.HORIZON,
                count,
                row[column],
                curve,
                **_scenario_values(name),
            )
        for name, rows in published.PAYOFF.items():
            count = bandit_runs(_QUICK_PAYOFF_RUNS[side]) if name in BANDITS else runs
            for row, period in zip(rows, (0, indifference_period(side * side, side)), strict=True):
                label = f"{name}, indifferent" if period else name
                slots = math.ceil((period + _DISCOUNTED_SLOTS) / side) * side
                each_slot = {"edges": range(1, slots + 1)} if name in BANDITS else {}
                values = _scenario_values(name, table_3=True) | {"indifference": period}
                add("3", label, size, slots, count, row[column], each_slot, **values)
    for resources in GRID:
        for contexts in GRID:
            size = resources, contexts
            add(
                "convergence",
                COURTEOUS,
                size,
                published.LONGEST_HORIZON,
                runs,
                options={"until_converged": True},
            )
            if full or resources * contexts <= _QUICK_GRID_AGENTS:
                horizon = published.LONGEST_HORIZON if full else published.HORIZON
                # Bins of at least 1,000 turns, so that luck alone does not reach the goal.
                options = {
                    "edges": _bin_edges(contexts, horizon, 1_000 / resources),
                    "until_utilization": GOAL,
                }
                add(
                    "convergence",
                    "EXP3",
                    size,
                    horizon,
                    bandit_runs(_QUICK_GRID_RUNS),
                    None,
                    options,
                    **_scenario_values("EXP3", horizon),
                )
    # The cheap ones first, so that an interrupted run has the most to show.
    return sorted(experiments, key=lambda e: (e.is_bandit, e.scenario.agents * e.slots))


def _scenario_values(
    name: str, horizon: int = published.HORIZON, table_3: bool = False
) -> dict[str, Any]:
    if name in BANDITS:
        spec = f"{BANDITS[name]},horizon={horizon}"
        if table_3:
            spec += ",rewards=raw" + ",experts=with-yielder" * ("EXP4" in name)
        return {"strategy": spec, "quota": "log", "enforcement": "no-relay"}
    return {"monitor_cost": 1} if name.endswith("*") else {}


def _bin_edges(contexts: int, slots: int, narrowest: float = 1) -> list[int]:
    """Bins of whole episodes, about 25 to a decade."""
    edges, last = [0], math.ceil(slots / contexts) * contexts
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
        engine = Engine(
            experiment.scenario, load_all(experiment.scenario.strategies), **experiment.options
        )
        for played in engine.play_all(keys):
            experiment.results.append(result := _measure(experiment, played))
            log.write(keys[played.seed], result)
            on_progress(done := done + 1)


def _measure(experiment: Experiment, played: Played) -> dict[str, Any]:
    if experiment.part == "3" and experiment.is_bandit:
        return {"payoff": played.summary.payoff, "as_tables": scoring.as_the_tables(played)}
    edges, bins = played.score.edges.tolist(), played.score.bins.tolist()
    turns = [
        experiment.scenario.resources * (end - start)
        for start, end in zip([0, *edges], edges, strict=False)
    ]
    curve = [round(lone / count, 5) for lone, count in zip(bins, turns, strict=True)]
    if experiment.part != "convergence":
        return played.summary.model_dump(
            include={"payoff", "jain", "utilization", "paid_utilization"}
        ) | {"curve": curve}
    reached = first_reaching(edges, curve) if experiment.is_bandit else played.totals.converged_at
    return {"slots": reached or None}


def first_reaching(edges: list[int], curve: list[float]) -> int | None:
    return next((edge for edge, value in zip(edges, curve, strict=True) if value >= GOAL), None)
