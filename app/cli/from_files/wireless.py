"""The `wireless` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ca3nony.api import playable
from ca3nony.broker.endpoint import Endpoint
from ca3nony.cli.from_files.shared import (
    FILE_PANEL,
    DayFirst,
    Decimal,
    Encoding,
    MonthFirst,
    Run,
    TimeFormat,
    Timezone,
    Where,
    column_option,
    hints_from,
    playing,
    save,
    show_beside,
    tell_reading,
)
from ca3nony.cli.options import Json, Only, Out, option, refuse_flags, tell
from ca3nony.cli.progress import progress
from ca3nony.protocol import limits
from ca3nony.protocol.scenario import SPACE, Scenario

if TYPE_CHECKING:
    from ca3nony.applications.wireless import WirelessResult

_QUEUE_KEYS = "load", "rate", "queue_size"
_WORLD_KEYS: tuple[str, ...] = (
    "burst_share",
    "burst_length",
    "events",
    "hidden",
    "preferences",
    "shares",
)
_WORLD_KEYS += (*_QUEUE_KEYS, *SPACE)
_TRACE_FLAGS = (
    "where time channel busy level threshold active delivery any-bin time-format day-first "
    "month-first timezone decimal encoding"
)


def wireless(
    scenario: Annotated[
        Scenario,
        Only("agents", "seed", "strategy", "mix", "backoff", "quota", "loss", *_WORLD_KEYS),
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
    warm_up: Annotated[
        int | None, option("--warm-up", "Episodes to learn in before that. Default: 200.", min=0)
    ] = None,
    runs: Annotated[int, option("--runs", "Play this many seeds, and give the mean.", min=1)] = 1,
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
    active: Annotated[str | None, column_option("--active", "the time that --busy is of")] = None,
    delivery: Annotated[str | None, column_option("--delivery", "a link's delivery ratio")] = None,
    any_bin: Annotated[
        bool, option("--any-bin", "One busy bin makes a sweep's channel busy.", **FILE_PANEL)
    ] = False,
    time_format: TimeFormat = None,
    day_first: DayFirst = False,
    month_first: MonthFirst = False,
    timezone: Timezone = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
) -> None:
    """Let stations share channels under interference, beside slotted ALOHA and an ideal TDMA."""
    from ca3nony.applications import wireless as radio
    from ca3nony.applications.reading.radio.traces import TraceChoices
    from ca3nony.results.folder import DEFAULT_ROOT, ResultFolder, RunFolder

    results = ResultFolder(out, "wireless")
    of_a_topology = ("decimal", "encoding") if scenario.topology_file else ()
    if trace is None and scenario.trace is None:
        refuse_flags(
            [f"--{flag}" for flag in _TRACE_FLAGS.split() if flag not in of_a_topology],
            "reads a trace, so it needs a TRACE",
        )
    if not scenario.burst_share:
        refuse_flags(["--burst-length"], "needs --burst-share")
    hints = hints_from(encoding, day_first, month_first, timezone, decimal, time_format)
    choices = TraceChoices(
        time, channel, busy, level, threshold, channels, where or (), active, delivery, any_bin
    )
    game, reading = radio.preset(scenario, episodes, warm_up, trace, hints, choices)
    if reading:
        tell_reading(reading["columns"], reading["notes"], reading["skipped_lines"])
    with (
        playing(playable.checked(game, tell), endpoint, run, None) as setup,
        progress("runs", runs) as advance,
    ):
        folder = RunFolder.at(out) if out else RunFolder.under(DEFAULT_ROOT, "wireless")
        result = radio.wireless(setup, runs, folder, reading, advance)
    path = save(result, results.at(folder.path))
    if as_json:
        print(result.json())
        return
    _show(result, runs, has_queues=scenario.has_queues)
    print(f"\nThe run and its results are in {path}")


def _show(result: "WirelessResult", runs: int, *, has_queues: bool) -> None:
    averaged = f", mean of {runs:,} runs" if runs > 1 else ""
    print(
        f"{result.agents:,} stations on {result.channels:,} channels, for {result.slots:,} slots, "
        f"with interference in {result.interference:.1%} of turns{averaged}\n"
    )
    lines = {
        "throughput": ("throughput", ".3f"),
        "collisions": ("collisions", ".3f"),
        "jammed": ("lost to interference", ".3f"),
        "delay_mean_slots": ("access delay, mean (slots)", ",.1f"),
        "delay_p95_slots": ("access delay, 95th (slots)", ",.0f"),
        "jain": ("Jain index", ".3f"),
    }
    if has_queues:
        lines["queue_delay_mean_slots"] = "packet delay, mean (slots)", ",.1f"
        lines["queue_delay_p95_slots"] = "packet delay, 95th (slots)", ",.1f"
        lines["backlog"] = "packets waiting at the end", ",.0f"
    if result.colours:
        print(f"They share {result.turns:,.0f} turns, where DSATUR needs {result.colours:,.0f}\n")
        lines["served"] = "served", ".3f"
    titles = [
        result.strategy,
        "slotted ALOHA",
        "central DSATUR" if result.colours else "ideal TDMA",
    ]
    titles += [f"its {spec}" for spec in result.strategies]
    show_beside(lines, dict(zip(titles, result.rows, strict=False)))
    if has_queues and any(row["queue_delay_mean_slots"] is None for row in result.rows):
        print("A packet delay is left out where the queues are growing, or nothing was sent.")
    for label, text in result.summary.lines().items():
        if label in ("reconverged", "welfare", "welfare loss"):
            print(f"{label}: {text}")
