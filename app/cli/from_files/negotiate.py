"""The `negotiate` command."""

import json
from typing import Annotated

from ca3nony.broker.endpoint import Endpoint
from ca3nony.cli.from_files.shared import (
    Encoding,
    MaxSlots,
    Run,
    column_option,
    hints_from,
    playing,
    tell_reading,
)
from ca3nony.cli.options import Json, Only, Out, option
from ca3nony.protocol import limits
from ca3nony.protocol.scenario import Scenario

_SHOWN_ROWS = 40


def negotiate(
    agents: Annotated[
        str, option("--agents", "A count, a comma-separated list, or a file.", metavar="NAMES")
    ],
    resources: Annotated[str, option("--resources", "Likewise.", metavar="NAMES")],
    scenario: Annotated[
        Scenario, Only("seed", "strategy", "mix", "backoff", "quota", "enforcement", "loss")
    ],
    endpoint: Endpoint,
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
    from ca3nony.applications.negotiation import negotiating
    from ca3nony.applications.reading.names import read_names
    from ca3nony.cli import display
    from ca3nony.results.folder import ResultFolder

    scenario.refuse(["episodes"], "negotiate plays until all agree, or --max-slots")
    scenario.refuse(["resource_names"], "negotiate takes the names from --resources")
    folder, hints = ResultFolder(out, "negotiate"), hints_from(encoding)
    who, notes = read_names(agents, "agent", limits.MAX_AGENTS, hints, agent_column)
    what, more = read_names(resources, "resource", limits.MAX_RESOURCES, hints, resource_column)
    tell_reading({}, [*notes, *more], {})
    with (
        playing(scenario, endpoint, run, max_slots, agents=len(who), resources=len(what)) as setup,
        negotiating(setup) as game,
    ):
        game.seat_everyone()
        turns = game.agree()
    held = sorted(
        (seat, turn, r)
        for turn, row in enumerate(turns)
        for r, seat in enumerate(row)
        if seat is not None
    )
    schedule = [{"agent": who[seat], "resource": what[r], "turn": turn} for seat, turn, r in held]
    result = {"version": 1, "agents": len(who), "resources": len(what), "turns": len(turns)}
    result |= {"slots": game.slots, "messages": game.messages}
    text = json.dumps(result | {"schedule": schedule})
    path = folder.save({"schedule": schedule}, summary=text)
    if as_json:
        print(text)
        return
    shown = display.table(
        ["agent", "resource", "turn"], (row.values() for row in schedule[:_SHOWN_ROWS])
    )
    display.console().print(shown)
    print(
        f"\nAgreed in {game.slots:,} slots and {game.messages:,} messages. All {len(schedule):,} "
        f"rows are in {path / 'schedule.csv'}"
    )
