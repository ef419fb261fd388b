"""`simulate`: one or many games in this process, and the folder that they leave."""

from collections.abc import Callable, Mapping
from pathlib import Path

from ca3nony.agents.loading import Recipe
from ca3nony.folder import RunFolder
from ca3nony.lab import simulation
from ca3nony.lab.summary import Summary, mean_of
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.limits import MAX_INTEGER
from ca3nony.protocol.scenario import Scenario

MAX_RUNS = 1_000_000


def simulate(
    scenario: Scenario,
    recipes: Mapping[str, Recipe],
    runs: int = 1,
    out: Path | None = None,
    on_progress: Callable[[int], None] = lambda _: None,
) -> Summary:
    """Run i plays the scenario's seed plus i. `on_progress` is given the episodes played so far."""
    if not 1 <= runs <= MAX_RUNS or scenario.seed + runs - 1 > MAX_INTEGER:
        raise InputError(f"runs: should be from 1 to {MAX_RUNS:,}, with every seed below 2⁵³")
    if not scenario.episodes:
        raise InputError("episodes: a simulation needs an end; 0 is for run and clock")
    folder = RunFolder(out) if out else None
    if folder and runs == 1:
        folder.require_unused()
        with folder.journal(scenario) as journal:
            return folder.finish(simulation.play_into(journal, recipes, on_progress))
    if folder:
        folder.require_unused()
    summaries = [
        simulation.play(
            scenario.model_copy(update={"seed": scenario.seed + run}),
            recipes,
            lambda episode, done=run * scenario.episodes: on_progress(done + episode),  # type: ignore[misc]
        )
        for run in range(runs)
    ]
    if folder is None:
        return mean_of(summaries)
    folder.start(scenario)
    folder.write("runs.jsonl", "".join(f"{summary.model_dump_json()}\n" for summary in summaries))
    return folder.finish(mean_of(summaries))
