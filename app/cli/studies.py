"""The commands that play many games to answer a question."""

import json
import sys
from contextlib import redirect_stdout
from enum import StrEnum, auto
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ca3nony.api import playable
from ca3nony.cli.options import EngineName, Json, Out, Without, option, refuse_flags, tell
from ca3nony.cli.progress import progress
from ca3nony.protocol.errors import Ca3nonyError
from ca3nony.protocol.scenario import PACING, Scenario

if TYPE_CHECKING:
    from ca3nony.studies.deviate import Gain

Vary = Annotated[list[str] | None, option("--vary", "KEY=A,B,C, once for each axis of the grid.")]

_RESUME = "interrupted; the same command resumes"


class Part(StrEnum):
    table1 = auto()
    table2 = auto()
    table3 = auto()
    figures = auto()


def reproduce(
    out: Annotated[Path, option("--out", "The folder for the results.", metavar="DIR")] = Path(
        "reproduction"
    ),
    full: Annotated[
        bool, option("--full", "Play the bandits at the paper's sizes too, in weeks on two cores.")
    ] = False,
    runs: Annotated[int, option("--runs", "Runs for each CA³NONY cell.", min=2, max=100_000)] = 128,
    largest: Annotated[
        int, option("--largest", "Leave out every R and K above this.", min=2)
    ] = 128,
    seed: Annotated[int, option("--seed", "The first seed.", min=0, max=2**52)] = 0,
    only: Annotated[
        list[Part] | None,
        option("--only", "Play just table1, table2, table3 or figures.", metavar="PART"),
    ] = None,
) -> None:
    """Play the paper's tables and figures again, and show its values beside ours."""
    from ca3nony.protocol.errors import writing
    from ca3nony.simulation import installation
    from ca3nony.studies.result_log import open_result_log

    installation.require("lab", "reproduce")
    from ca3nony.studies.paper import experiments, write_up

    plan = experiments.plan(full=full, runs=runs, seed=seed, largest=largest)
    parts = only or [*Part]
    wanted = [experiment for experiment in plan if experiment.serves(parts)]
    total = sum(experiment.runs for experiment in wanted)
    with (
        writing(out),
        open_result_log(out / "reproduction.jsonl", {"subject": "the paper"}) as log,
    ):
        experiments.recall(plan, log)  # The page keeps the parts that were played before.
        try:
            with progress("runs", total) as advance:
                experiments.play(wanted, log, advance)
        except KeyboardInterrupt:
            write_up.write(plan, out, parts)
            raise Ca3nonyError(
                f"{_RESUME}, and {out / 'index.html'} has the results so far"
            ) from None
        print(*write_up.write(plan, out, parts), out / "index.html", sep="\n")


def sweep(
    scenario: Scenario,
    out: Annotated[
        Path, option("--out", "The folder for results.csv. The same one resumes.", metavar="DIR")
    ],
    vary: Vary = None,
    runs: Annotated[int, option("--runs", "Runs at each point.", min=1)] = 1,
    engine: EngineName = "auto",
    scheduler: Annotated[
        str | None, option("--scheduler", "A Dask scheduler.", metavar="ADDRESS")
    ] = None,
) -> None:
    """Play a grid of scenarios on all cores, or on a cluster, to one CSV file."""
    from ca3nony.studies.grid import parse_grid
    from ca3nony.studies.sweep import Sweep, with_logged_seed

    with redirect_stdout(sys.stderr):
        base = with_logged_seed(scenario, out)
        grid = Sweep(base, parse_grid(vary or []), runs, engine, playable.completed, folder=out)
    try:
        with progress("runs", grid.total) as advance:
            path = grid.play(out, scheduler, advance).path
    except KeyboardInterrupt:
        raise Ca3nonyError(_RESUME) from None
    print(path)


