"""The command that looks for a bug in a user's agent or authority."""

import json
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Literal

import typer
from pydantic_core import to_jsonable_python

from ca3nony.broker.endpoint import Endpoint
from ca3nony.cli.options import BROKER_FLAGS, Json, Out, Without, option, refuse_flags, tell
from ca3nony.cli.testing import Junit, UserCommand
from ca3nony.protocol.scenario import Scenario, pairings
from ca3nony.protocol.scenario.pairings import Feature
from ca3nony.protocol.settings import seconds


def _as_seconds(text: str) -> float:
    try:
        value = float(str(seconds(text)))
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None
    if value < 0:
        raise typer.BadParameter("should be 0 or more")
    return value


_TIME = {"metavar": "TIME", "parser": _as_seconds}


def hunt(
    command: UserCommand,
    scenario: Annotated[Scenario, Without("file", *pairings.keys_refused_by(Feature.HUNT))],
    endpoint: Endpoint,
    role: Annotated[Literal["agent", "authority"], option("--role", "What it plays.")] = "agent",
    like: Annotated[
        str | None, option("--like", "Fail on any answer unlike this rule's.", metavar="STRATEGY")
    ] = None,
    budget: Annotated[float, option("--budget", "How long to look for a failure.", **_TIME)] = 60,
    timeout: Annotated[float, option("--timeout", "How long a game may stand still.", **_TIME)] = 5,
    replay: Annotated[
        Path | None, option("--replay", "Play a failure.toml again.", metavar="FILE")
    ] = None,
    out: Out = None,
    as_json: Json = False,
    junit_file: Junit = None,
) -> None:
    """Play an agent or an authority under seeded faults, and shrink the first failure.

    The command is given CA3NONY_BROKER, CA3NONY_RUN and CA3NONY_NAME, which also replace {broker},
    {run} and {name} in it. Scenario keys that you leave out vary from game to game. Exits 1 on a
    failure.
    """
    from ca3nony.hunting.case import Case
    from ca3nony.hunting.job import Job

    if not endpoint.if_named():
        refuse_flags(BROKER_FLAGS, "needs --broker")
    if replay:
        of_the_game = [f"--{key.replace('_', '-')}" for key in Scenario.model_fields]
        of_the_game += ["--scenario", "--role", "--like", "--budget"]
        refuse_flags(of_the_game, "cannot go with --replay, whose file has the whole game")
    given = Case.of({"role": role, "like": like, "scenario": scenario}, lambda key: f"--{key}")
    job = Job(command, given, {}, budget, timeout, replay, endpoint.if_named(), out, junit_file)
    result = job.run(tell)
    if as_json:
        shown = {field.name: getattr(result, field.name) for field in fields(result)}
        print(json.dumps(to_jsonable_python(shown)))
    else:
        print(result)
    raise typer.Exit(1 if result.failed else 0)
