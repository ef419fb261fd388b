"""The `wireless` command."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from ca3nony.broker.endpoint import Endpoint
from ca3nony.cli.from_files.shared import (
    FILE_PANEL,
    DayFirst,
    Decimal,
    Encoding,
    MonthFirst,
    Run,
    Timezone,
    Where,
    column_option,
    hints_from,
    playing,
    plotted,
    show_beside,
    tell_reading,
)
from ca3nony.cli.options import Json, Only, Out, option, refuse_flags
from ca3nony.protocol import limits
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.scenario import Scenario

_READING = "where time channel busy level threshold day-first month-first timezone decimal encoding"


def wireless(
    scenario: Annotated[
        Scenario, Only("agents", "seed", "strategy", "mix", "backoff", "quota", "loss")
    ],
    endpoint: Endpoint,
    trace: Annotated[
        Path | None, typer.Argument(metavar="TRACE", help="Measured interference.")
    ] = None,
    channels: Annotated[
        int | None,
        option("--channels", "Without a trace, 4 by default.", min=1, max=limits.MAX_RESOURCES),
    ] = None,
    episodes: Annotated[
        int | None, option("--episodes", "Episodes that are measured. Default: 1000.", min=1)
    ] = None,
    warm_up: Annotated[int, option("--warm-up", "Episodes to learn in before that.", min=0)] = 200,
    burst_share: Annotated[
        float, option("--burst-share", "The share of time that a channel is bad.", min=0, max=0.99)
    ] = 0,
    burst_length: Annotated[
        float, option("--burst-length", "The mean slots of a bad spell.", min=1)
    ] = 20,
    run: Run = None,
    out: Out = None,
    as_json: Json = False,
    where: Where = None,
    time: Annotated[str | None, column_option("--time", "the time")] = None,
    channel: Annotated[str | None, column_option("--channel", "the channel")] = None,
    busy: Annotated[str | None, column_option("--busy", "the busy share")] = None,
    level: Annotated[str | None, column_option("--level", "a level, such as dBm")] = None,
    threshold: Annotated[
        float | None,
        option("--threshold", "The level above which a channel is busy.", **FILE_PANEL),
    ] = None,
    day_first: DayFirst = False,
    month_first: MonthFirst = False,
    timezone: Timezone = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
) -> None:
    """Let stations share channels under interference, beside slotted ALOHA and an ideal TDMA."""
    from ca3nony.applications import wireless as radio
    from ca3nony.applications.reading.traces import TraceChoices, read_trace
    from ca3nony.cli import display
    from ca3nony.results.folder import ResultFolder

    folder, hints = (
        ResultFolder(out, "wireless"),
        hints_from(encoding, day_first, month_first, timezone, decimal),
    )
    scenario.refuse(["monitor_cost"], "wireless counts no payoff")
    if trace is None:
        refuse_flags(
            [f"--{flag}" for flag in _READING.split()], "reads a trace, so it needs a TRACE"
        )
    if not burst_share:
        refuse_flags(["--burst-length"], "needs --burst-share")
    # What the scenario's file does not set has a default of this command's own.
    given = scenario.model_dump(include=scenario.model_fields_set)
    channels = channels or given.get("resources")
    if not (episodes := episodes or given.get("episodes", 1_000)):
        raise InputError("episodes: wireless needs an end; 0 is for run and clock")
    read = (
        read_trace(
            trace, hints, TraceChoices(time, channel, busy, level, threshold, channels, where or ())
        )
        if trace
        else None
    )
    reading = (
        {"columns": read.columns, "notes": read.notes, "skipped_lines": read.skipped}
        if read
        else {}
    )
    if read:
        tell_reading(read.columns, read.notes, read.skipped)
    names = list(read.busy) if read else [*map(str, range(channels or 4))]
    bursts = radio.Bursts(burst_share, burst_length) if burst_share else None
    with playing(scenario, endpoint, run, None) as plain:
        setup = plain.with_values(
            resources=len(names),
            enforcement=given.get("enforcement", "no-relay"),
            loss=0,
        )
        early, slots = (count * setup.scenario.contexts for count in (warm_up, episodes))
        jams = radio.interference(
            scenario.seed, len(names), early, slots, scenario.loss, bursts, read
        )
        with display.progress("slots", 2 * (early + slots)) as advance:
            ours = radio.play(setup, "", jams, early, advance)
            aloha = radio.play(
                radio.as_aloha(setup),
                "-aloha",
                jams,
                early,
                lambda done: advance(early + slots + done),
            )
    turns = {"negotiated": ours, "aloha": aloha, "tdma": radio.tdma(scenario.agents, jams, early)}
    schemes = {
        name: asdict(radio.measure(played, scenario.agents)) for name, played in turns.items()
    }
    titles = dict(zip(turns, (scenario.strategy, "slotted ALOHA", "ideal TDMA"), strict=True))
    share = sum(sum(row[early:]) for row in jams) / (slots * len(names))
    result = {
        "version": 1,
        "channels": len(names),
        "channel_names": names,
        "agents": scenario.agents,
        "slots": slots,
    }
    text = json.dumps(
        result | {"strategy": scenario.strategy, "interference": share, **schemes, "input": reading}
    )
    figures = plotted(
        "channels",
        lambda charts: charts.channels_over_time({titles[k]: v for k, v in turns.items()}, names),
    )
    path = folder.save(
        {"wireless": [{"scheme": name, **values} for name, values in schemes.items()]},
        figures,
        text,
    )
    if as_json:
        print(text)
        return
    print(
        f"{scenario.agents:,} stations on {len(names):,} channels, for {slots:,} slots, with "
        f"interference in {share:.1%} of turns\n"
    )
    lines = {
        "throughput": ("throughput", ".3f"),
        "collisions": ("collisions", ".3f"),
        "jammed": ("lost to interference", ".3f"),
        "delay_mean_slots": ("access delay, mean (slots)", ",.1f"),
        "delay_p95_slots": ("access delay, 95th (slots)", ",.0f"),
        "jain": ("Jain index", ".3f"),
    }
    show_beside(lines, {titles[name]: values for name, values in schemes.items()})
    print(f"\nThe table and the plot are in {path}")
