"""The commands that play a whole game."""

import sys
from contextlib import redirect_stdout
from typing import Annotated

from ca3nony.agents.loading import load_all
from ca3nony.broker import logs
from ca3nony.broker.endpoint import Endpoint
from ca3nony.broker.sockets import url_of
from ca3nony.cli import viewing
from ca3nony.cli.options import (
    EngineName,
    Json,
    LogLevel,
    Out,
    name_option,
    option,
    refuse_flags,
)
from ca3nony.cli.progress import progress
from ca3nony.launcher.packing import Packing
from ca3nony.protocol.scenario import Scenario


def run(
    scenario: Scenario,
    endpoint: Endpoint,
    packing: Packing,
    out: Out = None,
    as_json: Json = False,
    run: Annotated[str | None, name_option("--run", "The run's name; random by default.")] = None,
    watch: Annotated[
        bool, option("--watch", "Serve a live page. Slow the game with --slot 50ms.")
    ] = False,
    port: viewing.Port = None,
    record: Annotated[
        bool, option("--record", "Keep every message in the run's folder, for check.")
    ] = False,
    log_level: LogLevel = "warning",
) -> None:
    """Play over MQTT, a process for each role. Without --broker, on the embedded broker."""
    from ca3nony.launcher.plan import Plan
    from ca3nony.launcher.supervisor import Supervisor

    logs.configure(log_level)
    with redirect_stdout(sys.stderr):
        recipes = load_all(scenario.strategies)
    if not watch:
        refuse_flags(["--port"], "needs --watch")
    if not endpoint.if_named():
        refuse_flags(["--wait"], "needs --broker")
    plan = Plan(scenario, recipes, endpoint, out, packing=packing, log_level=log_level)
    plan.run_name, plan.record = run or plan.run_name, record
    page = None
    if watch:
        page = viewing.page_listener("127.0.0.1", port)
        print(f"Watch at {url_of(page, 'http')}", file=sys.stderr)
    with progress("episodes", scenario.episodes) as advance:
        summary = Supervisor(plan, lambda so_far: advance(so_far.episode), page).run()
    # This is imported only now, so that the forked processes did not inherit it.
    from ca3nony.cli import display

    try:
        display.conclude(summary, scenario, as_json)
    finally:  # A run that was stopped raises, and its page needs the last figures too.
        if page:
            sys.stdout.flush()
            viewing.keep_showing(summary, page)


def simulate(
    scenario: Scenario,
    runs: Annotated[int, option("--runs", "Play this many seeds, and give the mean.")] = 1,
    engine: EngineName = "auto",
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Play the same game in one process."""
    from ca3nony.cli import display
    from ca3nony.simulation.runs import play_runs

    with (
        progress("episodes", runs * scenario.episodes) as advance,
        redirect_stdout(sys.stderr),
    ):
        summary = play_runs(scenario, load_all(scenario.strategies), runs, engine, out, advance)
    display.conclude(summary, scenario, as_json)
