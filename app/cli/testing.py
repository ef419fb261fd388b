"""The commands that judge a run or an agent, and get a run's data out."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ca3nony.broker import logs
from ca3nony.broker.driver import Driver
from ca3nony.broker.endpoint import Endpoint
from ca3nony.broker.process import run_until_stopped
from ca3nony.cli.options import (
    BROKER_FLAGS,
    DEFAULT_RUN,
    Json,
    LogLevel,
    ObserverName,
    Out,
    RunDir,
    RunName,
    observer_name,
    option,
    refuse_flags,
)
from ca3nony.protocol.errors import Ca3nonyError
from ca3nony.protocol.role import new_id

if TYPE_CHECKING:
    from ca3nony.conformance.results import Results


UserCommand = Annotated[
    list[str], typer.Argument(metavar="COMMAND", help="Starts it. Put it after --.")
]
Junit = Annotated[
    Path | None, option("--junit", "Also write the result as JUnit XML.", metavar="FILE")
]


def check(folder: RunDir, as_json: Json = False, junit_file: Junit = None) -> None:
    """Hold a run to the rules. Exits 1 on a violation, and 2 if the run cannot be read."""
    from ca3nony.results import junit
    from ca3nony.results.checking.checker import check_folder
    from ca3nony.results.checking.verdict import as_test_cases

    junit.require_writable(junit_file)
    verdict = check_folder(folder)
    junit.write(junit_file, "ca3nony.check", as_test_cases(verdict))
    if as_json:
        print(json.dumps({"ok": verdict.ok} | asdict(verdict)))
    else:
        print(*verdict.violations, verdict, sep="\n")
    raise typer.Exit(0 if verdict.ok else 1)


def record(
    endpoint: Endpoint,
    out: Annotated[Path, option("--out", "The folder for wire.jsonl.", metavar="DIR")],
    run: RunName = DEFAULT_RUN,
    name: ObserverName = None,
    log_level: LogLevel = "info",
) -> None:
    """Record a live run from the wire, until it ends or you stop, for check and export."""
    from ca3nony.protocol.errors import writing
    from ca3nony.results.folder import RunFolder
    from ca3nony.results.listening import recording

    logs.configure(log_level)
    RunFolder(out).require_unused()
    path = out / recording.FILE
    with writing(path):
        out.mkdir(parents=True, exist_ok=True)
        with recording.open_to_append(path) as file:
            recorder = recording.Recorder(observer_name(name, endpoint), new_id(), file.write)
            try:
                run_until_stopped(Driver(recorder, endpoint, run).serve())
            finally:
                if file.tell() <= len(recording.HEADER) + 1:  # Nothing was recorded.
                    path.unlink()
    print(out)


def export(
    folder: RunDir,
    out: Out = None,
    only: Annotated[Literal["csv", "jsonl"] | None, option("--format", "By default, both.")] = None,
) -> None:
    """Write a run's accesses, turns, agents and figures as tables, by default to RUN_DIR/export."""
    from ca3nony.results import export

    print(*export.export(folder, out, only), sep="\n")


def conform(
    command: UserCommand,
    endpoint: Endpoint,
    timeout: Annotated[float, option("--timeout", "Seconds to wait for each answer.", min=0.1)] = 5,
    role: Annotated[
        Literal["agent", "authority", "peer"], option("--role", "What it plays.")
    ] = "agent",
    protocol_only: Annotated[
        bool, option("--protocol-only", "Skip the courteous strategy's rules.")
    ] = False,
    as_json: Json = False,
    junit_file: Junit = None,
) -> None:
    """Test an agent, an authority or a peer in any language, rule by rule.

    It is given CA3NONY_BROKER, CA3NONY_RUN and CA3NONY_NAME, which also replace {broker}, {run}
    and {name} in the command.
    """
    from ca3nony.conformance.exam import Exam
    from ca3nony.results import junit

    if not endpoint.if_named():
        refuse_flags(BROKER_FLAGS, "needs --broker")
    if role == "authority":
        refuse_flags(["--protocol-only"], "is for an agent or a peer")
    junit.require_writable(junit_file)
    results: Results | None = None

    async def main() -> None:
        nonlocal results
        exam = Exam(command, endpoint.if_named(), timeout, courteous=not protocol_only)
        results = await exam.results(role)

    run_until_stopped(main())
    if results is None:
        raise Ca3nonyError("interrupted")
    junit.write(junit_file, "ca3nony.conform", results.as_test_cases())
    print(json.dumps(results.as_json()) if as_json else results)
    raise typer.Exit(0 if results.ok else 1)
