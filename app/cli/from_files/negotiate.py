"""The `negotiate` command."""

from typing import Annotated

from ca3nony.broker.endpoint import Endpoint
from ca3nony.cli.from_files.shared import (
    Encoding,
    MaxSlots,
    Run,
    column_option,
    hints_from,
    playing,
    save,
    tell_reading,
)
from ca3nony.cli.options import Json, Only, Out, option
from ca3nony.protocol import limits
from ca3nony.protocol.scenario import SPACE, Scenario

_SHOWN_ROWS = 40
_KEYS = "seed", "strategy", "mix", "backoff", "quota", "enforcement"


def negotiate(
    resources: Annotated[
        str, option("--resources", "A count, a comma-separated list, or a file.", metavar="NAMES")
    ],
    scenario: Annotated[Scenario, Only(*_KEYS, "loss", "preferences", "shares", *SPACE)],
    endpoint: Endpoint,
    agents: Annotated[
        str | None,
        option(
            "--agents",
            "A count, a list or a file, unless the topology names them.",
            metavar="NAMES",
        ),
    ] = None,
    max_slots: MaxSlots = None,
    run: Run = None,
    out: Out = None,
    as_json: Json = False,
    agent_column: Annotated[str | None, column_option("--agent-column", "the agents")] = None,
    resource_column: Annotated[
        str | None, column_option("--resource-column", "the resources")
    ] = None,
    encoding: Encoding = None,
) -> None:
    """Play until the agents agree, and give each one its resource and its turn."""
    from ca3nony.applications import answers
    from ca3nony.applications.reading.names import read_names
    from ca3nony.cli import display
    from ca3nony.results.folder import ResultFolder

    folder = ResultFolder(out, "negotiate")
    hints = hints_from(encoding)
    agents_read = None
    if agents is not None:
        agents_read = read_names(agents, "agent", limits.MAX_AGENTS, hints, agent_column)
    resources_read = read_names(resources, "resource", limits.MAX_RESOURCES, hints, resource_column)
    scenario, agent_names, resource_names, notes = answers.with_files(
        scenario, agents_read, resources_read, hints
    )
    tell_reading(
        {}, [*(agents_read.notes if agents_read else ()), *resources_read.notes, *notes], {}
    )
    with playing(scenario, endpoint, run, max_slots) as setup:
        result = answers.negotiate(setup, agent_names, resource_names)
    path = save(result, folder)
    schedule = result.schedule
    if as_json:
        print(result.json())
        return
    rows = (
        [f"{cell:.3g}" if isinstance(cell, float) else cell for cell in row.values()]
        for row in schedule[:_SHOWN_ROWS]
    )
    display.console().print(display.table([*schedule[0]], rows))
    print(
        f"\nAgreed in {result.slots:,} slots and {result.messages:,} messages. All "
        f"{len(schedule):,} rows are in {path / 'schedule.csv'}"
    )
    if result.colours:
        turns = result.turns * result.resources
        print(f"They share {turns:,} turns, where DSATUR needs {result.colours:,}; see network.png")
    if result.optimal_welfare is not None:
        print(
            f"Welfare is {result.welfare:,.3f}, against {result.optimal_welfare:,.3f} for the "
            f"optimal assignment: {result.welfare_loss:.1%} less. It is drawn in assignment.png"
        )
