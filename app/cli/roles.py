"""The commands that start one role."""

import os
import re
import socket
from pathlib import Path
from typing import Annotated

from ca3nony.agents.assembly import clock_agent
from ca3nony.agents.loading import load
from ca3nony.agents.secret import Secret
from ca3nony.broker import logs
from ca3nony.broker.driver import Driver
from ca3nony.broker.endpoint import Endpoint
from ca3nony.broker.process import run_until_stopped
from ca3nony.cli.options import (
    DEFAULT_RUN,
    Json,
    LogLevel,
    Out,
    RunName,
    Without,
    name_option,
    option,
)
from ca3nony.protocol import limits
from ca3nony.protocol.errors import Ca3nonyError, InputError
from ca3nony.protocol.role import new_id
from ca3nony.protocol.scenario import Scenario, pairings
from ca3nony.protocol.scenario.pairings import Feature

Name = Annotated[
    str | None,
    name_option(
        "--name",
        "The same name gets its place back. By default, the host and the process id.",
    ),
]
KeepPlace = Annotated[
    bool, option("--keep-place", "When stopped, do not leave: another process will take over.")
]
FailIfStopped = Annotated[
    bool,
    option(
        "--fail-if-stopped",
        "Exit with status 1 if stopped before the run's end, so that a supervisor restarts it.",
    ),
]


def default_name() -> str:
    """A role's name if none is given: the host's name, and usually the process id.

    A container's main process takes the bare host name, which survives a restart.
    """
    # The name has no '.', which some brokers rewrite or refuse in a topic.
    host = re.sub(r"[^A-Za-z0-9_-]", "-", socket.gethostname()).lstrip("_-")[:100] or "host"
    # Only the container's main process, which may be a child of init, can use the bare name.
    contained = Path("/.dockerenv").exists() or Path("/run/.containerenv").exists()
    alone = os.getpid() == 1 or (contained and os.getppid() == 1 and os.getpid() < 20)
    return host if alone else f"{host}-{os.getpid()}"


def clock(
    scenario: Annotated[Scenario, Without("faults")],
    endpoint: Endpoint,
    run: RunName = DEFAULT_RUN,
    name: Name = None,
    out: Out = None,
    as_json: Json = False,
    log_level: LogLevel = "info",
) -> None:
    """Send the context signals and keep the journal. The same --out or --name resumes a run."""
    from ca3nony.agents.loading import check_planned

    logs.configure(log_level)
    pairings.require(Feature.LONE_CLOCK, scenario)
    for spec in scenario.strategies:
        check_planned(spec)
    keep_journal(scenario, endpoint, run, name, out, as_json)


def keep_journal(
    scenario: Scenario,
    endpoint: Endpoint,
    run: str,
    name: str | None,
    out: Path | None,
    as_json: bool,
) -> None:
    """Serve a lone clock or observer in its folder, and show its summary."""
    from ca3nony.cli import display
    from ca3nony.processes.clock import serve_clock
    from ca3nony.results.folder import DEFAULT_ROOT, RunFolder

    name = name or default_name()
    folder = RunFolder.at(out) if out else RunFolder.of_clock(DEFAULT_ROOT, name, run, scenario)
    scenario = folder.with_stored_seed(scenario)
    folder.require_usable(scenario, finished_ok=True)
    display.conclude(
        serve_clock(scenario, folder, lambda role: Driver(role, endpoint, run), name=name),
        scenario,
        as_json,
    )


def authority(
    endpoint: Endpoint,
    run: RunName = DEFAULT_RUN,
    name: Name = None,
    count: Annotated[
        int, option("--count", "Resources to watch.", min=1, max=limits.MAX_RESOURCES)
    ] = 1,
    resource: Annotated[
        str | None,
        option("--resource", "Watch this one and no other: its name or index.", metavar="NAME"),
    ] = None,
    keep_place: KeepPlace = False,
    fail_if_stopped: FailIfStopped = False,
    log_level: LogLevel = "info",
) -> None:
    """Watch a resource: decide each slot on it, charge and refund."""
    from ca3nony.authority.authority import Authority

    logs.configure(log_level)
    if resource is not None and count > 1:
        raise InputError("--resource names one resource, so it takes no --count")
    wanted = None if resource is None else limits.checked_resource(resource, "--resource")
    role = Authority(name or default_name(), new_id(), count=count, resource=wanted, sleeps=True)
    _serve(Driver(role, endpoint, run, leaves=not keep_place), fail_if_stopped)


def agent(
    endpoint: Endpoint,
    run: RunName = DEFAULT_RUN,
    name: Name = None,
    strategy: Annotated[
        str | None, option("--strategy", "Play this, and not what the clock's scenario plans.")
    ] = None,
    count: Annotated[int, option("--count", "Seats to play.", min=1, max=limits.MAX_AGENTS)] = 1,
    eligible: Annotated[
        str | None,
        option("--eligible", "In rounds, the only resources that it may use.", metavar="A,B"),
    ] = None,
    secret_file: Annotated[
        Path | None,
        option(
            "--secret-file",
            "Keeps the secret of private draws over a restart. It is made if it is missing.",
            metavar="FILE",
        ),
    ] = None,
    keep_place: KeepPlace = False,
    fail_if_stopped: FailIfStopped = False,
    log_level: LogLevel = "info",
) -> None:
    """Play a seat. Stopping it leaves the game."""
    logs.configure(log_level)
    if strategy and len(strategy) > limits.MAX_STRATEGY_LENGTH:
        raise InputError(f"--strategy: longer than {limits.MAX_STRATEGY_LENGTH} characters")
    own = load(strategy) if strategy else None
    secret = Secret.in_file(secret_file) if secret_file else None
    usable = () if eligible is None else limits.checked_resources(eligible, "--eligible")
    role = clock_agent(
        name or default_name(),
        new_id(),
        count=count,
        own=own,
        secret=secret,
        sleeps=True,
        eligible=usable,
    )
    _serve(Driver(role, endpoint, run, leaves=not keep_place), fail_if_stopped)


def _serve(member: Driver, fail_if_stopped: bool) -> None:
    run_until_stopped(member.serve())
    if fail_if_stopped and not member.role.done:
        raise Ca3nonyError("stopped before the run's end")


def broker(
    host: Annotated[str, option("--host", "The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, option("--port", "0 takes a free one.", min=0, max=65_535)] = 1883,
) -> None:
    """Run the embedded broker alone, and print its URL. It asks for no login."""
    from ca3nony.broker import embedded, sockets

    logs.configure("warning")
    with sockets.listen(host, port) as listener:
        print(sockets.url_of(listener), flush=True)
        run_until_stopped(embedded.serve(listener))
