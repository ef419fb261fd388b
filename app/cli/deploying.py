"""The command that writes a secured deployment."""

import shlex
from pathlib import Path
from typing import Annotated

from ca3nony.cli.options import DEFAULT_RUN, RunName, Without, option, refuse_flags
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
    agents_per_process: Annotated[
        int, option("--agents-per-process", "Agents in one service, under one login.", min=1)
    ] = 1,
    swarm: Annotated[bool, option("--swarm", "Write stack.yml, for docker stack deploy.")] = False,
    image: Annotated[str, option("--image", "The image that a stack runs.")] = "ca3nony",
) -> None:
    """Write a Compose project or a Swarm stack, with TLS, a login for each process, and an ACL."""
    from ca3nony.deployment import folder

    if not swarm:
        refuse_flags(["--image"], "needs --swarm; a Compose project builds its own")
    elif bind != "0.0.0.0":
        refuse_flags(["--bind"], "cannot go with --swarm, which publishes on every address")
    layout = folder.Layout(host or [], bind, port, agents_per_process, image if swarm else None)
    folder.write(scenario, out, run, layout)
    start = (
        f"docker stack deploy -c stack.yml {run.replace('.', '-')}"
        if swarm
        else "docker compose up"
    )
    print(f"cd {shlex.quote(str(out))} && {start}")
