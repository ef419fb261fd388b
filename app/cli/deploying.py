"""The command that writes a secured deployment."""

import shlex
from pathlib import Path
from typing import Annotated

from ca3nony.cli.options import DEFAULT_RUN, RunName, Without, option
from ca3nony.protocol.scenario import Scenario


def deploy(
    scenario: Annotated[Scenario, Without("faults", "seats_per_name")],
    out: Annotated[Path, option("--out", "A new or empty folder.", metavar="DIR")],
    run: RunName = DEFAULT_RUN,
    host: Annotated[
        list[str] | None, option("--host", "A name by which other hosts reach the broker.")
    ] = None,
    bind: Annotated[
        str, option("--bind", "The address that the broker is published on.")
    ] = "127.0.0.1",
    port: Annotated[int, option("--port", "The published port.", min=1, max=65_535)] = 8883,
) -> None:
    """Write a compose project with TLS, a login for each process, and an ACL."""
    from ca3nony import deployment

    deployment.write(scenario, out, run, host or [], bind, port)
    print(f"cd {shlex.quote(str(out))} && docker compose up")