def compare(
    strategies: Annotated[
        list[str], typer.Argument(metavar="STRATEGY", help="Built in, or your own.")
    ],
    scenario: Annotated[Scenario, Without("strategy", "file", *PACING)],
    runs: Annotated[int, option("--runs", "Seeds, the same for each strategy.")] = 100,
    vary: Vary = None,
    engine: EngineName = "auto",
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Play several strategies on the same seeds, and give a table and a plot."""
    from ca3nony.cli import comparison
    from ca3nony.results.folder import ResultFolder
    from ca3nony.simulation import installation

    installation.require("lab", "compare")
    from ca3nony.studies.compare import Contest
    from ca3nony.studies.grid import parse_grid

    folder = ResultFolder(out, "compare")
    specs, grid = list(dict.fromkeys(strategies)), parse_grid(vary or [])
    refuse_flags([f"--{key.replace('_', '-')}" for key in grid], "is in --vary too; leave one out")
    with redirect_stdout(sys.stderr):
        contest = Contest(scenario, specs, grid, runs, engine, playable.completed)
        with progress("runs", contest.total) as advance:
            result = contest.play(advance)
    path = result.save(folder)
    if as_json:
        print(json.dumps({"version": 1, "strategies": result.rows, "folder": str(path)}))
        return
    comparison.show(result)
    print(f"\nMeans with 95% confidence intervals. The table and the plot are in {path}")


def deviate(
    scenario: Annotated[
        Scenario, Without("episodes", "discount", "mix", "monitor_cost", "window", *PACING)
    ],
    deviant: Annotated[
        list[str] | None,
        option("--deviant", "A strategy, or rejoiner. By default, the four that we ship."),
    ] = None,
    discount: Annotated[
        list[float] | None, option("--discount", "δ. By default 0.9, 0.99 and 0.999.")
    ] = None,
    runs: Annotated[int, option("--runs", "Runs of each game that has a kernel.", min=2)] = 1_000,
    slow_runs: Annotated[
        int, option("--slow-runs", "Runs of each game that has none.", min=2)
    ] = 16,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Measure what one deviant gains among agents that play --strategy.

    Every quota and enforcement is tried, unless you give one.
    """
    from ca3nony.results.folder import ResultFolder
    from ca3nony.simulation import installation

    installation.require("lab", "deviate")
    from ca3nony.studies.deviate import DISCOUNTS, Deviation

    folder = ResultFolder(out, "deviate")
    discounts = sorted(set(discount or DISCOUNTS))
    if not discount and "discount" in scenario.model_fields_set:
        discounts = [scenario.discount]
    with redirect_stdout(sys.stderr):
        deviation = Deviation(
            playable.with_files(scenario, tell), deviant or [], discounts, runs, slow_runs
        )
    with progress("games", deviation.total) as advance:
        gains = deviation.measure(advance)
    rows = [gain.row for gain in gains]
    if out:
        folder.save({"deviate": rows})
    if as_json:
        print(json.dumps({"version": 1, "strategy": scenario.strategy, "gains": rows}))
        return
    _show_gains(gains, discounts)
    print(f"\nPayoff gained over playing {scenario.strategy}. --json has every 95% interval.")


def _show_gains(gains: "list[Gain]", discounts: list[float]) -> None:
    """Print a row for each game. `gains` has one entry for each discount, game after game."""
    from ca3nony.cli import display

    lines = []
    for start in range(0, len(gains), len(discounts)):
        by_discount = gains[start : start + len(discounts)]
        first, last = by_discount[0], by_discount[-1]
        regime = first.quota if first.quota == "none" else f"{first.quota}, {first.enforcement}"
        share = f"{last.percent:+.1f}%" if last.percent.runs else "–"
        lines.append([regime, first.deviant, *(f"{g.gain.mean:+.1f}" for g in by_discount), share])
    header = ["", "deviant", *(f"δ = {d:g}" for d in discounts), f"in % at {discounts[-1]:g}"]
    display.console().print(display.table(header, lines))
