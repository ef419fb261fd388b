"""The commands, as functions."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from ca3nony.agents.loading import BUILT_IN, Recipe, load_all
from ca3nony.agents.strategy import Strategy
from ca3nony.broker.endpoint import Endpoint
from ca3nony.launcher.packing import Packing
from ca3nony.protocol.limits import checked_name
from ca3nony.protocol.scenario import Scenario
from ca3nony.results import scenario_file
from ca3nony.results.summary import Summary
from ca3nony.simulation import installation
from ca3nony.simulation.engines import Engine
from ca3nony.simulation.runs import play_runs

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PathLike = str | os.PathLike[str]


def simulate(
    scenario: Scenario | PathLike | None = None,
    *,
    runs: int = 1,
    engine: Engine = "auto",
    out: PathLike | None = None,
    **options: object,
) -> Summary:
    """Play a game in this process. `options` are scenario keys; a strategy may be a class.

    With several `runs`, run i takes the seed plus i, and each number is the mean over runs.
    """
    return play_runs(*prepare(scenario, options), runs, engine, _path(out))


def run(
    scenario: Scenario | PathLike | None = None,
    *,
    broker: str | None = None,
    out: PathLike | None = None,
    run: str | None = None,
    agents_per_process: int = 1,
    authorities_per_process: int = 1,
    start_method: Literal["fork", "spawn"] | None = None,
    username: str | None = None,
    password: str | None = None,
    ca: PathLike | None = None,
    cert: PathLike | None = None,
    key: PathLike | None = None,
    **options: object,
) -> Summary:
    """Play a game over MQTT, with a process for each role, on the embedded broker by default.

    It blocks, and works from any thread, also inside a running event loop. To keep that loop
    turning, use `await asyncio.to_thread(ca3nony.run, ...)`.
    """
    from ca3nony.launcher.detached import supervise
    from ca3nony.launcher.plan import Plan

    login = {"broker": broker, "username": username, "password": password}
    given = login | {"ca": ca, "cert": cert, "key": key}
    packing: dict[str, object] = {
        "agents_per_process": agents_per_process,
        "authorities_per_process": authorities_per_process,
    }
    packing |= {"start_method": start_method} if start_method else {}
    plan = Plan(
        *prepare(scenario, options),
        endpoint=Endpoint.of({k: v for k, v in given.items() if v is not None}),
        out=_path(out),
        packing=Packing.of(packing),
    )
    if run is not None:
        plan.run_name = checked_name(run, "run")
    return supervise(plan)


def figures(folder: PathLike) -> "dict[str, Figure]":
    """The report's plots of a stored run, as Matplotlib figures: learning, schedule and agents."""
    installation.require("lab", "figures")
    from ca3nony.results.views import report

    return report.figures(report.view_of(Path(folder))[0])


def prepare(
    base: Scenario | PathLike | None, options: Mapping[str, Any]
) -> tuple[Scenario, dict[str, Recipe]]:
    """Resolve a scenario, and load its strategies."""
    classes: dict[str, type[Strategy]] = {}

    def named(strategy: object) -> object:
        if not isinstance(strategy, type):
            return strategy
        name = strategy.__name__
        while name in BUILT_IN or classes.setdefault(name, strategy) is not strategy:
            name += "'"
        return name

    values = dict(options)
    if "strategy" in values:
        values["strategy"] = named(values["strategy"])
    if isinstance(values.get("mix"), Mapping):
        values["mix"] = {named(strategy): count for strategy, count in values["mix"].items()}
    if isinstance(base, Scenario):
        scenario = Scenario.of(base.model_dump() | values)
    else:
        scenario = scenario_file.resolve(_path(base), values)
    return scenario, load_all(scenario.strategies, classes)


def _path(path: PathLike | None) -> Path | None:
    return None if path is None else Path(path)
